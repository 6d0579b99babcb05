//! Losses as functions of the linear predictor η.

use std::fmt;

use crate::error::{Result, ensure};
use crate::vector::{dot, norm};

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
        f.write_str(match self {
            Self::Squared => "squared",
            Self::Logistic => "logistic",
            Self::Hinge => "hinge",
            Self::Huber(_) => "huber",
            Self::Quantile(_) => "quantile",
            Self::Sqrt => "sqrt",
        })
    }
}

pub(crate) fn sigmoid(s: f64) -> f64 {
    1.0 / (1.0 + (-s).exp())
}

impl Loss {
    /// Whether y holds two classes.
    pub fn is_classifier(self) -> bool {
        matches!(self, Self::Logistic | Self::Hinge)
    }

    pub(crate) fn check(self) -> Result<()> {
        match self {
            Self::Huber(delta) => {
                ensure!(delta > 0.0 && delta.is_finite(), "Huber's δ is {delta}; it must be > 0");
            }
            Self::Quantile(q) => {
                ensure!(q > 0.0 && q < 1.0, "the quantile is {q}; it must lie between 0 and 1");
            }
            _ => {}
        }
        Ok(())
    }

    /// The largest second derivative, or `None` for a loss that has to be dualised.
    pub(crate) fn smoothness(self) -> Option<f64> {
        match self {
            Self::Squared | Self::Huber(_) => Some(1.0),
            Self::Logistic => Some(0.25),
            Self::Hinge | Self::Quantile(_) | Self::Sqrt => None,
        }
    }

    /// Whether an optimum usually sits where the gradient is not unique.
    pub(crate) fn has_kinks(self) -> bool {
        matches!(self, Self::Hinge | Self::Quantile(_))
    }

    /// The range of the derivative, which is the domain of the conjugate.
    pub(crate) fn slopes(self, y: f64) -> (f64, f64) {
        match self {
            Self::Squared | Self::Sqrt => (f64::NEG_INFINITY, f64::INFINITY),
            Self::Logistic | Self::Hinge => ((-y).min(0.0), (-y).max(0.0)),
            Self::Huber(delta) => (-delta, delta),
            Self::Quantile(q) => (-q, 1.0 - q),
        }
    }

    /// For `Sqrt`, the term under the root.
    fn value(self, y: f64, eta: f64) -> f64 {
        let r = y - eta;
        match self {
            Self::Squared => r * r / 2.0,
            Self::Sqrt => r * r,
            Self::Logistic => (-y * eta).max(0.0) + (-eta.abs()).exp().ln_1p(),
            Self::Hinge => (1.0 - y * eta).max(0.0),
            Self::Huber(delta) => r.abs().min(delta) * (r.abs() - r.abs().min(delta) / 2.0),
            Self::Quantile(q) => (q * r).max((q - 1.0) * r),
        }
    }

    /// A subgradient; for `Sqrt`, before it is normalised.
    #[inline]
    fn derivative(self, y: f64, eta: f64) -> f64 {
        match self {
            Self::Squared | Self::Sqrt => eta - y,
            Self::Logistic => -y * sigmoid(-y * eta),
            Self::Huber(delta) => (eta - y).clamp(-delta, delta),
            Self::Hinge | Self::Quantile(_) if eta == y => 0.0,
            Self::Hinge | Self::Quantile(_) if eta < y => self.slopes(y).0,
            Self::Hinge | Self::Quantile(_) => self.slopes(y).1,
        }
    }

    /// The conjugate at a point of its domain.
    fn conjugate(self, y: f64, t: f64) -> f64 {
        let entropy = |p: f64| if p > 0.0 { p * p.ln() } else { 0.0 };
        match self {
            Self::Squared | Self::Huber(_) => t * y + t * t / 2.0,
            Self::Logistic => entropy(-y * t) + entropy(1.0 + y * t),
            Self::Hinge | Self::Quantile(_) | Self::Sqrt => t * y,
        }
    }

    /// The prox of σℓ* at t; for `Sqrt`, before the projection onto the unit ball.
    fn conjugate_prox(self, y: f64, t: f64, sigma: f64) -> f64 {
        let (low, high) = self.slopes(y);
        match self {
            Self::Squared | Self::Huber(_) => ((t - sigma * y) / (1.0 + sigma)).clamp(low, high),
            Self::Hinge | Self::Quantile(_) | Self::Sqrt => (t - sigma * y).clamp(low, high),
            Self::Logistic => {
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
        }
    }
}

/// The whole loss as a function of `√w ⊙ η`, which is what [`super::linear::Linear`] yields.
#[derive(Clone, Debug)]
pub(crate) struct Samples {
    pub loss: Loss,
    pub y: Vec<f64>,
    /// √w.
    pub root: Vec<f64>,
}

impl Samples {
    pub fn new(loss: Loss, y: Vec<f64>, weights: &[f64], scale: LossScale) -> Self {
        let total = if scale == LossScale::Mean { weights.iter().sum() } else { 1.0 };
        Self { loss, y, root: weights.iter().map(|w| (w / total).sqrt()).collect() }
    }

    pub fn len(&self) -> usize {
        self.y.len()
    }

    /// √w ⊙ v.
    pub fn weighted(&self, v: &[f64]) -> Vec<f64> {
        self.root.iter().zip(v).map(|(root, v)| root * v).collect()
    }

    /// (√w, y, v / √w) for each sample that counts.
    pub fn unweighted<'s>(&'s self, v: &'s [f64]) -> impl Iterator<Item = (f64, f64, f64)> + 's {
        let all = self.root.iter().zip(&self.y).zip(v);
        all.filter(|((root, _), _)| **root > 0.0).map(|((&root, &y), v)| (root, y, v / root))
    }

    pub fn value(&self, eta: &[f64]) -> f64 {
        let sum: f64 = self.unweighted(eta).map(|(r, y, e)| r * r * self.loss.value(y, e)).sum();
        if self.loss == Loss::Sqrt { sum.sqrt() } else { sum }
    }

    #[inline]
    pub fn derivative(&self, i: usize, eta: f64) -> f64 {
        let root = self.root[i];
        if root > 0.0 { root * self.loss.derivative(self.y[i], eta / root) } else { 0.0 }
    }

    /// A subgradient.
    pub fn gradient(&self, eta: &[f64]) -> Vec<f64> {
        let mut u: Vec<f64> = eta.iter().enumerate().map(|(i, &e)| self.derivative(i, e)).collect();
        if self.loss == Loss::Sqrt {
            let length = norm(&u).max(f64::MIN_POSITIVE);
            u.iter_mut().for_each(|u| *u /= length);
        }
        u
    }

    pub fn conjugate(&self, u: &[f64]) -> f64 {
        self.unweighted(u).map(|(r, y, t)| r * r * self.loss.conjugate(y, t)).sum()
    }

    /// The prox of σ times the conjugate, in place, but for the unit ball of `Sqrt`.
    pub fn conjugate_prox(&self, u: &mut [f64], sigma: f64) {
        for ((u, &root), &y) in u.iter_mut().zip(&self.root).zip(&self.y) {
            *u =
                if root > 0.0 { root * self.loss.conjugate_prox(y, *u / root, sigma) } else { 0.0 };
        }
    }

    /// The least s for which u / s is in the conjugate's domain; infinite if a sign is wrong.
    pub fn gauge(&self, u: &[f64]) -> f64 {
        if self.loss == Loss::Sqrt {
            return norm(u);
        }
        let each = self.unweighted(u).filter(|sample| sample.2 != 0.0).map(|(_, y, t)| {
            let (low, high) = self.loss.slopes(y);
            if t > 0.0 { t / high.abs() } else { -t / low.abs() }
        });
        each.fold(0.0, f64::max)
    }

    /// How far inside its domain `u[i]` lies: 0 at an end, 1/4 in the middle, 1 without ends.
    /// For the logistic loss this is the second derivative.
    pub fn slack(&self, i: usize, u: f64) -> f64 {
        let (low, high) = self.loss.slopes(self.y[i]);
        match self.root[i] {
            0.0 => 0.0,
            _ if high.is_infinite() => 1.0,
            root => ((u - root * low) * (root * high - u)).max(0.0) / (root * (high - low)).powi(2),
        }
    }

    /// The best constant prediction, in closed form.
    pub fn best_constant(&self) -> f64 {
        let w: Vec<f64> = self.root.iter().map(|root| root * root).collect();
        let total: f64 = w.iter().sum();
        let mut counted: Vec<_> = self.y.iter().zip(&w).filter(|pair| *pair.1 > 0.0).collect();
        let first = counted.first().map_or(0.0, |pair| *pair.0);
        let mean = first + counted.iter().map(|&(y, w)| (y - first) * w).sum::<f64>() / total;
        let quantile = match self.loss {
            Loss::Squared | Loss::Sqrt => return mean,
            Loss::Logistic => return (2.0 * mean.atanh()).clamp(-30.0, 30.0),
            Loss::Hinge => return dot(&w, &self.y).signum(),
            Loss::Quantile(q) => q,
            // The median is only near the best, which is all that a start needs.
            Loss::Huber(_) => 0.5,
        };
        counted.sort_by(|a, b| a.0.total_cmp(b.0));
        let mut below = 0.0;
        let reached = counted.iter().find(|pair| {
            below += pair.1;
            below >= quantile * total
        });
        reached.or(counted.last()).map_or(0.0, |pair| *pair.0)
    }
}
