//! Decides when an algorithm will get no further at its precision.

use crate::method::algorithm::Residual;

/// An algorithm has stalled if it makes no progress while its iterations grow by this factor and
/// then this count.
#[derive(Clone, Copy)]
pub(super) struct Patience {
    pub factor: usize,
    pub count: usize,
}

/// A check point is progress if the error falls to this share, or the objective by this share of
/// the tolerance.
const ERROR_SHARE: f64 = 0.8;
const OBJECTIVE_SHARE: f64 = 0.02;
/// Steps within this many rounding errors are noise, and get little patience.
const NOISE: f64 = 30.0;
const NOISE_PATIENCE: Patience = Patience { factor: 2, count: 50 };
/// Early steps can be short and the gap loose for other reasons than rounding, so the two tests
/// below wait for this many iterations. They spare a fit that is within this factor of its tolerance.
const LONG_RUN: usize = 1000;
const NEARLY: f64 = 10.0;
/// On collinear columns, momentum can creep on for ever with steps within this many rounding
/// errors. Such a run must cut its error by this factor each time its iterations double.
const CREEP: f64 = 100.0;
const CREEP_GAIN: f64 = 3.0;

pub(super) struct Stall {
    patience: Option<Patience>,
    epsilon: f64,
    /// The iteration, error and objective of the last progress.
    progress: (usize, f64, f64),
    /// The iteration and error from which creeping is measured.
    creep: Option<(usize, f64)>,
}

impl Stall {
    pub fn new(patience: Option<Patience>, epsilon: f64) -> Self {
        Self { patience, epsilon, progress: (0, f64::INFINITY, f64::INFINITY), creep: None }
    }

    /// Notes a check point after `done` iterations, and says whether waiting longer is pointless.
    pub fn is_reached(
        &mut self,
        tolerance: f64,
        error: f64,
        objective: f64,
        residual: Option<Residual>,
        done: usize,
    ) -> bool {
        let worthwhile = (OBJECTIVE_SHARE * tolerance).max(8.0 * self.epsilon);
        if error < ERROR_SHARE * self.progress.1 || objective < (1.0 - worthwhile) * self.progress.2
        {
            self.progress = (done, error, objective);
        }
        let step = residual.map_or(f64::INFINITY, |residual| residual.over_rounding);
        let patience = if step <= NOISE { Some(NOISE_PATIENCE) } else { self.patience };
        let idle = patience
            .is_some_and(|Patience { factor, count }| done >= factor * self.progress.0 + count);

        // The error falls as the steps do, and they cannot fall below one rounding error.
        let out_of_reach = done >= LONG_RUN && error / step.max(1.0) > NEARLY * tolerance;

        if self.creep.is_none_or(|(_, before)| error < before / CREEP_GAIN) {
            self.creep = (step <= CREEP && done >= LONG_RUN).then_some((done, error));
        }
        let creeping =
            self.creep.is_some_and(|(since, _)| done >= 2 * since && error > NEARLY * tolerance);
        tolerance > 0.0 && (idle || out_of_reach || creeping)
    }
}
