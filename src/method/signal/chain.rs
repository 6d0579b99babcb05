//! The exact solution for a chain under the squared loss, in one pass.

use std::sync::Arc;

use super::{Denoise, Dual, Estimate};
use crate::backend::cpu::chain::solve;
use crate::error::Result;
use crate::problem::scalar::Scalar;
use crate::problem::signal::Signal;
use crate::shard::shards::Counts;
use crate::vector::{scatter, sum_over, which};

/// A pass touches about this many numbers for each node.
const WORK: f64 = 20.0;

pub(crate) struct ExactChain<'s> {
    signal: Arc<Signal<'s>>,
    lambda: f64,
    /// x and the duals of the edges, until they are asked for.
    solution: Option<[Vec<f64>; 2]>,
    counts: Counts,
}

impl<'s> ExactChain<'s> {
    /// Bounds only clamp the solution. ℓ1 only shrinks it, if it pulls alike on every node.
    pub fn suits(signal: &Signal<'_>) -> bool {
        let is_even = |values: &[f64]| values.iter().all(|&value| value == values[0]);
        signal.is_quadratic
            && (signal.l1.is_empty() || (is_even(&signal.l1) && is_even(&signal.weights)))
    }

    pub fn new(signal: Arc<Signal<'s>>) -> Self {
        Self { signal, lambda: 0.0, solution: None, counts: Counts::default() }
    }

    /// Without ℓ1 and bounds.
    fn solve(&self) -> [Vec<f64>; 2] {
        let Signal { y, weights, shared, .. } = &*self.signal;
        let (y, weights, len) = (&y[..], &weights[..], y.len());
        let node = |i: usize| (weights[i] + shared.ridge, weights[i] * y[i]);
        let (mut x, mut duals) = (vec![0.0; len], vec![0.0; len]);
        if shared.ridge > 0.0 || !weights.contains(&0.0) {
            solve(node, |_| self.lambda, &mut x, &mut duals);
            return [x, duals];
        }

        // A node without weight may lie anywhere between its neighbours. It goes on their line.
        let kept = which(len, |i| weights[i] > 0.0);
        let (mut own_x, mut own_duals) = (vec![0.0; kept.len()], vec![0.0; kept.len()]);
        solve(|at| node(kept[at] as usize), |_| self.lambda, &mut own_x, &mut own_duals);
        x[..kept[0] as usize].fill(own_x[0]);
        x[kept[kept.len() - 1] as usize..].fill(own_x[kept.len() - 1]);
        for (at, ends) in kept.windows(2).enumerate() {
            let (first, end) = (ends[0] as usize, ends[1] as usize);
            let slope = (own_x[at + 1] - own_x[at]) / (end - first) as f64;
            (first..end).for_each(|i| x[i] = own_x[at] + slope * (i - first) as f64);
            duals[first..end].fill(own_duals[at]);
        }
        scatter(&mut x, &kept, &own_x);
        [x, duals]
    }
}

impl<'s> Denoise<'s> for ExactChain<'s> {
    fn name(&self) -> &'static str {
        "taut_string"
    }

    fn start(&mut self, lambda: f64, _: Option<&[f64]>) {
        self.lambda = lambda;
    }

    fn retarget(&mut self, signal: Arc<Signal<'s>>, lambda: f64) {
        (self.signal, self.lambda) = (signal, lambda);
    }

    fn advance(&mut self, _: usize) -> bool {
        self.solution = Some(self.solve());
        self.counts.gradients += 1;
        self.counts.work += WORK * self.signal.len() as f64;
        false
    }

    fn counts(&self) -> Counts {
        self.counts
    }

    fn point(&mut self) -> Result<(Estimate, Dual)> {
        let [mut x, mut inflow] = self.solution.take().unwrap_or_else(|| self.solve());
        let g = self.signal.g(0);
        if g.l1 > 0.0 || g.is_bounded() {
            let (step, g) = (
                1.0 / (self.signal.weights[0] + g.ridge).max(f64::MIN_POSITIVE),
                Scalar { ridge: 0.0, ..g },
            );
            x.iter_mut().for_each(|x| *x = g.prox(*x, step, self.lambda));
        }
        let mut before = 0.0;
        for dual in &mut inflow {
            let inside = dual.clamp(-self.lambda, self.lambda);
            *dual = std::mem::replace(&mut before, inside) - inside;
        }
        let variation = sum_over(x.len() - 1, |i| (x[i + 1] - x[i]).abs());
        Ok((Estimate { x, variation, knots: None }, Dual { inflow, excess: 1.0, rounding: 0.0 }))
    }

    fn duals(&self) -> Vec<f64> {
        let [_, duals] = self.solve();
        duals
    }

    fn cleaned(&self, _: &Estimate) -> Option<Estimate> {
        None
    }
}
