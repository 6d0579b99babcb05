//! What a user has set on a solver, and what one call adds to that.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use super::fit::Fit;
use super::monitor::Monitor;
use super::record::Status;
use super::thresholds::Thresholds;
use super::warm::WarmStart;
use crate::error::Result;
use crate::method::options::{Kind, Method, Schedule};
use crate::progress::{Interrupt, Observer};
use crate::rendezvous::Seat;
use crate::shard::auto::{Fits, Workload};
use crate::shard::opened::{Choice, Opened};
use crate::shard::ranks::Ranks;
use crate::shard::resident::Resident;

#[derive(Clone)]
pub(crate) struct Settings {
    pub devices: Arc<Opened>,
    pub memory: Vec<u64>,
    /// The bytes that the host may allocate, and those that the caller's data take of them.
    pub host_memory: f64,
    pub held: f64,
    pub ranks: Ranks,
    pub method: Method,
    pub tolerance: f64,
    pub max_iterations: Option<usize>,
    pub time_limit: Option<Duration>,
    pub trace: bool,
    pub working_sets: bool,
    pub thresholds: Thresholds,
    pub observer: Option<Observer>,
    pub warm: Option<WarmStart>,
}

impl Settings {
    pub fn iteration_limit(&self) -> usize {
        let horizon = self.method.kind == Kind::Stochastic
            || self.method.schedule == Some(Schedule::Unbounded);
        self.max_iterations.unwrap_or(if horizon { 10_000 } else { 100_000 })
    }

    /// Whether a fit may leave its GPUs for the CPU: only if the user left the choice to us.
    pub fn may_move(&self) -> bool {
        self.devices.is_auto() && self.ranks.count() == 1
    }
}

/// What all the fits of one call share.
#[derive(Clone)]
pub(crate) struct Call<'s> {
    pub settings: &'s Settings,
    pub interrupt: Interrupt,
    pub fits: Fits,
    pub resident: Arc<Resident>,
    /// Made for its first problem.
    pub choice: Arc<OnceLock<Choice>>,
    /// For a fit that runs beside others on the CPU, and shares its reads of X with them.
    pub seat: Option<Seat>,
}

impl Call<'_> {
    /// The devices for all its problems, with what any rank has to say of them.
    pub fn choose(&self, workload: Option<Workload>) -> Result<&Choice> {
        if let Some(choice) = self.choice.get() {
            return Ok(choice);
        }
        let Settings { devices, ranks, memory, .. } = self.settings;
        let mut choice = ranks.all_succeed(devices.choose(workload, memory))?;
        if ranks.count() > 1 {
            let named = |warning| format!("rank {}: {warning}", ranks.rank());
            let own = choice.warnings.iter().map(named).chain(ranks.machine().warning.clone());
            choice.warnings = ranks.gather_lines(Vec::from_iter(own).iter().map(String::as_str))?;
            choice.warnings.sort();
            choice.warnings.dedup();
        }
        Ok(self.choice.get_or_init(|| choice))
    }

    /// The cancel or the time limit, if any rank has met one.
    pub fn halt(&self) -> Result<Option<Status>> {
        let mut monitor = Monitor::new(f64::INFINITY, usize::MAX, self.interrupt.clone());
        monitor.ranks = self.settings.ranks.clone();
        monitor.stop()
    }

    /// Adds the reason for its devices to each of its fits, and their warnings to the first.
    pub fn explain_devices(&self, fits: &mut [Fit]) {
        let Some(Choice { reason, warnings, .. }) = self.choice.get() else { return };
        fits.iter_mut().for_each(|fit| fit.device_reason = reason.clone());
        if let Some(first) = fits.first_mut() {
            first.warnings.splice(..0, warnings.iter().cloned());
        }
    }
}
