//! The matrix A that the solvers see in place of X.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use faer::Mat;

use super::matrix::Matrix;
use crate::sparse::Csr;
use crate::vector::gather;

/// How many entries of X, or of copies of its columns, have been read.
#[derive(Debug, Default)]
pub(crate) struct Reads {
    host: AtomicU64,
    device: AtomicU64,
}

impl Reads {
    pub fn on_host(&self, entries: usize) {
        self.host.fetch_add(entries as u64, Relaxed);
    }

    pub fn on_device(&self, entries: usize) {
        self.device.fetch_add(entries as u64, Relaxed);
    }

    /// The host's count and the devices'.
    pub fn totals(&self) -> [f64; 2] {
        [&self.host, &self.device].map(|count| count.load(Relaxed) as f64)
    }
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
}

impl<'a> Linear<'a> {
    /// X as it is, with a count of its own.
    pub fn plain(x: Arc<Matrix<'a>>) -> Self {
        let (centre, gain) = (vec![0.0; x.columns], vec![1.0; x.columns]);
        Self { centre, gain, root: vec![1.0; x.rows].into(), reads: Arc::default(), x }
    }

    pub fn features(&self) -> usize {
        self.gain.len()
    }

    /// A on these ascending features. It copies their columns, into `memory` if it can, unless
    /// they are all.
    pub fn select(&self, features: &[u32], memory: Option<Matrix<'_>>) -> Linear<'a> {
        let is_all = self.x.columns_among(features).len() == self.x.columns;
        self.select_with(
            features,
            if is_all { self.x.clone() } else { self.copy_columns(features, memory) },
        )
    }

    /// The columns of X among these ascending features.
    pub fn copy_columns(
        &self,
        features: &[u32],
        memory: Option<Matrix<'_>>,
    ) -> Arc<Matrix<'static>> {
        let x = self.x.select(self.x.columns_among(features), memory);
        let scans_all = self.x.is_sparse() && self.x.by_rows;
        self.reads.on_host(if scans_all { self.x.entries() } else { x.entries() });
        Arc::new(x)
    }

    /// As [`select`](Self::select), where `x` already holds the columns.
    pub fn select_with<'x>(&self, features: &[u32], x: Arc<Matrix<'x>>) -> Linear<'x> {
        Linear {
            x,
            centre: gather(&self.centre, self.x.columns_among(features)),
            gain: gather(&self.gain, features),
            root: self.root.clone(),
            reads: self.reads.clone(),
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
