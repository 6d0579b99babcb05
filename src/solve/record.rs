//! How a fit ended, and what ran for it.

use std::fmt;

/// Why a fit stopped. It has a usable result in every case.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// It met the tolerance.
    Converged,
    /// It used up its iterations.
    MaxIterations,
    /// It used up its time.
    TimeLimit,
    /// Rounding keeps it from the tolerance.
    PrecisionLimit,
    /// The observer cancelled it.
    Interrupted,
    /// The iterates grew without bound, or there is no finite optimum, as when classes are separable.
    Diverged,
}

impl Status {
    /// Whether it ends the whole call, and not just one fit.
    pub(crate) fn is_halt(self) -> bool {
        matches!(self, Self::Interrupted | Self::TimeLimit)
    }

    /// Whether a path ends before a fit with this status. Smaller λs would only free more coefficients.
    pub(crate) fn is_saturated(self, problem: &crate::Problem<'_>) -> bool {
        self == Self::Diverged && problem.stages.follow_the_fit()
    }

    /// The one that says most about several fits: a halt, or else the first shortfall.
    pub(crate) fn overall(statuses: impl IntoIterator<Item = Self>) -> Self {
        statuses
            .into_iter()
            .min_by_key(|&status| (!status.is_halt(), status == Self::Converged))
            .unwrap_or(Self::Converged)
    }
}

/// Writes the name that the JSON output uses.
impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Converged => "converged",
            Self::MaxIterations => "max_iterations",
            Self::TimeLimit => "time_limit",
            Self::PrecisionLimit => "precision_limit",
            Self::Interrupted => "interrupted",
            Self::Diverged => "diverged",
        })
    }
}

/// What this process's shards did between check points, in total.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Counters {
    /// The time spent iterating, without set-up and check points.
    pub seconds: f64,
    /// Kernels run.
    pub dispatches: u64,
    /// Command buffers submitted.
    pub submissions: u64,
    /// Waits for a shard's data.
    pub readbacks: u64,
    /// Bytes to and from the shards.
    pub bytes_moved: u64,
    /// Products with X or Xᵀ.
    pub x_products: u64,
    /// Buffers, pipelines and bind groups made.
    pub objects_created: u64,
    /// How often the host examined an iterate.
    pub check_points: u64,
    /// The bytes that it read to do so.
    pub check_point_bytes: u64,
}

/// A stretch of a fit that one algorithm ran on one device.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Phase {
    /// `lambda_max`, `working_set`, `proximal_newton`, `subspace`, `proximal_gradient`, `halpern_pdhg`,
    /// `interior_point`, `newton`, `null_fit`, `refit`; for a signal `taut_string`, `active_set`, `chain_pdhg` or `stencil_pdhg`;
    /// or the name of one of the paper's methods. Later releases may add others.
    pub algorithm: &'static str,
    /// The name of its device, or of several with commas between them.
    pub device: String,
    /// Its share of [`Fit::iterations`](crate::Fit::iterations).
    pub iterations: usize,
    /// Its time, with its set-up and check points.
    pub seconds: f64,
}
