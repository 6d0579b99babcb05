//! Solves on the few columns that matter, and proves the result on all of them.
//!
//! Each round reads X once. That gives the whole problem's gap, and a short prox step then shows
//! which variables want to leave zero.

use super::certificate::{Certifier, Evaluated, Pull};
use super::fit::Status;
use super::ledger::Ledger;
use super::task::Task;
use super::watch::Watch;
use crate::error::Result;
use crate::method::Point;
use crate::method::prox::InnerProx;
use crate::problem::form::{Form, Restriction};
use crate::schedule::engine::{Engine, Site};
use crate::schedule::expression::Vector;
use crate::vector::{gather, largest, plus, scatter, which};

/// The copy of the chosen columns may be this share of X.
const MAX_SHARE: f64 = 0.4;
/// Variables that would move at this share of λ may join early, which saves rounds along a path.
const MARGIN: f64 = 0.85;
const MIN_GROWTH: usize = 200;
const TRIAL_STEPS: usize = 20;
/// The trial step is short, so that it disturbs no variable that is already at its optimum.
const TRIAL_STEP: f64 = 0.01;
const MAX_IDLE_ROUNDS: usize = 3;

/// The prox of a whole form on the host.
pub(super) struct HostProx<'a> {
    engine: Engine<'a>,
    prox: InnerProx,
    vectors: [Vector; 2],
}

impl HostProx<'_> {
    pub fn new(form: &Form) -> Result<Self> {
        let mut engine = Engine::new(Site::native(), form, None, None)?;
        let (prox, variables) = (InnerProx::new(&mut engine, form), engine.variables);
        Ok(Self { vectors: engine.vectors(variables), prox, engine })
    }

    /// Takes `count` dual steps from y towards the prox of τ(g + h∘K) at `centre`.
    pub fn run(
        &mut self,
        centre: &[f64],
        y: &[f64],
        tau: f64,
        lambda: f64,
        count: usize,
    ) -> Result<Point> {
        let (e, [x, input]) = (&mut self.engine, self.vectors);
        e.lambda = lambda;
        e.write(input, centre);
        e.write(self.prox.y, y);
        self.prox.run(e, x, &input.into(), tau, count);
        Ok(Point { x: e.read(x)?, y: e.read(self.prox.y)?, u: None })
    }
}

struct Subset<'a> {
    variables: Vec<u32>,
    rows: Vec<u32>,
    task: Task<'a>,
}

pub(super) struct WorkingSet<'a> {
    prox: HostProx<'a>,
    /// The variables that no penalty can hold at zero.
    required: Vec<bool>,
    subset: Option<Subset<'a>>,
    /// The last point whose pull on all columns is known. The next λ of a path starts there.
    known: Option<(Evaluated, Pull)>,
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
        let count = required.iter().filter(|&&required| required).count() + MIN_GROWTH;
        let suitable =
            form.samples.loss.smoothness().is_some() && !form.signal && !form.h.has_nuclear();
        if !(suitable && zero_allowed && count as f64 <= MAX_SHARE * form.features() as f64) {
            return Ok(None);
        }
        Ok(Some(Self { prox: HostProx::new(form)?, required, subset: None, known: None }))
    }

    /// The ledger for a start at `from`, with no pass over X if the last fit ended there.
    pub fn open(&self, whole: &Certifier<'a>, from: &Point, lambda: f64) -> Result<Option<Ledger>> {
        let Some((at, _)) = self.known.as_ref().filter(|known| known.0.x == from.x) else {
            return Ok(None);
        };
        let at = whole.with_predictions(at.x.clone(), at.eta.clone(), lambda)?;
        Ok(Some(Ledger::at(whole, at, from.clone(), lambda, f64::EPSILON)))
    }

    /// Goes on from the ledger's best point; `guess` may be a better one. `None` means that the
    /// solution is too dense, and the caller should go on with all columns.
    pub fn solve(
        &mut self,
        whole: &Certifier<'a>,
        ledger: &mut Ledger,
        mut guess: Option<Point>,
        tolerance: f64,
        watch: &mut Watch,
    ) -> Result<Option<Status>> {
        let (form, lambda) = (&whole.form, ledger.lambda);
        let (mut at, mut pull) = match self.known.take().filter(|known| known.0.x == ledger.best.x)
        {
            Some((_, pull)) => (ledger.best.clone(), pull),
            None => (ledger.best.clone(), whole.pull(&ledger.best, None)?),
        };
        let (mut idle, mut stop) = (0, None);
        let status = loop {
            let steps = TRIAL_STEPS << idle;
            let centre = plus(&at.x, -TRIAL_STEP, &pull.gradient);
            let trial = self.prox.run(&centre, &ledger.latest.y, TRIAL_STEP, lambda, steps)?;
            let urge = urges(form, &trial, &at.x, lambda);
            ledger.record(&at, whole.prove(&at, &pull, trial.y.clone(), lambda)?);
            ledger.record_cleaned(at.clone());
            ledger.latest = Point { x: at.x.clone(), ..trial };
            watch.report(ledger, None);
            log::debug!(
                "working set of {:?}: error {:e}",
                self.subset.as_ref().map(|s| s.variables.len()),
                ledger.error(at.objective)
            );
            if ledger.is_settled(tolerance) {
                break Some(Status::Converged);
            }
            if stop.is_some() || idle > MAX_IDLE_ROUNDS {
                break stop;
            }

            let held = |j: usize| {
                self.subset.as_ref().is_some_and(|s| s.variables.binary_search(&(j as u32)).is_ok())
            };
            let mut complete = true;
            if self.subset.is_none()
                || (0..urge.len()).any(|j| (at.x[j] != 0.0 || urge[j] > 0.0) && !held(j))
            {
                let early =
                    self.prox.run(&centre, &ledger.latest.y, TRIAL_STEP, MARGIN * lambda, steps)?;
                let ranking = plus(&urges(form, &early, &at.x, MARGIN * lambda), 1e6, &urge);
                let eager = which(urge.len(), |j| urge[j] > 0.0);
                let Some(variables) = self.choose(whole, &at.x, &ranking, eager.len())? else {
                    break None;
                };
                complete = eager.iter().all(|j| variables.binary_search(j).is_ok());
            }
            // A set that is known to be short needs no accurate solve.
            let goal = (if self.prox.prox.exact { 0.9 } else { 0.5 })
                * tolerance
                * 0.2f64.powi(idle as i32);
            let goal = if complete { goal } else { goal.max(0.03 * ledger.error(at.objective)) };
            let starts = std::iter::once(ledger.latest.clone()).chain(guess.take()).collect();
            let Some(subset) = &mut self.subset else { break None };
            let (status, u, before);
            (before, (status, at, u)) =
                (at.objective, subset.solve(whole, ledger, starts, goal, watch)?);
            pull = whole.pull(&at, u)?;
            idle += usize::from(at.objective > (1.0 - tolerance) * before);
            match status {
                Status::Converged => {}
                Status::PrecisionLimit | Status::Diverged => idle = idle.max(MAX_IDLE_ROUNDS) + 1,
                _ => stop = Some(status),
            }
        };
        self.known = Some((at, pull));
        Ok(status)
    }

    /// Keeps the variables that are not zero in x, adds those of highest rank, and copies their
    /// columns. `None` if there is no room for that.
    fn choose(
        &mut self,
        whole: &Certifier<'a>,
        x: &[f64],
        ranking: &[f64],
        eager: usize,
    ) -> Result<Option<&[u32]>> {
        self.subset = None;
        let needed = |j: usize| self.required[j] || x[j] != 0.0;
        let kept = (0..x.len()).filter(|&j| needed(j)).count();
        let room = ((MAX_SHARE * whole.form.features() as f64) as usize).saturating_sub(kept);
        if room < MIN_GROWTH {
            return Ok(None);
        }
        // All who want in, up to a doubling, and a few more who soon may.
        let cutoff = cutoff(ranking, (eager + kept / 10).min(kept).clamp(MIN_GROWTH, room));
        let variables = which(x.len(), |j| needed(j) || ranking[j] >= cutoff);
        let Restriction { form, features, rows } = whole.form.restrict(&variables);
        if features.len() > whole.form.features() / 2 {
            return Ok(None);
        }
        let task = Task::native(form, whole.design.part.select(&features))?;
        Ok(Some(&self.subset.insert(Subset { variables, rows, task }).variables))
    }
}

impl Subset<'_> {
    /// Returns the result as a point of the whole, with the loss's dual that proves it. Its y goes
    /// into the ledger's latest point.
    fn solve(
        &mut self,
        whole: &Certifier<'_>,
        ledger: &mut Ledger,
        starts: Vec<Point>,
        tolerance: f64,
        watch: &mut Watch,
    ) -> Result<(Status, Evaluated, Option<Vec<f64>>)> {
        let narrow = |point: &Point| Point {
            x: gather(&point.x, &self.variables),
            y: gather(&point.y, &self.rows),
            u: None,
        };
        let mut own = Ledger::open(
            &self.task.certifier,
            starts.iter().map(narrow).collect(),
            ledger.lambda,
            f64::EPSILON,
        )?;
        (own.witnessed, watch.partial) = (true, true);
        own.examine_start(&self.task.certifier, tolerance)?;
        let status = if own.is_settled(tolerance) {
            Status::Converged
        } else {
            self.task.solve(&mut own, tolerance, watch)?
        };
        watch.partial = false;

        let choice = own.choice(tolerance).clone();
        let mut x = vec![0.0; whole.form.variables()];
        scatter(&mut x, &self.variables, &choice.x);
        let (y, u) = own.witness.unzip();
        scatter(&mut ledger.latest.y, &self.rows, &y.unwrap_or(own.latest.y));
        Ok((status, Evaluated { x, ..choice }, u))
    }
}

/// How strongly each variable that is zero in `x` leaves zero in the trial step. The members of a
/// group share one value, so that they are chosen together.
fn urges(form: &Form, trial: &Point, x: &[f64], lambda: f64) -> Vec<f64> {
    let mut urge = vec![f64::INFINITY; x.len()];
    let step = |j: u32| if x[j as usize] == 0.0 { trial.x[j as usize] } else { f64::INFINITY };
    for group in form.groups() {
        let inside = group.gauge(&form.h.weights, &trial.y) < (1.0 - 1e-9) * lambda;
        let members = form.k.pattern(group.rows);
        let size = if inside {
            0.0
        } else {
            (members.iter().map(|&j| step(j).powi(2)).sum::<f64>() / members.len() as f64).sqrt()
        };
        members.iter().for_each(|&j| urge[j as usize] = urge[j as usize].min(size));
    }
    for (j, urge) in urge.iter_mut().enumerate() {
        if x[j] != 0.0 || trial.x[j] == 0.0 {
            *urge = 0.0;
        } else if urge.is_infinite() {
            *urge = trial.x[j].abs();
        }
    }
    let noise = 1e-9 * largest(trial.x.iter().copied()) * TRIAL_STEP;
    urge.iter().map(|&urge| if urge > noise { urge } else { 0.0 }).collect()
}

/// The least positive value among the `count` largest.
fn cutoff(values: &[f64], count: usize) -> f64 {
    let mut positive: Vec<f64> = values.iter().copied().filter(|&value| value > 0.0).collect();
    if positive.len() <= count {
        return f64::MIN_POSITIVE;
    }
    *positive.select_nth_unstable_by(count - 1, |a, b| b.total_cmp(a)).1
}
