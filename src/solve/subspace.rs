//! Subspace steps along a path: the gradient that each fit begins with, and its rounds.

use std::time::Instant;

use super::driver::{Attempt, Course, drive};
use super::extrapolation::beyond;
use super::monitor::Monitor;
use super::run::{Outcome, Run, accuracy_of, having};
use crate::certificate::gap::{Certifier, LossDual, Primal};
use crate::error::Result;
use crate::method::second_order::subspace::{NAME, Start, Subspace};
use crate::shard::shards::Counts;

/// A round that leaves more than this share of the gap is the last.
const MIN_GAIN: f64 = 0.5;

pub(super) struct SubspaceRounds {
    members: Vec<Member>,
    /// The gradients of the last fit that took only first-order steps.
    pub first_order_gradients: usize,
    /// Whether it has worked at this λ.
    tried: bool,
    /// Each λ that it fails to finish doubles the number that it then sits out. A success halves it.
    next_pause: usize,
    pause: usize,
}

struct Member {
    method: Subspace,
    /// The gradients at the last two λs, newest first, as far as it has finished those fits.
    known: Vec<(f64, Vec<f64>)>,
}

/// One fit between two rounds.
struct FitState {
    gradient: Vec<f64>,
    before: Option<Vec<f64>>,
    error: f64,
    rounds: usize,
    /// Where its last step led, until that is examined.
    reached: Option<Primal>,
}

/// The attempt at one λ, of at most so many rounds, each of which does this `work`.
struct Rounds<'s, 'r, 'a> {
    members: &'s [Member],
    runs: &'s mut [Run<'r, 'a>],
    states: Vec<FitState>,
    most: usize,
    work: f64,
}

impl Member {
    /// The gradient on the line through the last two, which for a quadratic loss is exact.
    fn predict(&self, lambda: f64) -> Option<Vec<f64>> {
        let [(last, newer), (before, older)] = &self.known[..] else { return None };
        Some(beyond(older, newer, (lambda - last) / (last - before)))
    }
}

impl SubspaceRounds {
    pub fn new(fits: &[&Certifier<'_>]) -> Option<Self> {
        let member = |fit: &&Certifier<'_>| {
            Some(Member { method: Subspace::new(&fit.form)?, known: Vec::new() })
        };
        let members = fits.iter().map(member).collect::<Option<_>>()?;
        Some(Self { members, first_order_gradients: 0, tried: false, next_pause: 0, pause: 0 })
    }

    /// The [`Subspace::cost`] of the first fit, or `None` if it must sit this λ out.
    pub fn cost(&mut self, runs: &[Run<'_, '_>]) -> Option<[f64; 2]> {
        let is_paused = self.pause > 0;
        (self.pause, self.tried) = (self.pause.saturating_sub(1), false);
        let is_ready = !is_paused && runs.iter().all(|run| run.path.is_some());
        let (form, x) = (&runs[0].instance.certifier.form, &runs[0].incumbent.latest.x);
        is_ready.then(|| {
            self.members[0].method.cost(form, x, runs[0].instance.certifier.operator.room)
        })?
    }

    /// Notes that first-order steps have finished this λ, with so many gradients.
    pub fn give_way(&mut self, gradients: usize) {
        self.members.iter_mut().for_each(|member| member.known.clear());
        if self.tried {
            (self.pause, self.next_pause) = (self.next_pause, 2 * self.next_pause + 1);
        } else {
            self.first_order_gradients = gradients;
        }
    }

    /// The gradient at each fit's start on the line of its path.
    fn first_gradients(&self, runs: &[Run<'_, '_>]) -> Result<Vec<Vec<f64>>> {
        if let Some(all) = self
            .members
            .iter()
            .zip(runs)
            .map(|(member, run)| member.predict(run.incumbent.lambda))
            .collect()
        {
            return Ok(all);
        }
        let dual = |run: &Run<'_, '_>| {
            let samples = &run.instance.certifier.form.samples;
            let u = run.path.and_then(|path| path.dual(samples, run.incumbent.lambda));
            let u = u.unwrap_or_else(|| samples.gradient(&run.incumbent.best.eta));
            LossDual { u, ..LossDual::default() }
        };
        let mut duals = Vec::from_iter(runs.iter().map(dual));
        let each = runs.iter().zip(&mut duals);
        Certifier::add_gradients(
            each.map(|(run, u)| (&run.instance.certifier, &[][..], u)).collect(),
            accuracy_of(runs),
        )?;
        Ok(duals.into_iter().map(|dual| dual.gradient).collect())
    }

    /// Takes at most so many rounds, each of which does this `work`. Fits that it does not end stay open.
    pub fn solve(&mut self, runs: &mut [Run<'_, '_>], most: usize, work: f64) -> Result<()> {
        let begin = |gradient| FitState {
            gradient,
            before: None,
            error: f64::INFINITY,
            rounds: 0,
            reached: None,
        };
        let states = self.first_gradients(runs)?.into_iter().map(begin).collect();
        let courses = (0..runs.len()).map(|fit| {
            // Its start is a prediction, which is not worth a check point.
            let mut course = Course::unlimited(fit);
            course.is_examined = true;
            course
        });
        let (courses, mut rounds) =
            (courses.collect(), Rounds { members: &self.members, runs, states, most, work });
        drive(&mut rounds, courses)?;
        let all = rounds.states;
        having(runs, &[Outcome::Stalled]).into_iter().for_each(|run| run.outcome = Outcome::Open);
        for ((run, member), one) in runs.iter().zip(&mut self.members).zip(all) {
            member.known.insert(0, (run.incumbent.lambda, one.gradient));
            member.known.truncate(2);
        }
        if runs.iter().all(|run| run.outcome == Outcome::Converged) {
            self.next_pause /= 2;
        }
        self.tried = true;
        Ok(())
    }
}

impl Attempt for Rounds<'_, '_, '_> {
    fn monitor(&mut self, fit: usize) -> &mut Monitor {
        self.runs[fit].monitor
    }

    fn steps_wanted(&mut self, course: &Course) -> usize {
        course.is_examined.into()
    }

    fn advance(&mut self, fits: &[usize], _: usize) -> Result<bool> {
        for &fit in fits {
            let (Run { instance, monitor, incumbent, .. }, state) =
                (&mut self.runs[fit], &mut self.states[fit]);
            let (whole, lambda, started) = (&instance.certifier, incumbent.lambda, Instant::now());
            monitor.enter(NAME, whole.operator.placement.label_with_host());
            let from = Start {
                x: &incumbent.latest.x,
                gradient: &state.gradient,
                before: state.before.as_deref(),
            };
            let (method, aim) = (&self.members[fit].method, [lambda, incumbent.tolerance]);
            let step = method.step(&whole.form, &whole.operator, &from, aim, incumbent.accuracy)?;
            let at = step.map(|[x, eta]| whole.primal(x, eta, lambda)).transpose()?;
            state.reached =
                at.filter(|at| at.objective.is_finite() && !whole.separates(at, lambda));
            if state.reached.is_some() {
                let counts = Counts { gradients: 1, work: self.work, ..Counts::default() };
                monitor.count(Counts::default(), counts, started.elapsed().as_secs_f64());
            }
        }
        Ok(true)
    }

    /// The gaps come from one read of X.
    fn examine(&mut self, courses: &mut [Course]) -> Result<Vec<Outcome>> {
        let mut moved = Vec::new();
        for fit in courses.iter().map(|course| course.fit) {
            self.runs[fit].outcome = Outcome::Stalled;
            if let Some(at) = self.states[fit].reached.take() {
                moved.push((fit, self.runs[fit].instance.certifier.loss_dual(&at, None)?, at));
            }
        }
        let duals = moved
            .iter_mut()
            .map(|(fit, dual, at)| (&self.runs[*fit].instance.certifier, &at.x[..], dual));
        Certifier::add_gradients(duals.collect(), accuracy_of(self.runs))?;
        for (fit, mut dual, at) in moved {
            let (run, state) = (&mut self.runs[fit], &mut self.states[fit]);
            state.before = Some(std::mem::replace(&mut run.incumbent.latest.x, at.x.clone()));
            run.incumbent.certify(&run.instance.certifier, &at, &mut dual)?;
            run.incumbent.record_cleaned(at);
            let error = run.incumbent.error();
            state.rounds += 1;
            if error <= MIN_GAIN * state.error && state.rounds < self.most {
                run.outcome = Outcome::Open;
            }
            run.conclude();
            (state.gradient, state.error, run.path) = (dual.gradient, error, None);
        }
        Ok(courses.iter().map(|course| self.runs[course.fit].outcome).collect())
    }

    fn conclude(&mut self, fit: usize, outcome: Outcome) {
        self.runs[fit].outcome = outcome;
    }
}
