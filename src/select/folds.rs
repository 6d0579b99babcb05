//! Which rows are held out together.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use rand::{RngCore, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::concordance::concordance;
use super::metric::Metric;
use crate::error::{Result, ensure};
use crate::parameter::{FOLD_BY, METRIC, REPEATS};
use crate::problem::Problem;
use crate::problem::loss::Predictor;
use crate::select::predict::most_likely;
use crate::vector::which;

pub(crate) const DEFAULT_FOLDS: usize = 5;
/// Past a hundred, more hardly steady the scores.
pub(super) const MAX_REPEATS: usize = 1000;

/// The folds of a cross-validation. The default is five random ones with seed 0.
#[derive(Clone, Debug)]
#[must_use]
pub struct Folds {
    choice: Choice,
    repeats: usize,
    groups: Option<Vec<usize>>,
    /// Whether rows are dealt one by one, so that those of a subject may be parted.
    is_by_row: bool,
    pub(super) metric: Metric,
    pub(super) keeps_predictions: bool,
}

#[derive(Clone, Debug)]
enum Choice {
    Random(usize, u64),
    Given(Vec<usize>),
    /// Training and held-out rows, which need not make up the whole.
    Splits(Vec<[Vec<usize>; 2]>),
}

/// One fold: each row's weight in the fit, and in its score. A row that is listed twice counts twice.
pub(super) struct Split {
    pub training: Vec<f64>,
    pub scoring: Vec<f64>,
    /// The rows that are held out, ascending. Those of a class that the fit never sees are not scored.
    pub held_out: Vec<u32>,
    pub unscored: usize,
}

/// The folds for one problem.
pub(super) struct Assignment<'f> {
    /// Of all repeats together.
    pub count: usize,
    /// For each repeat, each row's fold from 0. Of several splits that hold it out it is the last, and with none it is 0.
    pub folds: Vec<Vec<usize>>,
    splits: Option<&'f [[Vec<usize>; 2]]>,
}

impl Assignment<'_> {
    pub fn split(&self, problem: &Problem<'_>, fold: usize) -> Split {
        let (weights, n) = (&problem.weights, problem.rows());
        let (mut training, mut scoring) = (vec![0.0; n], vec![0.0; n]);
        if let Some([fitted, held_out]) = self.splits.map(|splits| &splits[fold]) {
            fitted.iter().for_each(|&i| training[i] += weights[i]);
            held_out.iter().for_each(|&i| scoring[i] += weights[i]);
        } else {
            let each = self.count / self.folds.len();
            for (i, &own) in self.folds[fold / each].iter().enumerate() {
                (if own == fold % each { &mut scoring } else { &mut training })[i] = weights[i];
            }
        }
        let mut unscored = 0;
        if problem.loss.properties().predictor == Predictor::Logits {
            // Such a row has the probability 0 at every λ.
            let is_learnt = classes_learnt(problem, &training);
            for i in (0..n).filter(|&i| !is_learnt[class_of(problem, i)]) {
                unscored += usize::from(std::mem::take(&mut scoring[i]) > 0.0);
            }
        }
        Split { held_out: which(n, |i| scoring[i] > 0.0), training, scoring, unscored }
    }
}

impl Default for Folds {
    fn default() -> Self {
        Self::random(DEFAULT_FOLDS, 0)
    }
}

impl Folds {
    fn of(choice: Choice) -> Self {
        Self {
            is_by_row: matches!(choice, Choice::Random(..)),
            choice,
            repeats: 1,
            groups: None,
            metric: Metric::default(),
            keeps_predictions: false,
        }
    }

    /// `count` folds of nearly equal size, stratified by class or by event.
    pub fn random(count: usize, seed: u64) -> Self {
        Self::of(Choice::Random(count, seed))
    }

    /// One label per row; rows with the same label form a fold.
    pub fn given(labels: impl IntoIterator<Item = usize>) -> Self {
        Self::of(Choice::Given(labels.into_iter().collect()))
    }

    pub(crate) fn splits(splits: Vec<[Vec<usize>; 2]>, is_by_row: bool) -> Self {
        Self { is_by_row, ..Self::of(Choice::Splits(splits)) }
    }

    /// Draws random folds this many times. That steadies the scores, but does not shrink their standard error.
    pub fn repeats(self, repeats: usize) -> Self {
        Self { repeats, ..self }
    }

    /// One label per row, such as its patient. Rows with the same label stay in one random fold.
    pub fn by(self, labels: impl IntoIterator<Item = usize>) -> Self {
        Self { groups: Some(labels.into_iter().collect()), is_by_row: false, ..self }
    }

    /// Sets what λ is chosen by. The default is the loss.
    pub fn metric(self, metric: Metric) -> Self {
        Self { metric, ..self }
    }

    /// Whether to keep the [held-out predictions](crate::CrossValidation::predictions), which take 8 bytes
    /// for each row and λ.
    pub fn keep_predictions(self, keeps_predictions: bool) -> Self {
        Self { keeps_predictions, ..self }
    }

    /// The labels that keep rows together.
    pub(super) fn groups(&self) -> Option<&[usize]> {
        self.groups.as_deref()
    }

    /// Random ones that keep these together.
    pub(crate) fn within(count: usize, seed: u64, groups: Option<&[usize]>) -> Self {
        groups
            .into_iter()
            .fold(Self::random(count, seed), |folds, labels| folds.by(labels.iter().copied()))
    }

    /// How many there are, in all repeats.
    pub(crate) fn count(&self) -> usize {
        match &self.choice {
            Choice::Random(count, _) => count.saturating_mul(self.repeats),
            Choice::Given(labels) => BTreeSet::from_iter(labels).len(),
            Choice::Splits(splits) => splits.len(),
        }
    }

    /// A warning if the rows of one subject may be on both sides of a split.
    pub(super) fn caveat(&self, problem: &Problem<'_>) -> Option<String> {
        (self.is_by_row && !problem.survival.starts.is_empty()).then(|| format!("the rows have starts and stops; if a subject has several, keep them in one fold with {FOLD_BY}"))
    }

    pub(super) fn assign(&self, problem: &Problem<'_>) -> Result<Assignment<'_>> {
        self.metric.check(problem)?;
        ensure!(
            (1..=MAX_REPEATS).contains(&self.repeats),
            "{REPEATS} is {}; it must be from 1 to {MAX_REPEATS}",
            self.repeats
        );
        ensure!(
            matches!(self.choice, Choice::Random(..))
                || (self.repeats == 1 && self.groups.is_none()),
            "{REPEATS} and {FOLD_BY} need random folds, and these are given"
        );

        let n = problem.rows();
        let (count, folds) = match &self.choice {
            &Choice::Random(count, seed) => {
                let units = units(problem, self.groups.as_deref())?;
                let (most, noun) = (
                    units.iter().filter(|unit| !unit.0.0).count(),
                    if self.groups.is_some() { "labels" } else { "rows" },
                );
                ensure!(
                    (2..=most).contains(&count),
                    "{most} {noun} allow 2 to {most} folds, not {count}"
                );
                let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
                (
                    count * self.repeats,
                    (0..self.repeats).map(|_| deal(&units, n, count, &mut random)).collect(),
                )
            }
            Choice::Splits(splits) => {
                ensure!(!splits.is_empty(), "cross-validation needs at least one split");
                let last = splits.iter().flatten().flatten().max().copied().unwrap_or(0);
                ensure!(last < n, "a split has row {last}, but X has {n} rows");
                let mut folds = vec![0; n];
                for (fold, [_, held_out]) in splits.iter().enumerate() {
                    held_out.iter().for_each(|&i| folds[i] = fold);
                }
                (splits.len(), vec![folds])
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
                    vec![
                        labels
                            .iter()
                            .map(|label| distinct.partition_point(|other| other < label))
                            .collect(),
                    ],
                )
            }
        };
        let splits =
            if let Choice::Splits(splits) = &self.choice { Some(&splits[..]) } else { None };
        let assignment = Assignment { count, folds, splits };
        let mut has_pair = self.metric != Metric::Concordance;
        for fold in 0..count {
            let (number, split) = (fold + 1, assignment.split(problem, fold));
            has_pair = has_pair
                || concordance(
                    problem,
                    &split.scoring,
                    &split.held_out,
                    &vec![0.0; split.held_out.len()],
                )
                .is_some();
            ensure!(
                split.held_out.len() + split.unscored > 0,
                "fold {number} has only rows of weight 0"
            );
            ensure!(
                split.training.iter().any(|&weight| weight > 0.0),
                "fold {number} leaves no row with weight to learn from"
            );
            let is_learnt = classes_learnt(problem, &split.training);
            let has_two = is_learnt.iter().filter(|&&is_learnt| is_learnt).count() > 1;
            ensure!(
                problem.classes.is_empty() || (has_two && !split.held_out.is_empty()),
                "fold {number} holds every row of one class, so the others cannot learn it"
            );
            ensure!(
                problem.survival.times.is_empty() || is_learnt[1],
                "fold {number} holds every event, so the others have none to learn from"
            );
        }
        ensure!(
            has_pair,
            "no fold has a comparable pair of rows for {METRIC} concordance; use fewer folds"
        );
        Ok(assignment)
    }
}

/// Rows that stay together: their stratum, which is last for rows without weight, and the rows.
type Unit = ((bool, usize), Vec<usize>);

/// Each row by itself, or the rows of each label.
fn units(problem: &Problem<'_>, labels: Option<&[usize]>) -> Result<Vec<Unit>> {
    let (n, mut units) = (problem.rows(), BTreeMap::<usize, Vec<usize>>::new());
    let count = labels.map_or(n, <[_]>::len);
    ensure!(count == n, "X has {n} rows but {FOLD_BY} has {count} labels");
    (0..n).for_each(|i| units.entry(labels.map_or(i, |labels| labels[i])).or_default().push(i));
    let unit = |rows: Vec<usize>| {
        let class = rows.iter().map(|&i| class_of(problem, i)).max().unwrap_or(0);
        ((rows.iter().all(|&i| problem.weights[i] == 0.0), class), rows)
    };
    Ok(units.into_values().map(unit).collect())
}

/// Deals the units out stratum by stratum, the larger first, each to the fold that has the fewest rows.
fn deal(units: &[Unit], rows: usize, count: usize, random: &mut Xoshiro256PlusPlus) -> Vec<usize> {
    // Sorting by raw draws keeps a seed's folds the same in every release of rand.
    let mut order = Vec::from_iter(
        units.iter().map(|(stratum, rows)| (stratum, Reverse(rows.len()), random.next_u64(), rows)),
    );
    order.sort_unstable();
    let (mut folds, mut sizes) =
        (vec![0; rows], BTreeSet::from_iter((0..count).map(|fold| (0, fold))));
    for (.., rows) in order {
        let (size, fold) = sizes.pop_first().unwrap_or_default();
        sizes.insert((size + rows.len(), fold));
        rows.iter().for_each(|&i| folds[i] = fold);
    }
    folds
}

fn classes_learnt(problem: &Problem<'_>, training: &[f64]) -> Vec<bool> {
    let mut is_learnt = vec![false; problem.classes.len().max(2)];
    let fitted = (0..training.len()).filter(|&i| training[i] > 0.0);
    fitted.for_each(|i| is_learnt[class_of(problem, i)] = true);
    is_learnt
}

/// A row's class, or 1 for an event, or else 0.
pub(crate) fn class_of(problem: &Problem<'_>, row: usize) -> usize {
    let y = &problem.y[row * problem.responses..][..problem.responses];
    match problem.loss.properties().predictor {
        Predictor::Value | Predictor::LogMean => 0,
        Predictor::Margin | Predictor::LogOdds | Predictor::LogHazard => usize::from(y[0] > 0.0),
        Predictor::Logits => most_likely(y),
    }
}
