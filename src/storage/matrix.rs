//! A matrix in any of the kinds of storage.

use std::fmt;
use std::ops::Range;

use super::dense::Dense;
use super::interface::{Copies, Layout, Moments, Reads, Storage};
use super::sparse::Sparse;
use crate::error::{Error, Result};
use crate::sparse::Csr;
use crate::vector::which;

macro_rules! kinds {
    ($($(#[$condition:meta])* $kind:ident($storage:ty),)*) => {
        /// An enum, and not a boxed trait, whose destructor would keep a user's X borrowed to the end of its scope.
        #[derive(Clone)]
        pub(crate) enum Stored<'a> {
            $($(#[$condition])* $kind($storage),)*
        }

        impl Stored<'_> {
            fn storage(&self) -> &dyn Storage {
                match self {
                    $($(#[$condition])* Self::$kind(own) => own,)*
                }
            }

            fn copy(&self, columns: &[u32], transposed: bool, earlier: Option<Stored<'static>>) -> Stored<'static> {
                match self {
                    $($(#[$condition])* Self::$kind(own) => {
                        let earlier = if let Some(Stored::$kind(own)) = earlier { Some(own) } else { None };
                        Stored::$kind(if transposed { own.transpose(columns, earlier) } else { own.select(columns, earlier) })
                    })*
                }
            }

            fn shifted(&self, shifts: &[f64]) -> Option<Stored<'static>> {
                match self {
                    $($(#[$condition])* Self::$kind(own) => own.shifted(shifts).map(Stored::$kind),)*
                }
            }
        }
    };
}

kinds! {
    F32(Dense<'a, f32>),
    F64(Dense<'a, f64>),
    Sparse(Sparse<'a>),
    Genotypes(super::Genotypes),
    #[cfg(test)]
    Failing(super::failing::Failing),
}

#[derive(Clone)]
pub(crate) struct Matrix<'a> {
    pub rows: usize,
    pub columns: usize,
    stored: Stored<'a>,
}

impl fmt::Debug for Matrix<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} × {} with {} entries", self.rows, self.columns, self.entries())
    }
}

impl<'a> From<Stored<'a>> for Matrix<'a> {
    fn from(stored: Stored<'a>) -> Self {
        let layout = stored.storage().properties().layout;
        Self { rows: layout.rows, columns: layout.columns, stored }
    }
}

impl<'a> Matrix<'a> {
    pub fn identity(n: usize) -> Self {
        Stored::Sparse(Sparse::collect(true, n, (0..n).map(|i| std::iter::once((i, 1.0))))).into()
    }

    pub fn from_rows(rows: usize, columns: usize, values: Vec<f32>) -> Self {
        Stored::F32(Dense {
            layout: Layout { rows, columns, by_rows: true },
            values: values.into(),
        })
        .into()
    }

    /// The transpose of `columns`.
    pub fn from_columns(columns: &Csr) -> Self {
        let lines = (0..columns.rows()).map(|j| columns.row(j));
        Stored::Sparse(Sparse::collect(false, columns.columns, lines)).into()
    }

    /// Only for making another kind of storage from it, such as a GPU's.
    pub fn stored(&self) -> &Stored<'a> {
        &self.stored
    }

    pub(super) fn storage(&self) -> &dyn Storage {
        self.stored.storage()
    }

    /// For the same.
    pub fn layout(&self) -> Layout {
        self.storage().properties().layout
    }

    /// A line of that layout, with all its zeros.
    pub fn written_out(&self, line: usize) -> Vec<f64> {
        self.storage().written_out(line)
    }

    pub(super) fn by_rows(&self) -> bool {
        self.layout().by_rows
    }

    pub(super) fn has_random_access(&self) -> bool {
        self.storage().properties().has_random_access
    }

    /// Whether reading any column takes a pass over all.
    fn scans(&self) -> bool {
        self.by_rows() && !self.has_random_access()
    }

    pub fn address(&self) -> [usize; 2] {
        self.storage().address()
    }

    /// Whether both are views of the same memory, laid out alike.
    pub fn is_same(&self, other: &Matrix<'_>) -> bool {
        let marks = |x: &Matrix<'_>| (x.address(), x.rows, x.columns, x.by_rows(), x.bytes());
        marks(self) == marks(other)
    }

    pub fn entries(&self) -> usize {
        self.storage().properties().entries
    }

    pub fn entries_by_column(&self) -> Vec<usize> {
        self.storage().entries_by_column()
    }

    /// Those of some columns.
    pub fn entries_in(&self, columns: &[u32]) -> usize {
        let counts = self.entries_by_column();
        columns.iter().map(|&j| counts[j as usize]).sum()
    }

    /// The spacing of its numbers at 1.
    pub fn epsilon(&self) -> f64 {
        self.storage().properties().epsilon
    }

    /// What a pass over it reads.
    pub fn bytes(&self) -> usize {
        self.storage().properties().bytes
    }

    /// What a copy of all its columns allocates.
    pub fn copied_bytes(&self) -> usize {
        self.storage().properties().copied
    }

    /// Whether all passes so far have succeeded.
    pub fn check(&self) -> Result<()> {
        self.storage().check()
    }

    /// Visits each stored entry of these rows as (row, column, value).
    pub fn for_each_in(&self, rows: Range<usize>, mut visit: impl FnMut(usize, usize, f64)) {
        self.storage().for_each_in(rows, &mut visit);
    }

    /// The row and column of a NaN or infinity.
    pub fn first_not_finite(&self) -> Option<(usize, usize)> {
        self.storage().first_not_finite()
    }

    /// The columns among these ascending features: all but the intercept.
    pub fn columns_among<'f>(&self, features: &'f [u32]) -> &'f [u32] {
        &features[..features.partition_point(|&j| (j as usize) < self.columns)]
    }

    /// A copy of these ascending columns. It overwrites an `earlier` copy where it can.
    pub fn select(
        &self,
        columns: &[u32],
        earlier: Option<Matrix<'static>>,
        reads: &Reads,
    ) -> Matrix<'static> {
        let copy = Matrix::from(self.stored.copy(columns, false, earlier.map(|own| own.stored)));
        reads.on_host(if self.scans() { self.entries() } else { copy.entries() });
        copy
    }

    /// These ascending columns of a matrix of rows as lines, after those of an `earlier` such copy.
    pub(super) fn transpose(
        &self,
        columns: &[u32],
        earlier: Option<Matrix<'static>>,
    ) -> Matrix<'static> {
        self.stored.copy(columns, true, earlier.map(|own| own.stored)).into()
    }

    /// A copy of these ascending columns in which each can be read by itself. `None` if it can here.
    pub fn for_picking(&self, columns: &[u32], reads: &Reads) -> Option<Matrix<'static>> {
        self.scans().then(|| {
            reads.on_host(self.entries());
            self.transpose(columns, None)
        })
    }

    /// A copy with a shift taken from the stored entries of each column. `None` if its numbers have too
    /// few digits to need one.
    pub fn shifted(&self, shifts: &[f64]) -> Option<Matrix<'static>> {
        self.stored.shifted(shifts).map(Matrix::from)
    }

    /// The moments under each set of weights. This is the one pass that also finds a NaN.
    pub fn moments(&self, weights: &[&[f64]], reads: &Reads) -> Result<Vec<Moments>> {
        if weights.len() > 1 && weights.iter().all(|own| *own == weights[0]) {
            return Ok(vec![self.moments(&weights[..1], reads)?.remove(0); weights.len()]);
        }
        let together =
            (weights.len() > 1).then(|| self.storage().moments_together(weights)).flatten();
        reads.on_host(self.entries() * if together.is_some() { 1 } else { weights.len() });
        let each = |weights: &&[f64]| {
            let sum: f64 = weights.iter().sum();
            self.storage().moments(&Vec::from_iter(weights.iter().map(|weight| weight / sum)))
        };
        let all = together.unwrap_or_else(|| weights.iter().map(each).collect());
        self.check()?;
        let overflows =
            |j: usize| all.iter().any(|own| !(own.mean[j].powi(2) + own.variance[j]).is_finite());
        let Some(&column) = which(self.columns, overflows).first() else { return Ok(all) };
        Err(match self.select(&[column], None, reads).first_not_finite() {
            Some((row, _)) => Error::NotFinite { row, column: column as usize },
            None => Error::input("X has values so large that their squares overflow; rescale it"),
        })
    }
}
