//! Penalties on columns that Python has already found.

use proxsplit::sprs::CsMat;
use proxsplit::{Groups, Penalty as Inner};
use pyo3::prelude::*;

use crate::error::invalid;

#[pyclass(frozen, from_py_object, module = "proxsplit._native")]
#[derive(Clone)]
pub struct Penalty(pub Inner);

#[pymethods]
impl Penalty {
    #[staticmethod]
    fn l1(weights: Option<Vec<f64>>) -> Self {
        Self(weights.map_or_else(Inner::l1, Inner::weighted_l1))
    }

    #[staticmethod]
    fn multitask() -> Self {
        Self(Inner::multitask())
    }

    #[staticmethod]
    fn groups(
        sets: Vec<(String, Vec<usize>)>,
        weights: Option<Vec<f64>>,
        norm: f64,
        standardize: bool,
        latent: bool,
    ) -> Self {
        let groups = weights
            .into_iter()
            .fold(Groups::new(sets), Groups::weights)
            .norm(norm)
            .standardize(standardize);
        Self(if latent { Inner::latent_groups(groups) } else { Inner::groups(groups) })
    }

    #[staticmethod]
    fn graph(edges: Vec<(usize, usize, f64)>) -> Self {
        Self(Inner::weighted_graph(edges))
    }

    #[staticmethod]
    fn trend(order: usize, positions: Option<Vec<f64>>) -> Self {
        Self(
            positions
                .map_or_else(|| Inner::trend(order), |positions| Inner::trend_at(order, positions)),
        )
    }

    #[staticmethod]
    fn grid(shape: Vec<usize>, isotropic: bool) -> Self {
        Self(if isotropic { Inner::isotropic_grid(&shape) } else { Inner::grid(&shape) })
    }

    #[staticmethod]
    fn matrix(
        shape: (usize, usize),
        starts: Vec<usize>,
        indices: Vec<usize>,
        values: Vec<f64>,
    ) -> PyResult<Self> {
        let matrix =
            CsMat::try_new(shape, starts, indices, values).map_err(|error| invalid(error.3))?;
        Ok(Self(Inner::matrix(matrix.view())))
    }

    #[staticmethod]
    fn nuclear(shape: Option<(usize, usize)>) -> Self {
        Self(
            shape.map_or_else(Inner::reduced_rank, |(height, width)| Inner::nuclear(height, width)),
        )
    }

    fn times(&self, weight: f64) -> Self {
        Self(self.0.clone().weight(weight))
    }
}
