//! How many folds of a cross-validation run at once, and what they share.

use crate::backend::gpu::design::MAX_SIDES;
use crate::error::Result;
use crate::method::second_order::proximal_newton;
use crate::problem::Problem;
use crate::solve::fit::Fit;
use crate::solve::settings::Call;

#[derive(Clone, Copy)]
pub(crate) enum Folding {
    /// So many share each read of X, on GPUs.
    Together(usize),
    /// So many run at once, each on threads of its own. A lone fold skips its held-out rows, takes
    /// both products in one read, and has a smaller working set, so the CPU shares no reads.
    SideBySide(usize),
}

/// `fits` are those on all rows. Proximal Newton steps are too short to keep several threads
/// busy, and small enough to hold several in memory.
pub(crate) fn folding(call: &Call<'_>, problem: &Problem<'_>, fits: &[Fit]) -> Result<Folding> {
    let penalised = fits.iter().filter(|fit| fit.lambda() > 0.0);
    let last =
        penalised.min_by(|a, b| a.lambda().total_cmp(&b.lambda())).map_or(&[][..], Fit::phases);
    let mine = call.choice.get().is_some_and(|choice| choice.processors[0].queue().is_some());
    Ok(if problem.x.is_some() && call.settings.ranks.any(mine)? {
        Folding::Together(MAX_SIDES)
    } else if last.iter().any(|phase| phase.algorithm == proximal_newton::NAME) {
        Folding::SideBySide(rayon::current_num_threads())
    } else {
        Folding::SideBySide(1)
    })
}
