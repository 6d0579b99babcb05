//! E, which sums the variables of latent groups into features.

use std::sync::Arc;

use crate::sparse::Csr;
use crate::vector::{for_each_nonzero, gather, search_sorted};

#[derive(Clone, Debug)]
pub(crate) struct Expansion {
    /// Features by variables. Each column has a single 1, unless groups are orthonormal.
    pub matrix: Arc<Csr>,
    /// Per variable, its feature. In an orthonormal group that only says where it is placed.
    pub features: Arc<[u32]>,
    /// Eᵀ, if groups are orthonormal. A variable then moves all the features of its group.
    pub orthonormal: Option<Arc<Csr>>,
}

impl Expansion {
    /// From each variable's feature, out of `count`.
    pub fn new(features: Vec<u32>, count: usize) -> Self {
        let (starts, values) = ((0..=features.len() as u32).collect(), vec![1.0; features.len()]);
        let transposed = Csr { columns: count, starts, indices: features, values };
        let matrix = Arc::new(transposed.transpose());
        Self { matrix, features: transposed.indices.into(), orthonormal: None }
    }

    pub fn of_orthonormal(transposed: Csr, features: Arc<[u32]>) -> Self {
        Self {
            matrix: transposed.transpose().into(),
            features,
            orthonormal: Some(transposed.into()),
        }
    }

    /// The entries of a variable's column.
    pub fn column(&self, variable: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let own = self.orthonormal.is_none().then(|| (self.features[variable] as usize, 1.0));
        self.orthonormal.iter().flat_map(move |transposed| transposed.row(variable)).chain(own)
    }

    /// E·x.
    pub fn sum(&self, x: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.matrix.rows()];
        match &self.orthonormal {
            Some(transposed) => for_each_nonzero(x, |v| transposed.add_row(&mut sums, x[v], v)),
            None => for_each_nonzero(x, |v| sums[self.features[v] as usize] += x[v]),
        }
        sums
    }

    /// Eᵀ·v.
    pub fn transposed_times(&self, v: &[f64]) -> Vec<f64> {
        self.orthonormal.as_ref().map_or_else(|| gather(v, &self.features), |own| own.times(v))
    }

    /// E on these ascending variables, and on ascending features among which are all of theirs.
    pub fn restrict(&self, variables: &[u32], features: &[u32]) -> Self {
        let own = search_sorted(features, &gather(&self.features, variables));
        let Some(transposed) = &self.orthonormal else { return Self::new(own, features.len()) };
        let rows = variables.iter().map(|&v| transposed.row(v as usize));
        Self::of_orthonormal(
            Csr::from_rows(transposed.columns, rows).select_columns(features),
            own.into(),
        )
    }
}
