//! The first fit of an adaptive penalty (Zou 2006). Cross-validation chooses it on the problem's own rows, so the
//! weights do not change along a path, and the second fit is convex and has a gap.

use std::borrow::Cow;

use super::folds::{DEFAULT_FOLDS, Folds};
use super::lambdas::{DEFAULT_MIN_RATIO, Lambdas};
use super::on_folds::{Candidate, best_places};
use super::path::null_paths;
use super::support::Supports;
use crate::error::Result;
use crate::parameter::ADAPTIVE;
use crate::problem::Problem;
use crate::problem::lower::lower;
use crate::problem::stages::Stages;
use crate::shard::auto::Fits;
use crate::solve::settings::Call;
use crate::solve::strategy::batch::MAX_WIDTH;
use crate::vector::largest;

/// A coarse grid will do, since the first fit only sets weights.
const LAMBDAS: usize = 30;
/// A norm counts as at least this share of the largest. One that was zero then stays so on any usual grid.
const FLOOR: f64 = 1e-6;

/// The problems, with weights for those that lack them. After a halt some still do. `groups` keep rows in one fold.
pub(super) fn adapted<'p, 'a>(
    call: &Call<'_>,
    problems: &'p [Problem<'a>],
    groups: Option<&[usize]>,
) -> Result<Cow<'p, [Problem<'a>]>> {
    if !problems.iter().any(Problem::lacks_first_fit) {
        return Ok(problems.into());
    }
    let mut all = problems.to_vec();
    let mut lacking = Vec::from_iter(all.iter_mut().filter(|own| own.lacks_first_fit()));
    for some in lacking.chunks_mut(MAX_WIDTH / DEFAULT_FOLDS) {
        let call = Call { fits: Fits { lambdas: LAMBDAS, ..call.fits }, ..call.clone() };
        reweight(&call, some, groups)
            .map_err(|error| error.within(format_args!("in the first fit for {ADAPTIVE}")))?;
    }
    Ok(all.into())
}

/// Gives each fold the weights of a first fit on its training rows.
pub(super) fn adapt_folds(
    call: &Call<'_>,
    candidate: &mut Candidate<'_>,
    groups: Option<&[usize]>,
) -> Result<()> {
    let Candidate { problem, assignment, reweightings, .. } = candidate;
    if problem.lacks_first_fit() {
        let each = (0..assignment.count)
            .map(|fold| problem.with_weights(assignment.split(problem, fold).training));
        *reweightings = adapted(call, &Vec::from_iter(each), groups)?
            .iter()
            .map(|own| own.reweighting.clone())
            .collect();
    }
    Ok(())
}

fn reweight(
    call: &Call<'_>,
    problems: &mut [&mut Problem<'_>],
    groups: Option<&[usize]>,
) -> Result<()> {
    let mut plain = Vec::from_iter(
        problems.iter().map(|own| Problem { stages: Stages::NONE, ..Problem::clone(own) }),
    );
    let (folds, grid) =
        (Folds::within(DEFAULT_FOLDS, 0, groups), Lambdas::geometric(LAMBDAS, DEFAULT_MIN_RATIO));
    call.interrupt.plan_fits(2 * plain.len());
    let tops = null_paths(call, &plain)?;
    if tops.iter().any(|top| top.status().is_halt()) {
        return Ok(());
    }
    // At λ_max every norm is zero, and would give no weights.
    let below = |top: f64| grid.below(top.max(f64::MIN_POSITIVE)).split_off(1);
    let each = plain
        .iter()
        .zip(tops)
        .map(|(own, top)| Ok(Candidate::new(own, folds.assign(own)?, below(top.fits[0].lambda()))));
    let candidates: Vec<_> = each.collect::<Result<_>>()?;
    let best = Vec::from_iter(
        candidates.iter().zip(best_places(call, &candidates)?.0).map(|(own, at)| own.grid[at]),
    );
    if best.is_empty() {
        return Ok(());
    }
    plain.iter_mut().for_each(|own| own.lists_norms = true);
    let firsts =
        Supports { problems: &plain, grids: best.chunks(1).collect(), is_too_large: &|_, _| false }
            .fit_all(call)?;
    for (problem, first) in problems.iter_mut().zip(firsts).filter(|own| !own.1.status.is_halt()) {
        let norms = &first.supports[0].norms;
        let floor = largest(norms.iter().map(|norm| FLOOR * norm.1));
        let count = lower(problem, call.settings.method.style(), true)?.norm_weights().len();
        let mut factors = vec![if floor > 0.0 { floor.recip() } else { 1.0 }; count];
        norms.iter().for_each(|&(at, norm)| factors[at] = norm.max(floor).recip());
        problem.reweighting = Some(call.settings.ranks.broadcast(factors)?.into());
    }
    Ok(())
}
