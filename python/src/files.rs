//! Files of groups and edges, names of features, and plots as SVG.

use std::path::PathBuf;

use numpy::PyReadonlyArray2;
use proxsplit::internal::{cv_chart, dataset_of, find_members, list_groups, path_chart};
use proxsplit::io::{Dataset, Reader};
use pyo3::prelude::*;

use crate::error::{raise, reworded};

type Groups = Vec<(String, Vec<String>)>;

/// X's columns, as the library's readers know them.
#[pyclass(module = "proxsplit._native")]
pub struct Features(Dataset);

#[pymethods]
impl Features {
    #[new]
    fn new(
        count: usize,
        names: Option<Vec<String>>,
        index_base: Option<u8>,
        edge_weight: Option<String>,
    ) -> Self {
        let reader =
            edge_weight.into_iter().fold(Reader::new().index_base(index_base), Reader::edge_weight);
        Self(dataset_of(reader, count, names))
    }

    fn find(&self, members: Vec<String>) -> PyResult<Vec<Vec<usize>>> {
        find_members(&self.0, &members).map_err(raise)
    }

    fn read_edges(&mut self, path: PathBuf) -> PyResult<Vec<(usize, usize, f64)>> {
        self.0.read_edges(path).map_err(raise)
    }

    fn positions(&self) -> PyResult<Vec<f64>> {
        self.0.positions_from_names().map_err(raise)
    }

    fn warnings(&self) -> Vec<String> {
        self.0.warnings().iter().map(|warning| reworded(warning)).collect()
    }
}

/// The groups with the warnings.
#[pyfunction]
pub fn read_groups(path: PathBuf) -> PyResult<(Groups, Vec<String>)> {
    let mut warnings = Vec::new();
    Ok((list_groups(&path, &mut warnings).map_err(raise)?, warnings))
}

#[pyfunction]
pub fn path_svg(
    alphas: Vec<f64>,
    names: Vec<String>,
    coefficients: PyReadonlyArray2<'_, f64>,
) -> PyResult<String> {
    let rows = Vec::from_iter(coefficients.as_slice()?.chunks(names.len().max(1)));
    path_chart(&alphas, &names, &rows).map_err(raise)
}

#[pyfunction]
pub fn cv_svg(
    alphas: Vec<f64>,
    mean: Vec<f64>,
    se: Vec<f64>,
    alpha_min: f64,
    alpha_1se: f64,
) -> PyResult<String> {
    cv_chart(&alphas, &mean, &se, alpha_min, alpha_1se).map_err(raise)
}
