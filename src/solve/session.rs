//! A problem that is prepared and uploaded once, and then fitted at one λ after another.

use std::time::Instant;

use super::Solver;
use super::describe::Describer;
use super::devices::Opened;
use super::driver::Runner;
use super::fit::{Fit, Status};
use super::lambda_max::{BRACKET, NullFit, null_fit};
use super::ledger::Ledger;
use super::prepare::{Plan, prepare};
use super::stage::Stage;
use super::task::Task;
use super::warm::WarmStart;
use super::watch::{Halt, Watch};
use super::working_set::WorkingSet;
use crate::error::{Error, Result};
use crate::method::Point;
use crate::method::options::Kind;
use crate::problem::Problem;
use crate::problem::frame::Frame;
use crate::vector::plus;

pub(crate) struct Session<'s, 'a> {
    solver: &'s Solver,
    problem: &'s Problem<'a>,
    halt: &'s Halt,
    /// When the work for the next fit began.
    started: Instant,
    plan: Plan,
    frame: Frame,
    whole: Task<'a>,
    working: Option<WorkingSet<'a>>,
    unpenalised: usize,
    /// The last two solutions, with their λ.
    trail: Vec<(f64, Point)>,
    warnings: Vec<String>,
}

impl<'s, 'a> Session<'s, 'a> {
    /// A session that is not `penalised` fits only λ = 0.
    pub fn new(
        solver: &'s Solver,
        problem: &'s Problem<'a>,
        penalised: bool,
        halt: &'s Halt,
    ) -> Result<Self> {
        let started = Instant::now();
        let (plan, frame, whole) = prepare(solver, problem, penalised)?;
        let form = &whole.certifier.form;
        let screened = plan.is_native()
            && solver.method.kind == Kind::Auto
            && solver.tolerance > 0.0
            && solver.working_sets;
        let working = if screened { WorkingSet::new(form)? } else { None };
        let unpenalised = super::describe::unpenalised(form, problem.columns());
        let mut session = Self {
            solver,
            problem,
            halt,
            started,
            plan,
            frame,
            whole,
            working,
            unpenalised,
            trail: Vec::new(),
            warnings: Vec::new(),
        };
        if session.working.is_none() {
            match session.place() {
                Err(fault) => session.recover(fault)?,
                done => done?,
            }
        }
        Ok(session)
    }

    fn place(&mut self) -> Result<()> {
        self.whole.stage = None;
        self.whole.stage =
            Some(Stage::new(self.plan.site()?, &self.whole.certifier, &self.whole.recipe)?);
        Ok(())
    }

    fn epsilon(&self) -> f64 {
        self.whole.stage.as_ref().map_or(f64::EPSILON, |stage| stage.engine.epsilon)
    }

    fn is_auto(&self) -> bool {
        matches!(*self.solver.devices, Opened::Auto(..))
    }

    /// Moves to the CPU after a GPU's fault, if the user left the choice to us.
    fn recover(&mut self, fault: Error) -> Result<()> {
        if !(matches!(fault, Error::Device { .. })
            && self.is_auto()
            && self.solver.ranks.count() == 1
            && !self.plan.is_native())
        {
            return Err(fault);
        }
        self.warnings.push(format!("{fault}; continuing on the CPU"));
        self.plan.retreat()?;
        self.place()
    }

    fn cold_start(&self) -> Point {
        let (certifier, auto) = (&self.whole.certifier, self.solver.method.kind == Kind::Auto);
        let gain = self
            .frame
            .gain
            .get(self.problem.columns())
            .filter(|_| auto && self.problem.loss.is_classifier());
        certifier.cold_start(gain.map(|gain| certifier.form.samples.best_constant() / gain))
    }

    fn watch(&self, lambda: f64) -> Watch {
        let mut watch = Watch::new(lambda, self.solver.iteration_limit(), self.started);
        (watch.halt, watch.trace) = (self.halt.clone(), self.solver.trace);
        (watch.observer, watch.ranks) = (self.solver.observer.clone(), self.solver.ranks.clone());
        watch
    }

    /// Solves from the best of `starts`. On a working set, the first is where the last fit ended.
    fn solve(
        &mut self,
        lambda: f64,
        starts: Vec<Point>,
        tolerance: f64,
        watch: &mut Watch,
    ) -> Result<(Status, Ledger)> {
        let certifier = &self.whole.certifier;
        let resumed = self
            .working
            .as_ref()
            .map(|working| working.open(certifier, &starts[0], lambda))
            .transpose()?
            .flatten();
        let (guess, mut ledger) = match resumed {
            Some(ledger) => (starts.into_iter().nth(1), ledger),
            None => (None, Ledger::open(certifier, starts, lambda, self.epsilon())?),
        };
        // Only `tighten` needs them.
        ledger.witnessed = self.problem.loss.has_kinks();
        let mut status = match &mut self.working {
            Some(working) => working.solve(certifier, &mut ledger, guess, tolerance, watch)?,
            None => {
                ledger.examine_start(certifier, tolerance)?;
                watch.report(&ledger, None);
                ledger.is_settled(tolerance).then_some(Status::Converged)
            }
        };
        while status.is_none() {
            match self.whole.solve(&mut ledger, tolerance, watch) {
                Ok(Status::PrecisionLimit | Status::Diverged)
                    if self.is_auto() && self.epsilon() > f64::EPSILON =>
                {
                    self.plan.retreat()?;
                    self.place()?;
                    ledger.latest.x.clone_from(&ledger.best.x);
                }
                Ok(done) => status = Some(done),
                Err(fault) => self.recover(fault)?,
            }
        }
        let met = tolerance > 0.0 && ledger.error(ledger.best.objective) <= tolerance;
        let status = status
            .filter(|&status| !met || matches!(status, Status::Interrupted | Status::Diverged));
        Ok((status.unwrap_or(Status::Converged), ledger))
    }

    /// Where to begin: at the last solution, or further along the line through the last two.
    fn starts(&mut self, lambda: f64, warm: Option<&WarmStart>) -> Vec<Point> {
        let form = &self.whole.certifier.form;
        let warm = warm.and_then(|warm| {
            warm.point(form, &self.frame).map_err(|why| self.warnings.push(why)).ok()
        });
        let Some((last_lambda, last)) = self.trail.last() else {
            return std::iter::once(self.cold_start()).chain(warm).collect();
        };
        let y = last.y.iter().map(|y| y * (lambda / last_lambda).min(1.0)).collect();
        let mut starts = vec![Point { y, ..last.clone() }];
        if let [(first_lambda, first), _] = &self.trail[..] {
            let reach = (lambda - last_lambda) / (last_lambda - first_lambda);
            let ahead = plus(&last.x, reach, &plus(&last.x, -1.0, &first.x));
            let x = ahead
                .iter()
                .zip(&last.x)
                .map(|(&ahead, &x)| if x == 0.0 { 0.0 } else { ahead })
                .collect();
            starts.extend(reach.is_finite().then(|| Point { x, ..starts[0].clone() }));
        }
        starts.into_iter().chain(warm).collect()
    }

    /// Fits from the earlier fits of this session, or else from `warm`.
    pub fn fit(&mut self, lambda: f64, warm: Option<&WarmStart>) -> Result<Fit> {
        let (tolerance, mut watch) = (self.solver.tolerance, self.watch(lambda));
        let starts = self.starts(lambda, warm);
        let (status, ledger) = self.solve(lambda, starts, tolerance, &mut watch)?;

        let Task { certifier, stage, .. } = &mut self.whole;
        let describer = Describer { problem: self.problem, frame: &self.frame, certifier, lambda };
        let ran = stage.as_mut().filter(|_| watch.counters.check_points > 0);
        let steps = ran.as_ref().and_then(|stage| stage.iteration.steps());
        let sequences = ran.map(|stage| stage.sequences()).transpose()?.flatten();
        let sequences = sequences.map(|both| describer.iterates(both)).transpose()?;
        // The paper's methods answer with their own iterate unless they were cut short.
        let chosen = match status {
            Status::MaxIterations if self.solver.method.kind != Kind::Auto => {
                certifier.evaluate(ledger.latest.x.clone(), lambda)?
            }
            _ => ledger.choice(tolerance).clone(),
        };
        let mut warnings = std::mem::take(&mut self.warnings);
        if status == Status::Diverged && certifier.separates(&ledger.best, lambda) {
            warnings.push("the classes are separable, so the coefficients have no finite optimum; raise λ or add a ridge".into());
        }
        let fit = Fit {
            status,
            lambda,
            result: describer.iterate(&chosen),
            gap: ledger.gap(chosen.objective),
            residual: ledger.kkt,
            iterations: watch.now.iteration,
            devices: self.plan.names.clone(),
            groups: describer.groups(&chosen.x),
            clusters: describer.clusters(&chosen.x),
            unpenalised: self.unpenalised,
            sequences,
            steps,
            history: watch.history,
            counters: watch.counters,
            warnings,
            seconds: self.started.elapsed().as_secs_f64(),
        };
        self.trail.drain(..self.trail.len().saturating_sub(1));
        self.trail.push((lambda, Point { x: chosen.x, ..ledger.latest }));
        self.started = Instant::now();
        Ok(fit)
    }

    /// λ_max. The next fit starts from the solution there.
    pub fn lambda_max(&mut self) -> Result<f64> {
        let mut null = null_fit(&self.whole.certifier, &self.cold_start())?;
        if self.problem.loss.has_kinks() {
            self.tighten(&mut null)?;
        } else if null.upper > BRACKET * null.lower {
            self.warnings.push(format!(
                "λ_max is known only to lie between {:e} and {:e}",
                null.lower, null.upper
            ));
        }
        self.trail = vec![(null.upper, null.point)];
        Ok(null.upper)
    }

    /// At a kink the loss has many gradients, and the one that we hold may overstate λ_max. So
    /// bisect, by whether a real fit can beat the null fit.
    fn tighten(&mut self, null: &mut NullFit) -> Result<()> {
        const TOLERANCE: f64 = 2e-6;
        let (mut lower, smallest) = (0.0f64, 1e-6 * null.upper);
        for round in 0.. {
            if null.upper <= (BRACKET * lower).max(smallest) {
                break;
            }
            let lambda = match round {
                0 => null.upper / BRACKET.powf(0.9),
                _ if lower == 0.0 => null.upper / 2.0,
                _ if round % 2 == 0 => lower * BRACKET.powf(0.9),
                _ => (lower * null.upper).sqrt(),
            };
            let mut watch = self.watch(lambda);
            let (status, ledger) =
                self.solve(lambda, vec![null.point.clone()], TOLERANCE, &mut watch)?;
            let gain = null.at.objective - ledger.best.objective;
            if gain > TOLERANCE * null.at.objective {
                lower = lambda
                    + gain / self.whole.certifier.form.norm(&ledger.best.x).max(f64::MIN_POSITIVE);
            } else if let Some((y, u)) = ledger
                .witness
                .filter(|_| matches!(status, Status::Converged | Status::PrecisionLimit))
            {
                (null.upper, null.point.y, null.point.u) = (lambda, y, Some(u));
            } else {
                break;
            }
        }
        // The margin covers a gain too small to see.
        null.upper *= 1.0005;
        Ok(())
    }
}
