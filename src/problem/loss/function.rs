//! What the solver needs to know about a loss.
//!
//! Every vector here is scaled by the roots of the sample weights, as the operator A yields it:
//! `eta[i]` is √wᵢ·ηᵢ. The weighted inner product is then the plain one.

use std::fmt::Debug;
use std::sync::Arc;

use super::pointwise::Pointwise;
use crate::error::Result;

/// What the linear predictor η stands for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Predictor {
    /// A value of y. Adding a constant to both changes nothing.
    Value,
    /// A score whose sign is the class, with y = ±1.
    Margin,
    /// The log-odds of y = 1 against y = −1.
    LogOdds,
}

/// The form of a loss, which decides the algorithms that can minimise it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Shape {
    /// Its second derivative is 1 everywhere.
    Quadratic,
    /// Its second derivative is at most this.
    Smooth(f64),
    /// An optimum usually sits on kinks, where the gradient is not unique.
    PiecewiseLinear,
    /// The length of the residual vector, so its dual lives in the unit ball.
    Norm,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Properties {
    /// As `--loss` takes it and the model file stores it.
    pub name: &'static str,
    /// WGSL with `conjugate_prox` and, if the loss is smooth, `derivative`.
    pub shader: &'static str,
    /// The shader gets it as `params.parameter`.
    pub parameter: Option<f64>,
    pub predictor: Predictor,
    pub shape: Shape,
    /// Whether it has curvature everywhere, so that one expansion describes it for a whole step.
    pub strictly_convex: bool,
}

/// A loss as a function of all predictions. It has no default methods, so that a new loss has to
/// answer each question. A sum over the samples gets it by implementing `Pointwise`.
pub(crate) trait Function: Debug + Send + Sync {
    fn properties(&self) -> Properties;

    /// The loss of one sample, if it is a sum over them.
    fn pointwise(self: Arc<Self>) -> Option<Arc<dyn Pointwise>>;

    /// Checks the parameter.
    fn check(&self) -> Result<()>;

    fn value(&self, samples: &Samples, eta: &[f64]) -> f64;

    /// A subgradient.
    fn gradient(&self, samples: &Samples, eta: &[f64]) -> Vec<f64>;

    /// Entry i of the gradient, for a smooth loss in which it depends on that sample alone.
    fn partial(&self, samples: &Samples, i: usize, eta: f64) -> Option<f64>;

    /// The conjugate at a point of its domain.
    fn conjugate(&self, samples: &Samples, u: &[f64]) -> f64;

    /// The prox of σ times the conjugate, in place. For [`Shape::Norm`] it leaves the projection
    /// onto the unit ball to the caller.
    fn conjugate_prox(&self, samples: &Samples, u: &mut [f64], sigma: f64);

    /// The least s for which u / s is in the conjugate's domain; infinite if a sign is wrong.
    fn gauge(&self, samples: &Samples, u: &[f64]) -> f64;

    /// How far inside the conjugate's domain entry i lies: 0 at an end, 1/4 in the middle, and 1
    /// if there are no ends.
    fn slack(&self, samples: &Samples, i: usize, u: f64) -> f64;

    /// For Newton's method, the second derivative at a sample whose dual has this slack. A loss
    /// without one gives the derivative of its conjugate's prox.
    fn curvature(&self, slack: f64) -> f64;

    /// The constant prediction with the least loss, or one near it.
    fn best_constant(&self, samples: &Samples) -> f64;
}

impl Predictor {
    pub fn is_class(self) -> bool {
        match self {
            Self::Value => false,
            Self::Margin | Self::LogOdds => true,
        }
    }

    /// Whether a constant may be taken from y and added to the intercept.
    pub fn shifts_with_y(self) -> bool {
        match self {
            Self::Value => true,
            Self::Margin | Self::LogOdds => false,
        }
    }
}

impl Shape {
    /// The largest second derivative, or `None` for a loss that has to be dualised.
    pub fn smoothness(self) -> Option<f64> {
        match self {
            Self::Quadratic => Some(1.0),
            Self::Smooth(bound) => Some(bound),
            Self::PiecewiseLinear | Self::Norm => None,
        }
    }
}

/// A loss with its responses and weights.
#[derive(Clone, Debug)]
pub(crate) struct Samples {
    pub loss: Arc<dyn Function>,
    pub y: Vec<f64>,
    /// √w.
    pub root: Vec<f64>,
}

impl Samples {
    pub fn len(&self) -> usize {
        self.y.len()
    }

    pub fn shape(&self) -> Shape {
        self.loss.properties().shape
    }

    pub fn is_smooth(&self) -> bool {
        self.shape().smoothness().is_some()
    }

    /// √w ⊙ v.
    pub fn weighted(&self, v: &[f64]) -> Vec<f64> {
        self.root.iter().zip(v).map(|(root, v)| root * v).collect()
    }

    /// (√w, y, v / √w) for each sample of positive weight.
    pub fn unweighted<'s>(&'s self, v: &'s [f64]) -> impl Iterator<Item = (f64, f64, f64)> + 's {
        let all = self.root.iter().zip(&self.y).zip(v);
        all.filter(|((root, _), _)| **root > 0.0).map(|((&root, &y), v)| (root, y, v / root))
    }

    pub fn value(&self, eta: &[f64]) -> f64 {
        self.loss.value(self, eta)
    }

    pub fn gradient(&self, eta: &[f64]) -> Vec<f64> {
        self.loss.gradient(self, eta)
    }

    pub fn conjugate(&self, u: &[f64]) -> f64 {
        self.loss.conjugate(self, u)
    }

    pub fn conjugate_prox(&self, u: &mut [f64], sigma: f64) {
        self.loss.conjugate_prox(self, u, sigma);
    }

    pub fn gauge(&self, u: &[f64]) -> f64 {
        self.loss.gauge(self, u)
    }

    pub fn slack(&self, i: usize, u: f64) -> f64 {
        self.loss.slack(self, i, u)
    }

    /// The second derivative at each sample, where the gradient is u.
    pub fn curvature(&self, u: &[f64]) -> Vec<f64> {
        u.iter().enumerate().map(|(i, &u)| self.loss.curvature(self.slack(i, u))).collect()
    }

    pub fn best_constant(&self) -> f64 {
        self.loss.best_constant(self)
    }

    /// Whether longer multiples of η drive the loss towards 0 without reaching it.
    pub fn are_separated_by(&self, eta: &[f64]) -> bool {
        match self.loss.properties().predictor {
            Predictor::LogOdds => self.unweighted(eta).all(|(_, y, eta)| y * eta > 0.0),
            Predictor::Value | Predictor::Margin => false,
        }
    }

    /// (y, w) for each sample of positive weight.
    fn counted(&self) -> impl Iterator<Item = (f64, f64)> + Clone + '_ {
        self.y.iter().zip(&self.root).map(|(&y, root)| (y, root * root)).filter(|s| s.1 > 0.0)
    }

    /// The weighted mean of y. It sums deviations from the first value, so a constant y is exact.
    pub(super) fn mean(&self) -> f64 {
        let first = self.counted().next().map_or(0.0, |(y, _)| y);
        let total: f64 = self.counted().map(|(_, w)| w).sum();
        first + self.counted().map(|(y, w)| (y - first) * w).sum::<f64>() / total
    }

    /// The least y that has this share of the weight at or below it.
    pub(super) fn quantile(&self, share: f64) -> f64 {
        let mut sorted: Vec<_> = self.counted().collect();
        sorted.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (total, mut below) = (self.counted().map(|(_, w)| w).sum::<f64>(), 0.0);
        let reached = sorted.iter().find(|(_, w)| {
            below += w;
            below >= share * total
        });
        reached.or(sorted.last()).map_or(0.0, |&(y, _)| y)
    }
}
