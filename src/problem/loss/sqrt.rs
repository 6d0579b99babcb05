//! The square-root loss, √(Σ wᵢ(yᵢ − ηᵢ)²). It is not a sum over the samples.

use std::sync::Arc;

use super::curvature::Curvature;
use super::function::{Conjugate, Function, Predictor, Properties, Shape};
use super::pointwise::Pointwise;
use super::risk_sets::RiskSets;
use super::samples::Samples;
use crate::error::Result;
use crate::vector::{add, dot, norm, plus};

#[derive(Debug)]
pub(super) struct Sqrt;

fn residual(samples: &Samples, eta: &[f64]) -> Vec<f64> {
    plus(eta, -1.0, &samples.weighted(&samples.y))
}

impl Function for Sqrt {
    fn properties(&self) -> Properties {
        Properties {
            name: "sqrt",
            shader: include_str!("../../../shaders/loss/sqrt.wgsl"),
            parameter: None,
            predictor: Predictor::Value,
            shape: Shape::Norm,
            strictly_convex: false,
        }
    }

    fn pointwise(self: Arc<Self>) -> Option<Arc<dyn Pointwise>> {
        None
    }

    fn dual(&self) -> Option<&dyn Conjugate> {
        Some(self)
    }

    fn risk_sets(&self) -> Option<&RiskSets> {
        None
    }

    fn check(&self) -> Result<()> {
        Ok(())
    }

    fn value(&self, samples: &Samples, eta: &[f64]) -> f64 {
        norm(&residual(samples, eta))
    }

    fn gradient(&self, samples: &Samples, eta: &[f64]) -> Vec<f64> {
        let residual = residual(samples, eta);
        let length = norm(&residual).max(f64::MIN_POSITIVE);
        residual.iter().map(|r| r / length).collect()
    }

    fn partial(&self, _: &Samples, _: usize, _: f64) -> Option<f64> {
        None
    }

    fn curvature(&self, samples: &Samples, _: &[f64], u: &[f64]) -> Curvature {
        Curvature::Diagonal(self.slacks(samples, u))
    }

    fn best_constant(&self, samples: &Samples) -> f64 {
        samples.mean()
    }
}

impl Conjugate for Sqrt {
    fn at(&self, samples: &Samples, u: &[f64]) -> f64 {
        dot(u, &samples.weighted(&samples.y))
    }

    fn prox(&self, samples: &Samples, u: &mut [f64], sigma: f64) {
        add(u, -sigma, &samples.weighted(&samples.y));
        u.iter_mut()
            .zip(&samples.root)
            .filter(|(_, root)| **root == 0.0)
            .for_each(|(u, _)| *u = 0.0);
    }

    fn gauge(&self, _: &Samples, u: &[f64]) -> f64 {
        norm(u)
    }

    fn slacks(&self, samples: &Samples, _: &[f64]) -> Vec<f64> {
        samples.root.iter().map(|&root| f64::from(root > 0.0)).collect()
    }
}
