//! The prox of τ(g + h∘K), by accelerated projected gradient on its dual.
//!
//! It assumes ‖K‖ ≤ 1, which preconditioning arranges, so σ = 1/τ.

use crate::problem::form::Form;
use crate::schedule::engine::Engine;
use crate::schedule::expression::{Also, Expression, Product, Vector, inner};

/// How far the probe steps, in units of σ. A longer step measures the gap more exactly, and a
/// shorter one forgives more of what rounding leaves in Kx.
const PROBE: f64 = 1e4;
/// The condition number that the stand-in for the gap assumes.
const TETHER_FACTOR: f64 = 100.0;

pub(crate) struct InnerProx {
    /// The dual, which warm-starts the next call.
    pub y: Vector,
    /// Whether one step is exact.
    pub exact: bool,
    tethered: bool,
    ahead: Vector,
}

impl InnerProx {
    pub fn new(e: &mut Engine<'_>, form: &Form) -> Self {
        let rows = e.rows;
        let [y, ahead] = e.vectors(rows);
        Self { y, exact: form.has_exact_prox(), tethered: !form.h.tethers.is_empty(), ahead }
    }

    /// `x ← prox(centre)`, by `count` dual steps.
    pub fn run(&self, e: &mut Engine<'_>, x: Vector, centre: &Expression, tau: f64, count: usize) {
        let (&Self { y, ahead, .. }, k, sigma) = (self, e.k, 1.0 / tau);
        let primal = |e: &mut Engine<'_>, y| {
            e.primal_step(x, centre.clone() - tau * (k.transposed * y), tau, None)
        };
        if e.len(y.space) == 0 {
            return e.primal_step(x, centre.clone(), tau, None);
        }
        if self.exact {
            e.set(x, centre.clone());
            e.dual_step(y, sigma * (k.forward * x), sigma, None);
            return primal(e, y);
        }
        for step in 0..count {
            let from = if step == 0 { y } else { ahead };
            primal(e, from);
            let momentum = step as f64 / (step as f64 + 3.0);
            let also = Also::extrapolate(ahead, momentum).filter(|_| step + 1 < count);
            e.dual_step(y, from + sigma * (k.forward * x), sigma, also);
        }
        primal(e, y);
    }

    /// The duality gap h(Kx) + h*(y) − ⟨Kx, y⟩ of the last `run`, as an inner product.
    ///
    /// A long dual step lands where ⟨Kx, ·⟩ is largest, so no kernel has to evaluate h. That
    /// needs h* = 0 on its domain; with tethers, the length of an ordinary step stands in.
    pub fn gap(&self, e: &mut Engine<'_>, x: Vector, tau: f64) -> Product {
        let (&Self { y, ahead: kx, .. }, k, probe) = (self, e.k.forward, e.spare);
        let sigma = if self.tethered { 1.0 } else { PROBE } / tau;
        e.set(kx, k * x);
        e.dual_step(probe, y + sigma * kx, sigma, None);
        if self.tethered {
            inner(TETHER_FACTOR * tau * (probe - y), probe - y)
        } else {
            inner(kx, probe - y)
        }
    }
}
