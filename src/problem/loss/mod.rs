//! Losses as functions of the linear predictor η, one to a file. The public enum only selects.

mod function;
mod hinge;
mod huber;
mod logistic;
mod pointwise;
mod quantile;
mod sqrt;
mod squared;

use std::fmt;
use std::sync::Arc;

pub(crate) use function::{Function, Predictor, Properties, Samples, Shape};
pub(crate) use pointwise::Pointwise;

/// The loss of one sample, with r = y − η.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Loss {
    /// r² / 2.
    Squared,
    /// log(1 + exp(−yη)), with y = ±1.
    Logistic,
    /// max(0, 1 − yη), with y = ±1.
    Hinge,
    /// r² / 2 up to this δ, then δ(|r| − δ/2).
    Huber(f64),
    /// max(qr, (q − 1)r) for this quantile q.
    Quantile(f64),
    /// The square root of the weighted mean, or sum, of r².
    Sqrt,
}

/// How the samples' losses are put together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LossScale {
    /// Σ wℓ / Σ w, as in glmnet and scikit-learn.
    Mean,
    /// Σ wℓ, as in the paper.
    Sum,
}

/// Writes the name that `--loss` takes.
impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.properties().name)
    }
}

impl Loss {
    /// Whether y holds two classes.
    pub fn is_classifier(self) -> bool {
        self.properties().predictor.is_class()
    }

    pub(crate) fn function(self) -> Arc<dyn Function> {
        match self {
            Self::Squared => Arc::new(squared::Squared),
            Self::Logistic => Arc::new(logistic::Logistic),
            Self::Hinge => Arc::new(hinge::Hinge),
            Self::Huber(delta) => Arc::new(huber::Huber { delta }),
            Self::Quantile(q) => Arc::new(quantile::Quantile { q }),
            Self::Sqrt => Arc::new(sqrt::Sqrt),
        }
    }

    /// Every loss, with this parameter where it takes one. The model file and the kernel checks go
    /// by this list.
    pub(crate) fn all(parameter: f64) -> [Self; 6] {
        use Loss::{Hinge, Huber, Logistic, Quantile, Sqrt, Squared};
        [Squared, Logistic, Huber(parameter), Hinge, Quantile(parameter), Sqrt]
    }

    pub(crate) fn properties(self) -> Properties {
        self.function().properties()
    }

    /// The probability of the positive class, where the loss models one.
    #[cfg(feature = "io")]
    pub(crate) fn probability(self, eta: f64) -> Option<f64> {
        match self.properties().predictor {
            Predictor::LogOdds => Some(logistic::sigmoid(eta)),
            Predictor::Value | Predictor::Margin => None,
        }
    }

    /// This loss on responses with their weights.
    pub(crate) fn samples(self, y: Vec<f64>, weights: &[f64], scale: LossScale) -> Samples {
        let total = match scale {
            LossScale::Mean => weights.iter().sum(),
            LossScale::Sum => 1.0,
        };
        let root = weights.iter().map(|w| (w / total).sqrt()).collect();
        Samples { loss: self.function(), y, root }
    }
}
