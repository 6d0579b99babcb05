//! The paper's f, K and h* as its methods see them.
//!
//! A dualised loss leaves f = 0, puts A under K as further rows, and gives y a second part.

use super::algorithm::Point;
use crate::error::Result;
use crate::problem::form::Form;
use crate::shard::engine::Engine;
use crate::shard::expression::{Expression, Vector};

/// A dual vector: the part for K's rows, then the loss's if it is dualised.
#[derive(Clone, Copy)]
pub(super) struct Dual {
    pub rows: Vector,
    pub samples: Option<Vector>,
}

#[derive(Clone, Copy)]
pub(super) struct Saddle {
    pub dualised: bool,
}

impl Dual {
    /// Runs `each` on the matching parts of several dual vectors.
    pub fn each<const N: usize>(duals: [Self; N], mut each: impl FnMut([Vector; N])) {
        each(duals.map(|dual| dual.rows));
        if duals[0].samples.is_some() {
            each(duals.map(|dual| dual.samples.unwrap_or(dual.rows)));
        }
    }

    pub fn write(self, e: &mut Engine<'_>, from: &Point) {
        e.shards.write(self.rows, &from.y);
        match (self.samples, &from.u) {
            (Some(samples), Some(u)) => e.shards.write(samples, u),
            (Some(samples), None) => e.set(samples, Expression::default()),
            (None, _) => {}
        }
    }

    pub fn read(self, e: &mut Engine<'_>, x: Vector) -> Result<Point> {
        let u = self.samples.map(|u| e.shards.read(u)).transpose()?;
        Ok(Point { x: e.shards.read(x)?, y: e.shards.read(self.rows)?, u })
    }
}

impl Saddle {
    pub const DUALISED: Self = Self { dualised: true };

    /// Dualises the loss only if no bound on its curvature sets a step.
    pub fn of(form: &Form) -> Self {
        Self { dualised: form.samples.shape().smoothness().is_none() }
    }

    pub fn duals<const N: usize>(self, e: &mut Engine<'_>) -> [Dual; N] {
        let (rows, samples) = (e.rows, e.samples);
        std::array::from_fn(|_| Dual {
            rows: e.shards.vector(rows),
            samples: self.dualised.then(|| e.shards.vector(samples)),
        })
    }

    /// `out ← ∇f(x)`.
    pub fn gradient(self, e: &mut Engine<'_>, out: Vector, x: Vector) {
        if self.dualised { e.set(out, Expression::default()) } else { e.gradient(out, x) }
    }

    /// `out ← Kᵀy`.
    pub fn transposed(self, e: &mut Engine<'_>, out: Vector, y: Dual) {
        let product = e.k.transposed * y.rows;
        let Some(u) = y.samples else { return e.set(out, product) };
        e.adjoint(out, u);
        e.set(out, out + product);
    }

    /// `out ← y + σKx`.
    pub fn shift(self, e: &mut Engine<'_>, out: Dual, y: Dual, sigma: f64, x: Vector) {
        let (k, eta) = (e.k.forward, e.eta);
        e.set(out.rows, y.rows + sigma * (k * x));
        if let Some((out, u)) = out.samples.zip(y.samples) {
            e.forward(eta, x);
            e.set(out, u + sigma * eta);
        }
    }

    /// `out ← prox_{σh*}(y + σKx)`, with one σ for each part.
    pub fn ascend(self, e: &mut Engine<'_>, out: Dual, y: Dual, sigma: [f64; 2], x: Vector) {
        let (k, eta) = (e.k.forward, e.eta);
        e.dual_step(out.rows, y.rows + sigma[0] * (k * x), sigma[0], None);
        if let Some((out, u)) = out.samples.zip(y.samples) {
            e.forward(eta, x);
            e.loss_step(out, u + sigma[1] * eta, sigma[1]);
        }
    }
}
