//! The compressed-row matrix that holds K and its relatives.
//!
//! Unlike sprs it allows unsorted columns, which sharding produces, and grows a row at a time.

use std::ops::Range;

use crate::vector::{places, which};

/// Rows, columns and stored entries are counted in 31 bits on the devices.
pub(crate) const MAX_INDEX: usize = i32::MAX as usize;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Csr {
    pub columns: usize,
    pub starts: Vec<u32>,
    pub indices: Vec<u32>,
    pub values: Vec<f64>,
}

impl Csr {
    /// A matrix with no rows yet.
    pub fn new(columns: usize) -> Self {
        Self { columns, starts: vec![0], indices: Vec::new(), values: Vec::new() }
    }

    pub fn from_rows<R>(columns: usize, rows: impl IntoIterator<Item = R>) -> Self
    where
        R: IntoIterator<Item = (usize, f64)>,
    {
        let mut matrix = Self::new(columns);
        rows.into_iter().for_each(|row| matrix.push(row));
        matrix
    }

    /// Drops stored zeros, so that the pattern says which columns a row touches. `None` if a side
    /// is past the limit.
    pub fn from_sprs(matrix: sprs::CsMatView<'_, f64>) -> Option<Self> {
        if matrix.rows().max(matrix.cols()) >= MAX_INDEX {
            return None;
        }
        let lines = matrix.outer_iterator().map(|line| {
            line.iter().filter(|entry| *entry.1 != 0.0).map(|(j, &v)| (j, v)).collect::<Vec<_>>()
        });
        let stored = Self::from_rows(matrix.inner_dims(), lines);
        Some(if matrix.is_csr() { stored } else { stored.transpose() })
    }

    pub fn diagonal(values: &[f64]) -> Self {
        Self::from_rows(values.len(), values.iter().enumerate().map(|(j, &v)| [(j, v)]))
    }

    pub fn push(&mut self, row: impl IntoIterator<Item = (usize, f64)>) {
        for (j, value) in row {
            self.indices.push(j as u32);
            self.values.push(value);
        }
        self.starts.push(self.indices.len() as u32);
    }

    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn entries(&self) -> usize {
        self.indices.len()
    }

    #[inline]
    pub fn span(&self, row: usize) -> Range<usize> {
        self.starts[row] as usize..self.starts[row + 1] as usize
    }

    #[inline]
    pub fn row(&self, row: usize) -> impl ExactSizeIterator<Item = (usize, f64)> + Clone + '_ {
        let span = self.span(row);
        self.indices[span.clone()].iter().zip(&self.values[span]).map(|(&j, &v)| (j as usize, v))
    }

    /// The length of these rows, if they all have the same.
    pub fn common_width(&self, mut rows: Range<usize>) -> Option<usize> {
        let width = self.span(rows.next()?).len();
        rows.all(|row| self.span(row).len() == width).then_some(width)
    }

    /// The columns that these rows touch, with repeats.
    pub fn pattern(&self, rows: Range<usize>) -> &[u32] {
        &self.indices[self.starts[rows.start] as usize..self.starts[rows.end] as usize]
    }

    #[inline]
    pub fn row_dot(&self, row: usize, x: &[f64]) -> f64 {
        self.row(row).map(|(j, v)| v * x[j]).sum()
    }

    /// `out += factor · row`.
    #[inline]
    pub fn add_row(&self, out: &mut [f64], factor: f64, row: usize) {
        self.row(row).for_each(|(j, v)| out[j] += factor * v);
    }

    /// One row with its zeros.
    pub fn dense_row(&self, row: usize) -> Vec<f64> {
        let mut dense = vec![0.0; self.columns];
        self.add_row(&mut dense, 1.0, row);
        dense
    }

    /// The columns that have an entry, ascending.
    pub fn columns_used(&self) -> Vec<u32> {
        let mut used = vec![false; self.columns];
        self.indices.iter().for_each(|&j| used[j as usize] = true);
        which(self.columns, |j| used[j])
    }

    /// The matrix of these columns alone.
    pub fn select_columns(&self, columns: &[u32]) -> Self {
        let place = places(self.columns, columns);
        let row = |i| self.row(i).filter_map(|(j, v)| Some((place[j]? as usize, v)));
        Self::from_rows(columns.len(), (0..self.rows()).map(row))
    }

    /// Whether every row has one entry, as those of groups do.
    pub fn has_single_entries(&self) -> bool {
        self.entries() == self.rows()
            && self.starts.iter().zip(0..).fold(true, |all, (&start, i)| all & (start == i))
    }

    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        if self.has_single_entries() {
            return self
                .indices
                .iter()
                .zip(&self.values)
                .map(|(&j, v)| v * x[j as usize])
                .collect();
        }
        (0..self.rows()).map(|i| self.row_dot(i, x)).collect()
    }

    pub fn transposed_times(&self, y: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; self.columns];
        if self.has_single_entries() {
            let entries = self.indices.iter().zip(&self.values).zip(y);
            entries.for_each(|((&j, v), y)| out[j as usize] += y * v);
        } else {
            (0..self.rows()).for_each(|i| self.add_row(&mut out, y[i], i));
        }
        out
    }

    pub fn transpose(&self) -> Self {
        let mut starts = vec![0u32; self.columns + 1];
        self.indices.iter().for_each(|&j| starts[j as usize + 1] += 1);
        (0..self.columns).for_each(|j| starts[j + 1] += starts[j]);
        let mut next = starts.clone();
        let (mut indices, mut values) = (vec![0; self.entries()], vec![0.0; self.entries()]);
        for i in 0..self.rows() {
            for (j, value) in self.row(i) {
                (indices[next[j] as usize], values[next[j] as usize]) = (i as u32, value);
                next[j] += 1;
            }
        }
        Self { columns: self.rows(), starts, indices, values }
    }

    pub fn product(&self, right: &Self) -> Self {
        Self::from_rows(right.columns, (0..self.rows()).map(|i| right.combination(self.row(i))))
    }

    /// The sum of `factor · row` over (row, factor) pairs.
    pub fn combination(&self, rows: impl Iterator<Item = (usize, f64)>) -> Vec<(usize, f64)> {
        merge(rows.flat_map(|(i, factor)| self.row(i).map(move |(j, v)| (j, factor * v))))
    }

    /// Multiplies each entry by `factor(row, column)`.
    pub fn scale(&mut self, factor: impl Fn(usize, usize) -> f64) {
        for i in 0..self.rows() {
            for at in self.span(i) {
                self.values[at] *= factor(i, self.indices[at] as usize);
            }
        }
    }
}

/// Sorts a sparse row and sums its repeats, dropping those that cancel to rounding.
pub(crate) fn merge(entries: impl IntoIterator<Item = (usize, f64)>) -> Vec<(usize, f64)> {
    let mut entries: Vec<_> = entries.into_iter().collect();
    entries.sort_by_key(|entry| entry.0);
    let sums = entries.chunk_by(|a, b| a.0 == b.0).filter_map(|run| {
        let (sum, size) = run.iter().fold((0.0, 0.0), |(s, a), e| (s + e.1, a + e.1.abs()));
        (f64::abs(sum) > 1e-13 * size).then_some((run[0].0, sum))
    });
    sums.collect()
}
