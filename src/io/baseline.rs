//! The baseline hazard that a Cox model keeps, and the survival that follows from it.

use serde::{Deserialize, Serialize};

use super::data::names::composed;
use super::message::{Parsed, show, show_some};
use crate::elementary::log_add_exp;
use crate::parameter::STRATA;
use crate::problem::Problem;
use crate::problem::loss::Survival;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Stratum {
    /// `None` for the only one of a model without strata.
    pub label: Option<String>,
    /// Those of its events, ascending.
    pub times: Vec<f64>,
}

/// Empty unless the loss is Cox's.
pub(super) fn strata(problem: &Problem<'_>) -> Vec<Stratum> {
    let survival = &problem.survival;
    let is_event = |&i: &u32| problem.y[i as usize] > 0.0 && problem.weights[i as usize] > 0.0;
    let stratum = |rows: &[u32]| Stratum {
        label: survival.strata.get(rows[0] as usize).map(usize::to_string),
        times: Vec::from_iter(
            survival
                .ties(rows)
                .filter(|tied| tied.iter().any(is_event))
                .map(|tied| survival.times[tied[0] as usize]),
        ),
    };
    survival.by_stratum().map(stratum).collect()
}

/// The logarithm of the cumulative hazard at each time of each stratum, from that of each step.
pub(super) fn accumulate(strata: &[Stratum], steps: &[f64]) -> Vec<f64> {
    let mut starts = strata.iter().flat_map(|stratum| (0..stratum.times.len()).map(|at| at == 0));
    let sums = steps.iter().scan(0.0, |sum, &step| {
        *sum = if starts.next() == Some(false) { log_add_exp(*sum, step) } else { step };
        Some(*sum)
    });
    sums.collect()
}

/// The chance that a row with this linear predictor has no event up to and including `time`.
pub(super) fn survival(
    strata: &[Stratum],
    logs: &[f64],
    predictor: f64,
    time: f64,
    label: Option<&str>,
) -> Parsed<f64> {
    let labels =
        || show_some(&Vec::from_iter(strata.iter().filter_map(|stratum| stratum.label.as_deref())));
    let place = match (strata, label) {
        ([], _) => return Err("only a Cox model predicts survival".into()),
        ([Stratum { label: None, .. }], _) | ([_], None) => 0,
        (_, None) => {
            return Err(format!(
                "survival needs each row's stratum, from {STRATA}; the model has {}",
                labels()
            ));
        }
        (_, Some(own)) => (strata.iter())
            .position(|stratum| stratum.label.as_deref().map(composed) == Some(composed(own)))
            .ok_or_else(|| {
                format!("the model has no stratum {}; it has {}", show(own), labels())
            })?,
    };
    if time.is_nan() || time < 0.0 {
        return Err(format!("the time is {time}; it must be at least 0"));
    }
    let first: usize = strata[..place].iter().map(|stratum| stratum.times.len()).sum();
    let passed =
        strata[place].times.partition_point(|&event| event <= time * (1.0 + Survival::ROUNDING));
    Ok(logs[first..first + passed].last().map_or(1.0, |log| (-(log + predictor).exp()).exp()))
}
