//! Products with A on the host. Centring, scaling, weights and the intercept cost O(n + p).

use rayon::prelude::*;

use super::band::BAND;
use super::dense::{Dense, Pass};
use super::threads_for;
use crate::problem::linear::Linear;
use crate::problem::matrix::{Lines, Matrix, SparseLines};
use crate::vector::{add, dot, gather, scatter, which};

/// Wider rows leave the cache before they are used again, and two tiled passes are faster.
const MAX_FUSED_WIDTH: usize = 1 << 18;

impl Pass for SparseLines<'_> {
    fn dots(&self, lines: &[u32], x: &[f64], out: &mut [f64]) {
        for (out, &line) in out.iter_mut().zip(lines) {
            *out = self.line(line as usize).map(|(j, v)| v * x[j]).sum();
        }
    }

    fn add(&self, lines: &[u32], factors: &[f64], sum: &mut [f64]) {
        for line in lines.iter().map(|&line| line as usize) {
            let factor = factors[line];
            self.line(line).for_each(|(j, v)| sum[j] += factor * v);
        }
    }

    fn fused(
        &self,
        lines: &[u32],
        x: &[f64],
        factor: &mut dyn FnMut(usize, f64) -> f64,
        sum: &mut [f64],
    ) {
        for line in lines.iter().map(|&line| line as usize) {
            let factor = factor(line, self.line(line).map(|(j, v)| v * x[j]).sum());
            self.line(line).for_each(|(j, v)| sum[j] += factor * v);
        }
    }
}

fn with_pass<R>(x: &Matrix<'_>, job: impl FnOnce(&dyn Pass) -> R) -> R {
    let len = x.line_shape().1;
    match &x.lines {
        Lines::F32(values) => job(&Dense { values, len }),
        Lines::F64(values) => job(&Dense { values, len }),
        Lines::Sparse(lines) => job(lines),
    }
}

/// How many of these lines make a task. Large jobs get several tasks a thread, so that a slow
/// thread does not hold up the rest.
fn share(x: &Matrix<'_>, lines: &[u32]) -> usize {
    let (count, len) = x.line_shape();
    let work = x.entries() / count.max(1) * lines.len();
    let threads = threads_for(work);
    // Each task may clear and add up a vector as long as a line.
    let each =
        if threads > 1 { (work / threads / (200 * len).max(1 << 20)).clamp(1, 8) } else { 1 };
    lines.len().div_ceil(threads * each).max(1).next_multiple_of(BAND)
}

/// Gives each task a sum of its own and adds these up in a fixed order. Also returns what each
/// task returned.
pub(super) fn sum_over<R: Send>(
    x: &Matrix<'_>,
    lines: &[u32],
    len: usize,
    job: impl Fn(&[u32], &mut [f64]) -> R + Sync,
) -> (Vec<f64>, Vec<R>) {
    let part = |lines: &[u32]| {
        let mut sum = vec![0.0; len];
        let result = job(lines, &mut sum);
        (sum, result)
    };
    let (mut parts, results): (Vec<_>, _) = lines.par_chunks(share(x, lines)).map(part).unzip();
    let mut sum = parts.pop().unwrap_or_else(|| vec![0.0; len]);
    parts.iter().for_each(|part| add(&mut sum, 1.0, part));
    (sum, results)
}

/// X·v if `transposed` is false, else Xᵀ·v.
fn product(x: &Matrix<'_>, transposed: bool, v: &[f64]) -> Vec<f64> {
    let (count, len) = x.line_shape();
    if x.by_rows == transposed {
        let lines = which(count, |i| v[i] != 0.0);
        return with_pass(x, |pass| {
            sum_over(x, &lines, len, |lines, sum| pass.add(lines, v, sum)).0
        });
    }
    let (lines, mut out) = (which(count, |_| true), vec![0.0; count]);
    let share = share(x, &lines);
    let parts = lines.par_chunks(share).zip(out.par_chunks_mut(share));
    with_pass(x, |pass| parts.for_each(|(lines, out)| pass.dots(lines, v, out)));
    out
}

/// These ascending rows of X·v, on the calling thread.
pub(crate) fn times_rows(x: &Matrix<'_>, rows: &[u32], v: &[f64]) -> Vec<f64> {
    let mut out = vec![0.0; if x.by_rows { rows.len() } else { x.rows }];
    if x.by_rows {
        with_pass(x, |pass| pass.dots(rows, v, &mut out));
        return out;
    }
    with_pass(x, |pass| pass.add(&which(x.columns, |j| v[j] != 0.0), v, &mut out));
    gather(&out, rows)
}

/// The coefficients of X's columns, and what is added to every row.
fn expand(a: &Linear<'_>, x: &[f64]) -> (Vec<f64>, f64) {
    let mut beta: Vec<f64> = a.gain.iter().zip(x).map(|(gain, x)| gain * x).collect();
    let intercept: f64 = beta.drain(a.x.columns..).sum();
    let shift = intercept - dot(&beta, &a.centre);
    (beta, shift)
}

/// The adjoint of `expand`.
fn contract(a: &Linear<'_>, out: &mut [f64], columns: &[f64], total: f64) {
    let centred = columns.iter().zip(&a.centre).map(|(sum, centre)| sum - centre * total);
    let values = centred.chain([total]).zip(&a.gain);
    out.iter_mut().zip(values).for_each(|(out, (value, gain))| *out = gain * value);
}

pub(crate) fn forward(a: &Linear<'_>, out: &mut [f64], x: &[f64]) {
    let (beta, shift) = expand(a, x);
    let rows = product(&a.x, false, &beta).into_iter().zip(&a.samples.root);
    out.iter_mut().zip(rows).for_each(|(out, (eta, root))| *out = root * (eta + shift));
}

pub(crate) fn adjoint(a: &Linear<'_>, out: &mut [f64], u: &[f64]) {
    let weighted = a.samples.weighted(u);
    contract(a, out, &product(&a.x, true, &weighted), weighted.iter().sum());
}

/// Aᵀ∇ℓ(Ax), in one pass if X is stored by rows, which skips rows of weight 0. Returns Ax.
pub(crate) fn gradient(a: &Linear<'_>, out: &mut [f64], x: &[f64]) -> Vec<f64> {
    let (samples, p) = (&*a.samples, a.x.columns);
    let mut eta = vec![0.0; samples.len()];
    if !a.x.by_rows || (p > MAX_FUSED_WIDTH && !a.x.is_sparse()) {
        forward(a, &mut eta, x);
        adjoint(a, out, &samples.gradient(&eta));
        return eta;
    }
    let (beta, shift) = expand(a, x);
    let rows = which(samples.len(), |i| samples.root[i] > 0.0);
    let (sums, visited) = with_pass(&a.x, |pass| {
        sum_over(&a.x, &rows, p + 1, |rows, sums| {
            let ((columns, total), mut eta) =
                (sums.split_at_mut(p), Vec::with_capacity(rows.len()));
            let mut factor = |i: usize, product: f64| {
                let prediction = samples.root[i] * (product + shift);
                let factor = samples.root[i] * samples.derivative(i, prediction);
                eta.push(prediction);
                total[0] += factor;
                factor
            };
            pass.fused(rows, &beta, &mut factor, columns);
            eta
        })
    });
    contract(a, out, &sums[..p], sums[p]);
    scatter(&mut eta, &rows, &visited.concat());
    eta
}
