//! Paths of which only the supports are kept, as one batch.

use super::batch::{Paths, fit_all};
use crate::error::Result;
use crate::problem::Problem;
use crate::solve::continuation::Continuation;
use crate::solve::fit::Fit;
use crate::solve::record::Status;
use crate::solve::settings::Call;
use crate::solve::strategy::batch::{are_alike, batching};
use crate::vector::nonzeros;

/// What a fit has selected.
#[derive(Clone, Default)]
pub(super) struct Support {
    /// The ascending columns that are not zero for some response.
    pub features: Vec<u32>,
    /// By their place among all the [problem's](Problem::groups).
    pub groups: Vec<u32>,
    /// Those that are not zero, with their values, if the problem lists them.
    pub norms: Vec<(usize, f64)>,
}

pub(super) struct SupportPath {
    /// From the top of its grid, until one is too large.
    pub supports: Vec<Support>,
    /// Whether one was.
    pub is_full: bool,
    pub status: Status,
}

pub(super) struct Supports<'s, 'a> {
    pub problems: &'s [Problem<'a>],
    /// For each, falling and positive. They have one length.
    pub grids: Vec<&'s [f64]>,
    /// Whether a support ends the path of the problem at this place.
    pub is_too_large: &'s (dyn Fn(usize, &Support) -> bool + Sync),
}

impl Supports<'_, '_> {
    /// A halt leaves out the paths not yet begun.
    pub fn fit_all(&self, call: &Call<'_>) -> Result<Vec<SupportPath>> {
        fit_all(call, self, batching(call, &self.problems[0], &[])?)
    }
}

impl Support {
    fn of(mut fit: Fit, columns: usize, groups: &[(usize, &str, Vec<usize>)]) -> Self {
        let mut features =
            Vec::from_iter(nonzeros(fit.coefficients()).into_iter().map(|at| at % columns as u32));
        features.sort_unstable();
        features.dedup();
        let groups = fit.active_groups().iter().map(|own| own.place_among(groups) as u32);
        Self { features, groups: groups.collect(), norms: std::mem::take(&mut fit.answer.norms) }
    }
}

impl Paths for Supports<'_, '_> {
    type Fitted = SupportPath;

    fn count(&self) -> usize {
        self.problems.len()
    }

    fn are_alike(&self, first: usize, second: usize) -> bool {
        are_alike(&self.problems[first], &self.problems[second])
    }

    fn fit(&self, call: &Call<'_>, paths: &[usize]) -> Result<Vec<SupportPath>> {
        let problems = Vec::from_iter(paths.iter().map(|&at| &self.problems[at]));
        let (groups, steps) = (problems[0].groups(), self.grids[0].len());

        let mut continuation = Continuation::new(call, &problems, true)?;
        let mut all = Vec::from_iter(paths.iter().map(|_| SupportPath {
            supports: Vec::new(),
            is_full: false,
            status: Status::Converged,
        }));
        for step in 0..steps {
            // One that is full stays at the λ that filled it.
            let lambdas = Vec::from_iter(
                paths.iter().zip(&all).map(|(&at, own)| self.grids[at][own.supports.len()]),
            );
            let fits = continuation.fit(&lambdas, &mut vec![None; paths.len()])?;
            let halt = fits.iter().map(Fit::status).find(|status| status.is_halt());
            for (member, (path, fit)) in
                all.iter_mut().zip(fits).enumerate().filter(|own| !own.1.0.is_full)
            {
                let (problem, status) = (problems[member], halt.unwrap_or(fit.status()));
                let support = Support::of(fit, problem.columns(), &groups);
                path.is_full = halt.is_none()
                    && (status.is_saturated(problem)
                        || (self.is_too_large)(paths[member], &support));
                if path.is_full {
                    continuation.leave(member);
                } else {
                    path.status = Status::overall([path.status, status]);
                    path.supports.push(support);
                }
            }
            if halt.is_some() || all.iter().all(|own| own.is_full) {
                call.interrupt.count_fits((steps - step - 1) * paths.len());
                break;
            }
        }
        Ok(all)
    }

    fn is_halted(path: &SupportPath) -> bool {
        path.status.is_halt()
    }
}
