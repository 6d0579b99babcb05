//! What a job on halves of the rows found.

use std::time::Instant;

use super::goal::Goal;
use super::prepared::Prepared;
use crate::parameter::FrontEnd;
use crate::{Error, Result, Significance, Solver, Stability, Status, Work};

pub(crate) enum Found {
    Stability(Stability),
    Significance(Significance),
}

/// With the input whose names they go by.
pub struct Findings<'a> {
    pub(crate) input: Prepared<'a>,
    pub(crate) found: Found,
    pub(crate) seconds: f64,
}

impl<'a> Prepared<'a> {
    /// For a goal that [is on halves](Goal::is_on_halves).
    pub fn resample(&self, solver: &Solver) -> Result<Findings<'a>> {
        let (Self { problem, data, seed, .. }, started) = (self, Instant::now());
        let found = match &self.goal {
            Goal::Stability { grid, halves } => Found::Stability(solver.stability(
                problem,
                &grid.lambdas(),
                &halves.halves(data, *seed),
            )?),
            Goal::Significance { grid, halves } => Found::Significance(solver.significance(
                problem,
                &grid.lambdas(),
                &halves.halves(data, *seed),
            )?),
            _ => return Err(Error::input("this job takes no halves")),
        };
        Ok(Findings { input: self.clone(), found, seconds: started.elapsed().as_secs_f64() })
    }
}

impl Findings<'_> {
    /// `Converged` only if every fit did.
    pub fn status(&self) -> Status {
        match &self.found {
            Found::Stability(own) => own.status,
            Found::Significance(own) => own.status,
        }
    }

    pub(super) fn work(&self) -> Work {
        match &self.found {
            Found::Stability(own) => own.work,
            Found::Significance(own) => own.work,
        }
    }

    /// What came up on the halves.
    pub fn warnings(&self, front_end: FrontEnd) -> Vec<String> {
        match &self.found {
            Found::Stability(own) => own.warnings.worded(front_end),
            Found::Significance(own) => own.warnings.worded(front_end),
        }
    }

    /// The graph's edges as they were given, and then any others, with their frequencies. One that costs nothing has NaN.
    pub(crate) fn edges(&self, found: &Stability) -> Vec<((usize, usize), f64)> {
        let given = self.input.edges.as_deref().unwrap_or_default();
        let (place, mut is_given) = (
            |&(i, j): &(usize, usize)| {
                found.edges.binary_search_by_key(&(i.min(j), i.max(j)), |own| own.0).ok()
            },
            vec![false; found.edges.len()],
        );
        given.iter().filter_map(place).for_each(|at| is_given[at] = true);
        let others = found.edges.iter().zip(is_given).filter(|own| !own.1).map(|own| *own.0);
        given
            .iter()
            .map(|edge| (*edge, place(edge).map_or(f64::NAN, |at| found.edges[at].1)))
            .chain(others)
            .collect()
    }

    /// As SVG.
    pub fn plot(&self) -> Result<String> {
        match &self.found {
            Found::Stability(own) => crate::plot::stability(own, self.input.data.features()),
            Found::Significance(own) => crate::plot::significance(own, self.input.data.features()),
        }
    }
}
