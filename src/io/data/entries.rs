//! Collects the entries of a sparse matrix, and sorts them into CSR.

use sprs::CsMat;

use crate::io::input::limits;
use crate::io::message::{Parsed, not_finite};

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
