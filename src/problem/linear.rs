//! The matrix A that the solvers see in place of X.

use std::ops::Range;
use std::sync::Arc;

use faer::Mat;

use crate::rendezvous::{Pass, Seat, together};
use crate::sparse::Csr;
use crate::storage::{Matrix, Reads};
use crate::vector::gather;

/// How many digits a product with A must have.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Accuracy {
    /// Those of f64.
    Exact,
    /// Those of a GPU's f32, or of a rounded copy of X. Without either, the product is exact.
    Rounded,
}

/// A product, with how far off each entry may be. `errors` is empty if it was asked for exactly.
#[derive(Default)]
pub(crate) struct Bounded {
    pub values: Vec<f64>,
    pub errors: Vec<f64>,
}

/// `A = diag(√w) · [X − 1·centreᵀ, 1] · diag(gain)`, which is never formed.
///
/// With the roots of the sample weights inside A, every space has the plain inner product.
#[derive(Clone, Debug)]
pub(crate) struct Linear<'a> {
    pub x: Arc<Matrix<'a>>,
    /// One per column of X.
    pub centre: Vec<f64>,
    /// One per column of X, then one for the intercept if there is one.
    pub gain: Vec<f64>,
    /// √w.
    pub root: Arc<[f64]>,
    pub reads: Arc<Reads>,
    /// Where it meets other fits over the same X, to share passes over all of it.
    pub seat: Option<Seat>,
}

impl<'a> Linear<'a> {
    /// X as it is, with a count of its own.
    pub fn plain(x: Arc<Matrix<'a>>) -> Self {
        let (centre, gain) = (vec![0.0; x.columns], vec![1.0; x.columns]);
        Self { centre, gain, root: vec![1.0; x.rows].into(), reads: Arc::default(), seat: None, x }
    }

    /// A pass over X with this name, which the fits that run beside this one may share.
    pub fn shared(&self, name: &'static str, sides: &[&[f64]], pass: Pass<'_>) -> Vec<Vec<f64>> {
        together(self.seat.as_ref(), (name, self.x.address()[0]), sides, pass)
    }

    pub fn features(&self) -> usize {
        self.gain.len()
    }

    /// A on these ascending features. It copies their columns, unless they are all.
    pub fn select(&self, features: &[u32]) -> Linear<'a> {
        let is_all = self.x.columns_among(features).len() == self.x.columns;
        self.select_with(
            features,
            if is_all { self.x.clone() } else { self.copy_columns(features, None) },
        )
    }

    /// The columns of X among these ascending features, written over an `earlier` copy if that can be done.
    pub fn copy_columns(
        &self,
        features: &[u32],
        earlier: Option<Matrix<'static>>,
    ) -> Arc<Matrix<'static>> {
        Arc::new(self.x.select(self.x.columns_among(features), earlier, &self.reads))
    }

    /// As [`select`](Self::select), where `x` already holds the columns.
    pub fn select_with<'x>(&self, features: &[u32], x: Arc<Matrix<'x>>) -> Linear<'x> {
        Linear {
            centre: gather(&self.centre, self.x.columns_among(features)),
            gain: gather(&self.gain, features),
            root: self.root.clone(),
            reads: self.reads.clone(),
            seat: self.seat.clone().filter(|_| x.address() == self.x.address()),
            x,
        }
    }

    /// For each row of `directions`: its coefficients on the columns of X, and what it adds to every
    /// prediction.
    pub fn on_columns(&self, directions: &Csr) -> (Csr, Vec<f64>) {
        let scaled = |d| directions.row(d).map(|(j, v)| (j, self.gain[j] * v));
        let shift =
            |d| scaled(d).map(|(j, v)| self.centre.get(j).map_or(v, |mean| -mean * v)).sum();
        let betas = (0..directions.rows()).map(|d| scaled(d).filter(|&(j, _)| j < self.x.columns));
        (Csr::from_rows(self.x.columns, betas), (0..directions.rows()).map(shift).collect())
    }

    /// These rows of A, written out as columns.
    pub fn transposed_rows(&self, rows: Range<usize>) -> Mat<f64> {
        let shift = |j: usize, _| self.centre.get(j).map_or(1.0, |centre| -centre);
        let (mut block, mut entries) = (Mat::from_fn(self.features(), rows.len(), shift), 0);
        self.x.for_each_in(rows.clone(), |i, j, value| {
            block[(j, i - rows.start)] += value;
            entries += 1;
        });
        self.reads.on_host(entries);
        for (column, root) in block.col_iter_mut().zip(&self.root[rows]) {
            column.iter_mut().zip(&self.gain).for_each(|(entry, gain)| *entry *= root * gain);
        }
        block
    }

    /// The diagonal of A, where X is the identity.
    pub fn diagonal(&self) -> Vec<f64> {
        self.gain.iter().zip(&*self.root).map(|(gain, root)| gain * root).collect()
    }
}
