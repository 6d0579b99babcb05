//! The default solver for a smooth loss: proximal gradient with restarted momentum.
//!
//! ```text
//! z  = x + momentum · (x − x⁻)
//! x⁺ ≈ prox_τ(g + h∘K)(z − τ∇f(z))
//! ```
//!
//! A product with X costs hundreds with K, so the prox gets as many dual steps as it needs. One
//! readback per gradient steers their number, the restart and τ.

use super::prox::InnerProx;
use super::{Iteration, Point, Residual};
use crate::error::Result;
use crate::problem::form::Form;
use crate::schedule::engine::Engine;
use crate::schedule::expression::{Also, Vector, inner, squared};

/// The prox's gap may be this share of the decrease that the step promises.
const INNER_SHARE: f64 = 0.05;
const MAX_INNER: f64 = 2000.0;
/// A prox that misses its share by this factor gets another batch of steps, up to twice.
const RETRY: f64 = 4.0;

pub(super) struct Restarted {
    prox: InnerProx,
    curvature: Curvature,
    /// The length of the next batch of inner steps.
    inner: f64,
    /// Nesterov's sequence, 1 after a restart.
    t: f64,
    residual: Option<Residual>,
    x: Vector,
    x_before: Vector,
    x_next: Vector,
    z: Vector,
    z_before: Vector,
    gradient: Vector,
    gradient_before: Vector,
}

/// What one readback tells.
struct Report {
    /// f's curvature between the last two gradients, unless rounding hides it.
    curvature: Option<f64>,
    /// The inner gap over what it may be.
    inner_excess: f64,
    uphill: bool,
    residual: Residual,
}

/// The estimate of L. It follows the curvature along the iterates, which on a sparse solution or
/// a logistic loss lies far below ‖A‖².
struct Curvature {
    value: f64,
    /// What has proved necessary. Probing below it costs the momentum, so that is done rarely.
    floor: f64,
    count: usize,
}

impl Curvature {
    /// At a restart there is no momentum to lose.
    fn relax(&mut self) {
        self.floor *= 0.5;
    }

    /// Takes the curvature that the last step met, and returns whether that step was far too long.
    fn observe(&mut self, seen: f64) -> bool {
        self.count += 1;
        if self.count >= 8 && self.count.is_power_of_two() {
            self.floor *= 0.7;
        }
        let overshot = seen > 1.5 * self.value;
        if seen > 1.01 * self.value {
            self.floor = 1.1 * seen;
        }
        self.value = (0.9 * self.value).max(self.floor).max(seen);
        overshot
    }
}

impl Restarted {
    pub fn new(e: &mut Engine<'_>, form: &Form, smoothness: f64) -> Self {
        let variables = e.variables;
        let [x, x_before, x_next, z, z_before, gradient, gradient_before] = e.vectors(variables);
        Self {
            prox: InnerProx::new(e, form),
            // A's columns have a length near 1.
            curvature: Curvature { value: smoothness, floor: 0.0, count: 0 },
            inner: 3.0,
            t: 1.0,
            residual: None,
            x,
            x_before,
            x_next,
            z,
            z_before,
            gradient,
            gradient_before,
        }
    }

    /// Runs a batch of inner steps and reads the result.
    fn attempt(&mut self, e: &mut Engine<'_>, count: usize) -> Result<Report> {
        let Self { x, x_next, z, z_before, gradient, gradient_before, .. } = *self;
        let (tau, y) = (1.0 / self.curvature.value, self.prox.y);
        self.prox.run(e, x_next, &(z - tau * gradient), tau, count);
        let primal = [
            squared(z - z_before),
            inner(z - z_before, gradient - gradient_before),
            squared(x_next - z),
            inner(z - x_next, x_next - x),
            squared(z),
        ];
        let [moved, bent, step, turn, size, gap, dual] = if self.prox.exact {
            let [a, b, c, d, f] = e.dots(primal)?;
            [a, b, c, d, f, 0.0, 0.0]
        } else {
            let ([a, b, c, d, f], gap) = (primal, self.prox.gap(e, x_next, tau));
            e.dots([a, b, c, d, f, gap, squared(y)])?
        };
        let rounding = e.epsilon * (size.sqrt() + tau * dual.sqrt());
        let allowed = INNER_SHARE * step / tau + rounding * dual.sqrt();
        let reliable = self.residual.is_some() && moved > (30.0 * rounding).powi(2);
        Ok(Report {
            curvature: Some(bent / moved).filter(|seen| reliable && seen.is_finite()),
            inner_excess: (gap / allowed).max(0.0),
            uphill: turn > 0.0,
            residual: Residual {
                size: step.sqrt() / tau,
                relative: e.epsilon * step.sqrt() / rounding,
            },
        })
    }

    /// Goes back to the gradient before the step that overshot.
    fn retreat(&mut self, e: &mut Engine<'_>) {
        e.set(self.x, self.x_before);
        e.set(self.z, self.z_before);
        e.set(self.gradient, self.gradient_before);
        self.t = 1.0;
    }
}

impl Iteration for Restarted {
    fn start(&mut self, e: &mut Engine<'_>, from: &Point) {
        (self.t, self.residual, self.curvature.count) = (1.0, None, 0);
        self.curvature.relax();
        [self.x, self.x_before, self.z].into_iter().for_each(|x| e.write(x, &from.x));
        e.write(self.prox.y, &from.y);
    }

    fn step(&mut self, e: &mut Engine<'_>) -> Result<()> {
        let Self { x, x_before, x_next, z, z_before, gradient, gradient_before, t, .. } = *self;
        self.t = 0.5 + (0.25 + t * t).sqrt();
        let momentum = (t - 1.0) / self.t;
        e.set_also(z, x + momentum * (x - x_before), Also::keep_old(z_before));
        e.set(gradient_before, gradient);
        e.gradient(gradient, z);

        let mut report = self.attempt(e, self.inner as usize)?;
        if report.curvature.is_some_and(|seen| self.curvature.observe(seen)) {
            self.retreat(e);
            report = self.attempt(e, self.inner as usize)?;
        }
        for retries in 0.. {
            let next =
                if report.inner_excess > 1.0 { 1.5 * self.inner + 1.0 } else { 0.9 * self.inner };
            self.inner = next.clamp(1.0, MAX_INNER);
            if report.inner_excess <= RETRY || retries == 2 {
                break;
            }
            report = self.attempt(e, self.inner as usize)?;
        }
        if report.uphill {
            self.t = 1.0;
            self.curvature.relax();
        }
        self.residual = Some(report.residual);
        e.set_also(x, x_next, Also::keep_old(x_before));
        Ok(())
    }

    fn rehearse(&mut self, e: &mut Engine<'_>) -> Result<()> {
        self.retreat(e);
        (1..=3).try_for_each(|count| self.attempt(e, count).map(drop))?;
        self.step(e)
    }

    fn point(&self, e: &mut Engine<'_>) -> Result<Point> {
        Ok(Point { x: e.read(self.x)?, y: e.read(self.prox.y)?, u: None })
    }

    fn residual(&self) -> Option<Residual> {
        self.residual
    }
}
