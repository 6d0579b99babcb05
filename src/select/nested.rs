//! Nested cross-validation. The best score of a search flatters it, so the whole search is repeated without each outer fold,
//! and its choice is scored there.

use super::batch;
use super::cv::CrossValidation;
use super::folds::{Assignment, Folds};
use super::lambdas::Lambdas;
use super::predict::on_rows;
use super::score::{HeldOut, distinct_folds};
use super::test_set::Metrics;
use crate::error::{Result, check_weight};
use crate::parameter::OUTER_FOLDS;
use crate::problem::Problem;
use crate::solve::record::Status;
use crate::solve::solver::Solver;

/// How well a whole procedure predicts rows that it never saw.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NestedCv {
    /// The means over the outer folds, by their weight. `None` if a cancel or time limit left none.
    pub mean: Option<Metrics>,
    /// Their standard errors.
    pub se: Option<Metrics>,
    /// The λ that was chosen without each outer fold that finished.
    pub lambdas: Vec<f64>,
    /// `Converged` only if every fit did.
    pub status: Status,
}

/// The outer folds of one y, with the best candidate that each has been offered.
pub(crate) struct Outer<'f> {
    assignment: Assignment<'f>,
    standard_errors: f64,
    choices: Vec<Option<Choice>>,
    /// How many candidates each has been offered.
    offers: Vec<usize>,
    status: Status,
}

struct Choice {
    rank: (bool, f64),
    lambda: f64,
    predictions: Vec<f64>,
}

impl<'f> Outer<'f> {
    /// A search chooses the largest λ within so many `standard_errors` of its best.
    pub fn new(problem: &Problem<'_>, folds: &'f Folds, standard_errors: f64) -> Result<Self> {
        let assignment = folds
            .assign(problem)
            .map_err(|error| error.within(format_args!("for {OUTER_FOLDS}")))?;
        let (choices, offers) =
            ((0..assignment.count).map(|_| None).collect(), vec![0; assignment.count]);
        Ok(Self { assignment, standard_errors, choices, offers, status: Status::Converged })
    }

    /// A candidate without the rows of this fold.
    pub fn training<'a>(folds: &Folds, problem: Problem<'a>, fold: usize) -> Result<Problem<'a>> {
        Ok(Problem { weights: folds.assign(&problem)?.split(&problem, fold).training, ..problem })
    }

    /// Takes the cross-validation of such a candidate. `problem` has all rows.
    pub fn offer(
        &mut self,
        problem: &Problem<'_>,
        fold: usize,
        cv: &CrossValidation,
    ) -> Result<()> {
        let rank = cv.rank();
        self.status = Status::overall([self.status, cv.status()]);
        self.offers[fold] += usize::from(!rank.0);
        let is_better = self.choices[fold].as_ref().is_none_or(|earlier| rank < earlier.rank);
        if let Some(fit) = cv.largest_within(self.standard_errors).filter(|_| is_better) {
            let rows = HeldOut::new(problem, self.assignment.split(problem, fold)).predicted_rows();
            let predictions =
                on_rows(problem.design(), rows, fit.coefficients(), fit.intercepts())?;
            self.choices[fold] = Some(Choice { rank, lambda: fit.lambda(), predictions });
        }
        Ok(())
    }

    /// From the folds that were offered all `candidates`. `halt` is how the rest of the call ended.
    pub fn finish(self, problem: &Problem<'_>, candidates: usize, halt: Status) -> NestedCv {
        let (mut lambdas, mut folds) = (Vec::new(), Vec::new());
        for (fold, choice) in
            self.choices.into_iter().enumerate().filter(|own| self.offers[own.0] == candidates)
        {
            if let Some(Choice { lambda, predictions, .. }) = choice {
                let held_out = HeldOut::new(problem, self.assignment.split(problem, fold));
                lambdas.push(lambda);
                folds.push((held_out.score(predictions, false), held_out));
            }
        }
        let folds = Vec::from_iter(folds.iter().map(|(scored, held_out)| (held_out, scored)));
        let distinct = distinct_folds(&Vec::from_iter(folds.iter().map(|fold| fold.0)));
        let both = (!folds.is_empty()).then(|| Metrics::of_folds(problem, &folds, distinct));
        // Only a halt keeps a search from being begun.
        let is_cut =
            self.offers.iter().any(|&offers| offers < candidates) && !self.status.is_halt();
        let status = if is_cut { halt } else { self.status };
        NestedCv { mean: both.map(|both| both[0]), se: both.map(|both| both[1]), lambdas, status }
    }
}

impl Solver {
    /// Scores the procedure that cross-validates these candidates on the `inner` folds, takes the best, and refits it at
    /// the largest λ within so many `standard_errors` of its best: 0 for `lambda_min`, and 1 for `lambda_1se`.
    ///
    /// The candidates share X, y and the weights. All their fits share its reads.
    pub fn nested_cv(
        &self,
        candidates: &[Problem<'_>],
        lambdas: &Lambdas,
        [outer, inner]: [&Folds; 2],
        standard_errors: f64,
    ) -> Result<NestedCv> {
        batch::check(candidates, lambdas)?;
        check_weight(standard_errors, format_args!("the number of standard errors"))?;
        let (count, mut done) = (candidates.len(), 0);
        let mut folds = Outer::new(&candidates[0], outer, standard_errors)?;
        let problem =
            |at: usize| Outer::training(outer, candidates[at % count].clone(), at / count);
        self.cv_in_turn(
            outer.count().saturating_mul(count),
            &problem,
            (lambdas, inner),
            &mut |_, cv| {
                done += 1;
                folds.offer(&candidates[0], (done - 1) / count, &cv)
            },
        )?;
        Ok(folds.finish(&candidates[0], count, Status::Interrupted))
    }
}
