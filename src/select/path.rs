//! Fits down a grid of λ, each starting from the last.

use crate::error::{Error, Result, ensure};
use crate::problem::Problem;
use crate::solve::fit::{Fit, Status};
use crate::solve::session::Session;
use crate::solve::watch::Halt;
use crate::solve::{Solver, check_lambda};

const MAX_LAMBDAS: usize = 100_000;

/// The grid of a path. The default is 100 values from λ_max down to a hundredth of it.
#[derive(Clone, Debug)]
pub struct Lambdas(Grid);

#[derive(Clone, Debug)]
enum Grid {
    Geometric(usize, f64),
    Given(Vec<f64>),
}

impl Default for Lambdas {
    fn default() -> Self {
        Self::geometric(100, 0.01)
    }
}

impl Lambdas {
    /// `count` values in equal ratios from λ_max down to `min_ratio` times it.
    pub fn geometric(count: usize, min_ratio: f64) -> Self {
        Self(Grid::Geometric(count, min_ratio))
    }

    /// These values. They are fitted from the largest down, and returned in the order given.
    pub fn values(values: impl IntoIterator<Item = f64>) -> Self {
        Self(Grid::Given(values.into_iter().collect()))
    }

    fn check(&self) -> Result<()> {
        let count = match &self.0 {
            Grid::Geometric(count, ratio) => {
                ensure!(
                    *ratio > 0.0 && *ratio <= 1.0,
                    "the lambda ratio is {ratio}; it must be above 0 and at most 1"
                );
                *count
            }
            Grid::Given(values) => {
                values.iter().copied().try_for_each(check_lambda).map(|()| values.len())?
            }
        };
        ensure!(
            (1..=MAX_LAMBDAS).contains(&count),
            "a path has 1 to {MAX_LAMBDAS} lambdas, not {count}"
        );
        Ok(())
    }
}

/// The fits of a grid of λ.
#[derive(Clone, Debug)]
pub struct FitPath {
    lambda_max: Option<f64>,
    fits: Vec<Fit>,
}

/// Whether a status ends the whole call, and not just one fit.
pub(super) fn is_halt(status: Status) -> bool {
    matches!(status, Status::Interrupted | Status::TimeLimit)
}

/// The status that says most about several fits: a halt, or else the first shortfall.
pub(super) fn overall(statuses: impl Iterator<Item = Status>) -> Status {
    statuses
        .min_by_key(|&status| (!is_halt(status), status == Status::Converged))
        .unwrap_or(Status::Converged)
}

impl FitPath {
    /// The least λ at which every penalised term vanishes, unless there is none or it is out of
    /// reach.
    pub fn lambda_max(&self) -> Option<f64> {
        self.lambda_max
    }

    /// One fit per λ, and never none. A cancel or time limit leaves out those not yet begun.
    pub fn fits(&self) -> &[Fit] {
        &self.fits
    }

    /// `Converged` only if every fit did.
    pub fn status(&self) -> Status {
        overall(self.fits.iter().map(Fit::status))
    }
}

impl Solver {
    /// Fits `problem` at each λ of a grid. X is uploaded, and its norm estimated, once.
    pub fn path(&self, problem: &Problem<'_>, lambdas: &Lambdas) -> Result<FitPath> {
        self.run(|halt| self.path_until(problem, lambdas, halt))
    }

    pub(super) fn path_until(
        &self,
        problem: &Problem<'_>,
        lambdas: &Lambdas,
        halt: &Halt,
    ) -> Result<FitPath> {
        lambdas.check()?;
        let mut session = Session::new(self, problem, true, halt)?;
        let (lambda_max, values) = match (&lambdas.0, session.lambda_max()) {
            (Grid::Given(values), Err(Error::Input { .. })) => (None, values.clone()),
            (Grid::Given(values), found) => (Some(found?), values.clone()),
            (&Grid::Geometric(count, ratio), found) => {
                let (top, steps) = (found?, (count - 1).max(1) as f64);
                // With λ_max = 0 every λ gives the same fit.
                let count = if top > 0.0 { count } else { 1 };
                (Some(top), (0..count).map(|k| top * ratio.powf(k as f64 / steps)).collect())
            }
        };
        Ok(FitPath { lambda_max, fits: self.descend(session, problem, &values, halt)? })
    }

    /// Fits `values` from the largest down, and returns the fits in the order of `values`.
    pub(super) fn descend<'s, 'a>(
        &'s self,
        mut session: Session<'s, 'a>,
        problem: &'s Problem<'a>,
        values: &[f64],
        halt: &'s Halt,
    ) -> Result<Vec<Fit>> {
        let mut order: Vec<usize> = (0..values.len()).collect();
        order.sort_by(|&a, &b| values[b].total_cmp(&values[a]));
        let (mut fits, mut warm): (Vec<(usize, Fit)>, _) = (Vec::new(), self.warm.clone());
        for at in order {
            let last = fits.last().map(|(_, fit)| fit);
            if last.is_some_and(|fit| is_halt(fit.status())) {
                break;
            }
            if values[at] == 0.0 && last.is_none_or(|fit| fit.lambda() > 0.0) {
                // Without penalties the problem has another form, and another proof.
                drop(session);
                session = Session::new(self, problem, false, halt)?;
                warm = last.map(Into::into).or(warm);
            }
            fits.push((at, session.fit(values[at], warm.take().as_ref())?));
        }
        fits.sort_by_key(|fit| fit.0);
        Ok(fits.into_iter().map(|fit| fit.1).collect())
    }
}
