//! Copies of some columns of X, for a shard, a working set or a proof.

use std::borrow::Cow;

use rayon::prelude::*;

use super::matrix::{Lines, Matrix, SparseLines};
use crate::cache::{CACHE_LINE, prefetch};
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

    /// A copy of these ascending columns of a sparse matrix, stored by columns.
    pub fn sparse_by_columns(&self, columns: &[u32]) -> Matrix<'static> {
        let (place, counts, mut starts) =
            (places(self.columns, columns), self.entries_by_column(), vec![0]);
        columns.iter().enumerate().for_each(|(k, &j)| starts.push(starts[k] + counts[j as usize]));
        let (mut next, entries) = (starts.clone(), starts[columns.len()]);
        let (mut indices, mut values) = (vec![0; entries], vec![0.0; entries]);
        self.for_each(|i, j, value| {
            if let Some(next) = place[j].map(|k| &mut next[k as usize]) {
                (indices[*next], values[*next]) = (i as u32, value);
                *next += 1;
            }
        });
        let lines =
            SparseLines { starts: starts.into(), indices: indices.into(), values: values.into() };
        Matrix {
            rows: self.rows,
            columns: columns.len(),
            by_rows: false,
            lines: Lines::Sparse(lines),
        }
    }

    /// Filters each row, a block of rows to a task.
    fn select_sparse(&self, lines: &SparseLines<'_>, columns: &[u32]) -> SparseLines<'static> {
        const ROWS: usize = 512;
        let (place, mut wanted) = (places(self.columns, columns), vec![false; self.columns]);
        // Most entries need only this test, whose table is small enough to stay in cache.
        columns.iter().for_each(|&j| wanted[j as usize] = true);
        let row = |i: usize| {
            let kept =
                (lines.starts[i]..lines.starts[i + 1]).filter(|&at| wanted[lines.indices.at(at)]);
            kept.filter_map(|at| Some((place[lines.indices.at(at)]? as usize, lines.values[at])))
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

/// Some columns of a dense matrix of rows, stored by columns in the order in which they were added.
#[derive(Default)]
pub(crate) struct ColumnCopy {
    /// Per column of the whole, its line in `matrix`.
    lines: Vec<Option<u32>>,
    matrix: Option<Matrix<'static>>,
}

impl ColumnCopy {
    pub fn lacks(&self, columns: &[u32]) -> Vec<u32> {
        columns
            .iter()
            .copied()
            .filter(|&j| self.lines.get(j as usize).is_none_or(Option::is_none))
            .collect()
    }

    /// The most columns of x that it holds: half of them, or all that fit in a small copy.
    pub fn capacity(x: &Matrix<'_>) -> usize {
        const SMALL_ENTRIES: usize = 1 << 24;
        (x.columns / 2).max(SMALL_ENTRIES / x.rows.max(1))
    }

    /// The copy and the lines of these columns in it, if it has them all.
    pub fn get(&self, columns: &[u32]) -> Option<(&Matrix<'static>, Vec<u32>)> {
        let lines = columns.iter().map(|&j| *self.lines.get(j as usize)?);
        self.matrix.as_ref().zip(lines.collect())
    }

    /// The same, after it has copied those that it lacks. Rather than grow past its capacity, it
    /// starts afresh.
    pub fn holding(&mut self, x: &Matrix<'_>, columns: &[u32]) -> (&Matrix<'static>, Vec<u32>) {
        let held = self.matrix.as_ref().map_or(0, |matrix| matrix.columns);
        if held + self.lacks(columns).len() > Self::capacity(x) {
            *self = Self::default();
        }
        let mut new = self.lacks(columns);
        new.sort();
        let matrix =
            self.matrix.get_or_insert_with(|| Matrix { by_rows: false, ..x.select(&[], None) });
        match (&x.lines, &mut matrix.lines) {
            (Lines::F32(values), Lines::F32(out)) => append(out.to_mut(), values, x.columns, &new),
            (Lines::F64(values), Lines::F64(out)) => append(out.to_mut(), values, x.columns, &new),
            _ => {}
        }
        self.lines.resize(x.columns, None);
        new.iter()
            .zip(matrix.columns as u32..)
            .for_each(|(&j, line)| self.lines[j as usize] = Some(line));
        matrix.columns += new.len();
        (matrix, columns.iter().filter_map(|&j| self.lines[j as usize]).collect())
    }
}

/// Appends these columns of a matrix whose rows have this `width`.
fn append<T: bytemuck::Pod + Send + Sync>(
    out: &mut Vec<T>,
    values: &[T],
    width: usize,
    columns: &[u32],
) {
    /// A task's columns, and the rows that it takes at a time. Their loads overlap, and they fill a
    /// cache line of each column.
    const TOGETHER: usize = 64;
    const BAND: usize = 16;
    let (rows, before) = (values.len() / width.max(1), out.len());
    out.resize(before + rows * columns.len(), T::zeroed());
    let tasks =
        out[before..].par_chunks_mut(TOGETHER * rows.max(1)).zip(columns.par_chunks(TOGETHER));
    tasks.for_each(|(out, columns)| {
        // Rows lie too far apart for the processor to foresee, so each cache line is asked for.
        let mut leaders = columns.to_vec();
        leaders.dedup_by_key(|j| *j as usize * size_of::<T>() / (CACHE_LINE / 2));
        for (band, values) in values.chunks(BAND * width).enumerate() {
            let mut tile = [[T::zeroed(); BAND]; TOGETHER];
            for (i, row) in values.chunks(width).take(BAND).enumerate() {
                for &j in &leaders {
                    prefetch(row.as_ptr().wrapping_add(BAND * width + j as usize));
                }
                tile.iter_mut().zip(columns).for_each(|(tile, &j)| tile[i] = row[j as usize]);
            }
            for (out, tile) in out.chunks_mut(rows).zip(&tile) {
                match out[BAND * band..].first_chunk_mut() {
                    Some(whole) => *whole = *tile,
                    None => out[BAND * band..].copy_from_slice(&tile[..rows - BAND * band]),
                }
            }
        }
    });
}
