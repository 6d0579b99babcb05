//! Sparse products, a piece of rows at a time. Twin of `spmv.wgsl`.

use std::sync::Arc;

use crate::sparse::Csr;

pub(super) const PIECE: usize = 256;

pub(super) struct Sparse {
    pub csr: Arc<Csr>,
    /// Per piece, the length of its rows if they all have one.
    widths: Vec<Option<usize>>,
}

impl Sparse {
    pub fn new(csr: Arc<Csr>) -> Self {
        let width = |first| csr.common_width(first..csr.rows().min(first + PIECE));
        Self { widths: (0..csr.rows()).step_by(PIECE).map(width).collect(), csr }
    }

    /// `out = factor · (the piece that starts at row `first`) · x`.
    pub fn product(&self, first: usize, factor: f64, x: &[f64], out: &mut [f64]) {
        let starts = &self.csr.starts[first..=first + out.len()];
        let (indices, values) =
            (&self.csr.indices[starts[0] as usize..], &self.csr.values[starts[0] as usize..]);
        // Groups give rows of one entry and edges rows of two, which need no offsets.
        match self.widths[first / PIECE] {
            Some(0) => out.fill(0.0),
            Some(1) => fixed_width::<1>(indices, values, factor, x, out),
            Some(2) => fixed_width::<2>(indices, values, factor, x, out),
            _ => {
                for (out, ends) in out.iter_mut().zip(starts.windows(2)) {
                    let span = (ends[0] - starts[0]) as usize..(ends[1] - starts[0]) as usize;
                    *out = factor * dot(&indices[span.clone()], &values[span], x);
                }
            }
        }
    }
}

fn fixed_width<const N: usize>(
    indices: &[u32],
    values: &[f64],
    factor: f64,
    x: &[f64],
    out: &mut [f64],
) {
    let rows = indices.as_chunks::<N>().0.iter().zip(values.as_chunks::<N>().0);
    for (out, (indices, values)) in out.iter_mut().zip(rows) {
        *out = factor * (0..N).map(|k| values[k] * x[indices[k] as usize]).sum::<f64>();
    }
}

/// Two sums, so that a long row does not wait on each addition.
#[inline]
fn dot(indices: &[u32], values: &[f64], x: &[f64]) -> f64 {
    let ((indices, last), (values, last_value)) =
        (indices.as_chunks::<2>(), values.as_chunks::<2>());
    let mut sums = [last.first().map_or(0.0, |&j| last_value[0] * x[j as usize]), 0.0];
    for (indices, values) in indices.iter().zip(values) {
        (0..2).for_each(|k| sums[k] += values[k] * x[indices[k] as usize]);
    }
    sums[0] + sums[1]
}
