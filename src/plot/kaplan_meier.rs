//! Survival curves of the rows, by their predicted risk.

use super::chart;
use crate::error::{Result, ensure};
use crate::problem::Problem;

/// Kaplan and Meier's curves for the thirds of a Cox problem's rows, by one risk for each. They flatter the risks unless those
/// come from a fit to other rows.
pub fn survival(problem: &Problem<'_>, risks: &[f64]) -> Result<String> {
    survival_by(problem, risks, "risk")
}

/// `source` says which risks they are.
pub(crate) fn survival_by(problem: &Problem<'_>, risks: &[f64], source: &str) -> Result<String> {
    ensure!(!problem.survival.times.is_empty(), "survival curves need the cox loss");
    ensure!(risks.len() == problem.rows(), "{} risks for {} rows", risks.len(), problem.rows());
    let rows = Vec::from_iter(
        (0..risks.len()).filter(|&i| problem.weights[i] > 0.0 && risks[i].is_finite()),
    );
    let mut sorted = Vec::from_iter(rows.iter().map(|&i| risks[i]));
    sorted.sort_by(f64::total_cmp);
    // By the middle rank, so that equal risks stay together.
    let third = |i: usize| {
        3 * (sorted.partition_point(|&other| other < risks[i])
            + sorted.partition_point(|&other| other <= risks[i]))
            / (2 * sorted.len())
    };
    let curves = ["Low", "Middle", "High"].into_iter().enumerate().filter_map(|(at, name)| {
        let own = Vec::from_iter(rows.iter().copied().filter(|&i| third(i) == at));
        let events = own.iter().filter(|&&i| problem.y[i] > 0.0).count();
        (!own.is_empty()).then(|| {
            (
                format!("{name} risk: {} rows, {events} events", own.len()),
                kaplan_meier(problem, &own),
            )
        })
    });
    chart::survival(
        "Survival",
        format!("Kaplan–Meier estimates, by thirds of the {source}"),
        &Vec::from_iter(curves),
    )
}

/// The estimate at each time of these rows.
fn kaplan_meier(problem: &Problem<'_>, rows: &[usize]) -> Vec<(f64, f64)> {
    let (Problem { survival, weights, y, .. }, mut by_time, mut by_start) =
        (problem, rows.to_vec(), rows.to_vec());
    by_time.sort_by(|&a, &b| survival.times[a].total_cmp(&survival.times[b]));
    by_start.sort_by(|&a, &b| survival.start(b).total_cmp(&survival.start(a)));
    let (mut at_risk, mut level) = (0.0, 1.0);
    let steps = by_time.chunk_by(|&a, &b| survival.times[a] == survival.times[b]).map(|tied| {
        let time = survival.times[tied[0]];
        while let Some(i) = by_start.pop_if(|&mut i| survival.start(i) < time) {
            at_risk += weights[i];
        }
        level *= (1.0 - tied.iter().map(|&i| weights[i] * y[i]).sum::<f64>() / at_risk).max(0.0);
        at_risk -= tied.iter().map(|&i| weights[i]).sum::<f64>();
        (time, level)
    });
    steps.collect()
}

#[test]
fn the_estimate_counts_who_is_at_risk() {
    let x = ndarray::Array2::<f32>::zeros((5, 1));
    let problem =
        Problem::builder(&x, &[2.0, 2.0, 3.0, 5.0, 6.0]).loss(crate::Loss::Cox(crate::Ties::Efron));
    let problem = problem
        .events([true, false, true, true, false])
        .starts(&[0.0, 0.0, 0.0, 0.0, 2.0])
        .build()
        .unwrap();
    // Four are at risk at 2, three at 3 with the one who joins late, and two at 5.
    let expected = [(2.0, 0.75), (3.0, 0.5), (5.0, 0.25), (6.0, 0.25)];
    let found = kaplan_meier(&problem, &[0, 1, 2, 3, 4]);
    assert!(
        found.len() == 4
            && found.iter().zip(expected).all(|(a, b)| a.0 == b.0 && (a.1 - b.1).abs() < 1e-12)
    );
}
