//! An augmented Lagrangian for ℓ1 and bounds, which turns them into smooth functions of each node.
//!
//! With a multiplier s, g(x) becomes the least of `g(p) + s(x − p) + σ(x − p)²/2` over p.

use crate::problem::scalar::Scalar;
use crate::problem::signal::Signal;
use crate::vector::sum_over;

/// σ grows by this factor, from the loss's curvature up to this many times that.
const GROWTH: f64 = 4.0;
const MAX_GROWTH: f64 = 1e8;

pub(super) struct Lagrangian {
    multipliers: Vec<f64>,
    growth: f64,
    first_sigma: f64,
}

/// The smooth function at one x.
pub(super) struct Smoothed {
    pub value: f64,
    /// It is also the next multiplier.
    pub slope: f64,
    pub curvature: f64,
    /// The best p. It is on a kink or a bound exactly where there is curvature.
    pub nearest: f64,
}

impl Lagrangian {
    /// `None` if the signal has neither.
    pub fn new(signal: &Signal<'_>) -> Option<Self> {
        (!signal.l1.is_empty() || signal.shared.is_bounded()).then(|| Self {
            multipliers: vec![0.0; signal.len()],
            growth: 1.0,
            first_sigma: signal.mean_curvature(),
        })
    }

    /// Lowers σ, for a problem that has changed by about this share.
    pub fn loosen(&mut self, change: f64) {
        self.growth = self.growth.min(1.0 / change).max(1.0);
    }

    pub fn at(&self, signal: &Signal<'_>, lambda: f64, node: usize, x: f64) -> Smoothed {
        let (s, sigma) = (self.multipliers[node], self.growth * self.first_sigma);
        let g = Scalar { ridge: 0.0, ..signal.g(node) };
        let nearest = g.prox(x + s / sigma, 1.0 / sigma, lambda);
        let apart = x - nearest;
        Smoothed {
            value: g.value(nearest, lambda) + apart * (s + sigma * apart / 2.0),
            slope: g.subgradient(nearest, s + sigma * apart, lambda),
            curvature: if g.rests_at(nearest) { sigma } else { 0.0 },
            nearest,
        }
    }

    /// Moves the multipliers, if the smoothing costs more at x than the smoothed problem's `error`.
    pub fn update(&mut self, signal: &Signal<'_>, lambda: f64, x: &[f64], error: f64) {
        let at = |i: usize| self.at(signal, lambda, i, x[i]);
        let cost = sum_over(x.len(), |i| {
            let Smoothed { slope, nearest, .. } = at(i);
            (slope.abs() + lambda * signal.g(i).l1) * (x[i] - nearest).abs()
        });
        if error <= cost {
            self.multipliers = (0..x.len()).map(|i| at(i).slope).collect();
            self.growth = (GROWTH * self.growth).min(MAX_GROWTH);
        }
    }
}
