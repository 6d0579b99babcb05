//! Losses that are a weighted sum over the samples, Σ wᵢ·ℓ(yᵢ, ηᵢ).

use std::fmt::Debug;
use std::sync::Arc;

use super::function::{Function, Properties, Samples};
use crate::error::Result;

/// The loss ℓ(y, η) of one sample. [`Function`] explains the methods that it shares.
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

    fn curvature(&self, slack: f64) -> f64;

    fn best_constant(&self, samples: &Samples) -> f64;
}

/// Takes √w out of entry i, applies `function(y, entry)`, and puts √w back.
#[inline]
fn weighted(samples: &Samples, i: usize, entry: f64, function: impl Fn(f64, f64) -> f64) -> f64 {
    let root = samples.root[i];
    if root > 0.0 { root * function(samples.y[i], entry / root) } else { 0.0 }
}

impl<L: Pointwise + 'static> Function for L {
    fn pointwise(self: Arc<Self>) -> Option<Arc<dyn Pointwise>> {
        Some(self)
    }

    fn properties(&self) -> Properties {
        Pointwise::properties(self)
    }

    fn check(&self) -> Result<()> {
        Pointwise::check(self)
    }

    fn value(&self, samples: &Samples, eta: &[f64]) -> f64 {
        let each = samples.unweighted(eta);
        each.map(|(root, y, eta)| root * root * Pointwise::value(self, y, eta)).sum()
    }

    fn gradient(&self, samples: &Samples, eta: &[f64]) -> Vec<f64> {
        let entry = |(i, &eta)| weighted(samples, i, eta, |y, eta| self.derivative(y, eta));
        eta.iter().enumerate().map(entry).collect()
    }

    fn partial(&self, samples: &Samples, i: usize, eta: f64) -> Option<f64> {
        Some(weighted(samples, i, eta, |y, eta| self.derivative(y, eta)))
    }

    fn conjugate(&self, samples: &Samples, u: &[f64]) -> f64 {
        let each = samples.unweighted(u);
        each.map(|(root, y, t)| root * root * Pointwise::conjugate(self, y, t)).sum()
    }

    fn conjugate_prox(&self, samples: &Samples, u: &mut [f64], sigma: f64) {
        for (i, u) in u[..samples.len()].iter_mut().enumerate() {
            *u = weighted(samples, i, *u, |y, t| Pointwise::conjugate_prox(self, y, t, sigma));
        }
    }

    fn gauge(&self, samples: &Samples, u: &[f64]) -> f64 {
        let each = samples.unweighted(u).filter(|sample| sample.2 != 0.0).map(|(_, y, t)| {
            let (low, high) = self.slopes(y);
            if t > 0.0 { t / high.abs() } else { -t / low.abs() }
        });
        each.fold(0.0, f64::max)
    }

    fn slack(&self, samples: &Samples, i: usize, u: f64) -> f64 {
        let (low, high) = self.slopes(samples.y[i]);
        match samples.root[i] {
            0.0 => 0.0,
            _ if high.is_infinite() => 1.0,
            root => ((u - root * low) * (root * high - u)).max(0.0) / (root * (high - low)).powi(2),
        }
    }

    fn curvature(&self, slack: f64) -> f64 {
        Pointwise::curvature(self, slack)
    }

    fn best_constant(&self, samples: &Samples) -> f64 {
        Pointwise::best_constant(self, samples)
    }
}
