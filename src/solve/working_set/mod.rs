//! Solves on the few columns that matter, and proves the result on all of them.
//!
//! Each round takes the gradient on all columns. That gives the whole problem's gap, and shows
//! which variables must join for the next round.

mod passes;
mod subset;
mod survey;

use super::certificate::{Certifier, Evaluated, Pull};
use super::fit::Status;
use super::host_prox::HostProx;
use super::ledger::Ledger;
use super::trail::Trail;
use super::watch::Watch;
use crate::error::Result;
use crate::problem::form::{Form, Norm};
use crate::vector::{norm, plus, which};
use passes::Passes;
use subset::{Solution, Subset};
use survey::{Survey, Surveyor};

/// The chosen variables may be this share of the columns.
const MAX_SHARE: f64 = 0.4;
/// Variables that would move at this share of λ may join early, which saves rounds along a path.
const MARGIN: f64 = 0.88;
/// A subset may always grow by this many variables, or by one in this many.
const MIN_GROWTH: usize = 200;
const MIN_GROWTH_DIVISOR: usize = 32;
const SURVEY_STEPS: usize = 20;
const MAX_IDLE_ROUNDS: usize = 3;

pub(super) struct WorkingSet<'a> {
    surveyor: Surveyor<'a>,
    /// The variables that no penalty can hold at zero.
    required: Vec<bool>,
    subset: Option<Subset<'a>>,
    passes: Passes,
    /// Whether duals that cancel a gradient can be shrunk to cancel any that is smaller in each
    /// entry. Then a bound on the entries outside the subset can stand in for them.
    /// That holds for ℓq norms on rows of one entry, where the frame also gives columns length 1.
    monotone: bool,
    /// The rounds since such a bound last proved a fit.
    unproved: usize,
}

impl<'a> WorkingSet<'a> {
    /// `None` where the form cannot gain from one.
    pub fn new(form: &Form) -> Result<Option<Self>> {
        let mut required: Vec<bool> =
            (0..form.variables()).map(|j| form.g_at(j).l1 == 0.0).collect();
        form.groups().for_each(|group| {
            form.k.pattern(group.rows).iter().for_each(|&j| required[j as usize] = false)
        });
        let zero_allowed = form.g.iter().chain(&form.h.tethers).all(|f| f.clamp(0.0) == 0.0);
        let suitable =
            form.samples.loss.smoothness().is_some() && !form.signal && !form.h.has_nuclear();
        if !(suitable && zero_allowed && room(form, |j| required[j]).is_some()) {
            return Ok(None);
        }
        Ok(Some(Self {
            surveyor: Surveyor { prox: HostProx::new(form)?, steps: SURVEY_STEPS },
            required,
            subset: None,
            passes: Passes::default(),
            monotone: !form.is_bounded()
                && form.k.has_single_entries()
                && form.h.blocks.iter().all(|block| matches!(block.norm, Norm::Q(_))),
            unproved: 0,
        }))
    }

    /// Improves on the ledger's best point, starting from its latest. `None` means that the
    /// solution is too dense, and the caller should go on with all columns.
    pub fn solve(
        &mut self,
        whole: &Certifier<'a>,
        ledger: &mut Ledger,
        mut trail: Option<&Trail>,
        tolerance: f64,
        watch: &mut Watch,
    ) -> Result<Option<Status>> {
        let (form, lambda, mut at) = (&whole.form, ledger.lambda, ledger.best.clone());
        if room(form, |j| self.required[j] || at.x[j] != 0.0).is_none() {
            self.subset = None;
            return Ok(None);
        }
        let (mut u, mut stop, mut idle) = (None, None, 0);
        loop {
            self.surveyor.steps = SURVEY_STEPS << idle;
            let gradient = match self.foresee(form, trail, lambda) {
                Some(gradient) => Some(gradient),
                None => {
                    let gradient = self.prove(whole, ledger, &at, u.take(), tolerance)?;
                    watch.report(ledger, None);
                    gradient
                }
            };
            log::debug!(
                "working set of {:?}: error {:e}",
                self.subset.as_ref().map(|subset| subset.variables.len()),
                ledger.error(at.objective)
            );
            let Some(gradient) = gradient else { return Ok(Some(Status::Converged)) };
            if stop.is_some() || idle > MAX_IDLE_ROUNDS {
                return Ok(stop);
            }

            let Survey { urges, y } =
                self.surveyor.survey(form, &ledger.latest, &gradient, lambda)?;
            ledger.latest.y = y;
            if !self.holds(|j| at.x[j] != 0.0 || urges[j] > 0.0) {
                let ahead = self.foresee(form, trail, MARGIN * lambda).unwrap_or(gradient);
                let soon = self.surveyor.survey(form, &ledger.latest, &ahead, MARGIN * lambda)?;
                self.choose(whole, &at.x, &urges, &soon.urges)?;
            }
            let share = if self.surveyor.prox.is_exact() { 0.9 } else { 0.5 };
            let mut goal = share * tolerance * 0.2f64.powi(idle as i32);
            // A set that is known to be short needs no accurate solve.
            if !self.holds(|j| urges[j] > 0.0) {
                goal = goal.max(0.03 * ledger.error(at.objective).min(1.0));
            }
            let Some(subset) = &mut self.subset else { return Ok(None) };
            let Solution { status, at: next, u: dual } = subset.solve(&at, ledger, goal, watch)?;
            idle += usize::from(
                trail.take().is_none() && next.objective >= (1.0 - tolerance) * at.objective,
            );
            (at, u) = (next, dual);
            ledger.latest.x.clone_from(&at.x);
            match status {
                Status::Converged => stop = watch.stop()?,
                Status::PrecisionLimit | Status::Diverged => idle = idle.max(MAX_IDLE_ROUNDS) + 1,
                _ => stop = Some(status),
            }
        }
    }

    /// The gradient that the path is heading for at λ.
    fn foresee(&self, form: &Form, trail: Option<&Trail>, lambda: f64) -> Option<Vec<f64>> {
        Some(self.passes.estimate(&trail?.dual(&form.samples, lambda)?)?.gradient)
    }

    /// Whether the subset has every variable that is `wanted`.
    fn holds(&self, wanted: impl Fn(usize) -> bool) -> bool {
        let complete = |subset: &Subset<'_>| {
            subset.holds.iter().enumerate().all(|(j, &held)| held || !wanted(j))
        };
        self.subset.as_ref().is_some_and(complete)
    }

    /// Records the whole problem's gap at `at`. Unless that settles the fit, it returns the gradient.
    fn prove(
        &mut self,
        whole: &Certifier<'a>,
        ledger: &mut Ledger,
        at: &Evaluated,
        u: Option<Vec<f64>>,
        tolerance: f64,
    ) -> Result<Option<Vec<f64>>> {
        let mut settles = |pull: &Pull, surveyor: &mut Surveyor<'_>| {
            if !surveyor.prox.is_exact() {
                ledger.latest.y =
                    surveyor.survey(&whole.form, &ledger.latest, &pull.gradient, ledger.lambda)?.y;
            }
            ledger.record(at, whole.prove(at, pull, ledger.latest.y.clone(), ledger.lambda)?);
            ledger.record_cleaned(at.clone());
            Ok::<_, crate::Error>(ledger.is_settled(tolerance))
        };
        let mut pull = whole.balanced(at, u);
        self.unproved += 1;
        // Where bounds keep failing, they are tried ever more rarely.
        if let Some(subset) = self
            .subset
            .as_ref()
            .filter(|_| self.monotone && whole.has_gap() && self.unproved.is_power_of_two())
            && subset.holds.iter().zip(&at.x).all(|(&held, &x)| held || x == 0.0)
            && let Some(estimate) = self.passes.estimate(&pull.u)
        {
            pull.gradient =
                estimate.gradient.iter().map(|g| g + estimate.error.copysign(*g)).collect();
            subset.fill_in(&mut pull.gradient, &pull.u)?;
            if settles(&pull, &mut self.surveyor)? {
                // The residual is relative to the gradient, which may be shorter than its bound.
                let least = |(g, &held): (&f64, _)| {
                    if held { *g } else { (g.abs() - 2.0 * estimate.error).max(0.0) }
                };
                let shortest: Vec<f64> =
                    pull.gradient.iter().zip(&subset.holds).map(least).collect();
                ledger.kkt *=
                    (norm(&pull.gradient) / norm(&shortest).max(f64::MIN_POSITIVE)).max(1.0);
                self.unproved = 0;
                return Ok(None);
            }
        }
        pull.gradient = whole.adjoint(&pull.u)?;
        let unsettled = (!settles(&pull, &mut self.surveyor)?).then(|| pull.gradient.clone());
        self.passes.push(pull);
        Ok(unsettled)
    }

    /// Keeps the variables that are not zero in x, and adds those with the strongest urge now and
    /// then `soon`. It leaves no subset if there is no room for that.
    fn choose(
        &mut self,
        whole: &Certifier<'a>,
        x: &[f64],
        now: &[f64],
        soon: &[f64],
    ) -> Result<()> {
        let before = self.subset.take();
        let needed = |j: usize| self.required[j] || x[j] != 0.0;
        let Some((kept, room)) = room(&whole.form, needed) else { return Ok(()) };
        // All who want in, up to a doubling, and a few more who soon may.
        let (eager, ranking) =
            (now.iter().filter(|&&urge| urge > 0.0).count(), plus(soon, 1e6, now));
        let count = (eager + kept / 10)
            .min(kept)
            .max(MIN_GROWTH.max(x.len() / MIN_GROWTH_DIVISOR))
            .min(room);
        let cutoff = cutoff(&ranking, count);
        self.subset =
            Subset::new(whole, which(x.len(), |j| needed(j) || ranking[j] >= cutoff), before)?;
        Ok(())
    }
}

/// How many variables are `needed`, and how many more a subset may have, if that is enough.
fn room(form: &Form, needed: impl Fn(usize) -> bool) -> Option<(usize, usize)> {
    let kept = (0..form.variables()).filter(|&j| needed(j)).count();
    let room = ((MAX_SHARE * form.features() as f64) as usize).saturating_sub(kept);
    (room >= MIN_GROWTH).then_some((kept, room))
}

/// The least positive value among the `count` largest.
fn cutoff(values: &[f64], count: usize) -> f64 {
    let mut positive: Vec<f64> = values.iter().copied().filter(|&value| value > 0.0).collect();
    if positive.len() <= count {
        return f64::MIN_POSITIVE;
    }
    *positive.select_nth_unstable_by(count - 1, |a, b| b.total_cmp(a)).1
}
