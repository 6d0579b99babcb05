//! The `--json` output. Its keys are a promise: add to them, and never change one.

use proxsplit::{CrossValidation, Fit, Iterate, Score};
use serde_json::{Value, json};

use crate::outcome::{Outcome, Results};

fn extend(object: &mut Value, more: Value) {
    if let (Value::Object(object), Value::Object(more)) = (object, more) {
        object.extend(more);
    }
}

fn iterate(iterate: &Iterate) -> Value {
    json!({"objective": iterate.objective, "intercept": iterate.intercept, "coefficients": iterate.coefficients})
}

fn counters(fit: &Fit) -> Value {
    let (counters, each) =
        (fit.counters(), |total: u64| total as f64 / fit.iterations().max(1) as f64);
    json!({
        "seconds_per_iteration": counters.seconds / fit.iterations().max(1) as f64,
        "dispatches_per_iteration": each(counters.dispatches),
        "submissions_per_iteration": each(counters.submissions),
        "readbacks_per_iteration": each(counters.readbacks),
        "bytes_per_iteration": each(counters.bytes_moved),
        "x_products_per_iteration": each(counters.x_products),
        "objects_created": counters.objects_created,
        "check_points": counters.check_points,
        "check_point_bytes": counters.check_point_bytes,
    })
}

fn fit(fit: &Fit) -> Value {
    let groups: Vec<Value> = fit
        .active_groups()
        .iter()
        .map(|group| json!({"name": group.name, "norm": group.norm}))
        .collect();
    let cluster =
        |members: &Vec<usize>| json!({"value": fit.coefficients()[members[0]], "columns": members});
    let steps = fit.steps().map(|steps| {
        json!({"lipschitz": steps.lipschitz, "k_norm": steps.k_norm, "tau": steps.tau, "sigma": steps.sigma, "relax": steps.relax})
    });
    json!({
        "status": fit.status().to_string(),
        "objective": fit.objective(),
        "gap": fit.gap(),
        "residual": fit.residual(),
        "iterations": fit.iterations(),
        "lambda": fit.lambda(),
        "intercept": fit.intercept(),
        "coefficients": fit.coefficients(),
        "active_groups": groups,
        "clusters": fit.clusters().iter().map(cluster).collect::<Vec<_>>(),
        "unpenalised": fit.unpenalised(),
        "last": fit.last().map(iterate),
        "averaged": fit.averaged().map(iterate),
        "steps": steps,
        "devices": fit.devices(),
        "counters": counters(fit),
        "seconds": {"read": 0.0, "solve": fit.seconds()},
    })
}

fn cross_validation(cv: &CrossValidation, chosen: &Fit) -> Value {
    let column =
        |of: fn(&Score) -> Option<f64>| cv.scores().iter().map(of).collect::<Option<Vec<_>>>();
    let shortfalls = cv.shortfalls().iter().map(|short| json!({"fold": short.fold + 1, "lambda": short.lambda, "status": short.status.to_string()}));
    json!({
        "lambda_min": cv.fit_min().map(Fit::lambda),
        "lambda_1se": cv.fit_1se().map(Fit::lambda),
        "cv_mean": column(|score| Some(score.mean)),
        "cv_se": column(|score| Some(score.se)),
        "cv_accuracy": column(|score| score.accuracy),
        "cv_auc": column(|score| score.auc),
        "folds": cv.folds().iter().map(|fold| fold + 1).collect::<Vec<_>>(),
        "unconverged_folds": shortfalls.collect::<Vec<_>>(),
        "fit": fit(chosen),
    })
}

pub fn outcome(outcome: &Outcome<'_>) -> String {
    let subject = outcome.subject;
    let mut object = outcome.path().map_or_else(
        || fit(outcome.chosen()),
        |path| {
            let fits: Vec<Value> = path.fits().iter().map(fit).collect();
            json!({"status": outcome.status().to_string(), "lambda_max": path.lambda_max(), "fits": fits})
        },
    );
    if let Results::Cv(cv, _) = &outcome.results {
        extend(&mut object, cross_validation(cv, outcome.chosen()));
    }
    let (seconds, warnings) = (
        json!({"read": subject.read_seconds, "solve": outcome.solve_seconds}),
        [subject.warnings.clone(), outcome.warnings()].concat(),
    );
    extend(
        &mut object,
        json!({"features": subject.features, "labels": subject.labels, "seconds": seconds, "warnings": warnings}),
    );
    format!("{object}\n")
}
