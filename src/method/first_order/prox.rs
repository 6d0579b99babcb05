//! The prox of τ(g + h∘K), by accelerated projected gradient on its dual.
//!
//! It assumes ‖K‖ ≤ 1, which preconditioning arranges, so σ = 1/τ.

use crate::error::Result;
use crate::method::algorithm::Point;
use crate::problem::form::Form;
use crate::progress::Interrupt;
use crate::shard::engine::Engine;
use crate::shard::expression::{Also, Expression, InnerProduct, Vector, inner};
use crate::shard::placement::Placement;

/// How far the probe steps, in units of σ. A longer step measures the gap more exactly, and a
/// shorter one forgives more of what rounding leaves in Kx.
const PROBE: f64 = 1e4;
/// The condition number that the stand-in for the gap assumes.
const CONDITION: f64 = 100.0;

pub(super) struct InnerProx {
    /// The dual, which warm-starts the next call.
    pub y: Vector,
    /// Whether one step is exact.
    pub exact: bool,
    has_scalar_rows: bool,
    ahead: Vector,
}

impl InnerProx {
    pub fn new(e: &mut Engine<'_>, form: &Form) -> Self {
        let rows = e.rows;
        let [y, ahead] = e.shards.vectors(rows);
        Self { y, exact: form.has_exact_prox(), has_scalar_rows: !form.h.scalars.is_empty(), ahead }
    }

    /// `x ← prox(centre)`, by `count` dual steps, or fewer if it is interrupted.
    pub fn run(&self, e: &mut Engine<'_>, x: Vector, centre: &Expression, tau: f64, count: usize) {
        let (&Self { y, ahead, .. }, k, sigma) = (self, e.k, 1.0 / tau);
        let primal = |e: &mut Engine<'_>, y| {
            e.primal_step(x, centre.clone() - tau * (k.transposed * y), tau, None)
        };
        if e.shards.len(y.space) == 0 {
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
            if e.is_interrupted() {
                break;
            }
        }
        primal(e, y);
    }

    /// The duality gap h(Kx) + h*(y) − ⟨Kx, y⟩ of the last `run`, as an inner product.
    ///
    /// A long dual step lands where ⟨Kx, ·⟩ is largest, so no kernel has to evaluate h. That
    /// needs h* = 0 on its domain; with a ridge or bounds on rows, the length of an ordinary
    /// step stands in.
    pub fn gap(&self, e: &mut Engine<'_>, x: Vector, tau: f64) -> InnerProduct {
        let (&Self { y, ahead: kx, .. }, k, probe) = (self, e.k.forward, e.spare);
        let sigma = if self.has_scalar_rows { 1.0 } else { PROBE } / tau;
        e.set(kx, k * x);
        e.dual_step(probe, y + sigma * kx, sigma, None);
        if self.has_scalar_rows {
            inner(CONDITION * tau * (probe - y), probe - y)
        } else {
            inner(kx, probe - y)
        }
    }
}

/// The same prox for vectors on the host.
pub(crate) struct HostProx<'a> {
    engine: Engine<'a>,
    prox: InnerProx,
    vectors: [Vector; 2],
}

impl HostProx<'_> {
    /// Its steps run on the one shard of `placement`.
    pub fn new(placement: &Placement, form: &Form, interrupt: &Interrupt) -> Self {
        let mut engine = Engine::new(placement, form, None, None, interrupt);
        let (prox, variables) = (InnerProx::new(&mut engine, form), engine.variables);
        Self { vectors: engine.shards.vectors(variables), prox, engine }
    }

    /// The spacing of its numbers at 1.
    pub fn epsilon(&self) -> f64 {
        self.engine.epsilon
    }

    /// The entries that it has touched so far.
    pub fn work(&self) -> f64 {
        self.engine.shards.counts.work
    }

    /// Takes `count` dual steps from y towards the prox of τ(g + h∘K) at `centre`.
    pub fn run(
        &mut self,
        centre: &[f64],
        y: &[f64],
        tau: f64,
        lambda: f64,
        count: usize,
    ) -> Result<Point> {
        let (e, [x, input]) = (&mut self.engine, self.vectors);
        e.lambda = lambda;
        e.shards.write(input, centre);
        e.shards.write(self.prox.y, y);
        self.prox.run(e, x, &input.into(), tau, count);
        Ok(Point { x: e.shards.read(x)?, y: e.shards.read(self.prox.y)?, u: None })
    }
}
