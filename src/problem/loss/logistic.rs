//! The logistic loss, log(1 + exp(−yη)) with y = ±1.

use super::function::{Predictor, Properties, Shape};
use super::pointwise::Pointwise;
use super::samples::Samples;
use crate::elementary::{exp, ln, ln_1p};
use crate::error::Result;

/// Keeps the start finite where only one class has weight.
const MAX_LOG_ODDS: f64 = 30.0;

pub(super) fn sigmoid(s: f64) -> f64 {
    1.0 / (1.0 + (-s).exp())
}

#[inline(always)]
fn entropy(p: f64) -> f64 {
    if p >= f64::MIN_POSITIVE { p * ln(p) } else { 0.0 }
}

#[derive(Debug)]
pub(super) struct Logistic;

impl Pointwise for Logistic {
    fn properties(&self) -> Properties {
        Properties {
            name: "logistic",
            shader: include_str!("../../../shaders/loss/logistic.wgsl"),
            parameter: None,
            predictor: Predictor::LogOdds,
            shape: Shape::Smooth(0.25),
            strictly_convex: true,
        }
    }

    fn check(&self) -> Result<()> {
        Ok(())
    }

    #[inline(always)]
    fn value(&self, y: f64, eta: f64) -> f64 {
        (-y * eta).max(0.0) + ln_1p(exp(-eta.abs()))
    }

    #[inline(always)]
    fn derivative(&self, y: f64, eta: f64) -> f64 {
        -y / (1.0 + exp(y * eta))
    }

    fn slopes(&self, y: f64) -> (f64, f64) {
        ((-y).min(0.0), (-y).max(0.0))
    }

    #[inline(always)]
    fn conjugate(&self, y: f64, t: f64) -> f64 {
        entropy(-y * t) + entropy(1.0 + y * t)
    }

    fn conjugate_prox(&self, y: f64, t: f64, sigma: f64) -> f64 {
        // Newton's method on sigmoid(s) + σs = −yt is monotone from the inflection at 0.
        let mut s = 0.0;
        for _ in 0..60 {
            let p = sigmoid(s);
            let step = (p + sigma * s + y * t) / (p * (1.0 - p) + sigma);
            s -= step;
            if step.abs() < 1e-10 {
                break;
            }
        }
        -y * sigmoid(s)
    }

    fn curvature(&self, slack: f64) -> f64 {
        // Both are p(1 − p).
        slack
    }

    fn best_constant(&self, samples: &Samples) -> f64 {
        (2.0 * samples.mean().atanh()).clamp(-MAX_LOG_ODDS, MAX_LOG_ODDS) - samples.mean_offset()
    }
}
