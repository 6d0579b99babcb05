//! Files of groups and edges, names of features, and plots as SVG.

use std::path::PathBuf;

use numpy::PyReadonlyArray2;
use proxsplit::internal::FrontEnd;
use proxsplit::internal::binding::{
    InMemory, NamedGroups, cv_chart, find_members, list_groups, path_chart, warnings_of,
};
use proxsplit::io::{Dataset, Reader};
use pyo3::prelude::*;

use crate::error::raise;
use crate::genotypes::Cohort;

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
        cohort: Option<&Cohort>,
    ) -> Self {
        let reader =
            edge_weight.into_iter().fold(Reader::new().index_base(index_base), Reader::edge_weight);
        let cohort = cohort.map(|own| own.0.clone());
        Self(
            InMemory { width: count, features: names, cohort, reader, ..InMemory::default() }
                .into(),
        )
    }

    fn names(&self) -> &[String] {
        self.0.features()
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
        warnings_of(&self.0, FrontEnd::Python)
    }
}

/// The groups with the warnings.
#[pyfunction]
pub fn read_groups(path: PathBuf) -> PyResult<(NamedGroups, Vec<String>)> {
    list_groups(&path, FrontEnd::Python).map_err(raise)
}

/// For each label, whether it means an event; and the warnings.
#[pyfunction]
pub fn events(labels: Vec<String>, title: &str) -> PyResult<(Vec<bool>, Vec<String>)> {
    proxsplit::internal::binding::events(&labels, title, FrontEnd::Python).map_err(raise)
}

#[pyfunction]
pub fn path_svg(
    alphas: Vec<f64>,
    names: Vec<String>,
    coefficients: PyReadonlyArray2<'_, f64>,
    title: &str,
    chosen: Option<f64>,
) -> PyResult<String> {
    let rows = Vec::from_iter(coefficients.as_slice()?.chunks(names.len().max(1)));
    path_chart(&alphas, &names, &rows, title, chosen).map_err(raise)
}

#[pyfunction]
pub fn cv_svg(
    metric: &str,
    alphas: Vec<f64>,
    mean: Vec<f64>,
    se: Vec<f64>,
    alpha_min: f64,
    alpha_1se: f64,
) -> PyResult<String> {
    cv_chart(&format!("Held-out {metric}"), &alphas, &mean, &se, [alpha_min, alpha_1se])
        .map_err(raise)
}
