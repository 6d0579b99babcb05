//! One fit in progress, and how the last attempt on it ended.

use super::extrapolation::Extrapolation;
use super::incumbent::Incumbent;
use super::instance::{Instance, Location};
use super::monitor::Monitor;
use super::record::Status;
use crate::error::Result;
use crate::problem::linear::Accuracy;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Outcome {
    /// Nothing has ended yet.
    Open,
    Converged,
    /// The solution has too many nonzeros for a working set.
    Outgrown,
    /// It has done all the work that it was allowed before another algorithm gets a turn.
    OverBudget,
    /// It can get no further, at its precision.
    Stalled,
    Diverged,
    /// A limit or a cancel ended the fit.
    Stopped(Status),
}

impl Outcome {
    /// A fit that `meets` its tolerance has converged, even if its zeros are not yet exact.
    pub fn status(self, meets: bool) -> Status {
        match self {
            Self::Converged => Status::Converged,
            Self::Diverged => Status::Diverged,
            Self::Stopped(Status::Interrupted) => Status::Interrupted,
            _ if meets => Status::Converged,
            Self::Stopped(status) => status,
            Self::Open | Self::Outgrown | Self::OverBudget | Self::Stalled => {
                Status::PrecisionLimit
            }
        }
    }
}

pub(super) struct Run<'r, 'a> {
    pub instance: &'r mut Instance<'a>,
    pub monitor: &'r mut Monitor,
    pub incumbent: Incumbent,
    /// The earlier fits of a path, if its start was extrapolated from them and not evaluated.
    pub path: Option<&'r Extrapolation>,
    pub outcome: Outcome,
    pub location: Location,
}

impl<'r, 'a> Run<'r, 'a> {
    pub fn new(
        instance: &'r mut Instance<'a>,
        monitor: &'r mut Monitor,
        incumbent: Incumbent,
    ) -> Self {
        Self {
            instance,
            monitor,
            incumbent,
            path: None,
            outcome: Outcome::Open,
            location: Location::Devices,
        }
    }

    /// Goes on with a draft that rests on the GPUs' estimates, and returns the incumbent so far.
    pub fn begin_draft(&mut self, tolerance: f64) -> Incumbent {
        let Incumbent { best, latest, lambda, .. } = &self.incumbent;
        let draft = Incumbent::new(
            Accuracy::Rounded,
            &self.instance.certifier,
            best.clone(),
            latest.clone(),
            *lambda,
            tolerance,
        );
        std::mem::replace(&mut self.incumbent, draft)
    }

    /// Proves the draft's answer in f64. Unless that suffices or a limit was met, the fit is open again.
    pub fn end_draft(&mut self, earlier: Incumbent) -> Result<()> {
        let draft = std::mem::replace(&mut self.incumbent, earlier);
        self.incumbent.verify(&self.instance.certifier, draft)?;
        self.monitor.report(&self.incumbent, None);
        self.path = None;
        self.outcome = match self.outcome {
            _ if self.incumbent.has_converged() => Outcome::Converged,
            Outcome::Stopped(status) => Outcome::Stopped(status),
            _ => Outcome::Open,
        };
        Ok(())
    }

    /// Reports the gap that has just been bounded, and ends the fit if it has converged.
    pub fn conclude(&mut self) {
        self.monitor.report(&self.incumbent, None);
        log::debug!("error {:e}", self.incumbent.error());
        if self.incumbent.has_converged() {
            self.outcome = Outcome::Converged;
        }
    }

    /// Whether the classes are separable, so that there is no optimum.
    pub fn separates(&self) -> bool {
        self.instance.certifier.separates(&self.incumbent.best, self.incumbent.lambda)
    }

    pub fn status(&self) -> Status {
        let tolerance = self.incumbent.tolerance;
        self.outcome.status(tolerance > 0.0 && self.incumbent.error() <= tolerance)
    }
}

/// The runs whose last attempt ended in one of these ways.
pub(super) fn having<'s, 'r, 'a>(
    runs: &'s mut [Run<'r, 'a>],
    outcomes: &[Outcome],
) -> Vec<&'s mut Run<'r, 'a>> {
    runs.iter_mut().filter(|run| outcomes.contains(&run.outcome)).collect()
}

/// That of the open fits, which begin and end a draft together.
pub(super) fn accuracy_of(runs: &[Run<'_, '_>]) -> Accuracy {
    if runs.iter().any(|run| run.incumbent.is_draft()) {
        Accuracy::Rounded
    } else {
        Accuracy::Exact
    }
}

/// Whether these fits do their work on the host at the same time.
pub(super) fn are_concurrent(runs: &[Run<'_, '_>]) -> bool {
    runs.first().is_some_and(|run| run.instance.certifier.operator.is_concurrent)
}
