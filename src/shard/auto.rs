//! The rule by which `auto` chooses between GPUs and the CPU. It looks only at the problem and at the
//! kinds of adapter, and times nothing, so that a run repeats. Its figures are estimates.

use crate::backend::gpu::adapter::Adapter;

/// A smaller X stays in the CPU's cache, and a pass over it is shorter than a few dispatches.
const MIN_ENTRIES: usize = 1 << 23;
/// Each GPU of several gets at least this many entries, since they must also exchange sums.
const ENTRIES_PER_GPU: usize = 1 << 25;
/// Converting X and sending it over the bus takes as long as this many passes on the CPU.
const UPLOAD_PASSES: f64 = 10.0;
/// The CPU reads this many entries while a GPU is opened and its kernels compile: some tenths of a second.
const OPENING_ENTRIES: f64 = 2e9;
/// The passes of a fit that starts cold, and of one that follows another on a path. The first pair is
/// with working sets, and the second without.
const SPARSE_PASSES: [f64; 2] = [10.0, 8.0];
const DENSE_PASSES: [f64; 2] = [200.0, 100.0];

/// How many fits a call makes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fits {
    /// One, or one more than the folds.
    pub paths: usize,
    pub lambdas: usize,
}

impl Fits {
    pub const ONE: Self = Self { paths: 1, lambdas: 1 };

    /// The passes over X that they should take, with at most `limit` gradients each.
    pub fn passes(self, has_working_sets: bool, limit: usize) -> f64 {
        let [cold, warm] = if has_working_sets { SPARSE_PASSES } else { DENSE_PASSES }
            .map(|passes| passes.min(limit as f64));
        self.paths as f64 * (cold + warm * self.lambdas.saturating_sub(1) as f64)
    }
}

/// How many GPUs repay these `passes` over so many stored `entries`, and why.
pub(crate) type Rule = fn(entries: usize, passes: &dyn Fn() -> f64) -> (usize, String);

pub(super) fn gpus_repaid(entries: usize, passes: &dyn Fn() -> f64) -> (usize, String) {
    if entries < MIN_ENTRIES {
        return (0, "X is too small to gain from a GPU".into());
    }
    let passes = passes();
    let work = format!("about {passes:.0} passes over {} million entries", entries / 1_000_000);
    match (passes - UPLOAD_PASSES) * entries as f64 >= OPENING_ENTRIES {
        true => ((entries / ENTRIES_PER_GPU).max(1), format!("{work} repay an upload")),
        false => (0, format!("{work} would not repay an upload")),
    }
}

/// A pass is bound by memory, and an integrated GPU has the CPU's. Only Apple's read it faster.
pub(super) fn is_faster_than_cpu(adapter: &Adapter) -> bool {
    adapter.is_hardware() && (adapter.kind != "integrated" || adapter.name.starts_with("Apple"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_or_a_hard_fit_repays_an_upload_that_an_easy_fit_does_not() {
        let (path, cv) = (Fits { paths: 1, lambdas: 30 }, Fits { paths: 6, lambdas: 100 });
        let gpus = |entries, fits: Fits, sparse, limit| {
            gpus_repaid(entries, &|| fits.passes(sparse, limit)).0
        };
        for entries in [45_000_000, 6_000_000_000] {
            assert_eq!(gpus(entries, Fits::ONE, true, 100_000), 0);
            assert_eq!(gpus(entries, Fits::ONE, false, 5), 0);
            assert_eq!(gpus(entries, Fits::ONE, false, 100_000), entries >> 25);
            assert_eq!(gpus(entries, path, true, 100_000), entries >> 25);
        }
        assert_eq!([1_000_000, 10_000_000].map(|entries| gpus(entries, cv, true, 100_000)), [0, 1]);
    }
}
