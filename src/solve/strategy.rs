//! Which algorithms run for a problem, and when one hands over to the next.
//!
//! 1. **Working sets**, if the loss is smooth and ℓ1 or groups can hold most variables at zero.
//!    Each round proves the gap on all columns, and takes steps 2 to 4 on the few that matter.
//! 2. **First-order steps**: proximal gradient for a smooth loss, and Halpern PDHG for any other.
//!    They are cheap, run on any device, and solve most problems.
//! 3. **Second-order steps** on the host, if the problem is small enough to factorise and
//!    first-order steps have stalled or done comparable work. Conditioning does not slow them.
//! 4. **First-order steps again**, now without a budget, if those gave up.
//! 5. **The null fit**, if the fit stopped short: the best point with no penalty at all.
//!
//! A method of the paper's takes the place of steps 1 to 4. Work is counted in entries of X, K and
//! vectors touched, so a hand-over comes at the same point on any machine.

use super::driver::{Driver, Terms, drive};
use super::incumbent::Incumbent;
use super::instance::{Instance, Side};
use super::monitor::Monitor;
use super::null_fit::{NullFit, Reduction};
use super::run::Outcome::{Converged, Diverged, Open, Outgrown, OverBudget, Stalled, Stopped};
use super::run::{Run, having};
use super::settings::Settings;
use super::stall::Patience;
use super::working_set::WorkingSet;
use crate::certificate::gap::{Certifier, MAX_DIRECTIONS};
use crate::error::{Error, Result};
use crate::method::on_shards::FirstOrder;
use crate::method::options::Kind;
use crate::method::second_order::interior_point::{self, InteriorPoint};
use crate::method::second_order::newton::{self, Newton};
use crate::problem::form::Form;
use crate::progress::Interrupt;
use crate::shard::placement::Placement;

/// A working set may hold this share of the columns. A larger one saves less than its copy costs.
const WORKING_SET_SHARE: f64 = 0.4;
/// After this many rounds that hardly lower the objective, all columns are used.
const MAX_IDLE_ROUNDS: usize = 3;

/// First-order steps may do the work of this many Newton steps, about what a hard problem takes.
/// Whichever method is the right one, the wrong one then costs at most as much again.
const NEWTON_STEPS: f64 = 100.0;
/// They get only this share of an interior-point solve, since that is almost sure to succeed.
const INTERIOR_POINT_SHARE: f64 = 0.25;
/// They always get this much work, some milliseconds' worth. No hand-over would save more.
const MIN_BUDGET: f64 = 1e7;
/// Interior-point steps do not improve on this gap.
const INTERIOR_POINT_FLOOR: f64 = 1e-10;

/// A check point costs a few gradients. The default methods also predict when one will succeed,
/// and their restarts can leave long plateaus.
const DEFAULT_TERMS: Terms = terms((24, 0.5), Some(Patience(8, 5000)));
/// The paper's methods predict nothing, so their check points stay closer together.
const PAPER_TERMS: Terms = terms((50, 0.2), Some(Patience(4, 2000)));
/// Noise hides the stochastic method's progress, so it is never taken to have stalled.
const STOCHASTIC_TERMS: Terms = terms((50, 0.2), None);
/// A second-order step costs far more than a check point. Interior-point steps end by themselves.
const NEWTON_TERMS: Terms = terms((1, 0.0), Some(Patience(2, 300)));
const INTERIOR_POINT_TERMS: Terms = terms((1, 0.0), None);

/// λ_max is exact only if the null fit is. That has few variables, so this costs little.
const NULL_FIT_TOLERANCE: f64 = 1e-12;
const NULL_FIT_ITERATIONS: usize = 20_000;

const fn terms(spacing: (usize, f64), patience: Option<Patience>) -> Terms {
    Terms { spacing, patience, epsilon: f64::EPSILON, budget: f64::INFINITY }
}

/// The default solver's first-order method.
pub(super) fn first_order_method(form: &Form) -> FirstOrder {
    form.samples.shape().smoothness().map_or(FirstOrder::Halpern, FirstOrder::ProximalGradient)
}

/// A working set for fits of this problem, if it can gain from one.
pub(super) fn working_set<'a>(
    settings: &Settings,
    certifier: &Certifier<'_>,
) -> Option<WorkingSet<'a>> {
    let Certifier { form, operator, .. } = certifier;
    let wanted =
        settings.working_sets && settings.method.kind == Kind::Auto && settings.tolerance > 0.0;
    let allows_zero = form.g.iter().chain(&form.h.scalars).all(|f| f.clamp(0.0) == 0.0);
    let suits = form.samples.is_smooth() && allows_zero && !form.signal && !form.h.has_nuclear();
    let on_host = operator.placement.names == ["cpu"];
    (wanted && suits && on_host).then(|| WorkingSet::new(form, WORKING_SET_SHARE)).flatten()
}

/// Gives each of several fits over one X, at one λ, its final outcome. If a GPU fails and
/// `may_move` allows it, the CPU goes on from the last check point.
pub(super) fn solve<'a>(
    runs: &mut [Run<'_, 'a>],
    set: &mut Option<WorkingSet<'a>>,
    may_move: bool,
) -> Result<()> {
    let mut attempt = |runs: &mut [Run<'_, 'a>]| {
        match set {
            Some(set) => on_working_sets(runs, set)?,
            None => prepare(runs)?,
        }
        examine_starts(runs)?;
        on_all_columns(runs, may_move)
    };
    match attempt(runs) {
        Err(fault @ Error::Device { .. })
            if may_move && runs[0].instance.placement(Side::Devices).has_gpu() =>
        {
            runs[0].monitor.warnings.push(format!("{fault}; continuing on the CPU"));
            for run in runs.iter_mut() {
                run.instance.move_to_cpu();
                run.outcome = Open;
            }
            attempt(runs)
        }
        done => done,
    }
}

/// Step 1. Fits that it cannot finish end as `Outgrown`.
fn on_working_sets<'a>(runs: &mut [Run<'_, 'a>], set: &mut WorkingSet<'a>) -> Result<()> {
    let mut has_room = set.begin(runs)?;
    while has_room {
        set.prove(runs, MAX_IDLE_ROUNDS)?;
        if having(runs, &[Open]).is_empty() {
            return Ok(());
        }
        has_room = set.add_violators(runs)?;
        if has_room {
            set.solve(runs, |restricted| on_all_columns(restricted, false))?;
        }
    }
    having(runs, &[Open]).into_iter().for_each(|run| run.outcome = Outgrown);
    Ok(())
}

/// Builds the first-order method, so that bad settings and devices fail even if no step is needed.
fn prepare(runs: &mut [Run<'_, '_>]) -> Result<()> {
    runs.iter_mut().try_for_each(|Run { instance, monitor, .. }| {
        instance.built[Side::Devices as usize] =
            Some(instance.take_method(Side::Devices, &monitor.interrupt)?);
        Ok(())
    })
}

/// A start may already be optimal. One that is extrapolated along a path is not worth the check.
fn examine_starts(runs: &mut [Run<'_, '_>]) -> Result<()> {
    for run in having(runs, &[Open, Outgrown]).into_iter().filter(|run| run.path.is_none()) {
        run.instance.gap_per_residual = None;
        if run.incumbent.kkt.is_infinite() {
            run.incumbent.examine_start(&run.instance.certifier)?;
            run.monitor.report(&run.incumbent, None);
            run.outcome = if run.incumbent.has_converged() { Converged } else { Open };
        }
    }
    Ok(())
}

/// Steps 2 to 4.
fn on_all_columns(runs: &mut [Run<'_, '_>], may_move: bool) -> Result<()> {
    let budget = |run: &Run<'_, '_>| {
        second_order_methods(run).first().map_or(f64::INFINITY, |first| first.1.max(MIN_BUDGET))
    };
    first_order(having(runs, &[Open, Outgrown]), Side::Devices, budget)?;
    if may_move && runs[0].instance.placement(Side::Devices).has_gpu() {
        for run in having(runs, &[Stalled, Diverged]) {
            run.instance.move_to_cpu();
            run.incumbent.rewind();
            first_order(vec![run], Side::Devices, budget)?;
        }
    }
    for run in runs.iter_mut() {
        for (method, _) in second_order_methods(run) {
            if matches!(run.outcome, OverBudget | Stalled) {
                second_order(run, method)?;
            }
        }
    }
    let mut unfinished = having(runs, &[OverBudget]);
    unfinished.iter_mut().for_each(|run| run.incumbent.rewind());
    first_order(unfinished, Side::Devices, |_| f64::INFINITY)
}

/// Takes first-order steps in all of these fits together, until each has done `budget` more work.
fn first_order(
    mut runs: Vec<&mut Run<'_, '_>>,
    side: Side,
    budget: impl Fn(&Run<'_, '_>) -> f64,
) -> Result<()> {
    let mut methods = Vec::new();
    for Run { instance, monitor, incumbent, .. } in runs.iter_mut().map(|run| &mut **run) {
        let name = if monitor.restricted { "working_set" } else { instance.method.name() };
        monitor.enter(name, instance.placement(side).label());
        let mut method = instance.take_method(side, &monitor.interrupt)?;
        method.start(incumbent.lambda, &incumbent.latest);
        methods.push(method);
    }
    let drivers = runs.iter_mut().zip(&mut methods).map(|(run, method)| {
        let terms = match &run.instance.method {
            FirstOrder::ProximalGradient(_) | FirstOrder::Halpern => DEFAULT_TERMS,
            FirstOrder::Paper { method, .. } if method.kind == Kind::Stochastic => STOCHASTIC_TERMS,
            FirstOrder::Paper { .. } => PAPER_TERMS,
        };
        let (epsilon, budget) =
            (run.instance.placement(side).epsilon(), run.monitor.work + budget(run));
        Driver::new(run, method, Terms { epsilon, budget, ..terms })
    });
    drive(drivers.collect())?;
    for (run, method) in runs.into_iter().zip(methods) {
        (run.instance.built[side as usize], run.instance.last_side) = (Some(method), Some(side));
    }
    Ok(())
}

#[derive(Clone, Copy)]
enum SecondOrder {
    /// For least squares under absolute values, with up to 12,000 variables.
    InteriorPoint,
    /// For any loss and any norm but the nuclear, with up to 2500 variables or no X.
    Newton,
}

/// Those within reach, in the order to try them. Each comes with the work that first-order steps
/// may do before it, if it is the first.
fn second_order_methods(run: &Run<'_, '_>) -> Vec<(SecondOrder, f64)> {
    let (Certifier { form, operator, .. }, incumbent) = (&run.instance.certifier, &run.incumbent);
    let is_paper = matches!(run.instance.method, FirstOrder::Paper { .. });
    if is_paper || incumbent.tolerance == 0.0 || operator.placement.names != ["cpu"] {
        return Vec::new();
    }
    let interior = interior_point::cost(form).filter(|_| incumbent.lambda > 0.0);
    let interior = interior.map(|work| (SecondOrder::InteriorPoint, INTERIOR_POINT_SHARE * work));
    let newton = newton::cost(form).map(|work| (SecondOrder::Newton, NEWTON_STEPS * work));
    interior.into_iter().chain(newton).collect()
}

/// If the method gives up, the fit keeps its earlier outcome and iterate.
fn second_order(run: &mut Run<'_, '_>, method: SecondOrder) -> Result<()> {
    let (outcome, start) = (run.outcome, run.incumbent.latest.clone());
    let (lambda, interrupt) = (run.incumbent.lambda, run.monitor.interrupt.clone());
    let (form, operator) =
        (run.instance.certifier.form.clone(), run.instance.certifier.operator.clone());
    match method {
        SecondOrder::InteriorPoint if run.incumbent.error() < INTERIOR_POINT_FLOOR => {}
        SecondOrder::InteriorPoint => {
            run.monitor.enter("interior_point", Placement::host().label());
            let mut method =
                InteriorPoint::new(&form, &operator, lambda, &run.incumbent.best.x, &interrupt);
            drive(vec![Driver::new(run, &mut method, INTERIOR_POINT_TERMS)])?;
        }
        SecondOrder::Newton => {
            run.monitor.enter("newton", Placement::host().label());
            let mut method = Newton::new(&form, &operator, lambda, &start, &interrupt);
            drive(vec![Driver::new(run, &mut method, NEWTON_TERMS)])?;
        }
    }
    if run.outcome == Stalled || (run.outcome == Diverged && !run.separates()) {
        (run.outcome, run.incumbent.latest) = (outcome, start);
    }
    Ok(())
}

/// Step 5, for a fit that did not converge. Early iterates can be worse than the null fit, as for
/// a trend whose differences the prox has not yet brought down.
pub(super) fn fall_back_on_null_fit(run: &mut Run<'_, '_>) -> Result<()> {
    if !run.instance.certifier.form.is_penalised() {
        return Ok(());
    }
    let limit = if run.instance.certifier.form.signal { usize::MAX } else { MAX_DIRECTIONS };
    match null_fit(run.instance, limit, &run.monitor.interrupt) {
        Ok(Some(NullFit { at, .. })) => {
            let at = run.instance.certifier.primal(at.x, at.eta, run.incumbent.lambda)?;
            if at.objective < run.incumbent.best.objective {
                run.monitor.enter("null_fit", Placement::host().label());
                run.incumbent.record_cleaned(at);
            }
            Ok(())
        }
        // Bounds that exclude it, or separable classes, leave no null fit to fall back on.
        Ok(None) | Err(Error::Input { .. }) => Ok(()),
        Err(fault) => Err(fault),
    }
}

/// Minimises over the directions that no penalty touches, by steps 2 to 4 on the host. It may go
/// on for a moment after an interrupt. `None` if there are more directions than `limit`, or if it
/// was stopped before its first step.
pub(super) fn null_fit(
    whole: &Instance<'_>,
    limit: usize,
    interrupt: &Interrupt,
) -> Result<Option<NullFit>> {
    let interrupt = interrupt.with_grace();
    let Some((reduction, certifier, start)) = Reduction::new(whole, limit, &interrupt)? else {
        return Ok(None);
    };
    let at = certifier.evaluate(start.x.clone(), 0.0)?;
    let mut incumbent = Incumbent::new(&certifier, at, start, 0.0, NULL_FIT_TOLERANCE);
    incumbent.keeps_dual = true;
    let method = first_order_method(&certifier.form);
    let (mut instance, mut monitor) =
        (Instance::new(certifier, method), Monitor::new(0.0, NULL_FIT_ITERATIONS, interrupt));
    let mut runs = [Run::new(&mut instance, &mut monitor, incumbent)];
    examine_starts(&mut runs)?;
    on_all_columns(&mut runs, false)?;
    let interrupted = matches!(runs[0].outcome, Stopped(_)) && runs[0].monitor.remaining() > 0;
    reduction.lift(&whole.certifier, &runs[0], interrupted).map(Some)
}
