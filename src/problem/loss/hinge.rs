//! The hinge loss, max(0, 1 − yη) with y = ±1.

use super::function::{Predictor, Properties, Shape};
use super::pointwise::Pointwise;
use super::samples::Samples;
use crate::error::Result;

#[derive(Debug)]
pub(super) struct Hinge;

impl Pointwise for Hinge {
    fn properties(&self) -> Properties {
        Properties {
            name: "hinge",
            shader: include_str!("../../../shaders/loss/hinge.wgsl"),
            parameter: None,
            predictor: Predictor::Margin,
            shape: Shape::PiecewiseLinear,
            strictly_convex: false,
        }
    }

    fn check(&self) -> Result<()> {
        Ok(())
    }

    fn value(&self, y: f64, eta: f64) -> f64 {
        (1.0 - y * eta).max(0.0)
    }

    fn derivative(&self, y: f64, eta: f64) -> f64 {
        if y * eta < 1.0 { -y } else { 0.0 }
    }

    fn slopes(&self, y: f64) -> (f64, f64) {
        ((-y).min(0.0), (-y).max(0.0))
    }

    fn conjugate(&self, y: f64, t: f64) -> f64 {
        t * y
    }

    fn conjugate_prox(&self, y: f64, t: f64, sigma: f64) -> f64 {
        y * (y * t - sigma).clamp(-1.0, 0.0)
    }

    fn curvature(&self, slack: f64) -> f64 {
        f64::from(slack > 0.0)
    }

    fn best_constant(&self, samples: &Samples) -> f64 {
        samples.mean().signum() - samples.mean_offset()
    }
}
