//! Products with A on the host. Centring, scaling, weights and the intercept cost O(n + p).
//!
//! A product takes several right-hand sides, each with its own A over the same X. They share one
//! read of it.

use rayon::prelude::*;

use super::band::BAND;
use super::dense::{Dense, Pass};
use super::threads::threads_for;
use crate::problem::linear::Linear;
use crate::problem::loss::Samples;
use crate::problem::matrix::{Lines, Matrix};
use crate::vector::{Sides, add, dot, join_sides, scatter, which};

/// A right-hand side with the A that multiplies it.
pub(crate) type Operand<'o> = (&'o Linear<'o>, &'o [f64]);

/// Wider rows leave the cache before they are used again, and two tiled passes are faster.
const MAX_FUSED_WIDTH: usize = 1 << 18;

pub(super) fn with_pass<R>(x: &Matrix<'_>, job: impl FnOnce(&dyn Pass) -> R) -> R {
    let len = x.line_shape().1;
    match &x.lines {
        Lines::F32(values) => job(&Dense { values, len }),
        Lines::F64(values) => job(&Dense { values, len }),
        Lines::Sparse(lines) => job(lines),
    }
}

/// How many of these lines make a task. Large jobs get several tasks a thread, so that a slow
/// thread does not hold up the rest.
pub(super) fn share(x: &Matrix<'_>, lines: &[u32], sides: usize) -> usize {
    let (count, len) = x.line_shape();
    let work = x.entries() / count.max(1) * lines.len();
    let threads = threads_for(work * sides);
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
    let (mut parts, results): (Vec<_>, _) = lines.par_chunks(share(x, lines, 1)).map(part).unzip();
    let mut sum = parts.pop().unwrap_or_else(|| vec![0.0; len]);
    parts.iter().for_each(|part| add(&mut sum, 1.0, part));
    (sum, results)
}

/// X·v for each v, or Xᵀ·v if `transposed`.
fn products(a: &Linear<'_>, transposed: bool, vs: &[&[f64]]) -> Vec<Vec<f64>> {
    let (x, (count, len), k) = (&*a.x, a.x.line_shape(), vs.len());
    if x.by_rows == transposed {
        let lines = which(count, |i| vs.iter().any(|v| v[i] != 0.0));
        let mut sums = with_pass(x, |pass| {
            a.reads.on_host(pass.entries(&lines));
            sum_over(x, &lines, k * len, |lines, sums| pass.add(lines, vs, sums)).0
        });
        let later: Vec<_> = (1..k).map(|side| sums[side * len..][..len].to_vec()).collect();
        sums.truncate(len);
        return std::iter::once(sums).chain(later).collect();
    }
    let (lines, mut out) = (which(count, |_| true), vec![0.0; k * count]);
    let share = share(x, &lines, k);
    let parts = lines.par_chunks(share).zip(out.par_chunks_mut(k * share));
    a.reads.on_host(with_pass(x, |pass| parts.map(|(lines, out)| pass.dots(lines, vs, out)).sum()));
    (0..k).map(|side| out.iter().skip(side).step_by(k).copied().collect()).collect()
}

/// These ascending rows of A·x for each x, without their weights, on the calling thread.
pub(crate) fn predict(a: &Linear<'_>, rows: &[u32], xs: &[&[f64]]) -> Vec<Vec<f64>> {
    let (betas, shifts): (Vec<_>, Vec<_>) = xs.iter().map(|x| expand(a, x)).unzip();
    let (betas, k) = (Vec::from_iter(betas.iter().map(Vec::as_slice)), xs.len());
    let mut out = vec![0.0; k * if a.x.by_rows { rows.len() } else { a.x.rows }];
    a.reads.on_host(with_pass(&a.x, |pass| {
        if a.x.by_rows {
            return pass.dots(rows, &betas, &mut out);
        }
        let columns = which(a.x.columns, |j| betas.iter().any(|beta| beta[j] != 0.0));
        pass.add(&columns, &betas, &mut out);
        pass.entries(&columns)
    }));
    let place = |side: usize, at: usize| {
        if a.x.by_rows { at * k + side } else { side * a.x.rows + rows[at] as usize }
    };
    (0..k)
        .map(|side| (0..rows.len()).map(|at| out[place(side, at)] + shifts[side]).collect())
        .collect()
}

/// The coefficients of X's columns, and what is added to every row.
fn expand(a: &Linear<'_>, x: &[f64]) -> (Vec<f64>, f64) {
    let mut beta: Vec<f64> = a.gain.iter().zip(x).map(|(gain, x)| gain * x).collect();
    let intercept: f64 = beta.drain(a.x.columns..).sum();
    let shift = intercept - dot(&beta, &a.centre);
    (beta, shift)
}

/// The adjoint of `expand`.
fn contract(a: &Linear<'_>, columns: &[f64], total: f64) -> Vec<f64> {
    let centred = columns.iter().zip(&a.centre).map(|(sum, centre)| sum - centre * total);
    centred.chain([total]).zip(&a.gain).map(|(value, gain)| gain * value).collect()
}

/// A·x for each operand.
pub(crate) fn forward(operands: &[Operand<'_>]) -> Vec<Vec<f64>> {
    let Some((first, _)) = operands.first() else { return Vec::new() };
    let expanded: Vec<_> = operands.iter().map(|(a, x)| expand(a, x)).collect();
    let mut out = products(first, false, &Vec::from_iter(expanded.iter().map(|e| &e.0[..])));
    for ((eta, (a, _)), (_, shift)) in out.iter_mut().zip(operands).zip(expanded) {
        eta.iter_mut().zip(&*a.root).for_each(|(eta, root)| *eta = root * (*eta + shift));
    }
    out
}

/// Aᵀ·u for each operand.
pub(crate) fn transposed(operands: &[Operand<'_>]) -> Vec<Vec<f64>> {
    let Some((first, _)) = operands.first() else { return Vec::new() };
    let weigh = |(a, u): &Operand<'_>| a.root.iter().zip(*u).map(|(root, u)| root * u).collect();
    let weighted: Vec<Vec<f64>> = operands.iter().map(weigh).collect();
    let sums = products(first, true, &Vec::from_iter(weighted.iter().map(Vec::as_slice)));
    let each = operands.iter().zip(sums).zip(&weighted);
    each.map(|(((a, _), sums), weighted)| contract(a, &sums, weighted.iter().sum())).collect()
}

fn can_sweep(a: &Linear<'_>) -> bool {
    a.x.by_rows && (a.x.columns <= MAX_FUSED_WIDTH || a.x.is_sparse())
}

/// A·x and Aᵀ∇ℓ(A·x).
pub(crate) fn gradient(a: &Linear<'_>, samples: &Samples, x: &[f64]) -> (Vec<f64>, Vec<f64>) {
    let partial = |i, eta| samples.partial(i, eta);
    if can_sweep(a) && partial(0, 0.0).is_some() {
        return sweep(a, x, &|i, eta| partial(i, eta).unwrap_or_default());
    }
    let eta = forward(&[(a, x)]).remove(0);
    let gradient = transposed(&[(a, &samples.gradient(&eta))]).remove(0);
    (eta, gradient)
}

/// A·x and Aᵀ·u.
pub(crate) fn both(a: &Linear<'_>, x: &[f64], u: &[f64]) -> (Vec<f64>, Vec<f64>) {
    match can_sweep(a) {
        true => sweep(a, x, &|i, _| u[i]),
        false => (forward(&[(a, x)]).remove(0), transposed(&[(a, u)]).remove(0)),
    }
}

/// η = A·x and Aᵀ·u in one pass over the rows, where u's entries follow from η's. It skips rows of
/// weight 0.
fn sweep(
    a: &Linear<'_>,
    x: &[f64],
    dual: &(dyn Fn(usize, f64) -> f64 + Sync),
) -> (Vec<f64>, Vec<f64>) {
    let p = a.x.columns;
    let (beta, shift) = expand(a, x);
    let rows = which(a.x.rows, |i| a.root[i] > 0.0);
    let (sums, visited) = with_pass(&a.x, |pass| {
        a.reads.on_host(pass.entries(&rows));
        sum_over(&a.x, &rows, p + 1, |rows, sums| {
            let ((columns, total), mut eta) =
                (sums.split_at_mut(p), Vec::with_capacity(rows.len()));
            let mut factor = |i: usize, product: f64| {
                let prediction = a.root[i] * (product + shift);
                let factor = a.root[i] * dual(i, prediction);
                eta.push(prediction);
                total[0] += factor;
                factor
            };
            pass.fused(rows, &beta, &mut factor, columns);
            eta
        })
    });
    let mut eta = vec![0.0; a.x.rows];
    scatter(&mut eta, &rows, &visited.concat());
    (eta, contract(a, &sums[..p], sums[p]))
}

/// Takes [`forward`] or [`transposed`] products of row-major matrices of this width.
pub(crate) fn by_sides(
    product: fn(&[Operand<'_>]) -> Vec<Vec<f64>>,
    operands: &[Operand<'_>],
    width: usize,
) -> Vec<Vec<f64>> {
    join_sides(product(&Sides::new(operands, width).list()), width)
}

/// Aᵀ∇ℓ(A·x) for each such operand and its samples.
pub(crate) fn gradients(
    operands: &[Operand<'_>],
    samples: &[&Samples],
    width: usize,
) -> Vec<Vec<f64>> {
    if let ([(a, x)], [samples], 1) = (operands, samples, width) {
        return vec![gradient(a, samples, x).1];
    }
    let etas = by_sides(forward, operands, width);
    let duals =
        Vec::from_iter(etas.iter().zip(samples).map(|(eta, samples)| samples.gradient(eta)));
    let operands = operands.iter().zip(&duals).map(|((a, _), u)| (*a, &u[..]));
    by_sides(transposed, &Vec::from_iter(operands), width)
}
