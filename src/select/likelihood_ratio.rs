//! The classical tests of an unpenalised model with few columns, against the same without some of them.

use faer::linalg::solvers::Solve;
use faer::{Mat, MatRef, Side};
use statrs::distribution::{ChiSquared, ContinuousCDF, FisherSnedecor};

use crate::factor::{Span, solve_gram, times};
use crate::problem::Problem;
use crate::problem::loss::{LossScale, Predictor, Samples};
use crate::storage::Reads;
use crate::vector::{dot, norm, plus};

/// A column counts as a combination of others if less than this share of it is new, as in R's `lm`.
const RANK_CUTOFF: f64 = 1e-7;
/// Newton's steps end once they promise less than this share of the loss, or of 1. Separated classes take some thirty.
const LAST_GAIN: f64 = 1e-10;
const MAX_STEPS: usize = 100;
/// The Hessian is taken again when a step leaves more than this share of the last one's gain.
const SLOW: f64 = 0.1;
/// The Hessian's diagonal gains this share of its size, since Cox's loss is flat along a column that is constant in each stratum.
const FLOOR: f64 = 1e-12;
/// With less curvature than one row has at even odds, the rows count as separated.
const MIN_TRACE: f64 = 0.25;

pub(super) struct Refit {
    samples: Samples,
    /// An orthonormal basis of the weighted predictions, and each column in it, with length 1. A constant comes last.
    basis: Mat<f64>,
    columns: Mat<f64>,
    /// The best predictions in that basis, with their loss and Hessian.
    best: Vec<f64>,
    loss: f64,
    hessian: Mat<f64>,
    /// The residual degrees of freedom, and what a deviance is divided by, unless that is 1 by the model.
    spare: f64,
    dispersion: Option<f64>,
}

/// An orthonormal basis for columns of length 1 or 0.
fn span(columns: MatRef<'_, f64>) -> Option<Mat<f64>> {
    let block =
        |some: std::ops::Range<usize>| Some(columns.subcols(some.start, some.len()).to_owned());
    let is_noise = |weights: &[f64], length: f64| length <= RANK_CUTOFF * norm(weights);
    Some(Span::new(columns.nrows(), &vec![1.0; columns.ncols()], block, is_noise)?.basis)
}

impl Refit {
    /// On these ascending features, and the rows that have weight. `None` if its numbers overflow, or leave no residual.
    pub fn new(
        problem: &Problem<'_>,
        weights: &[f64],
        features: &[u32],
        reads: &Reads,
    ) -> Option<Self> {
        let samples = problem.samples(weights, LossScale::Sum);
        let (n, total) = (problem.rows(), weights.iter().sum::<f64>());
        let mut x = Mat::from_fn(n, features.len() + usize::from(problem.intercept), |_, j| {
            f64::from(j == features.len())
        });
        problem
            .design()
            .select(features, None, reads)
            .for_each_in(0..n, |i, j, value| x[(i, j)] += value);
        for j in 0..x.ncols() {
            let column = x.col_as_slice_mut(j);
            // From a value that has weight, so that a constant column becomes exactly 0.
            let first = column[weights.iter().position(|&weight| weight > 0.0)?];
            let mean = first
                + column.iter().zip(weights).map(|(x, w)| (x - first) * w).sum::<f64>() / total;
            let centre = if problem.allows_centring() && j < features.len() { mean } else { 0.0 };
            column.iter_mut().zip(&samples.root).for_each(|(x, root)| *x = (*x - centre) * root);
            let length = norm(column).max(f64::MIN_POSITIVE);
            column.iter_mut().for_each(|x| *x /= length);
        }
        let basis = span(x.as_ref())?;
        let (rank, rows) = (basis.ncols(), weights.iter().filter(|&&weight| weight > 0.0).count());
        let best = match problem.intercept {
            true => times(basis.transpose(), &samples.best_constant_fit()),
            false => vec![0.0; rank],
        };
        let (columns, hessian, spare) =
            (basis.transpose() * x, Mat::zeros(0, 0), rows.checked_sub(rank + 1)? as f64 + 1.0);
        let mut refit =
            Self { samples, basis, columns, best, loss: 0.0, hessian, spare, dispersion: None };
        refit.hessian = refit.hessian_at(&refit.best)?;
        (refit.best, refit.loss) =
            refit.minimise(Mat::identity(rank, rank).as_ref(), refit.best.clone())?;
        refit.hessian = refit.hessian_at(&refit.best)?;
        refit.dispersion = match refit.samples.predictor() {
            Predictor::Value => Some(2.0 * refit.loss / spare),
            Predictor::LogMean => Some(refit.pearson() / spare).filter(|&own| own > 1.0),
            _ => Some(refit.inflation()).filter(|&own| own > 1.0),
        };
        Some(refit)
    }

    fn hessian_at(&self, at: &[f64]) -> Option<Mat<f64>> {
        let eta = times(self.basis.as_ref(), at);
        let lower = self
            .samples
            .curvature(&eta, &self.samples.gradient(&eta))
            .gram(self.basis.as_ref(), &|| false)?;
        Some(Mat::from_fn(at.len(), at.len(), |i, j| lower[(i.max(j), i.min(j))]))
    }

    /// Newton's method within an orthonormal `subspace`, from a point of it. It begins with the model's Hessian.
    fn minimise(&self, subspace: MatRef<'_, f64>, mut at: Vec<f64>) -> Option<(Vec<f64>, f64)> {
        let value = |at: &[f64]| self.samples.value(&times(self.basis.as_ref(), at));
        let (mut loss, mut last_gain) = (value(&at), f64::INFINITY);
        let mut hessian = subspace.transpose() * &self.hessian * subspace;
        for _ in 0..MAX_STEPS {
            let u = self.samples.gradient(&times(self.basis.as_ref(), &at));
            let gradient = times(subspace.transpose(), &times(self.basis.transpose(), &u));
            let (mut step, floor) =
                (gradient.clone(), FLOOR * hessian.norm_max() + f64::MIN_POSITIVE);
            solve_gram(|i, j| hessian[(i, j)] + f64::from(i == j) * floor, 0.0, &mut step)?;
            let (gain, step) = (dot(&gradient, &step), times(subspace, &step));
            let mut trials = (0..60)
                .map(|halvings| plus(&at, -0.5f64.powi(halvings), &step))
                .map(|next| (value(&next), next));
            let is_done = gain <= LAST_GAIN * if self.is_gaussian() { loss } else { loss.max(1.0) };
            let Some(next) = (!is_done).then(|| trials.find(|next| next.0 < loss)).flatten() else {
                break;
            };
            (loss, at) = next;
            if gain > SLOW * std::mem::replace(&mut last_gain, gain) {
                hessian = subspace.transpose() * self.hessian_at(&at)? * subspace;
            }
        }
        loss.is_finite().then_some((at, loss))
    }

    fn is_gaussian(&self) -> bool {
        self.samples.predictor() == Predictor::Value
    }

    /// The p-value for dropping the features at these ascending places. `None` if the others stand in for them.
    ///
    /// It is the F test for the squared loss, and the likelihood ratio's otherwise. Where the residuals vary more than
    /// the model allows, it is the quasi-likelihood F test.
    pub fn test(&self, dropped: &[usize]) -> Option<f64> {
        let kept =
            Vec::from_iter((0..self.columns.ncols()).filter(|j| dropped.binary_search(j).is_err()));
        let subspace = span(
            Mat::from_fn(self.best.len(), kept.len(), |i, j| self.columns[(i, kept[j])]).as_ref(),
        )?;
        let lost = self.best.len().checked_sub(subspace.ncols() + 1)? as f64 + 1.0;
        let start = times(subspace.as_ref(), &times(subspace.transpose(), &self.best));
        let deviance = 2.0 * (self.minimise(subspace.as_ref(), start)?.1 - self.loss).max(0.0);

        // Where y is fitted exactly, a deviance that is only rounding says nothing.
        let noise =
            if self.is_gaussian() { (RANK_CUTOFF * 1e-3 * norm(&self.best)).powi(2) } else { 0.0 };
        Some(match self.dispersion {
            _ if deviance <= noise => 1.0,
            Some(0.0) => 0.0,
            Some(dispersion) => {
                FisherSnedecor::new(lost, self.spare).ok()?.sf(deviance / lost / dispersion)
            }
            None => ChiSquared::new(lost).ok()?.sf(deviance),
        })
    }

    /// How many times its χ² a deviance is, when the columns are not few beside the rows (Sur and Candès 2019).
    ///
    /// It is the residuals' sum of squares over what the fit leaves of the curvature's trace, which for the squared loss is
    /// the usual variance. Where the columns separate the rows nothing is left, and their number is a safe bound.
    fn inflation(&self) -> f64 {
        let eta = times(self.basis.as_ref(), &self.best);
        let (u, rank) = (self.samples.gradient(&eta), self.best.len());
        let curvature = self.samples.curvature(&eta, &u);
        let mut curved = self.basis.clone();
        (0..rank).for_each(|j| curvature.multiply(curved.col_as_slice_mut(j)));
        let mut hessian = self.hessian.clone();
        (0..rank).for_each(|j| hessian[(j, j)] += FLOOR * self.hessian.norm_max());
        let used =
            hessian.llt(Side::Lower).map(|factor| factor.solve(curved.transpose() * &curved));
        let left = used
            .map_or(0.0, |used| curvature.trace(u.len()) - used.diagonal().column_vector().sum());
        if left < MIN_TRACE { rank as f64 } else { (dot(&u, &u) / left).min(rank as f64) }
    }

    /// Σ (y − μ)² / μ.
    fn pearson(&self) -> f64 {
        let u = self.samples.gradient(&times(self.basis.as_ref(), &self.best));
        let each = self
            .samples
            .unweighted(&u)
            .map(|(root, y, excess)| (root * excess).powi(2) / (y + excess));
        each.filter(|term| term.is_finite()).sum()
    }
}

/// Against R's `anova` of `lm`, `glm` and `coxph` on the same formulas, without the second column and without the middle two.
#[test]
fn the_tests_are_those_of_r() {
    use crate::{Loss, Ties};
    // The fourth column is the first again, and the last row has no weight.
    let x = ndarray::Array2::from_shape_fn((61, 4), |(i, j)| {
        5.0 + ((i + 1) as f64 * [2.55, 6.55, 12.55, 2.55][j]).sin()
    });
    let noisy =
        Vec::from_iter((0..61).map(|i| x[(i, 0)] - 0.5 * x[(i, 1)] - 2.5 + ((i * i) as f64).cos()));
    let each = |of: fn(f64) -> f64| Vec::from_iter(noisy.iter().copied().map(of));
    let cases = [
        (Loss::Squared, each(|v| v), [9.228518e-04, 3.718509e-03]),
        (Loss::Logistic, each(|v| f64::from(v > 0.0)), [1.345690e-01, 3.255164e-01]),
        (Loss::Poisson, each(|v| v.exp().floor()), [3.156251e-05, 1.505767e-04]),
        (Loss::Poisson, each(|v| (9.0 * v.exp()).floor()), [1.917135e-06, 8.746960e-06]),
        (Loss::Cox(Ties::Efron), each(|v| (4.0 * (-v).exp()).ceil()), [5.442446e-04, 1.700463e-03]),
    ];
    for (loss, y, expected) in cases {
        let problem = Problem::builder(&x, &y).loss(loss).build().unwrap();
        let mut refit = Refit::new(
            &problem,
            &Vec::from_iter((0..61).map(|i| f64::from(i < 60))),
            &[0, 1, 2, 3],
            &Reads::default(),
        )
        .unwrap();
        if loss == Loss::Logistic {
            // sum(residuals(fit, "response")^2) / sum(fit$weights * (1 - hatvalues(fit)))
            assert!((refit.inflation() / 1.09581756 - 1.0).abs() < 1e-5, "{}", refit.inflation());
        }
        refit.dispersion.take_if(|_| !matches!(loss, Loss::Squared | Loss::Poisson));
        for (dropped, expected) in [&[1][..], &[1, 2]].into_iter().zip(expected) {
            assert!(
                (refit.test(dropped).unwrap() / expected - 1.0).abs() < 1e-4,
                "{loss}: {:?}",
                refit.test(dropped)
            );
        }
        assert_eq!(refit.test(&[3]), None);
    }
}

/// A deviance for eight idle columns has mean 8. Among 35 columns and 200 rows, the plain one has about 12 under both losses.
#[test]
fn many_columns_do_not_inflate_the_tests() {
    use crate::{Loss, Ties};
    use rand::{Rng, SeedableRng};
    const RUNS: u64 = 150;
    for loss in [Loss::Logistic, Loss::Cox(Ties::Efron)] {
        let p_value = |run| {
            let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(run);
            let x = ndarray::Array2::from_shape_simple_fn((200, 35), || {
                random.sample::<f64, _>(rand_distr::StandardNormal)
            });
            let y = Vec::from_iter(x.rows().into_iter().map(|row| {
                let (eta, chance) = (row.iter().take(4).sum::<f64>(), random.random::<f64>());
                if loss == Loss::Logistic {
                    f64::from(1.4 * eta > (chance / (1.0 - chance)).ln())
                } else {
                    -chance.ln() * (-0.7 * eta).exp()
                }
            }));
            let problem = Problem::builder(&x, &y).loss(loss).build().unwrap();
            let refit =
                Refit::new(&problem, &[1.0; 200], &Vec::from_iter(0..35), &Reads::default());
            refit.unwrap().test(&Vec::from_iter(20..28)).unwrap()
        };
        // Uniform p-values have mean 1/2, with a standard error of 0.024.
        let mean = (0..RUNS).map(p_value).sum::<f64>() / RUNS as f64;
        assert!((0.43..0.6).contains(&mean), "{loss}: {mean}");
    }
}
