//! The CSV outputs.

use proxsplit::Fit;
use proxsplit::internal::csv_text;
use proxsplit::io::Model;

use crate::outcome::{Outcome, Results};

fn line(fields: impl IntoIterator<Item = String>) -> String {
    fields.into_iter().collect::<Vec<_>>().join(",") + "\n"
}

/// The shortest text that reads back exactly.
fn number(value: f64) -> String {
    format!("{value:?}")
}

/// A row per feature, and a column per fit.
pub fn coefficients(outcome: &Outcome<'_>) -> String {
    let (subject, is_path) = (outcome.subject, matches!(outcome.results, Results::Path(_)));
    let fits = if is_path { outcome.fits() } else { std::slice::from_ref(outcome.chosen()) };
    let row = |name: &str, of: &dyn Fn(&Fit) -> String| {
        line([csv_text(name).into()].into_iter().chain(fits.iter().map(of)))
    };
    let heading = |fit: &Fit| {
        if is_path { format!("lambda={}", number(fit.lambda())) } else { "coefficient".into() }
    };
    let mut text = row("feature", &heading);
    if subject.signal.is_none() {
        text += &row("(intercept)", &|fit| number(fit.intercept()));
    }
    text.extend(
        subject
            .features
            .iter()
            .enumerate()
            .map(|(j, name)| row(name, &|fit| number(fit.coefficients()[j]))),
    );
    text
}

/// A row per check point.
pub fn trace(fits: &[Fit]) -> String {
    let mut text =
        "iteration,objective,gap,residual,last_objective,averaged_objective,seconds,lambda\n"
            .to_string();
    for at in fits.iter().flat_map(Fit::history) {
        let values = [
            Some(at.objective),
            at.gap,
            Some(at.residual),
            at.last_objective,
            at.averaged_objective,
            Some(at.seconds),
            Some(at.lambda),
        ];
        text += &line(
            [at.iteration.to_string()]
                .into_iter()
                .chain(values.map(|value| value.map(number).unwrap_or_default())),
        );
    }
    text
}

/// A row per sample.
pub fn predictions(model: &Model, predictors: &[f64], names: Option<&[String]>) -> String {
    let heading = match (model.labels(), model.probability(0.0)) {
        (None, _) => "prediction",
        (Some(_), Some(_)) => "label,probability",
        (Some(_), None) => "label,score",
    };
    let mut text = line(names.map(|_| "row".into()).into_iter().chain([heading.into()]));
    for (i, &eta) in predictors.iter().enumerate() {
        let words = names.map(|names| names[i].as_str()).into_iter().chain(model.label(eta));
        text += &line(
            words
                .map(|word| csv_text(word).into())
                .chain([number(model.probability(eta).unwrap_or(eta))]),
        );
    }
    text
}
