//! Step 1 along a path, whose fits start close to their answers and keep what earlier ones built.

use std::ops::RangeInclusive;

use super::{
    SPARE_SHARE, WORKING_SET_SHARE, in_draft, on_working_sets, wants_draft, wants_working_set,
};
use crate::certificate::gap::{Certifier, Primal};
use crate::error::Result;
use crate::method::second_order::{proximal_newton, subspace};
use crate::problem::form::Form;
use crate::shard::operator::Operator;
use crate::solve::run::Outcome::{Open, Outgrown};
use crate::solve::run::{Run, having};
use crate::solve::settings::Call;
use crate::solve::subspace::SubspaceRounds;
use crate::solve::working_set::WorkingSet;
use crate::vector::nonzeros;

/// A path of this many λs repays the factorisation that proximal Newton steps keep.
const MIN_NEWTON_PATH: usize = 10;
/// Beside GPUs, first-order steps cost the host a little at each λ, and the factor costs it much once. That
/// takes this many λs to repay, unless X has this many rows for each nonzero.
const MIN_GPU_NEWTON_PATH: usize = 60;
const MIN_ROWS_PER_NONZERO: usize = 8;
/// It is used regardless after a fit of this many gradients, or one that needed step 3.
const MAX_GPU_GRADIENTS: usize = 100;
/// The CPU screens for them if X outgrows its cache, and the copy takes at most 2 GB.
const CPU_SCREEN_ENTRIES: RangeInclusive<f64> = 1e6..=1e9;

/// Subspace steps are taken where first-order steps would cost this many of their rounds.
const MIN_SUBSPACE_GAIN: f64 = 1.4;
/// Beside its gradients, a working set is read about this often to be copied and checked.
const READS_OF_A_SET: f64 = 3.0;
/// Their Gram matrix may cost the host this many reads of their columns: alone, and beside GPUs.
const MAX_GRAM_READS: [f64; 2] = [4.0, 1.5];

/// What lasts from one λ to the next.
#[derive(Default)]
pub(in crate::solve) struct Kept<'a> {
    pub set: Option<WorkingSet<'a>>,
    subspace: Option<SubspaceRounds>,
    /// Whether GPUs take the products of proximal Newton steps, in a draft.
    drafts_newton: bool,
    /// Whether the path is long enough for that with any support.
    is_long: bool,
    /// Whether first-order steps are out of the question for a lasso.
    needs_newton: bool,
}

/// Whether the fits may read some columns of a dense X that this process holds whole.
fn may_pick(call: &Call<'_>, form: &Form, operator: &Operator<'_>) -> bool {
    operator.is_whole() && operator.picking_capacity() > 0 && wants_working_set(call.settings, form)
}

fn allows_subspace(call: &Call<'_>, form: &Form, operator: &Operator<'_>) -> bool {
    call.fits.lambdas > 1 && subspace::suits(form) && may_pick(call, form, operator)
}

fn allows_proximal_newton(call: &Call<'_>, form: &Form, operator: &Operator<'_>) -> bool {
    call.fits.lambdas >= MIN_NEWTON_PATH
        && proximal_newton::suits(form)
        && may_pick(call, form, operator)
}

/// Gives an operator the copies that these steps read, if they may run.
pub(in crate::solve) fn prepare_operator(
    call: &Call<'_>,
    form: &Form,
    operator: &mut Operator<'_>,
) {
    if allows_proximal_newton(call, form, operator) {
        let screen = !operator.placement.has_gpu()
            && CPU_SCREEN_ENTRIES.contains(&(operator.entries() / form.responses as f64));
        operator.prepare_picking(&call.resident, screen);
    } else if allows_subspace(call, form, operator) {
        operator.prepare_picking(&call.resident, false);
    }
}

impl<'a> Kept<'a> {
    /// For these fits over one X, with whatever they can gain from.
    pub fn new(call: &Call<'_>, fits: &[&Certifier<'_>]) -> Self {
        let Certifier { form, operator, .. } = fits[0];
        if !wants_working_set(call.settings, form) {
            return Self::default();
        }
        let (room, has_gap) = (SPARE_SHARE * operator.placement.spare, fits[0].has_gap());
        let for_newton = match allows_proximal_newton(call, form, operator) && has_gap {
            true => proximal_newton::MAX_VARIABLES.min(operator.picking_capacity()),
            false => 0,
        };
        Self {
            set: WorkingSet::new(form, WORKING_SET_SHARE.min(room), for_newton),
            needs_newton: !operator.placement.has_gpu(),
            subspace: (allows_subspace(call, form, operator) && has_gap)
                .then(|| SubspaceRounds::new(fits))
                .flatten(),
            is_long: call.fits.lambdas >= MIN_GPU_NEWTON_PATH,
            drafts_newton: room >= (for_newton as f64 / form.columns() as f64).min(1.0),
        }
    }

    /// Takes the steps that need a path. Fits that they cannot finish stay open.
    pub(super) fn solve(&mut self, runs: &mut [Run<'_, 'a>]) -> Result<()> {
        self.by_proximal_newton(runs)?;
        self.by_subspace(runs)
    }

    /// Learns from fits that went on to first-order steps.
    pub(super) fn note_first_order(&mut self, runs: &[Run<'_, 'a>]) {
        let gradients = runs.iter().map(|run| run.monitor.now.iteration).max().unwrap_or(0);
        self.needs_newton |=
            gradients >= MAX_GPU_GRADIENTS || runs.iter().any(|run| run.monitor.factorised);
        self.subspace.iter_mut().for_each(|rounds| rounds.give_way(gradients));
    }

    /// Once a draft has fallen short, the host takes all the steps. If those fail too, they end for good.
    fn by_proximal_newton(&mut self, runs: &mut [Run<'_, 'a>]) -> Result<()> {
        let Some(set) = self.set.as_mut().filter(|set| set.allows_newton()) else { return Ok(()) };
        let (drafts, Primal { x, eta, .. }) =
            (self.drafts_newton && wants_draft(&runs[0]), &runs[0].incumbent.best);
        let is_tall =
            || !set.allows_first_order() || MIN_ROWS_PER_NONZERO * nonzeros(x).len() <= eta.len();
        if !(self.needs_newton || (drafts && (self.is_long || is_tall()))) {
            set.use_newton(false);
            return Ok(());
        }
        set.use_newton(true);
        if drafts {
            in_draft(runs, |runs| on_working_sets(runs, set, WorkingSet::solve_by_newton))?;
            if !having(runs, &[Open]).is_empty() {
                set.forget_factors();
                (self.drafts_newton, self.needs_newton) = (false, true);
            }
        }
        on_working_sets(runs, set, WorkingSet::solve_by_newton)?;
        for run in having(runs, &[Outgrown]) {
            run.outcome = Open;
            set.give_up_newton();
        }
        Ok(())
    }

    /// They may cost what the last fit's first-order steps would cost now.
    fn by_subspace(&mut self, runs: &mut [Run<'_, 'a>]) -> Result<()> {
        let Some(rounds) = &mut self.subspace else { return Ok(()) };
        let Some([columns, gram]) = rounds.cost(runs) else { return Ok(()) };
        let operator = &runs[0].instance.certifier.operator;
        let (all, has_gpu) = (operator.entries(), operator.placement.has_gpu());
        let has_set = self.set.as_ref().is_some_and(WorkingSet::allows_first_order);
        let read = if has_set && columns <= WORKING_SET_SHARE * all { columns } else { all };
        let first_order = all + (rounds.first_order_gradients as f64 + READS_OF_A_SET) * read;
        let round = all + runs.len() as f64 * (columns + gram);
        if first_order < MIN_SUBSPACE_GAIN * round
            || gram > MAX_GRAM_READS[usize::from(has_gpu)] * columns
        {
            return Ok(());
        }
        let most = (first_order / round).ceil() as usize;
        match has_gpu {
            false => rounds.solve(runs, most, round),
            true if wants_draft(&runs[0]) => in_draft(runs, |runs| rounds.solve(runs, most, round)),
            true => Ok(()),
        }
    }
}
