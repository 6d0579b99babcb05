//! From the package's `Data` and an estimator's parameters to a problem that borrows X.

use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use proxsplit::sprs::{CsMatViewI, SpIndex};
use proxsplit::{Design, Loss, LossScale, Problem, ProblemBuilder, Ties};
use pyo3::prelude::*;

use crate::error::{choose, get, invalid, raise};
use crate::penalty::Penalty;

#[derive(FromPyObject)]
pub enum X<'py> {
    F32(PyReadonlyArray2<'py, f32>),
    F64(PyReadonlyArray2<'py, f64>),
    Narrow(Sparse<'py, i32>),
    Wide(Sparse<'py, i64>),
}

/// SciPy's CSR or CSC.
#[derive(FromPyObject)]
pub struct Sparse<'py, I: numpy::Element> {
    format: String,
    shape: (usize, usize),
    indptr: PyReadonlyArray1<'py, I>,
    indices: PyReadonlyArray1<'py, I>,
    data: PyReadonlyArray1<'py, f64>,
}

impl<I: numpy::Element + bytemuck::Pod> Sparse<'_, I> {
    fn view<J: SpIndex + bytemuck::Pod>(&self) -> PyResult<CsMatViewI<'_, f64, J>> {
        let cast = |indices| bytemuck::try_cast_slice(indices).map_err(invalid);
        let (starts, indices) = (cast(self.indptr.as_slice()?)?, cast(self.indices.as_slice()?)?);
        let new = if self.format == "csr" { CsMatViewI::try_new } else { CsMatViewI::try_new_csc };
        new(self.shape, starts, indices, self.data.as_slice()?)
            .map_err(|error| invalid(format!("the sparse X is damaged: {}", error.3)))
    }
}

impl X<'_> {
    pub fn design(&self) -> PyResult<Design<'_>> {
        Ok(match self {
            Self::F32(x) => x.as_array().into(),
            Self::F64(x) => x.as_array().into(),
            Self::Narrow(x) => Design::from_i32_indices(x.view()?),
            Self::Wide(x) => x.view::<usize>()?.into(),
        })
    }
}

fn numbers(data: &Bound<'_, PyAny>, name: &str) -> PyResult<Option<Vec<f64>>> {
    Ok(get::<Option<PyReadonlyArray1<'_, f64>>>(data, name)?
        .map(|values| values.as_array().to_vec()))
}

/// With all that each row has.
pub fn with_rows<'a>(
    x: Option<Design<'a>>,
    data: &Bound<'_, PyAny>,
) -> PyResult<ProblemBuilder<'a>> {
    let y = numbers(data, "y")?.unwrap_or_default();
    let mut builder = x
        .map_or_else(|| Problem::signal(&y), |x| Problem::builder(x, &y))
        .responses(get(data, "responses")?);
    builder = numbers(data, "weights")?.iter().fold(builder, ProblemBuilder::weights);
    builder = numbers(data, "offset")?.iter().fold(builder, ProblemBuilder::offset);
    builder = numbers(data, "starts")?.iter().fold(builder, ProblemBuilder::starts);
    builder = numbers(data, "events")?
        .iter()
        .fold(builder, |builder, all| builder.events(all.iter().map(|&event| event > 0.0)));
    Ok(numbers(data, "strata")?
        .iter()
        .fold(builder, |builder, all| builder.strata(all.iter().map(|&label| label as usize))))
}

fn loss(data: &Bound<'_, PyAny>, settings: &Bound<'_, PyAny>) -> PyResult<Loss> {
    Ok(match &*get::<String>(data, "loss")? {
        "huber" => Loss::Huber(get(settings, "huber_delta")?),
        "quantile" => Loss::Quantile(get(settings, "quantile")?),
        "cox" => Loss::Cox(choose(
            "ties",
            &get::<String>(settings, "ties")?,
            &[("efron", Ties::Efron), ("breslow", Ties::Breslow)],
        )?),
        word => {
            let others = [
                Loss::Squared,
                Loss::Logistic,
                Loss::Hinge,
                Loss::Sqrt,
                Loss::Poisson,
                Loss::Multinomial,
            ];
            others
                .into_iter()
                .find(|loss| loss.to_string() == word)
                .ok_or_else(|| invalid(format!("there is no loss {word:?}")))?
        }
    })
}

pub fn problem<'a>(
    x: Option<&'a X<'_>>,
    data: &Bound<'_, PyAny>,
    settings: &Bound<'_, PyAny>,
) -> PyResult<Problem<'a>> {
    let scales = [("mean", LossScale::Mean), ("sum", LossScale::Sum)];
    let builder = with_rows(x.map(X::design).transpose()?, data)?
        .loss(loss(data, settings)?)
        .loss_scale(choose("loss_scale", &get::<String>(settings, "loss_scale")?, &scales)?)
        .unpenalised(get::<Vec<usize>>(data, "unpenalised")?)
        .intercept(x.is_some() && get(settings, "fit_intercept")?)
        .standardize(get(settings, "standardize")?)
        .ridge(get(settings, "ridge")?)
        .lower(get::<Option<f64>>(settings, "lower")?.unwrap_or(f64::NEG_INFINITY))
        .upper(get::<Option<f64>>(settings, "upper")?.unwrap_or(f64::INFINITY));
    let penalties = get::<Vec<Penalty>>(data, "penalties")?.into_iter().map(|penalty| penalty.0);
    penalties.fold(builder, ProblemBuilder::penalty).build().map_err(raise)
}
