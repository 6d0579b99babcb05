//! Copies of some columns of X, for a shard or a working set.

use std::borrow::Cow;

use rayon::prelude::*;

use super::matrix::{Lines, Matrix, SparseLines};
use crate::vector::places;

impl Matrix<'_> {
    /// The columns among these ascending features: all but the intercept.
    pub fn columns_among<'f>(&self, features: &'f [u32]) -> &'f [u32] {
        &features[..features.partition_point(|&j| (j as usize) < self.columns)]
    }

    /// A copy of these columns, which touches no others in a dense matrix. It overwrites `memory`,
    /// an earlier copy, where it can.
    pub fn select(&self, columns: &[u32], memory: Option<Matrix<'_>>) -> Matrix<'static> {
        let lines = match (&self.lines, memory.map(|memory| memory.lines)) {
            (Lines::F32(values), Some(Lines::F32(Cow::Owned(out)))) => {
                Lines::F32(self.select_dense(values, columns, out))
            }
            (Lines::F64(values), Some(Lines::F64(Cow::Owned(out)))) => {
                Lines::F64(self.select_dense(values, columns, out))
            }
            (Lines::F32(values), _) => Lines::F32(self.select_dense(values, columns, Vec::new())),
            (Lines::F64(values), _) => Lines::F64(self.select_dense(values, columns, Vec::new())),
            (Lines::Sparse(lines), _) if self.by_rows => {
                Lines::Sparse(self.select_sparse(lines, columns))
            }
            (Lines::Sparse(lines), _) => {
                Lines::Sparse(SparseLines::collect(columns.iter().map(|&j| lines.line(j as usize))))
            }
        };
        Matrix { rows: self.rows, columns: columns.len(), by_rows: self.by_rows, lines }
    }

    /// Filters each row, a block of rows to a task.
    fn select_sparse(&self, lines: &SparseLines<'_>, columns: &[u32]) -> SparseLines<'static> {
        const ROWS: usize = 512;
        let (place, mut wanted) = (places(self.columns, columns), vec![false; self.columns]);
        // Most entries need only this test, whose table is small enough to stay in cache.
        columns.iter().for_each(|&j| wanted[j as usize] = true);
        let row = |i: usize| {
            let kept =
                (lines.starts[i]..lines.starts[i + 1]).filter(|&at| wanted[lines.indices[at]]);
            kept.filter_map(|at| Some((place[lines.indices[at]]? as usize, lines.values[at])))
        };
        let block =
            |first: usize| SparseLines::collect((first..self.rows.min(first + ROWS)).map(row));
        let blocks: Vec<_> = (0..self.rows).into_par_iter().step_by(ROWS).map(block).collect();
        SparseLines::collect(
            blocks.iter().flat_map(|block| (0..block.starts.len() - 1).map(|i| block.line(i))),
        )
    }

    fn select_dense<T>(&self, values: &[T], columns: &[u32], mut out: Vec<T>) -> Cow<'static, [T]>
    where
        T: bytemuck::Pod + Send + Sync,
    {
        let len = self.rows * columns.len();
        out.truncate(len);
        out.reserve_exact(len - out.len());
        out.par_extend(rayon::iter::repeat_n(T::zeroed(), len - out.len()));
        if self.by_rows {
            let runs = columns.chunk_by(|a, b| a + 1 == *b);
            let runs: Vec<_> = runs.map(|run| (run[0] as usize, run.len())).collect();
            let rows = values.par_chunks(self.columns.max(1));
            out.par_chunks_mut(columns.len().max(1)).zip(rows).for_each(|(mut out, row)| {
                if 8 * runs.len() > columns.len() {
                    return out
                        .iter_mut()
                        .zip(columns)
                        .for_each(|(out, &j)| *out = row[j as usize]);
                }
                for &(first, len) in &runs {
                    out.split_off_mut(..len)
                        .unwrap_or_default()
                        .copy_from_slice(&row[first..][..len]);
                }
            });
        } else {
            out.par_chunks_mut(self.rows).zip(columns).for_each(|(out, &j)| {
                out.copy_from_slice(&values[j as usize * self.rows..][..self.rows]);
            });
        }
        out.into()
    }
}
