//! From NumPy's and SciPy's arrays to a data set, and an X that is borrowed.

use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use proxsplit::Design;
use proxsplit::internal::binding::{InMemory, SeparateTarget};
use proxsplit::io::Dataset;
use proxsplit::sprs::{CsMatViewI, SpIndex};
use pyo3::prelude::*;

use crate::error::invalid;
use crate::genotypes::Cohort;

#[derive(FromPyObject)]
pub enum X<'py> {
    F32(PyReadonlyArray2<'py, f32>),
    F64(PyReadonlyArray2<'py, f64>),
    Narrow(Sparse<'py, i32>),
    Wide(Sparse<'py, i64>),
    Genotypes {
        #[pyo3(attribute("_cohort"))]
        cohort: PyRef<'py, Cohort>,
    },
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
            Self::Genotypes { cohort } => cohort.0.design(),
            Self::Wide(x) => x.view::<usize>()?.into(),
        })
    }
}

type Floats<'py> = PyReadonlyArray1<'py, f64>;

/// The package's `Data`.
#[derive(FromPyObject)]
pub struct Data<'py> {
    y: Floats<'py>,
    weights: Option<Floats<'py>>,
    offset: Option<Floats<'py>>,
    events: Option<Floats<'py>>,
    starts: Option<Floats<'py>>,
    strata: Option<Floats<'py>>,
    stratum_names: Vec<String>,
    width: usize,
    features: Option<Vec<String>>,
    labels: Option<Vec<String>>,
    response_names: Option<Vec<String>>,
    targets: Vec<Target<'py>>,
    cohort: Option<PyRef<'py, Cohort>>,
}

/// The package's `Target`.
#[derive(FromPyObject)]
struct Target<'py> {
    name: String,
    labels: Option<Vec<String>>,
    y: Floats<'py>,
    missing: Vec<u32>,
}

fn convert<T>(values: &Floats<'_>, each: impl Fn(f64) -> T) -> Vec<T> {
    values.as_array().iter().map(|&value| each(value)).collect()
}

impl From<Data<'_>> for Dataset {
    fn from(data: Data<'_>) -> Self {
        let copy = |values: Floats<'_>| values.as_array().to_vec();
        Self::from(InMemory {
            y: copy(data.y),
            weights: data.weights.map(copy),
            offset: data.offset.map(copy),
            events: data.events.map(|all| convert(&all, |event| event > 0.0)),
            starts: data.starts.map(copy),
            strata: data.strata.map(|all| (data.stratum_names, convert(&all, |at| at as usize))),
            width: data.width,
            features: data.features,
            labels: data.labels,
            cohort: data.cohort.map(|own| own.0.clone()),
            responses: data.response_names,
            targets: Vec::from_iter(data.targets.into_iter().map(
                |Target { name, labels, y, missing }| SeparateTarget {
                    name,
                    labels,
                    y: copy(y),
                    missing,
                },
            )),
            ..InMemory::default()
        })
    }
}
