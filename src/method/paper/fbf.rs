//! Forward-backward-forward splitting with inertia.
//!
//! ```text
//! x̃ = x − τ(∇f(x) + Kᵀy) + α₁(x − x⁻)
//! ỹ = prox_τh*(y + τKx + α₁(y − y⁻))
//! y⁺ = ỹ + τK(x̃ − x) + α₂(y − y⁻)
//! x⁺ = x̃ − τKᵀ(ỹ − y) + α₂(x − x⁻)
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
use crate::shard::expression::{Expression, Vector};

pub(crate) struct Fbf {
    saddle: Saddle,
    steps: Steps,
    inertia: (f64, f64),
    count: f64,
    x: Vector,
    x_mean: Vector,
    /// x − x⁻ and y − y⁻.
    dx: Vector,
    dy: Dual,
    /// x̃ − x.
    advance: Vector,
    v: Vector,
    y: Dual,
    y_tilde: Dual,
}

impl Fbf {
    pub fn new(e: &mut Engine<'_>, form: &Form, method: &Method) -> Result<Self> {
        let (saddle, variables) = (Saddle::of(form), e.variables);
        let [x, x_mean, dx, advance, v] = e.shards.vectors(variables);
        let [y, dy, y_tilde] = saddle.duals(e);
        let steps = steps::fbf(method, Lanczos([x, dx, v], y.rows).norms(e, form, saddle)?)?;
        let inertia = method.inertia.unwrap_or_default();
        Ok(Self { saddle, steps, inertia, count: 0.0, x, x_mean, dx, dy, advance, v, y, y_tilde })
    }
}

impl Iteration for Fbf {
    fn start(&mut self, e: &mut Engine<'_>, from: &Point) {
        self.count = 0.0;
        [self.x, self.x_mean].into_iter().for_each(|x| e.shards.write(x, &from.x));
        [self.y, self.y_tilde].into_iter().for_each(|y| y.write(e, from));
        e.set(self.dx, Expression::default());
        Dual::each([self.dy], |[dy]| e.set(dy, Expression::default()));
    }

    fn resume(&mut self, e: &mut Engine<'_>, _: usize) -> Result<Option<Product<Vector>>> {
        self.count += 1.0;
        let Self { saddle, count, x, x_mean, dx, dy, advance, v, y, y_tilde, .. } = *self;
        let (tau, (first, second)) = (self.steps.tau, self.inertia);

        saddle.gradient(e, advance, x);
        saddle.transposed(e, v, y);
        e.set(advance, first * dx - tau * (advance + v));
        Dual::each([y_tilde, y, dy], |[y_tilde, y, dy]| e.set(y_tilde, y + first * dy));
        saddle.ascend(e, y_tilde, y_tilde, [tau; 2], x);

        Dual::each([y_tilde, y, dy], |[y_tilde, y, dy]| e.set(dy, y_tilde - y + second * dy));
        saddle.shift(e, dy, dy, tau, advance);
        Dual::each([y, dy], |[y, dy]| e.set(y, y + dy));

        e.set(dx, advance + tau * v + second * dx);
        saddle.transposed(e, v, y_tilde);
        e.set(dx, dx - tau * v);
        e.set(x, x + dx);
        e.set(x_mean, x_mean + (1.0 / count) * (x - x_mean));
        Ok(None)
    }

    fn point(&mut self, e: &mut Engine<'_>) -> Result<Point> {
        self.y_tilde.read(e, self.x)
    }

    fn sequences(&self) -> Option<[Vector; 2]> {
        Some([self.x, self.x_mean])
    }

    fn steps(&self) -> Option<Steps> {
        Some(self.steps)
    }
}
