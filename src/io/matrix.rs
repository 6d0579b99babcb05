//! A matrix from any format.

use ndarray::{Array2, ArrayView2};
use sprs::{CsMat, CsMatView};

use super::sheet::{Hints, Sheet};
use super::source::Content;
use super::{Parsed, libsvm, limits, market, npy, npz};
use crate::problem::matrix::Design;

/// A matrix as it was read.
///
/// Dense views are contiguous, in row-major or column-major order. Those of a mapped `.npy` file
/// have not been read yet, and so may hold NaN or infinities; all others are finite.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum MatrixView<'a> {
    /// Dense, in single precision.
    F32(ArrayView2<'a, f32>),
    /// Dense, in double precision.
    F64(ArrayView2<'a, f64>),
    /// CSR or CSC, with sorted indices and no duplicates.
    Sparse(CsMatView<'a, f64>),
}

impl<'a> From<MatrixView<'a>> for Design<'a> {
    fn from(view: MatrixView<'a>) -> Self {
        match view {
            MatrixView::F32(x) => x.into(),
            MatrixView::F64(x) => x.into(),
            MatrixView::Sparse(x) => x.into(),
        }
    }
}

#[derive(Debug)]
pub enum Matrix {
    Mapped(npy::Mapped),
    Dense(Array2<f64>),
    Sparse(CsMat<f64>),
}

impl Matrix {
    /// Reads any format, without names or labels.
    pub fn read(content: Content, threads: usize, notes: &mut Vec<String>) -> Parsed<Self> {
        match content {
            Content::Npy(bytes) => npy::matrix(bytes),
            Content::Npz(bytes) => npz::matrix(bytes),
            Content::Market(text) => market::matrix(text),
            Content::Libsvm(text) => Ok(Self::Sparse(libsvm::read(text, None, notes)?.x)),
            Content::Table(text) => {
                let sheet = Sheet::new(text, Hints { threads, ..Hints::default() }, notes)?;
                sheet.numbers(&Vec::from_iter(0..sheet.shape().1)).map(Self::Dense)
            }
        }
    }

    pub fn view(&self) -> MatrixView<'_> {
        match self {
            Self::Mapped(mapped) => mapped.view(),
            Self::Dense(dense) => MatrixView::F64(dense.view()),
            Self::Sparse(sparse) => MatrixView::Sparse(sparse.view()),
        }
    }

    pub fn shape(&self) -> (usize, usize) {
        match self.view() {
            MatrixView::F32(dense) => dense.dim(),
            MatrixView::F64(dense) => dense.dim(),
            MatrixView::Sparse(sparse) => sparse.shape(),
        }
    }

    /// The transpose if `transpose` is set, without moving any value.
    pub fn oriented(self, transpose: bool) -> Self {
        match self {
            _ if !transpose => self,
            Self::Mapped(mapped) => Self::Mapped(mapped.transposed()),
            Self::Dense(dense) => Self::Dense(dense.reversed_axes()),
            Self::Sparse(sparse) => Self::Sparse(sparse.transpose_into()),
        }
    }

    /// The non-zero entries, which are checked to be finite.
    pub fn entries(&self) -> Parsed<Entries> {
        let mut entries = Entries::default();
        let mut add = |(row, column), value: f64| {
            if value == 0.0 { Ok(()) } else { entries.push(row, column, value) }
        };
        match self.view() {
            MatrixView::F32(x) => x.indexed_iter().try_for_each(|(at, &v)| add(at, v.into()))?,
            MatrixView::F64(x) => x.indexed_iter().try_for_each(|(at, &v)| add(at, v))?,
            MatrixView::Sparse(x) => x.iter().try_for_each(|(&v, at)| add(at, v))?,
        }
        Ok(entries)
    }
}

/// The message for a NaN or infinity in a format that has no lines.
pub fn not_finite(row: usize, column: usize, value: f64) -> String {
    let (row, column) = (row + 1, column + 1);
    format!(
        "row {row}, column {column} (counting from 1): {value} is a missing or infinite value; \
         replace it or remove the row"
    )
}

/// Entries of a sparse matrix, in any order.
#[derive(Default)]
pub struct Entries(pub Vec<(u32, u32, f64)>);

impl Entries {
    pub fn push(&mut self, row: usize, column: usize, value: f64) -> Parsed<()> {
        let (Ok(i), Ok(j)) = (u32::try_from(row), u32::try_from(column)) else {
            return Err(format!("the index {} is over the limit of {}", row.max(column), u32::MAX));
        };
        if !value.is_finite() {
            return Err(not_finite(row, column, value));
        }
        limits::push(&mut self.0, (i, j, value))
    }

    /// Sorts the entries, which lie within the shape, and sums duplicates.
    pub fn into_csr(mut self, rows: usize, columns: usize) -> Parsed<CsMat<f64>> {
        limits::check_sparse_shape(rows, columns, self.0.len())?;
        self.0.sort_unstable_by_key(|&(i, j, _)| (i, j));
        let mut starts: Vec<usize> = limits::filled(rows + 1)?;
        let (mut indices, mut values) = (Vec::new(), Vec::new());
        limits::reserve(&mut indices, self.0.len())?;
        limits::reserve(&mut values, self.0.len())?;
        for run in self.0.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
            let (row, column) = (run[0].0 as usize, run[0].1 as usize);
            let sum: f64 = run.iter().map(|entry| entry.2).sum();
            if !sum.is_finite() {
                return Err(not_finite(row, column, sum));
            }
            starts[row + 1] += 1;
            indices.push(column);
            values.push(sum);
        }
        (0..rows).for_each(|row| starts[row + 1] += starts[row]);
        CsMat::try_new((rows, columns), starts, indices, values)
            .map_err(|error| error.3.to_string())
    }
}
