//! The primal-dual hybrid gradient method, with the loss dualised.
//!
//! ```text
//! x⁺ = prox_τg(x − τKᵀy)
//! y⁺ = prox_σh*(y + σK(2x⁺ − x))
//! ```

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

pub(crate) struct Pdhg {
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
        let [x, x_mean, x_ahead, v] = e.shards.vectors(variables);
        let [y] = Saddle::DUALISED.duals(e);
        let norms = Lanczos([x, x_mean, v], y.rows).norms(e, form, Saddle::DUALISED)?;
        let steps = steps::forward_backward(method, norms, norms.k, true)?;
        Ok(Self { steps, count: 0.0, x, x_mean, x_ahead, v, y })
    }
}

impl Iteration for Pdhg {
    fn start(&mut self, e: &mut Engine<'_>, from: &Point) {
        self.count = 0.0;
        [self.x, self.x_mean].into_iter().for_each(|x| e.shards.write(x, &from.x));
        self.y.write(e, from);
    }

    fn resume(&mut self, e: &mut Engine<'_>, _: usize) -> Result<Option<Product<Vector>>> {
        self.count += 1.0;
        let Self { steps: Steps { tau, sigma, .. }, count, x, x_mean, x_ahead, v, y } = *self;
        Saddle::DUALISED.transposed(e, v, y);
        e.primal_step(x, x - tau * v, tau, Also::extrapolate(x_ahead, 1.0));
        Saddle::DUALISED.ascend(e, y, y, [sigma; 2], x_ahead);
        e.set(x_mean, x_mean + (1.0 / count) * (x - x_mean));
        Ok(None)
    }

    fn point(&mut self, e: &mut Engine<'_>) -> Result<Point> {
        self.y.read(e, self.x)
    }

    fn sequences(&self) -> Option<[Vector; 2]> {
        Some([self.x, self.x_mean])
    }

    fn steps(&self) -> Option<Steps> {
        Some(self.steps)
    }
}
