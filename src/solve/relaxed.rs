//! The relaxed fit (Meinshausen 2007). Its refit is the null fit of the norms that are zero: it keeps them so,
//! and frees all others. That has few variables, and runs on the host.

use super::monitor::Monitor;
use super::null_fit::Reduction;
use super::record::Status;
use super::stages::{Staged, Stager};
use super::strategy::solve_reduced;
use crate::certificate::gap::Certifier;
use crate::certificate::undetermined::LeastNorm;
use crate::error::{Error, Result};
use crate::parameter::{RELAXED, RIDGE};
use crate::shard::placement::Placement;

/// The refit aims at this share of the tolerance. No penalty steadies it, so its coefficients are less certain for
/// the same gap.
const AIM: f64 = 1e-4;

impl Stager<'_, '_> {
    pub(super) fn relax(&self, fit: Staged, monitor: &mut Monitor) -> Result<Staged> {
        let (ranks, mut form) = (self.certifier.ranks(), self.certifier.form.clone());
        self.ridge.iter().for_each(|elastic| elastic.set(&mut form, self.problem.ridge));
        let are_zero = self.norms(&fit.x).into_iter().map(|norm| f64::from(norm == 0.0));
        let form = form.reweighted(&ranks.broadcast(are_zero.collect())?).form;
        let held = Certifier::without_gap(form, self.certifier.operator.clone());
        monitor.enter("refit", Placement::host().label());
        let refit = self.refit(&held, &fit.x, monitor)?;
        if refit.status == Status::Diverged {
            monitor.warnings.push(format!("at λ = {:.4e} the refit for {RELAXED} has no unique, finite optimum, since it fits some rows perfectly; raise λ or set {RIDGE}", self.lambda));
            return Ok(Staged { x: fit.x, ..refit });
        }
        let share = self.problem.stages.relaxed;
        let x = fit.x.iter().zip(refit.x).map(|(fit, refit)| share * fit + (1.0 - share) * refit);
        Ok(Staged { status: refit.status, x: x.collect(), error: fit.error.max(refit.error) })
    }

    /// The null fit of `held`, from a point among its directions.
    fn refit(&self, held: &Certifier<'_>, from: &[f64], monitor: &Monitor) -> Result<Staged> {
        let (tolerance, interrupt, ranks) =
            (self.call.settings.tolerance, &self.call.interrupt, held.ranks());
        let unsolved = |status| Staged { status, x: from.to_vec(), error: f64::INFINITY };
        let reduced =
            Reduction::new(held, from, usize::MAX, interrupt).map_err(|error| match error {
                Error::Input { .. } => Error::input(format!(
                    "the refit for {RELAXED} is out of reach for this penalty"
                )),
                other => other,
            });
        let Some((reduction, certifier, start)) = reduced? else {
            return Ok(unsolved(monitor.stop()?.unwrap_or(Status::Interrupted)));
        };
        let interpolates = !held.form.signal && certifier.interpolates();
        if ranks.any(interpolates || certifier.recession(interrupt)?.is_some())? {
            return Ok(unsolved(Status::Diverged));
        }
        let mut own = Monitor::new(0.0, monitor.max_iterations, interrupt.clone());
        solve_reduced(certifier, start, AIM * tolerance, &mut own, |run| {
            let (certifier, best) = (&run.instance.certifier, &run.incumbent.best.x);
            let shortest =
                LeastNorm::new(certifier, |_| 1.0).map(|own| own.shortened(&certifier.form, best));
            let x = reduction.lifted(held, shortest.as_ref().unwrap_or(best))?;
            let [error] = ranks.agree([run.incumbent.error()])?;
            let status = match monitor.stop()? {
                _ if ranks.any(run.status() == Status::Diverged)? => Status::Diverged,
                _ if error <= tolerance => Status::Converged,
                stop => stop.unwrap_or(Status::PrecisionLimit),
            };
            Ok(Staged { status, x, error })
        })
    }
}
