//! Minus Cox's log partial likelihood, less that of the saturated model. Weights and Efron's
//! correction combine as in R's `coxph`: each of the tied events has their mean weight.

use std::sync::Arc;

use super::curvature::Curvature;
use super::function::{Conjugate, Function, Predictor, Properties, Shape};
use super::hazards::Hazards;
use super::pointwise::Pointwise;
use super::risk_sets::RiskSets;
use super::samples::Samples;
use crate::error::Result;

#[derive(Debug, Default)]
pub(super) struct Cox(pub Arc<RiskSets>);

impl Function for Cox {
    fn properties(&self) -> Properties {
        Properties {
            name: "cox",
            shader: include_str!("../../../shaders/loss/cox.wgsl"),
            parameter: None,
            predictor: Predictor::LogHazard,
            shape: Shape::LocallySmooth,
            strictly_convex: true,
        }
    }

    fn pointwise(self: Arc<Self>) -> Option<Arc<dyn Pointwise>> {
        None
    }

    fn dual(&self) -> Option<&dyn Conjugate> {
        None
    }

    fn risk_sets(&self) -> Option<&RiskSets> {
        Some(&self.0)
    }

    fn check(&self) -> Result<()> {
        Ok(())
    }

    fn value(&self, samples: &Samples, eta: &[f64]) -> f64 {
        Hazards::new(&self.0, &samples.root, eta).loss(&self.0)
    }

    /// The expected events of each row, less those observed.
    fn gradient(&self, samples: &Samples, eta: &[f64]) -> Vec<f64> {
        let shares = Hazards::new(&self.0, &samples.root, eta).shares(&self.0);
        let each = shares.expected(&self.0).into_iter().zip(&samples.root).zip(&samples.y);
        let own =
            |((expected, &root), y)| if root > 0.0 { expected / root - root * y } else { 0.0 };
        each.map(own).collect()
    }

    fn partial(&self, _: &Samples, _: usize, _: f64) -> Option<f64> {
        None
    }

    /// The sum over the events of the covariance within their risk sets.
    fn curvature(&self, samples: &Samples, eta: &[f64], _: &[f64]) -> Curvature {
        let (sets, inverse) =
            (self.0.clone(), |&root: &f64| if root > 0.0 { 1.0 / root } else { 0.0 });
        let shares = Hazards::new(&sets, &samples.root, eta).shares(&sets);
        let (expected, products) = (shares.expected(&sets), shares.products(&sets));
        let inverses = Vec::from_iter(samples.root.iter().map(inverse));
        Curvature::Coupled(Box::new(move |v| {
            v.iter_mut().zip(&inverses).for_each(|(v, inverse)| *v *= inverse);
            let mut means = shares.means(&sets, v);
            for ([left, ending], [by_left, mixed, by_ending]) in means.iter_mut().zip(&products) {
                (*left, *ending) =
                    (by_left * *left + mixed * *ending, mixed * *left + by_ending * *ending);
            }
            let each = v.iter_mut().zip(shares.spread(&sets, &means)).zip(&expected).zip(&inverses);
            each.for_each(|(((v, mean), expected), inverse)| *v = inverse * (expected * *v - mean));
        }))
    }

    /// Any will do, and this one keeps the predictions near 0.
    fn best_constant(&self, samples: &Samples) -> f64 {
        -samples.mean_offset()
    }
}
