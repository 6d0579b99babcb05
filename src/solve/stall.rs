//! Decides when a method will get no further at its precision.

use super::driver::Pace;
use super::ledger::Ledger;
use crate::method::Residual;

/// From this many iterations, a run near the level of rounding must justify going on.
const LONG_RUN: usize = 1000;

/// When progress was last made.
pub(super) struct Stall {
    pace: Pace,
    tolerance: f64,
    iteration: usize,
    error: f64,
    objective: f64,
    /// The iteration and error of a long run's last leap, since its steps shrank to rounding.
    leap: Option<(usize, f64)>,
}

impl Stall {
    pub fn new(pace: Pace, tolerance: f64) -> Self {
        Self {
            pace,
            tolerance,
            iteration: 0,
            error: f64::INFINITY,
            objective: f64::INFINITY,
            leap: None,
        }
    }

    /// Notes a check point after `done` iterations, and says whether waiting longer is pointless.
    pub fn is_reached(&mut self, ledger: &Ledger, residual: Option<Residual>, done: usize) -> bool {
        let (&Self { pace, tolerance, .. }, objective) = (&*self, ledger.best.objective);
        let (error, worthwhile) =
            (ledger.error(objective), (0.02 * tolerance).max(8.0 * pace.epsilon));
        if error < 0.8 * self.error || objective < (1.0 - worthwhile) * self.objective {
            (self.iteration, self.error, self.objective) = (done, error, objective);
        }
        // The length of a step, in units of rounding.
        let units = residual.map_or(f64::INFINITY, |residual| residual.relative / pace.epsilon);
        let patience = if units <= 30.0 { Some((2, 50)) } else { pace.patience };
        let idle = patience.is_some_and(|(factor, count)| done >= factor * self.iteration + count);

        // The error falls as the steps do, and they cannot fall below one unit.
        let hopeless = done >= LONG_RUN && error / units.max(1.0) > 10.0 * tolerance;

        // On collinear columns, momentum can creep on for ever while each step is mostly noise.
        if self.leap.is_none_or(|(_, before)| error < before / 3.0) {
            self.leap = (units <= 100.0 && done >= LONG_RUN).then_some((done, error));
        }
        let creeping =
            self.leap.is_some_and(|(since, _)| done >= 2 * since && error > 10.0 * tolerance);
        tolerance > 0.0 && (idle || hopeless || creeping)
    }
}
