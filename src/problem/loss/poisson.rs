//! Half the Poisson deviance, μ − y − y·ln(μ/y) with μ = exp(η).

use super::function::{Predictor, Properties, Shape};
use super::pointwise::Pointwise;
use super::samples::Samples;
use crate::elementary::{exp, ln, ln_1p, log_sum_exp};
use crate::error::Result;

/// The gradient stops growing at this η, so that its square is finite. No y comes near exp of it.
const MAX_LOG_MEAN: f64 = 300.0;
/// Within this of ln y, a series keeps the digits that the deviance's terms would cancel.
const NEAR: f64 = 1e-2;
/// Stands in for the mean of counts that are all zero, as a fold's may be.
const MIN_MEAN: f64 = 1e-13;

#[derive(Debug)]
pub(super) struct Poisson;

/// ln y, or 0 for a y of 0, which multiplies it.
#[inline(always)]
fn ln_count(y: f64) -> f64 {
    ln(if y >= f64::MIN_POSITIVE { y } else { 1.0 })
}

impl Pointwise for Poisson {
    fn properties(&self) -> Properties {
        Properties {
            name: "poisson",
            shader: include_str!("../../../shaders/loss/poisson.wgsl"),
            parameter: None,
            predictor: Predictor::LogMean,
            shape: Shape::LocallySmooth,
            strictly_convex: true,
        }
    }

    fn check(&self) -> Result<()> {
        Ok(())
    }

    #[inline(always)]
    fn value(&self, y: f64, eta: f64) -> f64 {
        let d = eta - ln_count(y);
        let series = 1.0 + d / 3.0 * (1.0 + d / 4.0 * (1.0 + d / 5.0 * (1.0 + d / 6.0)));
        if d.abs() < NEAR && y > 0.0 { y * d * d / 2.0 * series } else { exp(eta) - y - y * d }
    }

    #[inline(always)]
    fn derivative(&self, y: f64, eta: f64) -> f64 {
        exp(eta.min(MAX_LOG_MEAN)) - y
    }

    fn slopes(&self, y: f64) -> (f64, f64) {
        (-y, f64::INFINITY)
    }

    /// μ·ln μ − y·ln y − t at μ = y + t, arranged so that a large y cancels no digits.
    #[inline(always)]
    fn conjugate(&self, y: f64, t: f64) -> f64 {
        let mean = (y + t).max(0.0);
        let far = ln_count(mean) - ln_count(y);
        let ratio = if 2.0 * t.abs() < y { ln_1p(t / y) } else { far };
        t * ln_count(y) + mean * ratio - t
    }

    fn conjugate_prox(&self, y: f64, t: f64, sigma: f64) -> f64 {
        // Newton's method on exp(s) + σs = y + t is monotone from above, and both starts are above.
        let mut s = ((y + t) / sigma).min((y + t).max(1.0).ln());
        for _ in 0..100 {
            let step = (s.exp() + sigma * s - (y + t)) / (s.exp() + sigma);
            s -= step;
            if step.abs() < 1e-10 {
                break;
            }
        }
        s.exp() - y
    }

    fn curvature(&self, slack: f64) -> f64 {
        // Both are μ.
        slack
    }

    fn best_constant(&self, samples: &Samples) -> f64 {
        let exposures = samples.unweighted(&samples.offset);
        let exposure = log_sum_exp(exposures.map(|(root, _, offset)| offset + 2.0 * root.ln()));
        let total: f64 = samples.root.iter().map(|root| root * root).sum();
        let mean = Some(samples.mean()).filter(|&mean| mean > 0.0).unwrap_or(MIN_MEAN);
        mean.ln() - if samples.offset.is_empty() { 0.0 } else { exposure - total.ln() }
    }
}
