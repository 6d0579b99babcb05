//! The accelerated family's four schedules, with constants that minimise the paper's bounds.

use std::f64::consts::SQRT_2;

use super::steps::step_for;
use crate::error::Result;
use crate::method::norms::{Lanczos, Norms, generic_vector, gram};
use crate::method::options::{Kind, Method, Schedule};
use crate::method::saddle::Saddle;
use crate::problem::form::{Form, Norm};
use crate::problem::loss::Shape;
use crate::shard::engine::Engine;
use crate::shard::expression::squared;
use crate::vector::{dot, largest, norm};

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Parameters {
    pub rho: f64,
    pub theta: f64,
    pub tau: f64,
    pub sigma: f64,
}

/// All that a schedule depends on but λ.
pub(super) struct Planner {
    pub norms: Norms,
    pub multiples: (f64, f64),
    pub keep: f64,
    stochastic: bool,
    bounded: bool,
    horizon: f64,
    omega_x: f64,
    omega_y: Option<f64>,
    /// The radius of the dual balls at λ = 1, and that of the duals that λ does not scale.
    dual_radii: (f64, f64),
    chi: f64,
    radius: f64,
}

/// The least value of a quasi-convex function on an open interval, and where it is taken.
fn minimise<T>(end: f64, function: impl Fn(f64) -> (f64, T)) -> (f64, T) {
    let (mut low, mut high) = (0.0, end);
    for _ in 0..30 {
        let (left, right) = (low + (high - low) / 3.0, high - (high - low) / 3.0);
        if function(left).0 <= function(right).0 { high = right } else { low = left }
    }
    function((low + high) / 2.0)
}

/// Bounds on the norm of the dual variables: see [`Planner::dual_radii`].
fn dual_radii(form: &Form, omega_x: f64) -> (f64, f64) {
    let each = form.h.parts().map(|part| {
        let count = part.rows.len() as f64;
        let spread = match part.norm {
            Norm::Q(q) => count.powf((2.0 / q - 1.0).max(0.0)),
            Norm::Nuclear(width) => (count / width as f64).min(width as f64),
        };
        spread * form.h.weights[part.rows.start].powi(2)
    });
    let samples = &form.samples;
    let loss = match samples.shape() {
        // It is not dualised.
        Shape::Quadratic | Shape::Smooth(_) => 0.0,
        // A guess: the residuals are seldom longer than the counts.
        Shape::LocallySmooth => norm(&samples.weighted(&samples.y)),
        Shape::Norm => 1.0,
        Shape::PiecewiseLinear => norm(&samples.root),
    };
    let ridge = largest(form.h.scalar_rows().map(|(_, scalar)| scalar.ridge)) * omega_x / SQRT_2;
    (each.sum::<f64>().sqrt(), loss.hypot(ridge))
}

impl Planner {
    pub fn new(
        e: &mut Engine<'_>,
        form: &Form,
        method: &Method,
        horizon: usize,
        lanczos: Lanczos,
    ) -> Result<Self> {
        let (saddle, stochastic) = (Saddle::of(form), method.kind == Kind::Stochastic);
        let norms = lanczos.norms(e, form, saddle)?;
        let ([x, image, _], eta, samples) = (lanczos.0, e.eta, &form.samples);

        // An exact least-squares step from zero is short of the solution, so take twice its length.
        e.shards.write(eta, &samples.target());
        e.adjoint(x, eta);
        e.forward(eta, x);
        let [slope, curvature] = e.dots([squared(x), squared(eta)])?;
        let reach = 2.0 * slope.powf(1.5) / curvature / samples.shape().smoothness().unwrap_or(1.0);
        let omega_x = method.omega_x.unwrap_or(if reach > 0.0 { SQRT_2 * reach } else { 1.0 });

        // The mask's variance is (1 − π)/π · Σ xⱼ² ‖AᵀA eⱼ‖²; one probe gives the mean of those norms.
        let keep = method.keep.unwrap_or(0.2);
        let mut chi = method.chi.unwrap_or(0.0);
        if stochastic && method.chi.is_none() {
            let probe = generic_vector(form.variables());
            e.shards.write(x, &probe);
            gram(e, image, x);
            let mean_square = e.dots([squared(image)])?[0] / dot(&probe, &probe);
            chi = omega_x * ((1.0 - keep) / keep * mean_square).sqrt();
        }
        Ok(Self {
            norms,
            multiples: method.multiples.unwrap_or(if stochastic {
                (-1.0, 0.0)
            } else {
                (0.0, 0.0)
            }),
            keep,
            stochastic,
            bounded: method.schedule != Some(Schedule::Unbounded),
            horizon: horizon.max(2) as f64,
            omega_x,
            omega_y: method.omega_y,
            dual_radii: dual_radii(form, omega_x),
            chi,
            radius: method.radius.unwrap_or(omega_x / SQRT_2),
        })
    }

    pub fn omegas(&self, lambda: f64) -> (f64, f64) {
        let radius = (lambda * self.dual_radii.0).hypot(self.dual_radii.1);
        (self.omega_x, self.omega_y.unwrap_or(if radius > 0.0 { SQRT_2 * radius } else { 1.0 }))
    }

    /// The P and Q that minimise the schedule's bound over q, r and, if stochastic, s.
    ///
    /// K is applied exactly, so the paper's t is 1, as s is for exact gradients.
    pub fn constants(&self, lambda: f64) -> (f64, f64) {
        let (Norms { lipschitz: l, k }, n, (a, b)) = (self.norms, self.horizon, self.multiples);
        let (omega_x, omega_y) = self.omegas(lambda);
        let bound = |q: f64, r: f64, s: f64| {
            let big_p = 1.0 / (s - q);
            let cross = 2.0 * ((1.0 + a) * (1.0 + b)).abs();
            let big_q = f64::max(a * a * big_p / r, (cross + b * b / q) / (1.0 - r));
            let big_q = if self.bounded { big_q } else { big_q.max(1.0) };
            let smooth = 4.0 * big_p * l / (n * (n - 1.0));
            let bounded =
                smooth * omega_x.powi(2) + 2.0 * omega_x * omega_y * (big_q + 1.0) * k / n;
            let unbounded = smooth + 2.0 * big_q * k / n;
            let value = match (self.bounded, self.stochastic) {
                (true, false) => bounded,
                (true, true) => {
                    2.0 * bounded
                        + (2.0 - s) / (1.0 - s) * omega_x * self.chi / (3.0 * (n - 1.0).sqrt())
                }
                (false, false) => unbounded * (2.0 + q / (1.0 - q) + (r + 0.5) / (0.5 - r)),
                (false, true) => unbounded,
            };
            (value, (big_p, big_q))
        };
        let best = |s: f64| {
            minimise(s, |q| minimise(if self.bounded { 1.0 } else { 0.5 }, |r| bound(q, r, s)))
        };
        if self.stochastic && self.bounded { minimise(1.0, best).1 } else { best(1.0).1 }
    }

    pub fn schedule(&self, lambda: f64) -> Box<dyn Fn(f64) -> Parameters + Send> {
        let (Norms { lipschitz: l, k }, n) = (self.norms, self.horizon);
        let ((big_p, big_q), (omega_x, omega_y)) = (self.constants(lambda), self.omegas(lambda));
        let (smooth, ratio, noise) =
            (2.0 * big_p * l, omega_y / omega_x, self.chi * n * (n - 1.0).sqrt());
        // Each schedule has 1/τ and 1/σ of the form first / k + second.
        let (tau, sigma) = match (self.bounded, self.stochastic) {
            (true, false) => ((smooth, big_q * k * ratio), (0.0, k / ratio)),
            (false, false) => ((smooth + big_q * n * k, 0.0), (n * k, 0.0)),
            (true, true) => (
                (smooth + big_q * k * ratio * (n - 1.0) + noise / omega_x, 0.0),
                (k * (n - 1.0) / ratio, 0.0),
            ),
            (false, true) => {
                let noise = noise / self.radius;
                ((smooth + big_q * k * (n - 1.0) + noise, 0.0), (k * (n - 1.0) + noise, 0.0))
            }
        };
        Box::new(move |k| {
            let k = k.max(1.0);
            let step = |(first, second): (f64, f64)| step_for(first / k + second);
            Parameters {
                rho: 2.0 / (k + 1.0),
                theta: (k - 1.0) / k,
                tau: step(tau),
                sigma: step(sigma),
            }
        })
    }
}
