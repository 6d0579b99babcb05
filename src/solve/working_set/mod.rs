//! Solves on the few columns that matter, and proves the result on all of them.
//!
//! Each round takes the gradient on all columns. That gives the whole problem's gap, and shows
//! which variables violate the KKT conditions and must join. Several fits over one X share a set.

mod recent;
mod violations;

use super::incumbent::Incumbent;
use super::instance::{Instance, Side};
use super::run::{Outcome, Run};
use crate::certificate::gap::{Certifier, LossDual, Primal};
use crate::error::Result;
use crate::method::algorithm::Point;
use crate::method::first_order::prox::HostProx;
use crate::problem::form::{Form, Restriction};
use crate::shard::operator::Operator;
use crate::vector::{gather, plus, scatter, which};
use recent::Recent;
use violations::{trial_step, violations};

/// Variables that would violate at this share of λ may join early, which saves rounds on a path.
const MARGIN: f64 = 0.88;
/// The set may always grow by this many variables, or by one in this many. Smaller steps would
/// spend more on passes over all columns than they save.
const MIN_GROWTH: usize = 200;
const MIN_GROWTH_DIVISOR: usize = 32;
/// The dual steps of a trial step whose prox is not exact. They double after each idle round.
const TRIAL_STEPS: usize = 20;
/// The set is solved to this share of the tolerance, or the second where the prox is not exact,
/// since the whole problem's gap is a little larger. Each idle round multiplies it by the third.
const EXACT_SHARE: f64 = 0.9;
const INEXACT_SHARE: f64 = 0.5;
const IDLE_SHARE: f64 = 0.2;
/// A set that is known to lack violators is solved only to this share of the current error.
const ROUGH_SHARE: f64 = 0.03;

pub(super) struct WorkingSet<'a> {
    /// Per variable, whether no penalty can hold it at zero.
    required: Vec<bool>,
    /// The most variables that the set may have.
    capacity: usize,
    /// Its variables, their rows of K, and for each variable of the whole whether it is one.
    variables: Vec<u32>,
    rows: Vec<u32>,
    holds: Vec<bool>,
    /// One for each fit.
    members: Vec<Member<'a>>,
}

struct Member<'a> {
    prox: HostProx<'a>,
    /// The length of each variable's column.
    lengths: Vec<f64>,
    recent: Recent,
    /// The rounds since an estimate from `recent` last proved a fit.
    unproved: usize,
    /// The problem on the set's variables.
    restricted: Option<Instance<'a>>,
    /// The current point, and the loss's dual that proved it on the set.
    at: Primal,
    u: Option<Vec<f64>>,
    /// The gradient on all columns, and if it is only predicted, that at a slightly smaller λ.
    gradient: Vec<f64>,
    further: Option<Vec<f64>>,
    /// The rounds of this fit, those that gained little, and the tolerance of the next.
    rounds: usize,
    idle: usize,
    tolerance: f64,
}

fn open<'s, 'r, 'a>(
    runs: &'s mut [Run<'r, 'a>],
    members: &'s mut [Member<'a>],
) -> impl Iterator<Item = (&'s mut Run<'r, 'a>, &'s mut Member<'a>)> {
    runs.iter_mut().zip(members).filter(|(run, _)| run.outcome == Outcome::Open)
}

impl<'a> WorkingSet<'a> {
    /// One that may hold this share of the columns. `None` if the required variables fill that.
    pub fn new(form: &Form, share: f64) -> Option<Self> {
        let required: Vec<bool> = form.sparsifiable().iter().map(|held| !held).collect();
        let (capacity, holds) =
            ((share * form.features() as f64) as usize, vec![false; required.len()]);
        let set = Self {
            required,
            capacity,
            variables: Vec::new(),
            rows: Vec::new(),
            holds,
            members: Vec::new(),
        };
        set.has_room().then_some(set)
    }

    /// The variables that are required, or not zero in some fit.
    fn needed(&self) -> Vec<bool> {
        let mut needed = self.required.clone();
        for member in &self.members {
            needed.iter_mut().zip(&member.at.x).for_each(|(needed, &x)| *needed |= x != 0.0);
        }
        needed
    }

    fn has_room(&self) -> bool {
        self.needed().into_iter().filter(|&needed| needed).count() + MIN_GROWTH <= self.capacity
    }

    /// Empties the set, and returns one of its operators, whose memory the next can take over.
    fn clear(&mut self) -> Option<Operator<'a>> {
        self.variables.clear();
        self.holds.fill(false);
        let restricted = self.members.iter_mut().filter_map(|member| member.restricted.take());
        restricted.last().map(|instance| instance.certifier.operator)
    }

    /// Starts from each fit's best point. `false` if those already have too many nonzeros.
    pub fn begin(&mut self, runs: &mut [Run<'_, 'a>]) -> Result<bool> {
        for Run { instance, monitor, incumbent, .. } in &runs[self.members.len()..] {
            let Certifier { form, operator, .. } = &instance.certifier;
            self.members.push(Member {
                prox: HostProx::new(form, &monitor.interrupt)?,
                lengths: gather(&operator.lengths, &form.feature_of_variables()),
                recent: Recent::default(),
                unproved: 0,
                restricted: None,
                at: incumbent.best.clone(),
                u: None,
                gradient: Vec::new(),
                further: None,
                rounds: 0,
                idle: 0,
                tolerance: 0.0,
            });
        }
        for (run, member) in runs.iter().zip(&mut self.members) {
            (member.at, member.u, member.rounds, member.idle) =
                (run.incumbent.best.clone(), None, 0, 0);
        }
        if !self.has_room() {
            self.clear();
            return Ok(false);
        }
        Ok(true)
    }

    /// Takes each open fit's gradient on all columns, and ends those that have converged, must
    /// stop, or have had more than `max_idle` idle rounds. On a path the first round only predicts.
    pub fn prove(&mut self, runs: &mut [Run<'_, 'a>], max_idle: usize) -> Result<()> {
        let mut waiting = Vec::new();
        for (run, member) in open(runs, &mut self.members) {
            run.monitor.enter("working_set", run.instance.placement(Side::Devices).label());
            if member.predict(run) {
                continue;
            }
            let mut dual = run.instance.certifier.loss_dual(&member.at, member.u.take())?;
            if member.estimate(run, &self.variables, &self.holds, &mut dual)?
                && member.certify(run, &dual)?
            {
                member.unproved = 0;
                member.conclude(run, max_idle)?;
            } else {
                waiting.push((run, member, dual));
            }
        }
        Certifier::add_gradients(
            waiting.iter_mut().map(|(run, _, dual)| (&run.instance.certifier, dual)).collect(),
        )?;
        for (run, member, dual) in waiting {
            member.certify(run, &dual)?;
            member.gradient.clone_from(&dual.gradient);
            member.recent.push(dual);
            member.conclude(run, max_idle)?;
        }
        Ok(())
    }

    /// Chooses a new set if the open fits have violators outside it. `false` if there is no room.
    pub fn add_violators(&mut self, runs: &mut [Run<'_, 'a>]) -> Result<bool> {
        let keep_larger = |all: &mut [f64], own: &[f64]| {
            all.iter_mut().zip(own).for_each(|(all, own)| *all = all.max(*own))
        };
        let (mut now, needed) = (vec![0.0; self.holds.len()], self.needed());
        for (run, member) in open(runs, &mut self.members) {
            let (own, y) =
                member.violations(run, &member.gradient.clone(), run.incumbent.lambda)?;
            run.incumbent.latest.y = y;
            keep_larger(&mut now, &own);
        }
        let lacks =
            |holds: &[bool]| holds.iter().zip(&now).any(|(held, &size)| !held && size > 0.0);
        if lacks(&self.holds)
            || self.variables.is_empty()
            || needed.iter().zip(&self.holds).any(|(needed, held)| needed > held)
        {
            let mut soon = vec![0.0; now.len()];
            for (run, member) in open(runs, &mut self.members) {
                let gradient = member.further.clone().unwrap_or_else(|| member.gradient.clone());
                keep_larger(
                    &mut soon,
                    &member.violations(run, &gradient, MARGIN * run.incumbent.lambda)?.0,
                );
            }
            if !self.choose(runs, &needed, &now, &soon)? {
                return Ok(false);
            }
        }
        let incomplete = lacks(&self.holds);
        for (run, member) in open(runs, &mut self.members) {
            let share = if member.prox.is_exact() { EXACT_SHARE } else { INEXACT_SHARE };
            let rough = if incomplete {
                ROUGH_SHARE * run.incumbent.error_at(member.at.objective).min(1.0)
            } else {
                0.0
            };
            member.tolerance =
                rough.max(share * run.incumbent.tolerance * IDLE_SHARE.powi(member.idle as i32));
        }
        Ok(true)
    }

    /// Keeps the `needed` variables. It adds the worst violators, at most doubling the set, and a
    /// margin of those that will violate `soon`.
    fn choose(
        &mut self,
        runs: &[Run<'_, 'a>],
        needed: &[bool],
        now: &[f64],
        soon: &[f64],
    ) -> Result<bool> {
        let (earlier_rates, memory): (Vec<_>, _) = (
            self.members
                .iter()
                .map(|member| member.restricted.as_ref()?.gap_per_residual)
                .collect(),
            self.clear(),
        );
        if !self.has_room() {
            return Ok(false);
        }
        let kept = needed.iter().filter(|&&needed| needed).count();
        let violators = now.iter().filter(|&&size| size > 0.0).count();
        let least = MIN_GROWTH.max(now.len() / MIN_GROWTH_DIVISOR);
        let count = (violators + kept / 10).min(kept).max(least).min(self.capacity - kept);
        let ranking = plus(soon, 1e6, now);
        let cutoff = cutoff(&ranking, count);
        let variables = which(now.len(), |j| needed[j] || ranking[j] >= cutoff);

        let restrictions: Vec<_> =
            runs.iter().map(|run| run.instance.certifier.form.restrict(&variables)).collect();
        let Restriction { features, rows, .. } = &restrictions[0];
        // Ties within large groups can carry the set far past its capacity.
        if 4 * features.len() > 5 * self.capacity {
            return Ok(false);
        }
        let operators = Vec::from_iter(runs.iter().map(|run| &run.instance.certifier.operator));
        let operators = Operator::select(&operators, features, memory);
        variables.iter().for_each(|&j| self.holds[j as usize] = true);
        (self.variables, self.rows) = (variables, rows.clone());
        for (at, (restriction, operator)) in restrictions.into_iter().zip(operators).enumerate() {
            let certifier =
                Certifier::new(restriction.form, operator, &runs[at].monitor.interrupt)?;
            let instance = Instance::new(certifier, runs[at].instance.method.clone());
            self.members[at].restricted =
                Some(Instance { gap_per_residual: earlier_rates[at], ..instance });
        }
        Ok(true)
    }

    /// Lets `solve` improve the open fits on the set's variables.
    pub fn solve(
        &mut self,
        runs: &mut [Run<'_, 'a>],
        solve: impl FnOnce(&mut [Run<'_, 'a>]) -> Result<()>,
    ) -> Result<()> {
        let (variables, rows) = (&self.variables, &self.rows);
        let restricted = open(runs, &mut self.members).filter_map(|(run, member)| {
            let (instance, Incumbent { latest, lambda, .. }) =
                (member.restricted.as_mut()?, &run.incumbent);
            let best = Primal {
                x: gather(&member.at.x, variables),
                eta: member.at.eta.clone(),
                ..member.at
            };
            let start =
                Point { x: gather(&latest.x, variables), y: gather(&latest.y, rows), u: None };
            let mut incumbent =
                Incumbent::new(&instance.certifier, best, start, *lambda, member.tolerance);
            (incumbent.keeps_dual, run.monitor.restricted) = (true, true);
            Some(Run::new(instance, run.monitor, incumbent))
        });
        let mut restricted: Vec<_> = restricted.collect();
        let solved = solve(&mut restricted);

        // Even after a fault, what the set has gained is kept.
        let ends: Vec<_> = restricted.into_iter().map(|run| (run.outcome, run.incumbent)).collect();
        for ((run, member), (outcome, end)) in open(runs, &mut self.members).zip(ends) {
            let (answer, whole) = (end.answer(), &mut run.incumbent);
            let gained = answer.objective < (1.0 - whole.tolerance) * member.at.objective;
            member.idle = match outcome {
                Outcome::Stalled | Outcome::Diverged => usize::MAX,
                _ => member.idle + usize::from(!gained && member.further.is_none()),
            };
            member.at =
                Primal { x: vec![0.0; self.holds.len()], eta: answer.eta.clone(), ..*answer };
            scatter(&mut member.at.x, variables, &answer.x);
            whole.latest.x.clone_from(&member.at.x);
            whole.record_cleaned(member.at.clone());
            let (y, u) = end.dual.unzip();
            scatter(&mut whole.latest.y, rows, &y.unwrap_or(end.latest.y));
            (member.u, member.rounds, run.monitor.restricted) = (u, member.rounds + 1, false);
        }
        solved
    }
}

impl Member<'_> {
    /// In a path's first round, predicts the gradient from earlier fits. Returns whether it did.
    fn predict(&mut self, run: &Run<'_, '_>) -> bool {
        let samples = &run.instance.certifier.form.samples;
        let at = |lambda| Some(self.recent.estimate(&run.path?.dual(samples, lambda)?, &[])?.0);
        let both = (self.rounds == 0)
            .then(|| at(run.incumbent.lambda).zip(at(MARGIN * run.incumbent.lambda)));
        let (gradient, further) = both.flatten().unzip();
        (self.gradient, self.further) = (gradient.unwrap_or_default(), further);
        self.further.is_some()
    }

    /// Gives `dual` a gradient without a pass over X: exact on the set's `variables`, and estimated
    /// elsewhere. Where such estimates keep failing to prove a fit, they are made ever more rarely.
    fn estimate(
        &mut self,
        run: &Run<'_, '_>,
        variables: &[u32],
        holds: &[bool],
        dual: &mut LossDual,
    ) -> Result<bool> {
        self.unproved += 1;
        let covered = holds.iter().zip(&self.at.x).all(|(&held, &x)| held || x == 0.0);
        let wanted = covered && self.unproved.is_power_of_two() && run.instance.certifier.has_gap();
        let restricted = self.restricted.as_ref().filter(|_| wanted);
        let Some((restricted, estimate)) =
            restricted.and_then(|it| Some((it, self.recent.estimate(&dual.u, &self.lengths)?)))
        else {
            return Ok(false);
        };
        let Certifier { form, operator, .. } = &restricted.certifier;
        (dual.gradient, dual.errors) = estimate;
        scatter(
            &mut dual.gradient,
            variables,
            &form.to_variables(operator.apply_transposed(&dual.u)?),
        );
        variables.iter().for_each(|&j| dual.errors[j as usize] = 0.0);
        Ok(true)
    }

    /// The violations at λ, and the dual of K's rows that shows them.
    fn violations(
        &mut self,
        run: &Run<'_, '_>,
        gradient: &[f64],
        lambda: f64,
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        let (form, latest) = (&run.instance.certifier.form, &run.incumbent.latest);
        let trial =
            trial_step(&mut self.prox, latest, gradient, lambda, TRIAL_STEPS << self.idle.min(4))?;
        Ok((violations(form, &latest.x, &trial, lambda), trial.y))
    }

    /// Records the whole problem's gap, and returns whether the fit has converged.
    fn certify(&mut self, run: &mut Run<'_, '_>, dual: &LossDual) -> Result<bool> {
        let Run { instance, incumbent, .. } = run;
        if !self.prox.is_exact() {
            let steps = TRIAL_STEPS << self.idle.min(4);
            incumbent.latest.y = trial_step(
                &mut self.prox,
                &incumbent.latest,
                &dual.gradient,
                incumbent.lambda,
                steps,
            )?
            .y;
        }
        let certificate = instance.certifier.certify(
            &self.at,
            dual,
            incumbent.latest.y.clone(),
            incumbent.lambda,
        )?;
        incumbent.record(&self.at, certificate);
        incumbent.record_cleaned(self.at.clone());
        Ok(incumbent.has_converged())
    }

    fn conclude(&self, run: &mut Run<'_, '_>, max_idle: usize) -> Result<()> {
        run.monitor.report(&run.incumbent, None);
        run.outcome = match run.monitor.stop()? {
            _ if run.incumbent.has_converged() => Outcome::Converged,
            Some(status) => Outcome::Stopped(status),
            None if self.idle > max_idle => Outcome::Outgrown,
            None => Outcome::Open,
        };
        Ok(())
    }
}

/// The least positive value among the `count` largest.
fn cutoff(values: &[f64], count: usize) -> f64 {
    let mut positive: Vec<f64> = values.iter().copied().filter(|&value| value > 0.0).collect();
    if positive.len() <= count {
        return f64::MIN_POSITIVE;
    }
    *positive.select_nth_unstable_by(count - 1, |a, b| b.total_cmp(a)).1
}
