//! Drafts. The GPUs estimate each gap in f32, so that the host reads X only to prove the answer.

use crate::certificate::gap::Certifier;
use crate::error::Result;
use crate::method::on_shards::FirstOrder;
use crate::solve::run::Outcome::Open;
use crate::solve::run::{Run, are_concurrent};
use crate::threads::for_each;

pub(super) fn wants_draft(run: &Run<'_, '_>) -> bool {
    let Certifier { form, operator, .. } = &run.instance.certifier;
    let thresholds = &run.monitor.thresholds;
    let is_large = operator.placement.has_gpu()
        && !form.signal
        && operator.entries() >= thresholds.min_draft_entries;
    let is_default = !matches!(run.instance.method, FirstOrder::Paper { .. });
    is_large
        && is_default
        && run.incumbent.tolerance >= thresholds.min_rounded_tolerance
        && !run.monitor.trace
}

/// Lets `solve` work from the GPUs' estimates, and then proves its answers on the host.
pub(super) fn in_draft<'a>(
    runs: &mut [Run<'_, 'a>],
    solve: impl FnOnce(&mut [Run<'_, 'a>]) -> Result<()>,
) -> Result<()> {
    let begin = |run: &mut Run<'_, 'a>| {
        Ok((run.outcome == Open)
            .then(|| run.begin_draft(run.monitor.thresholds.draft_share * run.incumbent.tolerance)))
    };
    let concurrent = are_concurrent(runs);
    let (earlier, done) = (for_each(concurrent, &mut *runs, begin)?, solve(runs));
    // Even after a fault, what the draft has gained is kept.
    let drafts = runs.iter_mut().zip(earlier).filter_map(|(run, earlier)| Some((run, earlier?)));
    for_each(concurrent, drafts, |(run, earlier)| run.end_draft(earlier)).and(done)
}
