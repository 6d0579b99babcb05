//! E, which sums the variables of latent groups into features.

use std::sync::Arc;

use crate::sparse::Csr;
use crate::vector::for_each_nonzero;

#[derive(Clone, Debug)]
pub(crate) struct Expansion {
    /// Features by variables. Each column has a single 1.
    pub matrix: Arc<Csr>,
    /// Per variable, its feature.
    pub features: Arc<[u32]>,
}

impl Expansion {
    /// From each variable's feature, out of `count`.
    pub fn new(features: Vec<u32>, count: usize) -> Self {
        let (starts, values) = ((0..=features.len() as u32).collect(), vec![1.0; features.len()]);
        let transposed = Csr { columns: count, starts, indices: features, values };
        Self { matrix: Arc::new(transposed.transpose()), features: transposed.indices.into() }
    }

    /// E·x.
    pub fn sum(&self, x: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.matrix.rows()];
        for_each_nonzero(x, |v| sums[self.features[v] as usize] += x[v]);
        sums
    }
}
