//! Copies of some columns of a dense matrix, which touch no others.

use rayon::prelude::*;

use super::band::Float;
use crate::cache::{CACHE_LINE, prefetch};
use crate::storage::interface::Layout;

/// These columns in the same layout, written over `out`.
pub(super) fn select<T: Float>(
    layout: Layout,
    values: &[T],
    columns: &[u32],
    mut out: Vec<T>,
) -> Vec<T> {
    let len = layout.rows * columns.len();
    out.truncate(len);
    out.reserve_exact(len - out.len());
    out.par_extend(rayon::iter::repeat_n(T::zeroed(), len - out.len()));
    if layout.by_rows {
        let runs = columns.chunk_by(|a, b| a + 1 == *b);
        let runs: Vec<_> = runs.map(|run| (run[0] as usize, run.len())).collect();
        let rows = values.par_chunks(layout.columns.max(1));
        out.par_chunks_mut(columns.len().max(1)).zip(rows).for_each(|(mut out, row)| {
            if 8 * runs.len() > columns.len() {
                return out.iter_mut().zip(columns).for_each(|(out, &j)| *out = row[j as usize]);
            }
            for &(first, len) in &runs {
                out.split_off_mut(..len).unwrap_or_default().copy_from_slice(&row[first..][..len]);
            }
        });
    } else {
        out.par_chunks_mut(layout.rows).zip(columns).for_each(|(out, &j)| {
            out.copy_from_slice(&values[j as usize * layout.rows..][..layout.rows]);
        });
    }
    out
}

/// Appends these columns of a matrix whose rows have this `width`.
pub(super) fn append<T: Float>(out: &mut Vec<T>, values: &[T], width: usize, columns: &[u32]) {
    /// A task's columns, and the rows that it takes at a time. Their loads overlap, and they fill a
    /// cache line of each column.
    const TOGETHER: usize = 64;
    const BAND: usize = 16;
    let (rows, before) = (values.len() / width.max(1), out.len());
    out.reserve_exact(rows * columns.len());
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
