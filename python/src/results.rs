//! Fits and scores as dictionaries, which pickle.

use numpy::PyArray1;
use proxsplit::{CrossValidation, Fit, Iterate, Score};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::error::reworded;

macro_rules! dict {
    ($py:expr; $($key:ident: $value:expr),*) => {{
        let dict = pyo3::types::PyDict::new($py);
        Ok(())$(.and_then(|()| dict.set_item(stringify!($key), $value)))*.map(|()| dict)
    }};
}
pub(crate) use dict;

/// What is kept of every fit on a path.
pub fn fit<'py>(py: Python<'py>, fit: &Fit) -> PyResult<Bound<'py, PyDict>> {
    dict!(py;
        alpha: fit.lambda(),
        coefficients: PyArray1::from_slice(py, fit.coefficients()),
        intercepts: PyArray1::from_slice(py, fit.intercepts()),
        status: fit.status().to_string(),
        objective: fit.objective(),
        gap: fit.gap(),
        iterations: fit.iterations(),
        active_groups: Vec::from_iter(fit.active_groups().iter().map(|group| (&group.name, group.norm))),
        knots: PyArray1::from_iter(py, fit.knots().iter().map(|&at| at as isize)),
        warnings: Vec::from_iter(fit.warnings().iter().map(|warning| reworded(warning)))
    )
}

/// What an estimator keeps besides. As Python's lists, the clusters of a whole path would dwarf its coefficients.
pub fn details<'py>(py: Python<'py>, fit: &Fit) -> PyResult<Bound<'py, PyDict>> {
    let phases = fit.phases().iter().map(|phase| {
        dict!(py; algorithm: phase.algorithm, device: &phase.device, iterations: phase.iterations, seconds: phase.seconds)
    });
    let trace = fit.history().iter().map(|at| {
        dict!(py; iteration: at.iteration, objective: at.objective, gap: at.gap, residual: at.residual, seconds: at.seconds)
    });
    let steps = fit.steps().map(|steps| {
        dict!(py; lipschitz: steps.lipschitz, k_norm: steps.k_norm, tau: steps.tau, sigma: steps.sigma, relax: steps.relax)
    });
    let iterate = |Iterate { coefficients, intercepts, objective, .. }: &Iterate| dict!(py; coefficients: PyArray1::from_slice(py, coefficients), intercepts: PyArray1::from_slice(py, intercepts), objective: objective);
    let (phases, trace) =
        (phases.collect::<PyResult<Vec<_>>>()?, trace.collect::<PyResult<Vec<_>>>()?);
    let (last, averaged) =
        (fit.last().map(iterate).transpose()?, fit.averaged().map(iterate).transpose()?);
    let steps = steps.transpose()?;
    dict!(py;
        residual: fit.residual(),
        deviance: fit.deviance(),
        null_deviance: fit.null_deviance(),
        clusters: fit.clusters(),
        phases: phases,
        trace: trace,
        steps: steps,
        last: last,
        averaged: averaged
    )
}

pub fn scores<'py>(py: Python<'py>, cv: &CrossValidation) -> PyResult<Bound<'py, PyDict>> {
    let column = |of: fn(&Score) -> Option<f64>| {
        cv.scores()
            .iter()
            .map(of)
            .collect::<Option<Vec<_>>>()
            .map(|values| PyArray1::from_vec(py, values))
    };
    dict!(py;
        alphas: column(|score| Some(score.lambda)),
        mean: column(|score| Some(score.mean)),
        se: column(|score| Some(score.se)),
        accuracy: column(|score| score.accuracy),
        auc: column(|score| score.auc),
        deviance: column(|score| score.deviance),
        concordance: column(|score| score.concordance),
        alpha_min: cv.fit_min().map(Fit::lambda),
        alpha_1se: cv.fit_1se().map(Fit::lambda)
    )
}
