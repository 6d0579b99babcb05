//! The options that set a job's objective, but for its penalties.

use clap::{Args, ValueEnum};
use serde::{Deserialize, Serialize};

use super::candidates::Values;
use super::optional::with;
use crate::error::{Result, ensure};
use crate::parameter::{CONCAVE, CONCAVE_GAMMA, HUBER_DELTA, LOSS, QUANTILE, TIES};
use crate::{Concave, Loss, LossScale, ProblemBuilder, Ties};

#[derive(Clone, Copy, Debug, Default, PartialEq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum LossName {
    #[default]
    Squared,
    Logistic,
    Hinge,
    Huber,
    Quantile,
    Sqrt,
    Poisson,
    Multinomial,
    Cox,
}

#[derive(Clone, Copy, Debug, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum TiesName {
    Efron,
    Breslow,
}

#[derive(Clone, Copy, Debug, Default, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum ScaleName {
    #[default]
    Mean,
    Sum,
}

#[derive(Clone, Copy, Debug, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum ConcaveName {
    Mcp,
    Scad,
}

/// The loss, the ridge, the later stages, the bounds and the scaling.
#[derive(Args, Clone, Debug, Default, Serialize, Deserialize)]
#[command(next_help_heading = "Model", about = None)]
#[serde(default, deny_unknown_fields)]
pub struct ModelOptions {
    /// The loss of each sample
    #[arg(long, value_enum, default_value_t)]
    loss: LossName,
    /// Average the losses, as glmnet does, or sum them, as the paper does
    #[arg(long, value_enum, default_value_t)]
    loss_scale: ScaleName,
    /// Where the Huber loss turns linear [default: 1]
    #[arg(long, value_name = "DELTA")]
    huber_delta: Option<f64>,
    /// The quantile of the quantile loss [default: 0.5]
    #[arg(long, value_name = "Q")]
    quantile: Option<f64>,
    /// How the cox loss treats events at the same time [default: efron]
    #[arg(long)]
    ties: Option<TiesName>,
    /// Add R/2 times the squared norm of the coefficients
    #[arg(long, value_name = "R", default_value = "0", allow_hyphen_values = true)]
    pub(super) ridge: Option<Values>,
    /// The elastic net: the penalties get this share of λ, and a ridge the rest [default: 1]
    #[arg(long, value_name = "A", allow_hyphen_values = true)]
    pub(super) l1_ratio: Option<Values>,
    /// G times the fit, plus 1 − G times an unpenalised refit with its zeros, fusions and knots [default: 1]
    #[arg(long, value_name = "G", allow_hyphen_values = true)]
    pub(super) relaxed: Option<Values>,
    /// Divide each norm of the penalties by its value in a first, cross-validated fit
    #[arg(long)]
    adaptive: bool,
    /// Let each norm's cost level off; the fit is then a stationary point, and has no gap
    #[arg(long)]
    concave: Option<ConcaveName>,
    /// Where it does so, in multiples of λ [default: 3 for mcp, 3.7 for scad]
    #[arg(long, value_name = "G", allow_hyphen_values = true)]
    pub(super) concave_gamma: Option<Values>,
    /// A lower bound on every coefficient
    #[arg(long, value_name = "V", allow_hyphen_values = true)]
    lower: Option<f64>,
    /// An upper bound on every coefficient
    #[arg(long, value_name = "V", allow_hyphen_values = true)]
    upper: Option<f64>,
    /// Keep every coefficient at or above 0
    #[arg(long)]
    nonnegative: bool,
    /// Fit no intercept
    #[arg(long)]
    no_intercept: bool,
    /// Penalise each coefficient times its column's standard deviation
    #[arg(long)]
    standardize: bool,
}

impl ModelOptions {
    pub(crate) fn loss(&self) -> Result<Loss> {
        for (option, is_given, owner, name) in [
            (HUBER_DELTA, self.huber_delta.is_some(), LossName::Huber, "huber"),
            (QUANTILE, self.quantile.is_some(), LossName::Quantile, "quantile"),
            (TIES, self.ties.is_some(), LossName::Cox, "cox"),
        ] {
            ensure!(!is_given || self.loss == owner, "{option} needs {LOSS} {name}");
        }
        ensure!(
            self.concave_gamma.is_none() || self.concave.is_some(),
            "{CONCAVE_GAMMA} needs {CONCAVE}"
        );
        Ok(match (self.loss, self.ties) {
            (LossName::Squared, _) => Loss::Squared,
            (LossName::Logistic, _) => Loss::Logistic,
            (LossName::Hinge, _) => Loss::Hinge,
            (LossName::Huber, _) => Loss::Huber(self.huber_delta.unwrap_or(1.0)),
            (LossName::Quantile, _) => Loss::Quantile(self.quantile.unwrap_or(0.5)),
            (LossName::Sqrt, _) => Loss::Sqrt,
            (LossName::Poisson, _) => Loss::Poisson,
            (LossName::Multinomial, _) => Loss::Multinomial,
            (LossName::Cox, Some(TiesName::Breslow)) => Loss::Cox(Ties::Breslow),
            (LossName::Cox, _) => Loss::Cox(Ties::Efron),
        })
    }

    /// Whether it asks for a ridge path, which needs no penalty.
    pub(crate) fn is_ridge(&self) -> bool {
        self.l1_ratio.as_ref().is_some_and(|ratio| ratio.all() == [0.0])
    }

    /// Sets all but the loss, which a data set needs first.
    pub(super) fn apply<'a>(&self, builder: ProblemBuilder<'a>) -> ProblemBuilder<'a> {
        let intercept = builder.problem.intercept && !self.no_intercept;
        let scale = match self.loss_scale {
            ScaleName::Mean => LossScale::Mean,
            ScaleName::Sum => LossScale::Sum,
        };
        let builder = builder
            .intercept(intercept)
            .loss_scale(scale)
            .ridge(self.ridge.as_ref().map_or(0.0, Values::first))
            .l1_ratio(self.l1_ratio.as_ref().map_or(1.0, Values::first))
            .relaxed(self.relaxed.as_ref().map_or(1.0, Values::first))
            .adaptive(self.adaptive)
            .standardize(self.standardize);
        let gamma = self.concave_gamma.as_ref().map(Values::first);
        let concave = self.concave.map(|name| match name {
            ConcaveName::Mcp => Concave::Mcp(gamma.unwrap_or(3.0)),
            ConcaveName::Scad => Concave::Scad(gamma.unwrap_or(3.7)),
        });
        let builder = with(builder, concave, ProblemBuilder::concave);
        let builder = with(builder, self.lower, ProblemBuilder::lower);
        let builder = with(builder, self.upper, ProblemBuilder::upper);
        if self.nonnegative { builder.nonnegative() } else { builder }
    }
}
