//! PLINK's file sets, which stay mapped and packed.

use std::path::PathBuf;

use numpy::PyReadonlyArray1;
use proxsplit::internal::FrontEnd;
use proxsplit::internal::binding::{Cohort as Inner, open_cohort};
use pyo3::prelude::*;

use crate::error::raise;

#[pyclass(frozen, module = "proxsplit._native")]
pub struct Cohort(pub Inner);

#[pymethods]
impl Cohort {
    /// Also gives the warnings.
    #[staticmethod]
    fn open(
        py: Python<'_>,
        files: Vec<PathBuf>,
        filters: [Option<f64>; 2],
        genes: Option<(PathBuf, f64)>,
    ) -> PyResult<(Self, Vec<String>)> {
        let opened = py.detach(|| open_cohort(&files, filters, genes, FrontEnd::Python));
        opened.map(|(cohort, warnings)| (Self(cohort), warnings)).map_err(raise)
    }

    /// On these rows, after some other columns, which lie one after another.
    fn of(&self, rows: Vec<usize>, others: PyReadonlyArray1<'_, f64>) -> PyResult<Self> {
        Ok(Self(self.0.of_rows(&rows).map_err(raise)?.with_others(others.as_array().to_vec())))
    }

    fn people(&self) -> Vec<String> {
        self.0.row_names()
    }

    fn gene_groups(&self) -> PyResult<Vec<(String, Vec<usize>)>> {
        self.0.gene_groups().map_err(raise)
    }
}
