//! Which rows are held out together.

use rand::{RngCore, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::score::most_likely;
use crate::error::{Result, ensure};
use crate::problem::Problem;
use crate::problem::loss::Predictor;

/// The folds of a cross-validation. The default is five random ones with seed 0.
#[derive(Clone, Debug)]
pub struct Folds(Choice);

#[derive(Clone, Debug)]
enum Choice {
    Random(usize, u64),
    Given(Vec<usize>),
}

impl Default for Folds {
    fn default() -> Self {
        Self::random(5, 0)
    }
}

impl Folds {
    /// `count` folds of nearly equal size, stratified by class or by event.
    pub fn random(count: usize, seed: u64) -> Self {
        Self(Choice::Random(count, seed))
    }

    /// One label per row; rows with the same label form a fold.
    pub fn given(labels: impl IntoIterator<Item = usize>) -> Self {
        Self(Choice::Given(labels.into_iter().collect()))
    }

    /// The number of folds, and each row's fold from 0.
    pub(super) fn assign(&self, problem: &Problem<'_>) -> Result<(usize, Vec<usize>)> {
        let (n, counts) = (problem.rows(), |i: usize| problem.weights[i] > 0.0);
        let (count, folds) = match &self.0 {
            &Choice::Random(count, seed) => {
                let rows = (0..n).filter(|&i| counts(i)).count();
                ensure!(
                    (2..=rows).contains(&count),
                    "{rows} rows allow 2 to {rows} folds, not {count}"
                );
                // Sorting by raw draws keeps a seed's folds the same in every release of rand.
                let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
                let stratum = |i: usize| (!counts(i), class_of(problem, i));
                let mut order: Vec<_> =
                    (0..n).map(|i| (stratum(i), random.next_u64(), i)).collect();
                order.sort_unstable();
                let mut folds = vec![0; n];
                order.iter().enumerate().for_each(|(turn, row)| folds[row.2] = turn % count);
                (count, folds)
            }
            Choice::Given(labels) => {
                ensure!(
                    labels.len() == n,
                    "X has {n} rows but there are {} fold labels",
                    labels.len()
                );
                let mut distinct = labels.clone();
                distinct.sort_unstable();
                distinct.dedup();
                ensure!(
                    distinct.len() > 1,
                    "cross-validation needs at least two folds, but all labels are equal"
                );
                (
                    distinct.len(),
                    labels
                        .iter()
                        .map(|label| distinct.partition_point(|other| other < label))
                        .collect(),
                )
            }
        };
        for fold in 0..count {
            let number = fold + 1;
            ensure!(
                (0..n).any(|i| folds[i] == fold && counts(i)),
                "fold {number} has only rows of weight 0"
            );
            let mut is_learnt = vec![false; problem.classes.len().max(2)];
            let training = (0..n).filter(|&i| folds[i] != fold && counts(i));
            training.for_each(|i| is_learnt[class_of(problem, i)] = true);
            ensure!(
                problem.classes.is_empty() || !is_learnt.contains(&false),
                "fold {number} holds every row of one class, so the others cannot learn it"
            );
            ensure!(
                problem.survival.times.is_empty() || is_learnt[1],
                "fold {number} holds every event, so the others have none to learn from"
            );
        }
        Ok((count, folds))
    }
}

/// A row's class, or 1 for an event, or else 0.
fn class_of(problem: &Problem<'_>, row: usize) -> usize {
    let y = &problem.y[row * problem.responses..][..problem.responses];
    match problem.loss.properties().predictor {
        Predictor::Value | Predictor::LogMean => 0,
        Predictor::Margin | Predictor::LogOdds | Predictor::LogHazard => usize::from(y[0] > 0.0),
        Predictor::Logits => most_likely(y),
    }
}
