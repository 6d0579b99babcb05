//! The names of results. They are the keys of the command's JSON, and so a promise: add to them, and
//! never change one.
//!
//! Arrays as long as the features are borrowed, and only `whole` has coefficients. A binding has
//! cheaper ways to pass those.

#![expect(non_camel_case_types, reason = "a record's type parameters are named after its fields")]

use std::borrow::Cow;

use serde::{Serialize, Serializer};

use super::{Findings, Found, Report};
use crate::Status;
use crate::parameter::FrontEnd;
use crate::{
    Adapter, CrossValidation, Fit, Iterate, KernelCheck, Metrics, NestedCv, Score, Significance,
    Stability, Tuning, Work,
};

/// A value of an unnamed struct with these fields. Unlike a JSON value it borrows, and keeps infinities.
macro_rules! record {
    ($($(#[$attribute:meta])* $key:ident: $value:expr),* $(,)?) => {{
        #[derive(Serialize)]
        struct Record<$($key),*> {
            $($(#[$attribute])* $key: $key),*
        }
        Record { $($key: $value),* }
    }};
}

/// An array with an entry for each response, or the only entry by itself.
struct ByResponse<T>(Vec<T>);

impl<T: Serialize> Serialize for ByResponse<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.0[..] {
            [only] => only.serialize(serializer),
            all => all.serialize(serializer),
        }
    }
}

fn by_response(coefficients: &[f64], responses: usize) -> ByResponse<&[f64]> {
    ByResponse(coefficients.chunks(coefficients.len() / responses).collect())
}

/// An object with these keys, in order.
struct Pairs<'a, T>(Vec<(&'a str, T)>);

impl<T: Serialize> Serialize for Pairs<'_, T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(key, value)| (key, value)))
    }
}

fn counters(fit: &Fit) -> impl Serialize {
    let (counters, iterations) = (fit.counters(), fit.iterations().max(1) as f64);
    let each = |total: u64| total as f64 / iterations;
    record! {
        seconds_per_iteration: counters.seconds / iterations,
        dispatches_per_iteration: each(counters.dispatches),
        submissions_per_iteration: each(counters.submissions),
        readbacks_per_iteration: each(counters.readbacks),
        bytes_per_iteration: each(counters.bytes_moved),
        x_products_per_iteration: each(counters.x_products),
        objects_created: counters.objects_created,
        check_points: counters.check_points,
        check_point_bytes: counters.check_point_bytes,
    }
}

/// What is small enough to keep of every fit on a path.
pub fn fit(fit: &Fit) -> impl Serialize {
    let groups = fit
        .active_groups()
        .iter()
        .map(|own| record! { name: &own.name, latent: own.latent, norm: own.norm });
    let steps = fit.steps().map(|own| {
        record! { lipschitz: own.lipschitz, k_norm: own.k_norm, tau: own.tau, sigma: own.sigma, relax: own.relax }
    });
    let phases = fit.phases().iter().map(|own| {
        record! { algorithm: own.algorithm, device: &own.device, iterations: own.iterations, seconds: own.seconds }
    });
    record! {
        status: fit.status().to_string(),
        objective: fit.objective(),
        gap: fit.gap(),
        residual: fit.residual(),
        iterations: fit.iterations(),
        lambda: fit.lambda(),
        intercept: ByResponse(fit.intercepts().to_vec()),
        deviance: fit.deviance(),
        null_deviance: fit.null_deviance(),
        active_groups: Vec::from_iter(groups),
        unpenalised: fit.unpenalised(),
        steps: steps,
        devices: fit.devices(),
        device_reason: fit.device_reason(),
        phases: Vec::from_iter(phases),
        counters: counters(fit),
    }
}

fn iterate(Iterate { objective, intercepts, coefficients, .. }: &Iterate) -> impl Serialize {
    record! {
        objective: objective,
        intercept: ByResponse(intercepts.clone()),
        coefficients: by_response(coefficients, intercepts.len()),
    }
}

/// The fused clusters, and the iterates of the paper's methods.
pub fn details(fit: &Fit) -> impl Serialize {
    let clusters = fit.clusters().iter().map(|columns| {
        let values = fit.coefficients().iter().skip(columns[0]);
        let width = fit.coefficients().len() / fit.intercepts().len();
        record! { value: ByResponse(values.step_by(width).collect()), columns: columns }
    });
    record! {
        clusters: Vec::from_iter(clusters),
        last: fit.last().map(iterate),
        averaged: fit.averaged().map(iterate),
    }
}

/// An entry for each check point.
pub fn trace(fit: &Fit) -> impl Serialize {
    Vec::from_iter(fit.history().iter().map(|at| {
        record! { iteration: at.iteration, objective: at.objective, gap: at.gap, residual: at.residual, seconds: at.seconds }
    }))
}

/// Those of each response, at the features that are `listed` if not all are.
fn coefficients<'f>(own: &'f Fit, listed: Option<&[usize]>) -> ByResponse<Cow<'f, [f64]>> {
    let all = by_response(own.coefficients(), own.intercepts().len()).0.into_iter();
    ByResponse(
        all.map(|all| listed.map_or(all.into(), |kept| kept.iter().map(|&j| all[j]).collect()))
            .collect(),
    )
}

fn whole_fit<'f>(
    own: &'f Fit,
    listed: Option<&[usize]>,
    read: f64,
    solve: f64,
) -> impl Serialize + use<'f> {
    record! {
        #[serde(flatten)]
        small: fit(own),
        seconds: record! { read: read, solve: solve },
        coefficients: coefficients(own, listed),
        knots: own.knots(),
        #[serde(flatten)]
        details: details(own),
    }
}

fn scores(cv: &CrossValidation) -> impl Serialize {
    let column = |of: fn(&Score) -> Option<f64>| {
        cv.scores().iter().map(of).collect::<Option<Vec<_>>>().filter(|column| !column.is_empty())
    };
    let shortfalls = cv.shortfalls().iter().map(|own| {
        record! { fold: own.fold + 1, lambda: own.lambda, status: own.status.to_string() }
    });
    record! {
        lambda_min: cv.fit_min().map(Fit::lambda),
        lambda_1se: cv.fit_1se().map(Fit::lambda),
        cv_mean: column(|score| Some(score.mean)),
        cv_se: column(|score| Some(score.se)),
        cv_accuracy: column(|score| score.accuracy),
        cv_auc: column(|score| score.auc),
        cv_deviance: column(|score| score.deviance),
        cv_concordance: column(|score| score.concordance),
        metric: cv.metric.to_string(),
        cv_metric: column(|score| Some(score.metric)),
        cv_metric_se: column(|score| Some(score.metric_se)),
        fold_scores: cv.fold_scores(),
        folds: Vec::from_iter(cv.folds().iter().map(|fold| fold + 1)),
        unconverged_folds: Vec::from_iter(shortfalls),
    }
}

/// The curve of each combination of the lists, and the values that were chosen.
fn candidates<'a>(report: &'a Report<'_>) -> impl Serialize + use<'a> {
    let values = |candidate| Pairs(report.input.candidates.values(candidate));
    let each = report.candidates.iter().enumerate().map(|(at, own)| {
        let column = |of: fn(&Score) -> f64| Vec::from_iter(own.scores.iter().map(of));
        let [best, simplest] = own.choices.map(|at| Some(own.scores[at?]));
        record! {
            #[serde(flatten)]
            values: values(at),
            status: own.status.to_string(),
            best: best.map(|score| score.metric),
            best_se: best.map(|score| score.metric_se),
            lambda_min: best.map(|score| score.lambda),
            lambda_1se: simplest.map(|score| score.lambda),
            lambdas: column(|score| score.lambda),
            cv_mean: column(|score| score.mean),
            cv_se: column(|score| score.se),
            cv_metric: column(|score| score.metric),
            cv_metric_se: column(|score| score.metric_se),
        }
    });
    record! { candidates: Vec::from_iter(each), chosen: values(report.chosen_candidate) }
}

/// One key for each that applies.
pub fn metrics(own: Option<Metrics>) -> impl Serialize {
    Pairs(own.as_ref().map(Metrics::by_name).unwrap_or_default())
}

fn outer(own: &NestedCv) -> impl Serialize {
    record! {
    #[serde(flatten)]
    mean: metrics(own.mean),
    se: metrics(own.se),
    folds: own.lambdas.len(),
    lambdas: &own.lambdas,
    }
}

fn work(own: Work) -> impl Serialize {
    record! { host_passes: own.host_passes, device_passes: own.device_passes }
}

fn stability<'a>(findings: &'a Findings<'_>, own: &'a Stability) -> impl Serialize + use<'a> {
    let (features, (groups, group_frequencies)) = (
        findings.input.data.features(),
        own.groups.iter().cloned().unzip::<_, _, Vec<_>, Vec<_>>(),
    );
    let (edges, edge_frequencies): (Vec<_>, Vec<_>) = findings
        .edges(own)
        .into_iter()
        .map(|((i, j), share)| ([&features[i], &features[j]], share))
        .unzip();
    let names = own.names(features);
    record! {
    unit: own.unit.to_string(),
    selected: Vec::from_iter(own.selected.iter().map(|&at| names[at].clone())),
    expected_false: own.expected_false,
    cutoff: own.cutoff,
    max_selected: own.max_selected,
    mean_selected: own.mean_selected,
    subsamples: own.subsamples,
    frequencies: &own.frequencies,
    groups: groups,
    group_frequencies: group_frequencies,
    edges: edges,
    edge_frequencies: edge_frequencies,
    }
}

fn significance(own: &Significance) -> impl Serialize {
    let (groups, group_p_values): (Vec<_>, Vec<_>) = own.groups.iter().cloned().unzip();
    record! { splits: own.splits, p_values: &own.p_values, groups: groups, group_p_values: group_p_values }
}

/// All that was found on halves of the rows. Reading the files took `read` seconds.
pub fn findings<'a>(
    all: &'a Findings<'_>,
    front_end: FrontEnd,
    read: f64,
) -> impl Serialize + use<'a> {
    record! {
    status: all.status().to_string(),
    #[serde(flatten)]
    stable: if let Found::Stability(own) = &all.found { Some(stability(all, own)) } else { None },
    #[serde(flatten)]
    significant: if let Found::Significance(own) = &all.found { Some(significance(own)) } else { None },
    features: all.input.data.features(),
    warnings: [all.input.warnings(front_end), all.warnings(front_end)].concat(),
    work: work(all.work()),
    seconds: record! { read: read, solve: all.seconds },
    }
}

/// The chosen fit's table of effects, as pairs of a title and a column.
pub fn effects(report: &Report<'_>) -> impl Serialize + use<> {
    super::effects::columns(&report.input, report.chosen())
}

/// The JSON of the command that scores a model on so many rows.
pub(crate) fn scored(own: Metrics, rows: usize, warnings: Vec<String>) -> impl Serialize {
    record! {
    #[serde(flatten)]
    metrics: metrics(Some(own)),
    rows: rows,
    warnings: warnings,
    }
}

/// What a path or a cross-validation has beside its fits. A single fit has nothing.
pub fn of_path<'a>(report: &'a Report<'_>) -> Option<impl Serialize + use<'a>> {
    Some(record! {
            status: report.status().to_string(),
            lambda_max: report.path()?.lambda_max(),
            #[serde(flatten)]
            scores: report.cv().map(scores),
            #[serde(flatten)]
            lists: (!report.candidates.is_empty()).then(|| candidates(report)),
    #[serde(flatten)]
    nested: report.outer.as_ref().map(|own| record! { outer: outer(own) }),
        })
}

/// The command's JSON. Reading the files took it `read` seconds.
pub(crate) fn whole<'a>(report: &'a Report<'a>, read: f64) -> impl Serialize {
    let input = &report.input;
    let mut warnings = input.warnings(FrontEnd::Command);
    warnings.extend(report.warnings(FrontEnd::Command).into_iter().chain(report.fold_shortfalls()));
    let (listed, features) = (report.listed(), input.data.features());
    let on_path = |fit: &'a Fit| whole_fit(fit, listed.as_deref(), 0.0, fit.seconds());
    record! {
        #[serde(flatten)]
        single: report.path().is_none().then(|| whole_fit(report.chosen(), listed.as_deref(), read, report.seconds)),
        #[serde(flatten)]
        separate: input.target().map(|name| record! { target: name }),
        labels: input.labels(),
        warnings: warnings,
        work: work(report.work()),
        #[serde(flatten)]
        path: of_path(report).map(|small| record! {
            #[serde(flatten)]
            small: small,
            seconds: record! { read: read, solve: report.seconds },
            #[serde(flatten)]
            chosen: report.cv().map(|_| record! { fit: on_path(report.chosen()) }),
            fits: Vec::from_iter(report.fits().iter().map(on_path)),
        }),
        features: listed.as_ref().map_or(Cow::from(features), |kept| kept.iter().map(|&j| features[j].clone()).collect()),
        #[serde(flatten)]
        of_genotypes: listed.clone().map(|kept| record! { columns: kept, n_features: features.len() }),
        #[serde(flatten)]
        several: input.responses().map(|names| record! { responses: names }),
    }
}

/// The same where each target has a model of its own.
pub(crate) fn of_targets<'a>(reports: &'a [Report<'a>], read: f64) -> impl Serialize {
    record! {
        status: Status::overall(reports.iter().map(Report::status)).to_string(),
        targets: Vec::from_iter(reports.iter().map(|report| whole(report, read))),
    }
}

/// An entry of the list of devices.
pub fn adapter(own: &Adapter) -> impl Serialize {
    record! {
        index: own.index,
        name: &own.name,
        driver: &own.driver,
        api: own.api,
        kind: own.kind,
        max_binding: own.max_binding,
        memory: own.memory,
    }
}

/// What such an entry has after a check.
pub fn kernels(checks: &[KernelCheck]) -> impl Serialize {
    // JSON has no infinity, and a null would not compare as large.
    Vec::from_iter(checks.iter().map(|own| {
        record! { name: &own.name, error: own.error.min(f64::MAX), gigabytes_per_second: own.gigabytes_per_second, passed: own.passed() }
    }))
}

/// And after tuning.
pub fn tuning(own: &Tuning) -> impl Serialize {
    record! { variants: Pairs(own.variants.clone()), speeds: Pairs(own.speeds.clone()), path: own.path.to_string_lossy() }
}
