//! What follows a convex fit: the steps to a stationary point of a concave penalty, and the relaxed refit.

use super::incumbent::Incumbent;
use super::monitor::Monitor;
use super::record::Status;
use super::settings::Call;
use crate::certificate::gap::Certifier;
use crate::error::Result;
use crate::problem::Problem;
use crate::problem::elastic_net::ElasticRidge;

pub(super) struct Stager<'s, 'a> {
    pub call: &'s Call<'s>,
    pub problem: &'s Problem<'a>,
    /// That of the convex problem.
    pub certifier: &'s Certifier<'a>,
    /// The user's weight of each of its norms.
    pub weights: &'s [f64],
    pub ridge: Option<&'s ElasticRidge>,
    pub lambda: f64,
}

/// A stage's answer, with the error that its tolerance applies to.
pub(super) struct Staged {
    pub status: Status,
    pub x: Vec<f64>,
    pub error: f64,
}

impl Stager<'_, '_> {
    /// Replaces the convex fit. The result has the errors of the stages as its residual, and no bound.
    pub fn finish(
        &self,
        monitor: &mut Monitor,
        (status, end): &mut (Status, Incumbent),
    ) -> Result<()> {
        let stages = self.problem.stages;
        let mut now = Staged { status: *status, x: end.best.x.clone(), error: end.error() };
        if let Some(concave) = stages.concave.filter(|_| now.status == Status::Converged) {
            now = self.fold(concave, now, end.latest.y.clone(), monitor)?;
        }
        if stages.relaxed < 1.0 && now.status == Status::Converged {
            now = self.relax(now, monitor)?;
        }
        if *status != Status::Converged && !status.is_halt() {
            monitor.warnings.push(
                "the convex fit stopped short, so it is given as it is, without the later stages"
                    .into(),
            );
        }
        end.best = self.certifier.evaluate(now.x, self.lambda)?;
        end.best.objective -= self.saved_by_folding(&self.norms(&end.best.x));
        (*status, end.bound, end.kkt) = (now.status, None, now.error);
        Ok(())
    }

    /// Without their weights.
    pub(super) fn norms(&self, x: &[f64]) -> Vec<f64> {
        let weighted = self.certifier.form.weighted_norms(x);
        weighted.into_iter().zip(self.weights).map(|(norm, weight)| norm / weight).collect()
    }

    /// How much less these norms cost than in the convex problem.
    pub(super) fn saved_by_folding(&self, norms: &[f64]) -> f64 {
        let Some(concave) = self.problem.stages.concave else { return 0.0 };
        let thresholds = self.weights.iter().map(|weight| self.lambda * weight);
        norms
            .iter()
            .zip(thresholds)
            .map(|(&norm, threshold)| threshold * norm - concave.cost(norm, threshold))
            .sum()
    }
}
