//! Every metric of predictions for rows that played no part in the fit.

use super::folds::Split;
use super::metric::Metric;
use super::predict::checked;
use super::score::{HeldOut, Scored, score};
use crate::error::{Result, ensure};
use crate::problem::Problem;
use crate::problem::loss::{LossScale, Predictor};
use crate::solve::fit::Fit;

use crate::vector::{gather, places_in, which};

/// How well a model predicts. Each is as the [`Metric`] of its name, and is there if it applies.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Metrics {
    /// The mean loss.
    pub loss: f64,
    /// For a likelihood, the deviance for each unit of weight.
    pub deviance: Option<f64>,
    /// The share that is explained of the loss of these rows' best constant, beside any offset. For the squared loss it is
    /// R². Cross-validation has none.
    pub explained: Option<f64>,
    /// It needs both classes.
    pub auc: Option<f64>,
    /// For classes.
    pub accuracy: Option<f64>,
    /// It needs a comparable pair.
    pub concordance: Option<f64>,
    /// For values and counts.
    pub mae: Option<f64>,
    /// For Cox's loss.
    pub loss_per_event: Option<f64>,
}

impl Metrics {
    /// The means over some folds, and their standard errors.
    pub(super) fn of_folds(
        problem: &Problem<'_>,
        folds: &[(&HeldOut<'_>, &Scored)],
        distinct: f64,
    ) -> [Self; 2] {
        let of = |metric: Metric| {
            Some(score(folds, distinct, 0.0, metric)).filter(|own| !own.metric.is_nan())
        };
        let loss = score(folds, distinct, 0.0, Metric::Loss);
        let others =
            [Metric::Auc, Metric::Accuracy, Metric::Concordance, Metric::Mae, Metric::LossPerEvent];
        let others = others.map(|metric| metric.check(problem).ok().and_then(|()| of(metric)));
        let deviance =
            loss.deviance.or((problem.loss.properties().predictor == Predictor::LogOdds)
                .then_some(2.0 * loss.mean));
        let each = [
            (loss.mean, deviance, others.map(|own| Some(own?.metric))),
            (loss.se, deviance.and(Some(2.0 * loss.se)), others.map(|own| Some(own?.metric_se))),
        ];
        each.map(|(loss, deviance, [auc, accuracy, concordance, mae, loss_per_event])| Self {
            loss,
            deviance,
            explained: None,
            auc,
            accuracy,
            concordance,
            mae,
            loss_per_event,
        })
    }

    /// For a linear predictor of each of the problem's rows, without its offset.
    pub(crate) fn of(problem: &Problem<'_>, eta: &[f64]) -> Self {
        let (n, weights) = (problem.rows(), &problem.weights);
        let split = Split {
            training: vec![0.0; n],
            scoring: weights.clone(),
            held_out: which(n, |i| weights[i] > 0.0),
            unscored: 0,
        };
        let rows = HeldOut::new(problem, split);
        let scored = |eta: &[f64]| {
            rows.score(gather(eta, &places_in(&rows.predicted_rows(), problem.responses)), false)
        };
        let constants = problem.samples(weights, LossScale::Sum).best_constants();
        let (own, null) = (scored(eta), scored(&constants.repeat(n)).excess);
        // Otherwise the best constant is infinite, and only rounding is left of its loss.
        let has_variety = match problem.loss {
            crate::Loss::Poisson => gather(&problem.y, &places_in(&rows.rows, problem.responses))
                .iter()
                .any(|&count| count > 0.0),
            _ => {
                problem.classes.is_empty() || {
                    let mut classes =
                        rows.rows.iter().map(|&i| super::folds::class_of(problem, i as usize));
                    classes.next().is_some_and(|first| classes.any(|class| class != first))
                }
            }
        };
        let explained =
            Some(1.0 - own.excess / null).filter(|share| share.is_finite() && has_variety);
        Self { explained, ..Self::of_folds(problem, &[(&rows, &own)], 1.0)[0] }
    }

    /// Those that apply, under the keys of the command's JSON.
    #[cfg(feature = "cli")]
    pub(crate) fn by_name(&self) -> Vec<(&'static str, f64)> {
        let Self { loss, deviance, explained, auc, accuracy, concordance, mae, loss_per_event } =
            *self;
        let all = [
            ("loss", Some(loss)),
            ("deviance", deviance),
            ("explained", explained),
            ("auc", auc),
            ("accuracy", accuracy),
            ("concordance", concordance),
            ("mae", mae),
            ("loss_per_event", loss_per_event),
        ];
        all.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
    }
}

impl Fit {
    /// Its metrics on the rows of another problem, with that one's loss, weights and offset. The penalties play no part.
    pub fn score(&self, test: &Problem<'_>) -> Result<Metrics> {
        let (own, theirs) = (self.intercepts().len(), test.responses);
        ensure!(
            own == theirs,
            "the fit has {own} responses or classes, but these rows have {theirs}"
        );
        Ok(Metrics::of(test, &checked(test.design(), self.coefficients(), self.intercepts())?))
    }
}
