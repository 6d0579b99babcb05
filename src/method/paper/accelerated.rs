//! The accelerated family with A = aK and B = bK, exact or stochastic.
//!
//! With v = Kᵀỹ, and d the last change of a vector, an iteration needs one product each with K
//! and Kᵀ:
//!
//! ```text
//! g  = ∇f((1 − ρ)x + ρx̃)
//! v̄  = v + θ((1 + b)τ⁻/τ − b)·dv
//! ỹ⁺ = prox_σh*(ỹ + σK(x̃ − θa·dx̃ − τ(1 + a)(g + v̄)))
//! x̃⁺ = x̃ − τ(g + v⁺ + b(v⁺ − v) − θb·dv)
//! (x, y) ← (1 − ρ)(x, y) + ρ(x̃⁺, ỹ⁺)
//! ```
//!
//! The stochastic method masks the point at which g is taken.

use super::schedules::{Parameters, Planner};
use crate::backend::Id;
use crate::backend::Product;
use crate::backend::cpu::mask::hash;
use crate::error::Result;
use crate::method::algorithm::{Iteration, Point, Steps};
use crate::method::norms::Lanczos;
use crate::method::options::{Kind, Method};
use crate::method::saddle::{Dual, Saddle};
use crate::problem::form::Form;
use crate::shard::engine::Engine;
use crate::shard::expression::{Also, Expression, Vector};

pub(crate) struct Accelerated {
    pub(super) planner: Planner,
    /// The parameters of iteration k, from 1.
    pub(super) parameters: Box<dyn Fn(f64) -> Parameters + Send>,
    saddle: Saddle,
    /// The labels and the seed of the masks.
    masks: Option<(Id, u64)>,
    count: u32,
    x: Vector,
    x_tilde: Vector,
    x_before: Vector,
    gradient: Vector,
    work: Vector,
    v: Vector,
    dv: Vector,
    y: Dual,
    y_tilde: Dual,
}

/// The key of iteration k's mask.
pub(super) fn mask_key(seed: u64, k: u32) -> u32 {
    hash(hash(hash(seed as u32) ^ (seed >> 32) as u32).wrapping_add(k))
}

impl Accelerated {
    pub fn new(e: &mut Engine<'_>, form: &Form, method: &Method, horizon: usize) -> Result<Self> {
        let (saddle, variables) = (Saddle::of(form), e.variables);
        let [x, x_tilde, x_before, gradient, work, v, dv] = e.shards.vectors(variables);
        let [y, y_tilde] = saddle.duals(e);
        let planner = Planner::new(e, form, method, horizon, Lanczos([x, v, dv], y.rows))?;
        let masks = (method.kind == Kind::Stochastic).then(|| (e.labels(), method.seed));
        let parameters = Box::new(|_| Parameters::default());
        Ok(Self {
            planner,
            parameters,
            saddle,
            masks,
            count: 0,
            x,
            x_tilde,
            x_before,
            gradient,
            work,
            v,
            dv,
            y,
            y_tilde,
        })
    }
}

impl Iteration for Accelerated {
    fn start(&mut self, e: &mut Engine<'_>, from: &Point) {
        self.count = 0;
        self.parameters = self.planner.schedule(e.lambda);
        [self.x, self.x_tilde, self.x_before].into_iter().for_each(|x| e.shards.write(x, &from.x));
        [self.y, self.y_tilde].into_iter().for_each(|y| y.write(e, from));
        self.saddle.transposed(e, self.v, self.y_tilde);
        e.set(self.dv, Expression::default());
    }

    fn resume(&mut self, e: &mut Engine<'_>, _: usize) -> Result<Option<Product<Vector>>> {
        self.count = self.count.saturating_add(1);
        let Self { saddle, x, x_tilde, x_before, gradient, work, v, dv, y, y_tilde, .. } = *self;
        let ((a, b), k) = (self.planner.multiples, f64::from(self.count));
        let Parameters { rho, theta, tau, sigma } = (self.parameters)(k);
        let tau_ratio = (self.parameters)(k - 1.0).tau / tau;

        e.set(work, (1.0 - rho) * x + rho * x_tilde);
        if let Some((labels, seed)) = self.masks {
            e.mask(work, labels, mask_key(seed, self.count), self.planner.keep);
        }
        saddle.gradient(e, gradient, work);

        let v_bar = v + theta * ((1.0 + b) * tau_ratio - b) * dv;
        e.set(
            work,
            x_tilde - theta * a * (x_tilde - x_before) - tau * (1.0 + a) * (gradient + v_bar),
        );
        saddle.ascend(e, y_tilde, y_tilde, [sigma; 2], work);
        saddle.transposed(e, work, y_tilde);

        e.set(gradient, gradient - theta * b * dv);
        e.set(dv, work - v);
        e.set(v, work);
        e.set(gradient, gradient + v + b * dv);
        e.set_also(x_tilde, x_tilde - tau * gradient, Also::keep_old(x_before));

        let mut average = |[mean, new]: [Vector; 2]| e.set(mean, mean + rho * (new - mean));
        average([x, x_tilde]);
        Dual::each([y, y_tilde], average);
        Ok(None)
    }

    fn point(&mut self, e: &mut Engine<'_>) -> Result<Point> {
        self.y.read(e, self.x)
    }

    fn sequences(&self) -> Option<[Vector; 2]> {
        Some([self.x_tilde, self.x])
    }

    fn steps(&self) -> Option<Steps> {
        let Parameters { rho, tau, sigma, .. } = (self.parameters)(self.count.max(1).into());
        let norms = self.planner.norms;
        Some(Steps { lipschitz: norms.lipschitz, k_norm: norms.k, tau, sigma, relax: rho })
    }
}
