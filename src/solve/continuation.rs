//! Problems over one X that are prepared once, and then fitted at one λ after another. Each fit
//! starts from the ones before it. There are several problems where they are folds.

use std::sync::Arc;
use std::time::Instant;

use super::describe::{Describer, work};
use super::extrapolation::{Extrapolation, Solved};
use super::fit::{Fit, Status};
use super::incumbent::Incumbent;
use super::instance::Instance;
use super::lambda_max::{self, LambdaMax};
use super::monitor::Monitor;
use super::run::Run;
use super::settings::{Call, Settings};
use super::strategy;
use super::warm::WarmStart;
use super::working_set::WorkingSet;
use crate::certificate::gap::Certifier;
use crate::error::Result;
use crate::method::algorithm::Point;
use crate::method::on_shards::FirstOrder;
use crate::method::options::Kind;
use crate::problem::Problem;
use crate::problem::form::Form;
use crate::problem::lower::lower;
use crate::problem::scaling::Scaling;
use crate::shard::operator::Operator;
use crate::shard::placement::Placement;
use crate::sparse::Csr;

struct Member<'s, 'a> {
    problem: &'s Problem<'a>,
    scaling: Scaling,
    instance: Instance<'a>,
    earlier: Extrapolation,
}

pub(crate) struct Continuation<'s, 'a> {
    call: &'s Call<'s>,
    members: Vec<Member<'s, 'a>>,
    working_set: Option<WorkingSet<'a>>,
    /// When the work for the next fit began.
    started: Instant,
    /// The entries of X and K that the iterations of all fits have touched.
    pub work: f64,
}

impl<'s, 'a> Member<'s, 'a> {
    fn new(
        call: &Call<'_>,
        problem: &'s Problem<'a>,
        form: Form,
        (operator, scaling): (Operator<'a>, Scaling),
        coupling: Option<Arc<Csr>>,
    ) -> Result<Self> {
        let (settings, method) = (call.settings, &call.settings.method);
        // The paper's methods start at zero. Otherwise y is centred, unless it holds classes.
        let starts_off_zero =
            method.kind == Kind::Auto && !problem.loss.properties().predictor.shifts_with_y();
        let gain = scaling.gain.get(problem.columns()).filter(|_| starts_off_zero);
        let intercept = gain.map_or(0.0, |gain| form.samples.best_constant() / gain);
        let method = match method.kind {
            Kind::Auto => strategy::first_order_method(&form),
            _ => FirstOrder::Paper {
                method: method.clone().into(),
                coupling,
                horizon: settings.iteration_limit(),
            },
        };
        let mut instance = Instance::new(Certifier::new(form, operator, &call.interrupt)?, method);
        strategy::choose_screening(settings, &mut instance.certifier);
        Ok(Self {
            problem,
            scaling,
            instance: Instance { intercept, ..instance },
            earlier: Extrapolation::default(),
        })
    }

    /// Chooses where the fit at λ starts.
    fn begin<'r>(
        &'r mut self,
        monitor: &'r mut Monitor,
        tolerance: f64,
        warm: Option<&WarmStart>,
    ) -> Result<Run<'r, 'a>> {
        let (Self { instance, earlier, scaling, .. }, lambda) = (self, monitor.now.lambda);
        let certifier = &instance.certifier;
        // Proximal gradient soon recovers from a poor start, so a likely one is not worth a pass over X.
        let trusted = matches!(instance.method, FirstOrder::ProximalGradient(_))
            && earlier.is_reliable_at(lambda);
        let [trusted] = certifier.ranks().agree([f64::from(trusted)])?;
        if trusted == 1.0
            && let Some((last, start)) = earlier.last.as_ref().zip(earlier.predicted(lambda))
        {
            let best = certifier.primal(last.point.x.clone(), last.eta.clone(), lambda)?;
            let incumbent = Incumbent::new(certifier, best, start, lambda, tolerance);
            return Ok(Run { path: Some(earlier), ..Run::new(instance, monitor, incumbent) });
        }
        let warm = warm.and_then(|warm| {
            monitor.warnings.extend(warm.warning.clone());
            warm.point(&certifier.form, scaling).map_err(|why| monitor.warnings.push(why)).ok()
        });
        let mut start = earlier.resumed(lambda).unwrap_or_else(|| instance.cold_start());
        let mut best = certifier.evaluate(start.x.clone(), lambda)?;
        for other in earlier.predicted(lambda).into_iter().chain(warm) {
            let at = certifier.evaluate(other.x.clone(), lambda)?;
            if at.objective < best.objective {
                (best, start) = (at, other);
            }
        }
        let start = Point { x: best.x.clone(), ..start };
        let incumbent = Incumbent::new(certifier, best, start, lambda, tolerance);
        Ok(Run::new(instance, monitor, incumbent))
    }
}

impl<'s, 'a> Continuation<'s, 'a> {
    /// Problems that are not `penalised` can be fitted only at λ = 0.
    pub fn new(call: &'s Call<'s>, problems: &[&'s Problem<'a>], penalised: bool) -> Result<Self> {
        let (started, Call { settings, resident, interrupt, .. }) = (Instant::now(), call);
        let (Settings { method, ranks, memory, .. }, first) = (settings, problems[0]);
        let forms = problems.iter().map(|problem| lower(problem, method.style(), penalised));
        let mut forms: Vec<_> = forms.collect::<Result<_>>()?;
        method.check(&forms[0])?;
        let coupling = method.checked_coupling(&forms[0], first.columns())?;
        let has_working_sets =
            || strategy::working_set(settings, &forms[0], f64::INFINITY).is_some();
        let processors = &call.choose(first.x.entries(), has_working_sets)?.processors;
        let placement = Placement::new(processors.clone(), ranks, memory, &forms[0], &first.x)?;
        let operators = Operator::for_each(
            problems,
            &mut forms,
            method.style(),
            placement,
            resident,
            interrupt,
        )?;
        let members = problems.iter().zip(forms).zip(operators);
        let members = members.map(|((problem, form), scaled)| {
            Member::new(call, problem, form, scaled, coupling.clone())
        });
        let members: Vec<_> = members.collect::<Result<_>>()?;
        let Certifier { form, operator, .. } = &members[0].instance.certifier;
        let working_set = strategy::working_set(settings, form, operator.placement.spare);
        Ok(Self { call, members, working_set, started, work: 0.0 })
    }

    /// Fits every problem at λ, from its earlier fits or from `warm`.
    fn solve(
        &mut self,
        lambda: f64,
        warm: Option<&WarmStart>,
    ) -> Result<Vec<(Status, Monitor, Incumbent)>> {
        let Call { settings, interrupt, .. } = self.call;
        let monitor = |_| {
            let mut monitor = Monitor::new(lambda, settings.iteration_limit(), interrupt.clone());
            (monitor.ranks, monitor.trace) = (settings.ranks.clone(), settings.trace);
            (monitor.observed, monitor.started) = (true, self.started);
            monitor
        };
        let mut monitors: Vec<_> = (0..self.members.len()).map(monitor).collect();
        let runs = self.members.iter_mut().zip(&mut monitors);
        let runs = runs.map(|(member, monitor)| member.begin(monitor, settings.tolerance, warm));
        let mut runs: Vec<_> = runs.collect::<Result<_>>()?;
        strategy::solve(&mut runs, &mut self.working_set, settings.may_move())?;

        let mut ends = Vec::new();
        for mut run in runs {
            let status = run.status();
            if status == Status::Diverged && run.separates() {
                let warning = "the classes are separable, so the coefficients have no finite optimum; raise λ or set ProblemBuilder::ridge";
                run.monitor.warnings.push(warning.into());
            }
            // At their iteration limit, the paper's methods answer with their own iterate.
            let own = status == Status::MaxIterations && settings.method.kind != Kind::Auto;
            if !own && status != Status::Converged {
                strategy::fall_back_on_null_fit(&mut run)?;
            }
            let answer = match own {
                true => run.instance.certifier.evaluate(run.incumbent.latest.x.clone(), lambda)?,
                false => run.incumbent.answer().clone(),
            };
            self.work += run.monitor.work;
            ends.push((status, Incumbent { best: answer, ..run.incumbent }));
        }
        for (member, (_, Incumbent { best, latest, .. })) in self.members.iter_mut().zip(&mut ends)
        {
            let point =
                Point { x: best.x.clone(), y: std::mem::take(&mut latest.y), u: latest.u.take() };
            member.earlier.push(Solved { lambda, point, eta: best.eta.clone() });
        }
        self.started = Instant::now();
        Ok(ends
            .into_iter()
            .zip(monitors)
            .map(|((status, end), monitor)| (status, monitor, end))
            .collect())
    }

    /// Fits the first problem, which must be the only one.
    pub fn fit(&mut self, lambda: f64, warm: Option<&WarmStart>) -> Result<Fit> {
        let (status, monitor, incumbent) = self.solve(lambda, warm)?.remove(0);
        let Member { problem, scaling, instance, .. } = &mut self.members[0];
        let fit = Describer { problem, scaling, instance }.fit(
            status,
            monitor,
            &incumbent,
            work(self.call, problem)?,
        );
        self.started = Instant::now();
        fit
    }

    /// Fits every problem, and predicts its `held_out` rows.
    pub fn fit_folds(
        &mut self,
        lambda: f64,
        warm: Option<&WarmStart>,
        held_out: &[Vec<u32>],
    ) -> Result<Vec<FoldFit>> {
        let ends = self.solve(lambda, warm)?;
        let xs = Vec::from_iter(ends.iter().map(|end| &end.2.best.x[..]));
        let whole = self
            .members
            .iter()
            .zip(&xs)
            .map(|(member, x)| (&member.instance.certifier, x.to_vec()));
        let points = self
            .working_set
            .as_ref()
            .and_then(|set| set.restrict(&xs))
            .unwrap_or_else(|| whole.collect());
        let inputs =
            Vec::from_iter(points.iter().map(|(on, x)| (&on.operator, on.form.to_features(x))));
        let operands = Vec::from_iter(inputs.iter().map(|(a, x)| (*a, &x[..])));
        let etas = Operator::predict_all(&operands, held_out, !points[0].0.form.signal)?;
        let fits = ends.into_iter().zip(&self.members).zip(etas).map(
            |(((status, monitor, _), member), eta)| {
                let predictions = eta.into_iter().map(|eta| eta + member.scaling.offset).collect();
                FoldFit { status, predictions, warnings: monitor.warnings }
            },
        );
        Ok(fits.collect())
    }

    /// λ_max of the first problem, within a budget of work. The next fit starts from there.
    pub fn lambda_max(&mut self, budget: f64) -> Result<LambdaMax> {
        let Member { instance, earlier, .. } = &mut self.members[0];
        let (found, solved) = lambda_max::find(instance, self.call, budget)?;
        *earlier = Extrapolation::default();
        solved.into_iter().for_each(|solved| earlier.push(solved));
        Ok(found)
    }
}

/// What cross-validation needs of a fit on a fold's training rows.
pub(crate) struct FoldFit {
    pub status: Status,
    pub predictions: Vec<f64>,
    pub warnings: Vec<String>,
}
