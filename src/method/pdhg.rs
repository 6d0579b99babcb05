//! The primal-dual hybrid gradient method, with the loss dualised.
//!
//! ```text
//! x⁺ = prox_τg(x − τKᵀy)
//! y⁺ = prox_σh*(y + σK(2x⁺ − x))
//! ```

use super::norms::Lanczos;
use super::options::Method;
use super::saddle::{Dual, Saddle};
use super::steps::{self, Steps};
use super::{Iteration, Point};
use crate::error::Result;
use crate::problem::form::Form;
use crate::schedule::engine::Engine;
use crate::schedule::expression::{Also, Vector};

pub(super) const SADDLE: Saddle = Saddle { dualised: true };

pub(super) struct Pdhg {
    steps: Steps,
    count: f64,
    x: Vector,
    x_mean: Vector,
    x_ahead: Vector,
    v: Vector,
    y: Dual,
}

impl Pdhg {
    pub fn new(e: &mut Engine<'_>, form: &Form, method: &Method) -> Result<Self> {
        let variables = e.variables;
        let [x, x_mean, x_ahead, v] = e.vectors(variables);
        let [y] = SADDLE.duals(e);
        let norms = Lanczos([x, x_mean, v], y.rows).norms(e, form, SADDLE)?;
        let steps = steps::forward_backward(method, norms, norms.k, true)?;
        Ok(Self { steps, count: 0.0, x, x_mean, x_ahead, v, y })
    }
}

impl Iteration for Pdhg {
    fn start(&mut self, e: &mut Engine<'_>, from: &Point) {
        self.count = 0.0;
        [self.x, self.x_mean].into_iter().for_each(|x| e.write(x, &from.x));
        self.y.write(e, from);
    }

    fn step(&mut self, e: &mut Engine<'_>) -> Result<()> {
        self.count += 1.0;
        let Self { steps: Steps { tau, sigma, .. }, count, x, x_mean, x_ahead, v, y } = *self;
        SADDLE.transposed(e, v, y);
        e.primal_step(x, x - tau * v, tau, Also::extrapolate(x_ahead, 1.0));
        SADDLE.ascend(e, y, y, [sigma; 2], x_ahead);
        e.set(x_mean, x_mean + (1.0 / count) * (x - x_mean));
        Ok(())
    }

    fn point(&self, e: &mut Engine<'_>) -> Result<Point> {
        self.y.read(e, self.x)
    }

    fn sequences(&self) -> Option<[Vector; 2]> {
        Some([self.x, self.x_mean])
    }

    fn steps(&self) -> Option<Steps> {
        Some(self.steps)
    }
}
