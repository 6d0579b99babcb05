//! What a user has set on a solver, and what one call adds to that.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use super::warm::WarmStart;
use crate::method::options::{Kind, Method, Schedule};
use crate::progress::{Interrupt, Observer};
use crate::shard::devices::{Opened, Processor};
use crate::shard::ranks::Ranks;
use crate::shard::resident::OnHost;

#[derive(Clone)]
pub(crate) struct Settings {
    pub devices: Arc<Opened>,
    pub memory: Vec<u64>,
    pub ranks: Ranks,
    pub method: Method,
    pub tolerance: f64,
    pub max_iterations: Option<usize>,
    pub time_limit: Option<Duration>,
    pub trace: bool,
    pub working_sets: bool,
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
        matches!(*self.devices, Opened::Auto(..)) && self.ranks.count() == 1
    }
}

/// What all the fits of one call share.
pub(crate) struct Call<'s> {
    pub settings: &'s Settings,
    pub interrupt: Interrupt,
    pub on_host: OnHost,
    /// Chosen for its first problem. Each GPU keeps its share of X until the call ends.
    pub processors: OnceLock<Vec<Processor>>,
}
