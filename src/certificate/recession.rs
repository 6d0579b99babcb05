//! Finds a direction of recession: one that no penalty touches, along which a likelihood rises for ever.
//!
//! The loss then falls as exp(−t), so Newton's steps keep a length near 1 while their gain vanishes.
//! Near a finite optimum they shrink with it.

use super::gap::Certifier;
use super::profile::{MAX_STEPS, Profile};
use super::repair::eliminate;
use super::unpenalised::{Unpenalised, predictions};
use crate::error::Result;
use crate::factor::solve_gram;
use crate::problem::loss::Samples;
use crate::progress::Interrupt;
use crate::vector::{dot, largest, norm, rows_of, which};

/// The most flops that one step may take: about a second's worth.
const MAX_STEP_WORK: f64 = 2e9;
/// Steps end once they promise less than this share of the loss at zero.
const LAST_GAIN: f64 = 1e-11;
/// If the last two still change a row's predictor by this much, they would never end.
const LONG_STEP: f64 = 0.5;
/// A column is named if it has this share of the largest part in the direction.
const NAMED_SHARE: f64 = 0.05;

impl Certifier<'_> {
    /// The columns of such a direction, with the intercept's last. `None` if none is found, as none is
    /// where there are bounds, or too many unpenalised directions.
    pub fn recession(&self, interrupt: &Interrupt) -> Result<Option<Vec<u32>>> {
        let (form, samples) = (&self.form, &*self.form.samples);
        let elimination = samples.predictor().is_logarithm().then(|| eliminate(form)).flatten();
        let directions = elimination.map(|own| own.directions).filter(|directions| {
            let (count, n) = (directions.rows() as f64, samples.len() as f64);
            count > 0.0
                && count * count * n.max(count) <= MAX_STEP_WORK
                && !form.is_bounded_along(directions)
        });
        let Some(directions) = directions else { return Ok(None) };
        let own;
        let unpenalised = match self.directions() {
            Some(known) => &**known,
            None => {
                let Some(rows) = predictions(form, &self.operator, &directions, interrupt)? else {
                    return Ok(None);
                };
                own = Unpenalised::new(&rows, interrupt.clone());
                &own
            }
        };
        let weights = endless_step(unpenalised, samples, self.null_loss, interrupt)
            .and_then(|step| weights_of(&unpenalised.columns, &step));
        let weights = self.ranks().broadcast(weights.unwrap_or_default())?;
        Ok((!weights.is_empty()).then(|| {
            let features = form.to_features(&directions.transposed_times(&weights));
            let part = |j: usize| features[j].abs() * self.operator.lengths[j / form.responses];
            let most = largest((0..features.len()).map(part));
            rows_of(&which(features.len(), |j| part(j) > NAMED_SHARE * most), form.responses)
        }))
    }
}

fn endless_step(
    unpenalised: &Unpenalised,
    samples: &Samples,
    null_loss: f64,
    interrupt: &Interrupt,
) -> Option<Vec<f64>> {
    let zero = vec![0.0; samples.len()];
    let (mut profile, mut long_steps) =
        (Profile::new(samples, unpenalised.basis(samples)?, zero.clone(), zero), 0);
    for _ in (0..MAX_STEPS).take_while(|_| !interrupt.is_due()) {
        profile.hessian = None;
        let (step, gain) = profile.step()?;
        let is_long = samples.unweighted(&step).any(|(.., change)| change.abs() >= LONG_STEP);
        long_steps = if is_long { long_steps + 1 } else { 0 };
        if gain <= LAST_GAIN * null_loss {
            return (long_steps >= 2).then_some(step);
        }
    }
    None
}

/// The combination of these columns that comes closest to `target`.
fn weights_of(columns: &[Vec<f64>], target: &[f64]) -> Option<Vec<f64>> {
    let mut weights = Vec::from_iter(columns.iter().map(|column| dot(column, target)));
    let is_empty = |j: usize, k: usize| j == k && norm(&columns[j]) == 0.0;
    solve_gram(
        |j, k| dot(&columns[j], &columns[k]) + f64::from(is_empty(j, k)),
        1e-10,
        &mut weights,
    )?;
    Some(weights)
}
