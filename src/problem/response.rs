//! What each loss asks of y, and the form in which it then holds it.

use super::Problem;
use super::loss::{Loss, Predictor, Survival};
use super::places::Places;
use crate::error::{Error, Result, ensure};
use crate::sparse::MAX_INDEX;

/// Each class is a column of coefficients. More than this are surely measurements.
const MAX_CLASSES: usize = 10_000;

/// What Cox's loss needs besides y.
#[derive(Clone, Debug, Default)]
pub(super) struct Times {
    pub events: Option<Vec<bool>>,
    pub starts: Option<Vec<f64>>,
    pub strata: Option<Vec<usize>>,
}

/// Rewrites y as its [`Predictor`] describes it. Rows that are only scored come with the model's classes, and may lack some.
pub(super) fn encode(problem: &mut Problem<'_>, times: Times, places: &Places) -> Result<()> {
    let (loss, predictor) = (problem.loss, problem.loss.properties().predictor);
    ensure!(
        problem.responses == 1 || matches!(loss, Loss::Squared | Loss::Huber(_)),
        "the {loss} loss takes one response; the squared and Huber losses take several"
    );
    let has_times = times.events.is_some() || times.starts.is_some() || times.strata.is_some();
    ensure!(
        !has_times || predictor == Predictor::LogHazard,
        "events, start times and strata belong to the cox loss, not to the {loss} loss"
    );
    match predictor {
        Predictor::Value => {}
        Predictor::Margin | Predictor::LogOdds => two_classes(problem)?,
        Predictor::LogMean => counts(problem, places)?,
        Predictor::Logits => many_classes(problem)?,
        Predictor::LogHazard => survival(problem, times, places)?,
    }
    let (k, p) = (problem.responses, problem.columns());
    ensure!(
        (p + 1).saturating_mul(k).max(problem.y.len()) <= MAX_INDEX,
        "{k} responses are too many for an X of {} × {p}",
        problem.rows()
    );
    Ok(())
}

fn two_classes(problem: &mut Problem<'_>) -> Result<()> {
    let low = problem.y.iter().chain(&problem.classes).copied().fold(f64::INFINITY, f64::min);
    let high = problem.y.iter().chain(&problem.classes).copied().fold(f64::NEG_INFINITY, f64::max);
    ensure!(low < high, "the {} loss needs two classes, but y is always {low}", problem.loss);
    for (i, y) in problem.y.iter_mut().enumerate() {
        ensure!(
            *y == low || *y == high,
            "the {} loss needs two classes, but y has {low}, {high} and, in row {}, {y}",
            problem.loss,
            i + 1
        );
        *y = if *y == high { 1.0 } else { -1.0 };
    }
    problem.classes = vec![low, high];
    Ok(())
}

fn counts(problem: &Problem<'_>, places: &Places) -> Result<()> {
    for (i, y) in problem.y.iter().enumerate() {
        ensure!(*y >= 0.0, "the count in {} is negative: {y}", places.of(i));
    }
    ensure!(
        !problem.intercept || has_positive(problem),
        "every count is zero, so the intercept has no finite optimum"
    );
    Ok(())
}

fn has_positive(problem: &Problem<'_>) -> bool {
    problem.y.iter().zip(&problem.weights).any(|(&y, &weight)| y > 0.0 && weight > 0.0)
}

fn many_classes(problem: &mut Problem<'_>) -> Result<()> {
    // Adding 0 turns −0 into 0.
    let mut classes = Vec::from_iter(problem.y.iter().chain(&problem.classes).map(|y| y + 0.0));
    classes.sort_unstable_by(f64::total_cmp);
    classes.dedup();
    let (k, n) = (classes.len(), problem.y.len());
    ensure!(
        k > 1,
        "the multinomial loss needs two classes or more, but y is always {}",
        classes[0]
    );
    let class_of = |y: f64| classes.partition_point(|&class| class < y);
    let mut counted =
        problem.y.iter().zip(&problem.weights).filter(|row| *row.1 > 0.0).map(|row| row.0);
    let is_fitted = problem.classes.is_empty();
    if let Some(first) = counted.next().filter(|_| is_fitted) {
        ensure!(
            counted.any(|y| y != first),
            "the multinomial loss needs two classes or more, but only one has weight"
        );
    }
    ensure!(
        k < n || k == 2 || !is_fitted,
        "each of the {n} rows has a class of its own; for measurements, use another loss"
    );
    ensure!(
        k <= MAX_CLASSES && n.saturating_mul(k) < MAX_INDEX,
        "y has {k} classes in {n} rows, which is too many for the multinomial loss"
    );
    let mut indicators = vec![0.0; n * k];
    problem.y.iter().enumerate().for_each(|(i, &y)| indicators[i * k + class_of(y)] = 1.0);
    if !std::mem::take(&mut problem.offset).is_empty() {
        problem.warnings.push("the offset has no effect, since all classes share it".into());
    }
    (problem.y, problem.responses, problem.classes) = (indicators, k, classes);
    Ok(())
}

fn survival(
    problem: &mut Problem<'_>,
    Times { events, starts, strata }: Times,
    places: &Places,
) -> Result<()> {
    ensure!(problem.x.is_some(), "the cox loss needs an X");
    let n = problem.rows();
    let counts = [
        ("events", events.as_ref().map(Vec::len)),
        ("start times", starts.as_ref().map(Vec::len)),
        ("labels of strata", strata.as_ref().map(Vec::len)),
    ];
    for (what, count) in counts.map(|(what, count)| (what, count.unwrap_or(n))) {
        ensure!(count == n, "X has {n} rows but there are {count} {what}");
    }
    let events = events.map_or(vec![1.0; n], |events| events.into_iter().map(f64::from).collect());
    let mut survival = Survival {
        times: std::mem::replace(&mut problem.y, events)
            .into_iter()
            .map(|time| time + 0.0)
            .collect(),
        starts: starts.unwrap_or_default(),
        strata: strata.unwrap_or_default(),
        order: Vec::new(),
    };
    let nan = survival.starts.iter().position(|start| !start.is_finite());
    if let Some(i) = nan {
        return Err(Error::input(format!(
            "the start in {} is {}; it must be finite",
            places.of(i),
            survival.starts[i]
        )));
    }
    survival.tie();
    for (i, &time) in survival.times.iter().enumerate() {
        ensure!(time >= 0.0, "the time in {} is negative: {time}", places.of(i));
    }
    for (i, (&start, &time)) in survival.starts.iter().zip(&survival.times).enumerate() {
        ensure!(start >= 0.0, "the start in {} is {start}; it must be at least 0", places.of(i));
        ensure!(
            start < time,
            "{} starts at {start}, which is not before its time {time}",
            places.of(i)
        );
    }
    ensure!(has_positive(problem), "there are no events: every time that has weight is censored");
    survival.sort();
    (problem.survival, problem.intercept) = (survival.into(), false);
    Ok(())
}
