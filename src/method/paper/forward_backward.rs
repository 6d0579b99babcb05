//! The general iteration with relaxation. LV, CV and the κ family are its presets.
//!
//! With C = κK and v = Kᵀy:
//!
//! ```text
//! x̄ = prox_τg(x − τ(∇f(x) + v))
//! ỹ = prox_σh*(y + σK(κx + (1 − κ)x̄))
//! x̃ = prox_τg(x − τ(∇f(x) − κv + (1 + κ)Kᵀỹ))
//! (x, y) ← (1 − ρ)(x, y) + ρ(x̃, ỹ)
//! ```
//!
//! With g present, κ = −1 is CV+, κ = 1 its dual, and κ = 0 is PDFP.

use super::steps;
use crate::backend::Product;
use crate::error::Result;
use crate::method::algorithm::{Iteration, Point, Steps};
use crate::method::norms::Lanczos;
use crate::method::options::Method;
use crate::method::saddle::{Dual, Saddle};
use crate::problem::form::Form;
use crate::shard::engine::Engine;
use crate::shard::expression::{Also, Vector};

pub(crate) struct ForwardBackward {
    saddle: Saddle,
    kappa: f64,
    steps: Steps,
    count: f64,
    x: Vector,
    x_new: Vector,
    x_mean: Vector,
    gradient: Vector,
    v: Vector,
    v_new: Vector,
    y: Dual,
    y_new: Dual,
}

impl ForwardBackward {
    pub fn new(e: &mut Engine<'_>, form: &Form, method: &Method) -> Result<Self> {
        let (saddle, kappa, variables) =
            (Saddle::of(form), method.kappa.unwrap_or(0.0), e.variables);
        let [x, x_new, x_mean, gradient, v, v_new] = e.shards.vectors(variables);
        let [y, y_new] = saddle.duals(e);
        let lanczos = Lanczos([x, x_new, x_mean], y.rows);
        let norms = lanczos.norms(e, form, saddle)?;
        let c = e.coupling.map_or(Ok(kappa.abs() * norms.k), |c| lanczos.sparse(e, c))?;
        let pdfp = kappa == 0.0 && !form.g.is_empty();
        let steps = steps::forward_backward(method, norms, c, pdfp)?;
        Ok(Self {
            saddle,
            kappa,
            steps,
            count: 0.0,
            x,
            x_new,
            x_mean,
            gradient,
            v,
            v_new,
            y,
            y_new,
        })
    }
}

impl Iteration for ForwardBackward {
    fn start(&mut self, e: &mut Engine<'_>, from: &Point) {
        self.count = 0.0;
        [self.x, self.x_mean].into_iter().for_each(|x| e.shards.write(x, &from.x));
        [self.y, self.y_new].into_iter().for_each(|y| y.write(e, from));
        self.saddle.transposed(e, self.v, self.y);
    }

    fn resume(&mut self, e: &mut Engine<'_>, _: usize) -> Result<Option<Product<Vector>>> {
        self.count += 1.0;
        let Self { saddle, kappa, count, x, x_new, x_mean, gradient, v, v_new, y, y_new, .. } =
            *self;
        let Steps { tau, sigma, relax: rho, .. } = self.steps;

        saddle.gradient(e, gradient, x);
        e.primal_step(x_new, x - tau * (gradient + v), tau, None);
        if let Some(c) = e.coupling {
            // Since CKᵀ = KCᵀ, a general C adds στC(∇f + v) to the dual step and Cᵀ(ỹ − y) to v.
            let spare = e.spare;
            e.set(v_new, gradient + v);
            e.set(y_new.rows, y.rows + sigma * tau * (c.forward * v_new));
            saddle.ascend(e, y_new, y_new, [sigma; 2], x_new);
            e.set(spare, y_new.rows - y.rows);
            e.set(gradient, gradient + c.transposed * spare);
        } else {
            if kappa != 0.0 {
                e.set(x_new, kappa * x + (1.0 - kappa) * x_new);
            }
            saddle.ascend(e, y_new, y, [sigma; 2], x_new);
        }
        saddle.transposed(e, v_new, y_new);
        let moved = x - tau * (gradient - kappa * v + (1.0 + kappa) * v_new);
        e.primal_step(x_new, moved, tau, Also::blend(x_mean, 1.0 / count));

        let mut relax = |[old, new]: [Vector; 2]| e.set(old, (1.0 - rho) * old + rho * new);
        relax([x, x_new]);
        relax([v, v_new]);
        Dual::each([y, y_new], relax);
        Ok(None)
    }

    fn point(&mut self, e: &mut Engine<'_>) -> Result<Point> {
        // The unrelaxed dual is the one that stays inside its balls.
        self.y_new.read(e, self.x)
    }

    fn sequences(&self) -> Option<[Vector; 2]> {
        Some([self.x, self.x_mean])
    }

    fn steps(&self) -> Option<Steps> {
        Some(self.steps)
    }
}
