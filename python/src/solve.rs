//! Runs a call on a thread of its own, while Python's thread watches for signals and shows progress.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::Duration;

use numpy::{PyArray1, PyReadonlyArray1};
use proxsplit::internal::FrontEnd;
use proxsplit::internal::binding::{self, Job, Report, results, why_short};
use proxsplit::{Fit, Progress, Solver};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use pythonize::{Depythonizer, pythonize};

use crate::data::{Data, X};
use crate::devices::{forget, open};
use crate::error::{faulty, raise};
use crate::model::Model;

/// How often signals are checked.
const POLL: Duration = Duration::from_millis(50);

/// An exception from a signal's handler or from `show` cancels the work, which is awaited since it borrows X.
fn watch<T: Send>(
    py: Python<'_>,
    solver: Solver,
    show: Option<&Bound<'_, PyAny>>,
    work: impl FnOnce(Solver) -> T + Send,
) -> PyResult<T> {
    let shared = Arc::new((AtomicBool::new(false), Mutex::new(None::<Progress>)));
    let latest = || shared.1.lock().unwrap_or_else(PoisonError::into_inner).take();
    let theirs = shared.clone();
    let solver = solver.observer(move |now| {
        *theirs.1.lock().unwrap_or_else(PoisonError::into_inner) = Some(*now);
        if theirs.0.load(Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    let report = || match show.zip(latest()) {
        Some((show, now)) => show.call1((now.lambda, now.iteration, now.gap)).map(drop),
        None => Ok(()),
    };
    std::thread::scope(|scope| {
        let (running, mut ended) = mpsc::channel::<()>();
        let thread = std::thread::Builder::new().spawn_scoped(scope, move || {
            let _running = running;
            work(solver)
        })?;
        let mut watched = Ok(());
        while watched.is_ok() {
            let ended = &mut ended;
            let is_running =
                py.detach(move || ended.recv_timeout(POLL) == Err(mpsc::RecvTimeoutError::Timeout));
            watched = py.check_signals().and_then(|()| report());
            if !is_running {
                break;
            }
        }
        shared.0.store(true, Relaxed);
        let done = py.detach(|| thread.join());
        watched.and(done.map_err(|_| {
            PyRuntimeError::new_err("proxsplit has an internal fault; please report it")
        }))
    })
}

fn fit<'py>(py: Python<'py>, fit: &Fit) -> PyResult<Bound<'py, PyAny>> {
    let entry = pythonize(py, &results::fit(fit))?;
    entry.set_item("coefficients", PyArray1::from_slice(py, fit.coefficients()))?;
    entry.set_item("knots", PyArray1::from_iter(py, fit.knots().iter().map(|&at| at as isize)))?;
    Ok(entry)
}

/// Only an estimator keeps a model, with its details. As Python's lists, those of an image or of a whole path would dwarf the coefficients.
fn convert<'py>(
    py: Python<'py>,
    report: &Report<'_>,
    keeps_model: bool,
) -> PyResult<Bound<'py, PyDict>> {
    let (result, fits, chosen) = (PyDict::new(py), report.fits(), report.chosen());
    result.set_item("fits", fits.iter().map(|own| fit(py, own)).collect::<PyResult<Vec<_>>>()?)?;
    result.set_item("chosen", fits.iter().position(|fit| std::ptr::eq(fit, chosen)))?;
    result.set_item("path", pythonize(py, &results::of_path(report))?)?;
    result.set_item("why_short", why_short(report.status(), FrontEnd::Python))?;
    result.set_item("fold_shortfalls", report.fold_shortfalls())?;
    result.set_item(
        "predictions",
        report.held_out_predictions().map(|all| PyArray1::from_slice(py, all)),
    )?;
    if keeps_model {
        result.set_item("model", Model(report.model().map_err(raise)?))?;
        result.set_item("details", pythonize(py, &results::details(chosen))?)?;
        result.set_item("effects", pythonize(py, &results::effects(report))?)?;
        result.set_item("trace", pythonize(py, &results::trace(chosen))?)?;
    }
    Ok(result)
}

/// Runs a job, which is a dictionary of the library's options. There is a result for each separate target,
/// or one with the findings on halves of the rows.
#[pyfunction]
pub fn solve<'py>(
    x: Option<X<'py>>,
    data: Data<'py>,
    job: &Bound<'py, PyAny>,
    start: Option<PyRef<'py, Model>>,
    keeps_model: bool,
    show: Option<&Bound<'py, PyAny>>,
) -> PyResult<Vec<Bound<'py, PyDict>>> {
    let (py, data) = (job.py(), data.into());
    let job: Job =
        serde_path_to_error::deserialize(&mut Depythonizer::from_object(job)).map_err(faulty)?;
    let (options, is_on_halves) = (job.solver.clone(), job.goal.is_on_halves());
    let input = job.prepare(&data, x.as_ref().map(X::design).transpose()?).map_err(raise)?;
    let solver = options.apply(open(py, options.device.clone())?).map_err(raise)?;
    let start = start.as_ref().map(|model| &model.0);
    let failed = |error: proxsplit::Error| {
        if !error.is_input() {
            forget(options.device.clone());
        }
        raise(error)
    };
    if is_on_halves {
        let found = watch(py, solver, show, |solver| input.resample(&solver))?.map_err(failed)?;
        let result = pythonize(py, &results::findings(&found, FrontEnd::Python, 0.0))?
            .cast_into::<PyDict>()?;
        result.set_item("why_short", why_short(found.status(), FrontEnd::Python))?;
        result.set_item("svg", found.plot().map_err(raise)?)?;
        return Ok(vec![result]);
    }
    let reports = watch(py, solver, show, |solver| input.solve(solver, start))?.map_err(failed)?;
    let converted = |report: Report<'_>| {
        let result = convert(py, &report, keeps_model)?;
        let warnings = [input.warnings(FrontEnd::Python), report.warnings(FrontEnd::Python)];
        result.set_item("warnings", warnings.concat()).map(|()| result)
    };
    reports.into_iter().map(converted).collect()
}

/// The metrics that apply, from the model's linear predictors for these rows.
#[pyfunction]
pub fn score<'py>(
    model: &Model,
    data: Data<'py>,
    eta: PyReadonlyArray1<'py, f64>,
) -> PyResult<Bound<'py, PyAny>> {
    let metrics =
        binding::score(&model.0, &data.into(), &eta.as_array().to_vec()).map_err(raise)?;
    Ok(pythonize(eta.py(), &results::metrics(Some(metrics)))?)
}
