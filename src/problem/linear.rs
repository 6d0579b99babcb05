//! The operator A that the solvers see in place of X.

use std::ops::Range;
use std::sync::Arc;

use faer::Mat;

use super::loss::Samples;
use super::matrix::Matrix;
use crate::vector::gather;

/// `A = diag(√w) · [X − 1·centreᵀ, 1] · diag(gain)`, never formed on the host.
///
/// With the roots of the sample weights inside A, every space has the plain inner product.
#[derive(Clone, Debug)]
pub(crate) struct Linear<'a> {
    pub x: Arc<Matrix<'a>>,
    /// One per column of X.
    pub centre: Vec<f64>,
    /// One per column of X, then one for the intercept if there is one.
    pub gain: Vec<f64>,
    pub samples: Arc<Samples>,
}

impl<'a> Linear<'a> {
    pub fn features(&self) -> usize {
        self.gain.len()
    }

    /// The operator on these ascending features. It copies their columns unless they are all.
    pub fn select(&self, features: &[u32], memory: Option<Matrix<'_>>) -> Linear<'a> {
        let columns = self.x.columns_among(features);
        let whole = columns.len() == self.x.columns;
        Linear {
            x: if whole { self.x.clone() } else { Arc::new(self.x.select(columns, memory)) },
            centre: gather(&self.centre, columns),
            gain: gather(&self.gain, features),
            samples: self.samples.clone(),
        }
    }

    /// These rows of A, written out as columns.
    pub fn transposed_rows(&self, rows: Range<usize>) -> Mat<f64> {
        let shift = |j: usize, _| self.centre.get(j).map_or(1.0, |centre| -centre);
        let mut block = Mat::from_fn(self.features(), rows.len(), shift);
        self.x.for_each_in(rows.clone(), |i, j, value| block[(j, i - rows.start)] += value);
        for (column, root) in block.col_iter_mut().zip(&self.samples.root[rows]) {
            column.iter_mut().zip(&self.gain).for_each(|(entry, gain)| *entry *= root * gain);
        }
        block
    }

    /// The diagonal of A, where X is the identity.
    pub fn diagonal(&self) -> Vec<f64> {
        self.gain.iter().zip(&self.samples.root).map(|(gain, root)| gain * root).collect()
    }
}
