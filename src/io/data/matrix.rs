//! A matrix from any format.

use bytemuck::Pod;
use ndarray::{Array2, ArrayView2, CowArray, Ix2, ShapeBuilder};
use sprs::{CsMat, CsMatView};

use super::entries::Entries;
use super::missing::mean;
use crate::io::input::bytes::Bytes;
use crate::io::input::limits;
use crate::io::message::Parsed;
use crate::problem::design::Design;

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
pub enum OwnedMatrix {
    Mapped(Mapped),
    Dense(Array2<f64>),
    Sparse(CsMat<f64>),
}

impl OwnedMatrix {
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

    /// Which rows hold a NaN. A sparse matrix has none.
    pub fn incomplete_rows(&self) -> Vec<bool> {
        let mut rows = vec![false; self.shape().0];
        match self.view() {
            MatrixView::F32(x) => {
                x.indexed_iter().for_each(|((i, _), value)| rows[i] |= value.is_nan())
            }
            MatrixView::F64(x) => {
                x.indexed_iter().for_each(|((i, _), value)| rows[i] |= value.is_nan())
            }
            MatrixView::Sparse(_) => {}
        }
        rows
    }

    /// Each column's, without its NaNs.
    pub fn means(&self) -> Vec<f64> {
        let (rows, width) = self.shape();
        match self.view() {
            MatrixView::F32(x) => x
                .columns()
                .into_iter()
                .map(|own| mean(own.iter().map(|&value| value.into())))
                .collect(),
            MatrixView::F64(x) => {
                x.columns().into_iter().map(|own| mean(own.iter().copied())).collect()
            }
            MatrixView::Sparse(x) => {
                let mut means = vec![0.0; width];
                x.iter().for_each(|(value, (_, j))| means[j] += value / rows as f64);
                means
            }
        }
    }

    /// A copy of these ascending rows.
    pub fn select(&self, rows: &[usize]) -> Parsed<Self> {
        let width = self.shape().1;
        match self.view() {
            MatrixView::F32(x) => dense((rows.len(), width), |i, j| x[(rows[i], j)].into()),
            MatrixView::F64(x) => dense((rows.len(), width), |i, j| x[(rows[i], j)]),
            MatrixView::Sparse(_) => {
                let mut entries = self.entries()?;
                entries.0.retain_mut(|(i, ..)| {
                    rows.binary_search(&(*i as usize)).map(|at| *i = at as u32).is_ok()
                });
                entries.into_csr(rows.len(), width).map(Self::Sparse)
            }
        }
    }

    /// In f64, with all its zeros.
    pub fn written_out(&self) -> Parsed<CowArray<'_, f64, Ix2>> {
        let mut all = match self.view() {
            MatrixView::F64(x) => return Ok(x.into()),
            _ => Array2::from_shape_vec(
                self.shape(),
                limits::filled(self.shape().0.saturating_mul(self.shape().1))?,
            )
            .map_err(|why| why.to_string())?,
        };
        match self.view() {
            MatrixView::F32(x) => all.zip_mut_with(&x, |own, &value| *own = value.into()),
            MatrixView::Sparse(x) => x.iter().for_each(|(&value, at)| all[at] = value),
            MatrixView::F64(_) => {}
        }
        Ok(all.into())
    }

    /// Side by side. The result is sparse if the last is.
    pub fn joined(mut parts: Vec<Self>, rows: usize) -> Parsed<Self> {
        if parts.len() == 1 {
            return Ok(parts.remove(0));
        }
        let columns = Vec::from_iter(
            parts.iter().enumerate().flat_map(|(at, own)| (0..own.shape().1).map(move |j| (at, j))),
        );
        if let Some(Self::Sparse(_)) = parts.last() {
            let (mut all, mut first) = (Entries::default(), 0);
            for own in &parts {
                own.entries()?.0.into_iter().try_for_each(|(i, j, value)| {
                    all.push(i as usize, first + j as usize, value)
                })?;
                first += own.shape().1;
            }
            return all.into_csr(rows, first).map(Self::Sparse);
        }
        let parts: Vec<_> = parts.iter().map(Self::written_out).collect::<Parsed<_>>()?;
        dense((rows, columns.len()), |i, j| parts[columns[j].0][(i, columns[j].1)])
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

/// A row-major matrix with these entries.
pub fn dense(
    (rows, columns): (usize, usize),
    entry: impl Fn(usize, usize) -> f64,
) -> Parsed<OwnedMatrix> {
    let mut values = Vec::new();
    limits::reserve(&mut values, rows.saturating_mul(columns))?;
    (0..rows).for_each(|i| values.extend((0..columns).map(|j| entry(i, j))));
    Array2::from_shape_vec((rows, columns), values)
        .map(OwnedMatrix::Dense)
        .map_err(|error| error.to_string())
}

/// A matrix of native floats, used where it lies in the file.
#[derive(Debug)]
pub struct Mapped {
    pub bytes: Bytes,
    /// Where the values start. They are aligned, and fill the rest of the file.
    pub offset: usize,
    pub shape: (usize, usize),
    pub fortran: bool,
    pub single: bool,
}

impl Mapped {
    fn view(&self) -> MatrixView<'_> {
        if self.single { MatrixView::F32(self.typed()) } else { MatrixView::F64(self.typed()) }
    }

    fn typed<T: Pod>(&self) -> ArrayView2<'_, T> {
        let values = bytemuck::cast_slice(&self.bytes[self.offset..]);
        ArrayView2::from_shape(self.shape.set_f(self.fortran), values)
            .expect("the length was checked against the shape")
    }

    fn transposed(self) -> Self {
        Self { shape: (self.shape.1, self.shape.0), fortran: !self.fortran, ..self }
    }
}
