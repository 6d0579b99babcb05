//! The squared loss, (y − η)² / 2.

use super::function::{Predictor, Properties, Shape};
use super::pointwise::Pointwise;
use super::samples::Samples;
use crate::error::Result;

#[derive(Debug)]
pub(super) struct Squared;

impl Pointwise for Squared {
    fn properties(&self) -> Properties {
        Properties {
            name: "squared",
            shader: include_str!("../../../shaders/loss/squared.wgsl"),
            parameter: None,
            predictor: Predictor::Value,
            shape: Shape::Quadratic,
            strictly_convex: true,
        }
    }

    fn check(&self) -> Result<()> {
        Ok(())
    }

    fn value(&self, y: f64, eta: f64) -> f64 {
        (y - eta) * (y - eta) / 2.0
    }

    fn derivative(&self, y: f64, eta: f64) -> f64 {
        eta - y
    }

    fn slopes(&self, _: f64) -> (f64, f64) {
        (f64::NEG_INFINITY, f64::INFINITY)
    }

    fn conjugate(&self, y: f64, t: f64) -> f64 {
        t * y + t * t / 2.0
    }

    fn conjugate_prox(&self, y: f64, t: f64, sigma: f64) -> f64 {
        (t - sigma * y) / (1.0 + sigma)
    }

    fn curvature(&self, slack: f64) -> f64 {
        f64::from(slack > 0.0)
    }

    fn best_constant(&self, samples: &Samples) -> f64 {
        samples.mean()
    }
}
