//! What the solver needs to know about a loss.
//!
//! Every vector here is scaled by the roots of the sample weights, as the operator A yields it:
//! `eta[i]` is √wᵢ·ηᵢ. The weighted inner product is then the plain one.

use std::fmt::Debug;
use std::sync::Arc;

use super::curvature::Curvature;
use super::pointwise::Pointwise;
use super::risk_sets::RiskSets;
use super::samples::Samples;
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
    /// The logarithm of an expected count.
    LogMean,
    /// The log-probability of each class, up to a constant of the row. y is 1 for its class, else 0.
    Logits,
    /// The logarithm of a hazard, up to a constant. y is 1 for an event, else 0.
    LogHazard,
}

/// The form of a loss, which decides the algorithms that can minimise it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Shape {
    /// Its second derivative is 1 everywhere.
    Quadratic,
    /// Its second derivative is at most this.
    Smooth(f64),
    /// Its second derivative has no useful bound. Near an optimum it is about y, on average.
    LocallySmooth,
    /// An optimum usually sits on kinks, where the gradient is not unique.
    PiecewiseLinear,
    /// The length of the residual vector, so its dual lives in the unit ball.
    Norm,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Properties {
    /// As `--loss` takes it and the model file stores it.
    pub name: &'static str,
    /// WGSL with `conjugate_prox` and, if the loss is smooth, `derivative`. For a loss without a
    /// [`Conjugate`], it is the whole kernel of its gradient.
    pub shader: &'static str,
    /// The shader gets it as `params.parameter`.
    pub parameter: Option<f64>,
    pub predictor: Predictor,
    pub shape: Shape,
    /// Whether it has curvature everywhere, so that one expansion describes it for a whole step.
    pub strictly_convex: bool,
}

/// A loss as a function of all predictions, which is never negative. It has no default methods, so
/// that a new loss has to answer each question. A sum over the samples gets it from `Pointwise`.
///
/// Its η includes the offset.
pub(crate) trait Function: Debug + Send + Sync {
    fn properties(&self) -> Properties;

    /// The loss of one sample, if it is a sum over them.
    fn pointwise(self: Arc<Self>) -> Option<Arc<dyn Pointwise>>;

    /// `None` for a smooth loss that couples its samples. Its dual must then be a true gradient.
    fn dual(&self) -> Option<&dyn Conjugate>;

    /// For a loss on survival times.
    fn risk_sets(&self) -> Option<&RiskSets>;

    /// Checks the parameter.
    fn check(&self) -> Result<()>;

    fn value(&self, samples: &Samples, eta: &[f64]) -> f64;

    /// A subgradient.
    fn gradient(&self, samples: &Samples, eta: &[f64]) -> Vec<f64>;

    /// Entry i of the gradient, for a smooth loss in which it depends on that sample alone.
    fn partial(&self, samples: &Samples, i: usize, eta: f64) -> Option<f64>;

    /// For Newton's method, the second derivatives at η, where the dual is u. A loss without any
    /// gives the derivative of its conjugate's prox.
    fn curvature(&self, samples: &Samples, eta: &[f64], u: &[f64]) -> Curvature;

    /// For the samples of one response, the constant that beside the offset has the least loss, or
    /// one near it.
    fn best_constant(&self, samples: &Samples) -> f64;
}

/// The conjugate of a loss, in closed form.
pub(crate) trait Conjugate {
    /// At a point of its domain.
    fn at(&self, samples: &Samples, u: &[f64]) -> f64;

    /// The prox of σ times it, in place. For [`Shape::Norm`] it leaves the projection onto the unit
    /// ball to the caller.
    fn prox(&self, samples: &Samples, u: &mut [f64], sigma: f64);

    /// The least s for which u / s is in its domain; infinite if a sign is wrong.
    fn gauge(&self, samples: &Samples, u: &[f64]) -> f64;

    /// How far inside its domain each entry lies: 0 at an end, and 1/4 midway between two. With one end
    /// it is the distance, and with none 1.
    fn slacks(&self, samples: &Samples, u: &[f64]) -> Vec<f64>;
}

impl Predictor {
    /// Whether y holds two classes, as ±1.
    pub fn is_class(self) -> bool {
        match self {
            Self::Margin | Self::LogOdds => true,
            Self::Value | Self::LogMean | Self::Logits | Self::LogHazard => false,
        }
    }

    /// Whether a constant may be taken from y and added to the intercept.
    pub fn shifts_with_y(self) -> bool {
        match self {
            Self::Value => true,
            Self::Margin | Self::LogOdds | Self::LogMean | Self::Logits | Self::LogHazard => false,
        }
    }

    /// Whether the loss can fall for ever along a ray, as a likelihood on a log scale can.
    pub fn is_logarithm(self) -> bool {
        match self {
            Self::LogOdds | Self::LogMean | Self::Logits | Self::LogHazard => true,
            Self::Value | Self::Margin => false,
        }
    }
}

impl Shape {
    /// The largest second derivative, or `None` for a loss that fixed steps have to dualise.
    pub fn smoothness(self) -> Option<f64> {
        match self {
            Self::Quadratic => Some(1.0),
            Self::Smooth(bound) => Some(bound),
            Self::LocallySmooth | Self::PiecewiseLinear | Self::Norm => None,
        }
    }

    pub fn is_smooth(self) -> bool {
        self == Self::LocallySmooth || self.smoothness().is_some()
    }
}
