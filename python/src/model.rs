//! The model file.

use std::path::PathBuf;

use numpy::PyArray1;
use proxsplit::internal::FrontEnd;
use proxsplit::internal::binding::{
    Place, model_covariates, model_from_text, model_means, model_to_text, polygenic_scores,
};
use proxsplit::io::Model as Inner;
use pyo3::prelude::*;

use crate::error::raise;
use crate::genotypes::Cohort;

#[pyclass(frozen, module = "proxsplit._native")]
pub struct Model(pub Inner);

#[pymethods]
impl Model {
    #[new]
    fn new(text: &str) -> PyResult<Self> {
        model_from_text(text).map(Self).map_err(raise)
    }

    fn __getnewargs__(&self) -> PyResult<(String,)> {
        Ok((self.text()?,))
    }

    fn text(&self) -> PyResult<String> {
        model_to_text(&self.0).map_err(raise)
    }

    #[staticmethod]
    fn load(path: PathBuf) -> PyResult<Self> {
        Inner::load(path).map(Self).map_err(raise)
    }

    /// At a number, `min` or `1se`.
    fn at(&self, alpha: &str) -> PyResult<Self> {
        alpha.parse().and_then(|place: Place| place.of(self.0.clone())).map(Self).map_err(raise)
    }

    fn coefficients(&self) -> (&[f64], &[f64]) {
        (self.0.coefficients(), self.0.intercepts())
    }

    fn save(&self, path: PathBuf) -> PyResult<()> {
        self.0.save(path).map_err(raise)
    }

    fn means(&self) -> Option<&[f64]> {
        model_means(&self.0)
    }

    fn covariates(&self) -> Option<&[String]> {
        model_covariates(&self.0)
    }

    /// Also gives the warnings.
    fn polygenic_scores<'py>(
        &self,
        py: Python<'py>,
        cohort: &Cohort,
    ) -> PyResult<(Bound<'py, PyArray1<f64>>, Vec<String>)> {
        let (scores, warnings) =
            py.detach(|| polygenic_scores(&self.0, &cohort.0, FrontEnd::Python)).map_err(raise)?;
        Ok((PyArray1::from_vec(py, scores), warnings))
    }

    fn survival(&self, risk: f64, times: Vec<f64>, stratum: Option<&str>) -> PyResult<Vec<f64>> {
        times.into_iter().map(|time| self.0.survival(risk, time, stratum).map_err(raise)).collect()
    }
}
