//! Limits, the observer and the history of one fit.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use super::fit::{Counters, Progress, Status};
use super::ledger::Ledger;
use crate::error::Result;
use crate::schedule::ranks::Ranks;

pub(crate) type Observer = Arc<dyn Fn(&Progress) -> ControlFlow<()> + Send + Sync>;

/// Between check points, the observer hears from the solver this often.
const HEARTBEAT: Duration = Duration::from_millis(50);

/// What ends a whole call, through all of its fits.
#[derive(Clone, Default)]
pub(crate) struct Halt {
    deadline: Option<Instant>,
    cancelled: Arc<AtomicBool>,
}

impl Halt {
    pub fn after(limit: Option<Duration>) -> Self {
        Self {
            deadline: limit.and_then(|limit| Instant::now().checked_add(limit)),
            ..Self::default()
        }
    }
}

pub(super) struct Watch {
    pub max_iterations: usize,
    pub halt: Halt,
    pub observer: Option<Observer>,
    pub ranks: Ranks,
    /// Whether to examine iterates densely, for a plot.
    pub trace: bool,
    /// Whether the ledgers seen now are a working set's, whose bounds are not the problem's.
    pub partial: bool,
    pub history: Vec<Progress>,
    pub counters: Counters,
    pub now: Progress,
    started: Instant,
    bound: Option<f64>,
    told: Instant,
}

impl Watch {
    /// A watch with no limits but the iterations'.
    pub fn new(lambda: f64, max_iterations: usize, started: Instant) -> Self {
        Self {
            max_iterations,
            halt: Halt::default(),
            observer: None,
            ranks: Ranks::default(),
            trace: false,
            partial: false,
            history: Vec::new(),
            counters: Counters::default(),
            now: Progress { lambda, ..Progress::default() },
            started,
            bound: None,
            told: Instant::now(),
        }
    }

    pub fn remaining(&self) -> usize {
        self.max_iterations.saturating_sub(self.now.iteration)
    }

    /// Records a check point, with the objectives of the last and averaged iterates if known.
    pub fn report(&mut self, ledger: &Ledger, sequences: Option<[f64; 2]>) {
        let objective = ledger.latest_objective;
        if !self.partial {
            self.bound = ledger.gap(objective).and(ledger.bound);
        }
        self.now = Progress {
            objective,
            gap: self.bound.map(|bound| (1.0 - bound / objective).max(0.0)),
            residual: ledger.kkt,
            last_objective: sequences.map(|both| both[0]),
            averaged_objective: sequences.map(|both| both[1]),
            ..self.now
        };
        self.tell();
        self.history.pop_if(|last| last.iteration == self.now.iteration);
        self.history.push(self.now);
    }

    fn tell(&mut self) {
        self.now.seconds = self.started.elapsed().as_secs_f64();
        if self.observer.as_ref().is_some_and(|observer| observer(&self.now).is_break()) {
            self.halt.cancelled.store(true, Relaxed);
        }
        self.told = Instant::now();
    }

    /// The reason to stop, if any rank has one.
    pub fn stop(&mut self) -> Result<Option<Status>> {
        if self.told.elapsed() >= HEARTBEAT {
            self.tell();
        }
        let late = self.halt.deadline.is_some_and(|deadline| Instant::now() >= deadline);
        let votes = self
            .ranks
            .sum(Ok(vec![f64::from(self.halt.cancelled.load(Relaxed)), f64::from(late)]), 2)?;
        let reasons = [
            (votes[0] > 0.0, Status::Interrupted),
            (self.remaining() == 0, Status::MaxIterations),
            (votes[1] > 0.0, Status::TimeLimit),
        ];
        Ok(reasons.into_iter().find(|reason| reason.0).map(|reason| reason.1))
    }
}
