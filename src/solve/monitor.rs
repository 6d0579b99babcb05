//! The limits of one fit, and its record: history, phases, counters and warnings.

use std::time::Instant;

use super::incumbent::Incumbent;
use super::record::{Counters, Phase, Status};
use super::thresholds::Thresholds;
use crate::error::Result;
use crate::parameter::RIDGE;
use crate::progress::{Interrupt, Progress};
use crate::shard::ranks::Ranks;
use crate::shard::shards::Counts;

pub(super) struct Monitor {
    pub max_iterations: usize,
    pub interrupt: Interrupt,
    pub ranks: Ranks,
    /// Whether to examine iterates densely, for a plot.
    pub trace: bool,
    /// Whether the observer hears of this fit.
    pub observed: bool,
    /// Whether a working set is being solved, whose bounds do not hold for the whole problem.
    pub restricted: bool,
    /// Whether its result is no convex optimum, so that no gap along the way speaks of it.
    pub hides_gaps: bool,
    pub thresholds: Thresholds,
    /// Whether a second-order method had to finish it.
    pub factorised: bool,
    pub started: Instant,
    pub now: Progress,
    /// The entries of X and K that its iterations have touched.
    pub work: f64,
    pub history: Vec<Progress>,
    pub counters: Counters,
    pub warnings: Vec<String>,
    phases: Vec<Phase>,
    phase_started: Instant,
    bound: Option<f64>,
}

impl Monitor {
    /// For a fit in one process that nobody observes.
    pub fn new(lambda: f64, max_iterations: usize, interrupt: Interrupt) -> Self {
        Self {
            max_iterations,
            interrupt,
            ranks: Ranks::default(),
            trace: false,
            observed: false,
            restricted: false,
            hides_gaps: false,
            thresholds: Thresholds::default(),
            factorised: false,
            started: Instant::now(),
            now: Progress::unstarted(lambda),
            work: 0.0,
            history: Vec::new(),
            counters: Counters::default(),
            warnings: Vec::new(),
            phases: Vec::new(),
            phase_started: Instant::now(),
            bound: None,
        }
    }

    pub fn remaining(&self) -> usize {
        self.max_iterations.saturating_sub(self.now.iteration)
    }

    /// Ends the current phase, and returns all so far.
    pub fn phases(&mut self) -> &[Phase] {
        let seconds = std::mem::replace(&mut self.phase_started, Instant::now()).elapsed();
        self.phases.last_mut().into_iter().for_each(|last| last.seconds += seconds.as_secs_f64());
        &self.phases
    }

    /// Begins a phase, unless it is the current one.
    pub fn enter(&mut self, algorithm: &'static str, device: String) {
        if self
            .phases()
            .last()
            .is_none_or(|last| (last.algorithm, &last.device) != (algorithm, &device))
        {
            log::debug!("{algorithm} on {device}");
            self.phases.push(Phase { algorithm, device, iterations: 0, seconds: 0.0 });
        }
    }

    /// Goes on with the phases of a part of this fit. The last of them gets all the time since the
    /// [phases](Self::phases) were last closed.
    pub fn take_phases_of(&mut self, part: &mut Self) {
        let since = self.phase_started;
        for Phase { algorithm, device, iterations, .. } in std::mem::take(&mut part.phases) {
            self.phase_started = Instant::now();
            self.enter(algorithm, device);
            self.now.iteration += iterations;
            self.phases.last_mut().into_iter().for_each(|last| last.iterations += iterations);
        }
        self.phase_started = since;
    }

    /// Adds what an algorithm did between two of its counts.
    pub fn count(&mut self, before: Counts, after: Counts, seconds: f64) {
        let gradients = after.gradients - before.gradients;
        self.now.iteration += gradients;
        self.phases.last_mut().into_iter().for_each(|last| last.iterations += gradients);
        self.work += after.work - before.work;
        self.counters.seconds += seconds;
        self.counters.dispatches += after.dispatches - before.dispatches;
        self.counters.submissions += after.submissions - before.submissions;
        self.counters.readbacks += after.readbacks - before.readbacks;
        self.counters.bytes_moved += after.bytes - before.bytes;
        self.counters.objects_created += after.created - before.created;
        self.counters.x_products += after.products - before.products;
        if self.observed {
            self.interrupt.update(self.now, self.started);
        }
    }

    /// Adds the read of an iterate. Most of its time is the wait for steps that were still queued.
    pub fn count_check_point(&mut self, bytes: u64, started: Instant) {
        self.counters.seconds += started.elapsed().as_secs_f64();
        self.counters.check_points += 1;
        self.counters.check_point_bytes += bytes;
    }

    /// Records a check point, with the objectives of the last and averaged iterates if known.
    pub fn report(&mut self, incumbent: &Incumbent, sequences: Option<[f64; 2]>) {
        if !incumbent.is_draft() {
            let (objective, constant) = (incumbent.latest_objective, incumbent.constant);
            self.record(
                objective + constant,
                incumbent.gap(objective).and(incumbent.bound).map(|bound| bound + constant),
                incumbent.kkt,
                sequences,
            );
        }
    }

    pub fn record(
        &mut self,
        objective: f64,
        bound: Option<f64>,
        residual: f64,
        sequences: Option<[f64; 2]>,
    ) {
        if !self.restricted {
            self.bound = bound.filter(|_| !self.hides_gaps);
        }
        self.now = Progress {
            seconds: self.started.elapsed().as_secs_f64(),
            objective,
            gap: self.bound.map(|bound| ((objective - bound) / objective.abs()).max(0.0)),
            residual,
            last_objective: sequences.map(|both| both[0]),
            averaged_objective: sequences.map(|both| both[1]),
            ..self.now
        };
        self.history.pop_if(|last| last.iteration == self.now.iteration);
        self.history.push(self.now);
        if self.observed {
            self.interrupt.update(self.now, self.started);
            self.interrupt.report();
        }
    }

    pub fn warn_of_separation(&mut self) {
        let warning = format!(
            "the classes are separable, so the coefficients have no finite optimum; raise λ or set {RIDGE}"
        );
        self.warnings.push(warning);
    }

    /// The reason to stop, if any rank has one.
    pub fn stop(&self) -> Result<Option<Status>> {
        let votes = self.ranks.sum(Ok(self.interrupt.reasons().map(f64::from).into()), 2)?;
        let reasons = [
            (votes[0] > 0.0, Status::Interrupted),
            (self.remaining() == 0, Status::MaxIterations),
            (votes[1] > 0.0, Status::TimeLimit),
        ];
        Ok(reasons.into_iter().find(|reason| reason.0).map(|reason| reason.1))
    }
}
