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
use super::trail::{Solved, Trail};
use super::warm::WarmStart;
use super::watch::{Halt, Watch};
use super::working_set::WorkingSet;
use crate::error::{Error, Result};
use crate::method::Point;
use crate::method::options::Kind;
use crate::problem::Problem;
use crate::problem::frame::Frame;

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
    trail: Trail,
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
            trail: Trail::default(),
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

    /// A ledger at the best of the trail's points, or else of the cold start, and `warm`.
    fn open(&mut self, lambda: f64, warm: Option<&WarmStart>) -> Result<Ledger> {
        let certifier = &self.whole.certifier;
        let warm = warm.and_then(|warm| {
            self.warnings.extend(warm.warning.clone());
            warm.point(&certifier.form, &self.frame).map_err(|why| self.warnings.push(why)).ok()
        });
        let first = self.trail.resumed(lambda).unwrap_or_else(|| self.cold_start());
        let starts = std::iter::once(first).chain(self.trail.ahead(lambda)).chain(warm).collect();
        Ledger::open(certifier, starts, lambda, self.epsilon())
    }

    /// A ledger that trusts the trail and so reads no X, where a poor start costs only a few steps.
    fn follow(&self, lambda: f64) -> Result<Option<Ledger>> {
        let forgiving =
            self.solver.method.kind == Kind::Auto && self.problem.loss.smoothness().is_some();
        let [near] = self.solver.ranks.agree([f64::from(self.trail.leads_to(lambda))])?;
        let last = self.trail.last.as_ref().filter(|_| forgiving && near == 1.0);
        let Some((last, ahead)) = last.zip(self.trail.ahead(lambda)) else { return Ok(None) };
        let certifier = &self.whole.certifier;
        let at = certifier.with_predictions(last.point.x.clone(), last.eta.clone(), lambda)?;
        Ok(Some(Ledger::at(certifier, at, ahead, lambda, self.epsilon())))
    }

    /// Goes on from the ledger, which has been `followed` or opened.
    fn solve(
        &mut self,
        ledger: &mut Ledger,
        followed: bool,
        tolerance: f64,
        watch: &mut Watch,
    ) -> Result<Status> {
        let (certifier, trail) = (&self.whole.certifier, followed.then_some(&self.trail));
        let mut status = match &mut self.working {
            Some(working) => working.solve(certifier, ledger, trail, tolerance, watch)?,
            None => None,
        };
        if status.is_none() && !followed && ledger.kkt.is_infinite() {
            ledger.examine_start(certifier, tolerance)?;
            watch.report(ledger, None);
            status = ledger.is_settled(tolerance).then_some(Status::Converged);
        }
        if !followed {
            self.whole.gap_per_residual = None;
        }
        while status.is_none() {
            match self.whole.solve(ledger, tolerance, watch) {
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
        Ok(status.unwrap_or(Status::Converged))
    }

    /// Fits from the earlier fits of this session, or else from `warm`.
    pub fn fit(&mut self, lambda: f64, warm: Option<&WarmStart>) -> Result<Fit> {
        let (tolerance, mut watch) = (self.solver.tolerance, self.watch(lambda));
        let (followed, mut ledger) = match self.follow(lambda)? {
            Some(ledger) => (true, ledger),
            None => (false, self.open(lambda, warm)?),
        };
        let status = self.solve(&mut ledger, followed, tolerance, &mut watch)?;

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
        let point = Point { x: chosen.x, ..ledger.latest };
        self.trail.push(Solved { lambda, point, eta: chosen.eta });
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
        self.trail.push(Solved { lambda: null.upper, point: null.point, eta: null.at.eta });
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
            let (at, from) = (&null.at, null.point.clone());
            let at = self.whole.certifier.with_predictions(at.x.clone(), at.eta.clone(), lambda)?;
            let mut ledger =
                Ledger::at(&self.whole.certifier, at, from, lambda, self.epsilon()).witnessed(true);
            let status = self.solve(&mut ledger, false, TOLERANCE, &mut watch)?;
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
