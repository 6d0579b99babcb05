//! Losses that are a weighted sum over the samples, Σ wᵢ·ℓ(yᵢ, ηᵢ).

use std::fmt::Debug;
use std::ops::Add;
use std::sync::Arc;

use super::curvature::Curvature;
use super::function::{Conjugate, Function, Properties};
use super::risk_sets::RiskSets;
use super::samples::Samples;
use crate::error::Result;
use crate::vector::{reduce, vectorised};

/// The loss ℓ(y, η) of one sample. [`Function`] explains the methods that it shares. Loops over its
/// value, derivative and conjugate become SIMD if those are inlined and call nothing.
pub(crate) trait Pointwise: Debug + Send + Sync {
    fn properties(&self) -> Properties;

    fn check(&self) -> Result<()>;

    fn value(&self, y: f64, eta: f64) -> f64;

    /// A subgradient in η.
    fn derivative(&self, y: f64, eta: f64) -> f64;

    /// The range of the derivative, which is the domain of the conjugate.
    fn slopes(&self, y: f64) -> (f64, f64);

    /// ℓ*(t), at a point of its domain.
    fn conjugate(&self, y: f64, t: f64) -> f64;

    /// The prox of σℓ* at t.
    fn conjugate_prox(&self, y: f64, t: f64, sigma: f64) -> f64;

    /// At a sample whose dual has this [slack](Conjugate::slacks).
    fn curvature(&self, slack: f64) -> f64;

    fn best_constant(&self, samples: &Samples) -> f64;
}

/// Takes √w out of entry i, applies `function(y, entry)`, and puts √w back.
#[inline]
fn weighted(samples: &Samples, i: usize, entry: f64, function: impl Fn(f64, f64) -> f64) -> f64 {
    let root = samples.root[i];
    if root > 0.0 { root * function(samples.y[i], entry / root) } else { 0.0 }
}

/// `term(√w, y, v / √w)` for each sample of positive weight, and 0 for the others.
#[inline(always)]
fn each(samples: &Samples, v: &[f64], term: impl Fn(f64, f64, f64) -> f64) -> Vec<f64> {
    let mut out = v.to_vec();
    vectorised(
        #[inline(always)]
        || {
            for ((out, &root), &y) in out.iter_mut().zip(&samples.root).zip(&samples.y) {
                let value = term(root, y, *out / root);
                *out = if root > 0.0 { value } else { 0.0 };
            }
        },
    );
    out
}

fn total(terms: &[f64]) -> f64 {
    reduce([terms], |[term]| term, f64::add)
}

impl<L: Pointwise + 'static> Function for L {
    fn pointwise(self: Arc<Self>) -> Option<Arc<dyn Pointwise>> {
        Some(self)
    }

    fn dual(&self) -> Option<&dyn Conjugate> {
        Some(self)
    }

    fn risk_sets(&self) -> Option<&RiskSets> {
        None
    }

    fn properties(&self) -> Properties {
        Pointwise::properties(self)
    }

    fn check(&self) -> Result<()> {
        Pointwise::check(self)
    }

    fn value(&self, samples: &Samples, eta: &[f64]) -> f64 {
        total(&each(
            samples,
            eta,
            #[inline(always)]
            |root, y, eta| root * root * Pointwise::value(self, y, eta),
        ))
    }

    fn gradient(&self, samples: &Samples, eta: &[f64]) -> Vec<f64> {
        each(
            samples,
            eta,
            #[inline(always)]
            |root, y, eta| root * self.derivative(y, eta),
        )
    }

    fn partial(&self, samples: &Samples, i: usize, eta: f64) -> Option<f64> {
        Some(weighted(samples, i, eta, |y, eta| self.derivative(y, eta)))
    }

    fn curvature(&self, samples: &Samples, _: &[f64], u: &[f64]) -> Curvature {
        let each = self.slacks(samples, u).into_iter();
        Curvature::Diagonal(each.map(|slack| Pointwise::curvature(self, slack)).collect())
    }

    fn best_constant(&self, samples: &Samples) -> f64 {
        Pointwise::best_constant(self, samples)
    }
}

impl<L: Pointwise> Conjugate for L {
    fn at(&self, samples: &Samples, u: &[f64]) -> f64 {
        total(&each(
            samples,
            u,
            #[inline(always)]
            |root, y, t| root * root * self.conjugate(y, t),
        ))
    }

    fn prox(&self, samples: &Samples, u: &mut [f64], sigma: f64) {
        for (i, u) in u[..samples.len()].iter_mut().enumerate() {
            *u = weighted(samples, i, *u, |y, t| self.conjugate_prox(y, t, sigma));
        }
    }

    fn gauge(&self, samples: &Samples, u: &[f64]) -> f64 {
        let shares = each(samples, u, |_, y, t| {
            let (low, high) = self.slopes(y);
            t.abs() / if t > 0.0 { high.abs() } else { low.abs() }
        });
        // 0 / 0 is inside too, and no comparison with it holds.
        reduce([&shares], |[share]| share, |most, share| if share > most { share } else { most })
    }

    fn slacks(&self, samples: &Samples, u: &[f64]) -> Vec<f64> {
        each(
            samples,
            u,
            #[inline(always)]
            |_, y, t| match self.slopes(y) {
                (low, _) if low.is_infinite() => 1.0,
                (low, high) if high.is_infinite() => (t - low).max(0.0),
                (low, high) => ((t - low) * (high - t)).max(0.0) / (high - low).powi(2),
            },
        )
    }
}
