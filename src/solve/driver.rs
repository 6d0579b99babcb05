//! The one loop: advance a method, examine its iterate now and then, and decide when to stop.

use super::certificate::Certifier;
use super::fit::Status;
use super::ledger::Ledger;
use super::stall::Stall;
use super::watch::Watch;
use crate::error::Result;
use crate::method::{Point, Residual};

/// A method as the driver sees it.
pub(super) trait Runner {
    /// Takes up to `most` gradients and counts them on the watch. `false` means that it gives way
    /// to another method.
    fn advance(&mut self, most: usize, watch: &mut Watch) -> Result<bool>;

    fn point(&mut self, watch: &mut Watch) -> Result<Point>;

    /// The last and the averaged primal iterate of the paper's methods.
    fn sequences(&mut self) -> Result<Option<[Vec<f64>; 2]>> {
        Ok(None)
    }

    fn residual(&self) -> Option<Residual> {
        None
    }

    fn pace(&self) -> Pace;
}

#[derive(Clone, Copy)]
pub(super) struct Pace {
    pub epsilon: f64,
    /// The longest wait for a check point is the larger of these: a count, and a share of the
    /// iterations so far.
    pub wait: (usize, f64),
    /// Without progress for this multiple of the iterations so far, plus a count, it has stalled.
    pub patience: Option<(usize, usize)>,
}

/// Runs until there is a status, or until the runner gives way.
pub(super) fn drive(
    runner: &mut dyn Runner,
    certifier: &Certifier<'_>,
    ledger: &mut Ledger,
    tolerance: f64,
    gap_per_residual: &mut Option<f64>,
    watch: &mut Watch,
) -> Result<Option<Status>> {
    let (first, pace) = (watch.now.iteration, runner.pace());
    let ceiling = 1e20 * ledger.best.objective.max(certifier.null_loss);
    let mut stall = Stall::new(pace, tolerance);
    let rate = |ledger: &Ledger, residual: Residual| {
        Some(ledger.error(ledger.latest_objective) / residual.size).filter(|rate| rate.is_finite())
    };
    let mut examined = 0;
    loop {
        let wait = match watch.trace {
            true => (examined / 10).max(1),
            false if tolerance == 0.0 => pace.wait.0.max(100).max(examined),
            false => pace.wait.0.max((examined as f64 * pace.wait.1) as usize),
        };
        let mut going = true;
        let (stop, done) = loop {
            let (stop, done) = (watch.stop()?, watch.now.iteration - first);
            let promising = runner.residual().is_some_and(|residual| {
                *gap_per_residual = gap_per_residual.or_else(|| rate(ledger, residual));
                let expected = gap_per_residual.unwrap_or(0.0) * residual.size;
                (expected <= 0.7 * tolerance || residual.size.is_nan())
                    && done > examined + examined / 12 + examined.min(1)
            });
            if stop.is_some() || !going || promising || done >= examined + wait {
                break (stop, done);
            }
            going = runner.advance((examined + wait - done).min(watch.remaining()), watch)?;
        };
        examined = done;

        let point = runner.point(watch)?;
        if !ledger.examine(certifier, point, tolerance)? || ledger.latest_objective > ceiling {
            return Ok(Some(Status::Diverged));
        }
        *gap_per_residual = runner.residual().and_then(|residual| rate(ledger, residual));
        let sequences = if watch.trace { runner.sequences()? } else { None };
        let objective = |x| certifier.evaluate(x, ledger.lambda).map(|at| at.objective);
        let objectives = sequences.map(|[last, averaged]| {
            Ok::<_, crate::Error>([objective(last)?, objective(averaged)?])
        });
        watch.report(ledger, objectives.transpose()?);
        log::debug!(
            "iteration {done}: objective {:e}, error {:e}, {:?}",
            ledger.latest_objective,
            ledger.error(ledger.best.objective),
            runner.residual()
        );

        if tolerance > 0.0 && certifier.separates(&ledger.best, ledger.lambda) {
            return Ok(Some(Status::Diverged));
        } else if ledger.is_settled(tolerance) {
            return Ok(Some(Status::Converged));
        } else if stop.is_some() || !going {
            return Ok(stop);
        } else if stall.is_reached(ledger, runner.residual(), done) {
            return Ok(Some(Status::PrecisionLimit));
        }
    }
}
