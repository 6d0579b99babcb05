//! Sparse products, a piece of rows at a time. Twin of `spmv.wgsl` and `spmv_segments.wgsl`.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use crate::cache::{prefetch, prefetch_after};
use crate::sparse::Csr;
use crate::vector::{add, which};

pub(super) const PIECE: usize = 256;
/// A longer row is summed beforehand, in segments, so that a hub is spread over the threads.
const LONG_ROW: usize = 4096;
const SEGMENTS: usize = 16;
/// Columns this far apart are in no cache, and follow no pattern that the processor sees.
const FAR: u32 = 1 << 17;
/// How many entries ahead such columns are asked for.
const LEAD: usize = 256;

pub(super) struct Sparse {
    pub csr: Arc<Csr>,
    shapes: Vec<Shape>,
    long_rows: Vec<u32>,
}

/// Groups give rows of one entry and edges rows of two, which need no offsets.
#[derive(Clone, Copy)]
enum Shape {
    Empty,
    /// One entry each, in consecutive columns.
    Diagonal,
    Singles,
    Pairs,
    Ragged {
        scattered: bool,
    },
}

/// A matrix about to multiply x.
pub(super) struct Product<'p> {
    matrix: &'p Sparse,
    x: &'p [f64],
    long_sums: Vec<f64>,
}

impl Sparse {
    pub fn new(csr: Arc<Csr>) -> Self {
        let shape = |first: usize| {
            let rows = first..csr.rows().min(first + PIECE);
            let consecutive = || csr.pattern(rows.clone()).is_sorted_by(|a, b| a + 1 == *b);
            match csr.common_width(rows.clone()) {
                Some(0) => Shape::Empty,
                Some(1) if consecutive() => Shape::Diagonal,
                Some(1) => Shape::Singles,
                Some(2) => Shape::Pairs,
                _ => {
                    let columns = csr.pattern(rows).iter();
                    let spread = columns.clone().max().zip(columns.min()).map(|(a, b)| a - b);
                    Shape::Ragged { scattered: spread > Some(FAR) }
                }
            }
        };
        let shapes = (0..csr.rows()).step_by(PIECE).map(shape).collect();
        Self { shapes, long_rows: which(csr.rows(), |i| csr.span(i).len() > LONG_ROW), csr }
    }

    pub fn times<'p>(&'p self, x: &'p [f64]) -> Product<'p> {
        // The same segment of every row makes a task, since those tend to share a stretch of x.
        let segment = |at: usize| {
            let sum = |&row: &u32| {
                let span = self.csr.span(row as usize);
                let cut = |at: usize| span.start + span.len() * at / SEGMENTS;
                self.dot(cut(at)..cut(at + 1), x)
            };
            self.long_rows.iter().map(sum).collect::<Vec<f64>>()
        };
        let mut long_sums = vec![0.0; self.long_rows.len()];
        if !long_sums.is_empty() {
            let parts: Vec<_> = (0..SEGMENTS).into_par_iter().map(segment).collect();
            parts.iter().for_each(|part| add(&mut long_sums, 1.0, part));
        }
        Product { matrix: self, x, long_sums }
    }

    /// Two sums, so that a long row does not wait on each addition.
    #[inline(always)]
    fn dot(&self, span: Range<usize>, x: &[f64]) -> f64 {
        let (indices, last) = self.csr.indices[span.clone()].as_chunks::<2>();
        let (values, last_value) = self.csr.values[span].as_chunks::<2>();
        let mut sums = [last.first().map_or(0.0, |&j| last_value[0] * x[j as usize]), 0.0];
        for (indices, values) in indices.iter().zip(values) {
            (0..2).for_each(|k| sums[k] += values[k] * x[indices[k] as usize]);
        }
        sums[0] + sums[1]
    }
}

impl Product<'_> {
    /// `out = factor · (the piece that starts at row `first`) · x`.
    #[inline(always)]
    pub fn piece(&self, first: usize, factor: f64, out: &mut [f64]) {
        let (Sparse { csr, shapes, long_rows }, x) = (self.matrix, self.x);
        let starts = &csr.starts[first..=first + out.len()];
        let span = starts[0] as usize..starts[out.len()] as usize;
        let (indices, values) = (&csr.indices[span.clone()], &csr.values[span]);
        match shapes[first / PIECE] {
            Shape::Empty => out.fill(0.0),
            Shape::Diagonal => {
                let pairs = values.iter().zip(&x[indices[0] as usize..]);
                out.iter_mut().zip(pairs).for_each(|(out, (value, x))| *out = factor * (value * x));
            }
            Shape::Singles => fixed_width::<1>(indices, values, factor, x, out),
            Shape::Pairs => fixed_width::<2>(indices, values, factor, x, out),
            Shape::Ragged { scattered } => {
                for ((row, out), ends) in (first as u32..).zip(out).zip(starts.windows(2)) {
                    let span = ends[0] as usize..ends[1] as usize;
                    if span.len() > LONG_ROW {
                        *out =
                            factor * self.long_sums[long_rows.partition_point(|&long| long < row)];
                        continue;
                    }
                    prefetch_after(csr.indices.as_ptr().wrapping_add(span.start));
                    prefetch_after(csr.values.as_ptr().wrapping_add(span.start));
                    let later =
                        csr.indices.get(span.start + LEAD..span.end + LEAD).filter(|_| scattered);
                    for &j in later.unwrap_or_default() {
                        prefetch(x.as_ptr().wrapping_add(j as usize));
                    }
                    *out = factor * self.matrix.dot(span, x);
                }
            }
        }
    }
}

#[inline(always)]
fn fixed_width<const N: usize>(
    indices: &[u32],
    values: &[f64],
    factor: f64,
    x: &[f64],
    out: &mut [f64],
) {
    let rows = indices.as_chunks::<N>().0.chunks(4).zip(values.as_chunks::<N>().0.chunks(4));
    for (out, (indices, values)) in out.chunks_mut(4).zip(rows) {
        prefetch_after(indices.as_ptr());
        prefetch_after(values.as_ptr());
        for (out, (indices, values)) in out.iter_mut().zip(indices.iter().zip(values)) {
            *out = factor * (0..N).map(|k| values[k] * x[indices[k] as usize]).sum::<f64>();
        }
    }
}
