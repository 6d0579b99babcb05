//! Which rows are held out together.

use rand::{RngCore, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::error::{Result, ensure};
use crate::problem::Problem;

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
    /// `count` folds of nearly equal size, stratified if y holds classes.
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
                let stratum =
                    |i: usize| (!counts(i), problem.loss.is_classifier() && problem.y[i] > 0.0);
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
            let trains =
                |class: f64| (0..n).any(|i| folds[i] != fold && counts(i) && problem.y[i] == class);
            ensure!(
                !problem.loss.is_classifier() || (trains(-1.0) && trains(1.0)),
                "fold {number} holds every row of one class, so the others cannot learn it"
            );
        }
        Ok((count, folds))
    }
}
