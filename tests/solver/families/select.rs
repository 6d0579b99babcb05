//! Each family's cross-validation, against fits that are given a fold's weights by hand.

use proxsplit::{Fit, Folds, Lambdas, Loss};

use super::case::{Case, FAMILIES, Structure};
use crate::{both, converged, cpu};

const ROWS: usize = 60;

/// The summed loss of a fit on some of the rows.
fn loss_on(case: &Case, fit: &Fit, keep: impl Fn(usize) -> bool) -> f64 {
    let mut part = case.clone();
    (0..ROWS).filter(|&i| !keep(i)).for_each(|i| part.spec.weights[i] = 0.0);
    part.loss_at(fit.coefficients(), fit.intercepts()) * part.spec.weights.iter().sum::<f64>()
}

/// Harrell's C, pair by pair.
fn concordance(case: &Case, risks: &[f64], rows: &[usize]) -> f64 {
    let (times, w) = (&case.spec.y, &case.spec.weights);
    let (mut concordant, mut all) = (0.0, 0.0);
    for (&i, &j) in rows.iter().flat_map(|i| rows.iter().map(move |j| (i, j))) {
        let survives = times[j] > times[i] || (times[j] == times[i] && !case.events[j]);
        if case.events[i]
            && survives
            && case.starts[j] < times[i]
            && case.strata[i] == case.strata[j]
        {
            concordant +=
                w[i] * w[j] * (f64::from(risks[i] > risks[j]) + f64::from(risks[i] >= risks[j]))
                    / 2.0;
            all += w[i] * w[j];
        }
    }
    concordant / all
}

#[test]
fn scores_match_fits_on_the_training_rows() {
    for family @ (loss, k) in FAMILIES[..5].iter().copied() {
        let (mut case, is_cox) = (Case::new(8, family, ROWS, 8), matches!(loss, Loss::Cox(_)));
        case.spec.weights = (0..ROWS).map(|i| (1 + i % 3) as f64).collect();
        case.offset = (0..ROWS)
            .map(|i| f64::from(loss != Loss::Multinomial) * (i as f64).cos() / 2.0)
            .collect();
        case.starts = (0..ROWS).map(|i| (case.spec.y[i] * (i % 3) as f64 / 4.0).floor()).collect();
        case.strata = (0..ROWS).map(|i| i % 2).collect();
        let case = case.with(Structure::Multitask, 0);
        for solver in both() {
            let (lambdas, folds) = (Lambdas::values([0.1, 0.02]), Folds::random(3, 1));
            let cv = solver.tolerance(1e-6).cv(&case.problem(), &lambdas, &folds).unwrap();
            for score in cv.scores() {
                let (mut mean, mut hits, mut harrell) = (0.0, 0.0, 0.0);
                for fold in 0..3 {
                    let (mut train, is_held) = (case.clone(), |i: usize| cv.folds()[i] == fold);
                    let held = Vec::from_iter((0..ROWS).filter(|&i| is_held(i)));
                    held.iter().for_each(|&i| train.spec.weights[i] = 0.0);
                    let fit = converged(cpu().tolerance(1e-10).fit(&train.problem(), score.lambda));
                    // Verweij and van Houwelingen's definition. For a sum over rows it is the held-out loss.
                    mean += (loss_on(&case, &fit, |_| true)
                        - loss_on(&case, &fit, |i| !is_held(i)))
                        / 120.0;
                    let (eta, share) = (fit.predict(&case.spec.x).unwrap(), |i: &usize| {
                        case.spec.weights[*i] / 120.0
                    });
                    if is_cox {
                        let risks =
                            Vec::from_iter(eta.iter().zip(&case.offset).map(|(a, b)| a + b));
                        harrell +=
                            held.iter().map(share).sum::<f64>() * concordance(&case, &risks, &held);
                        let events = held.iter().filter(|&&i| case.events[i]).count();
                        assert_eq!(events, 15, "the 45 events are shared out evenly");
                    } else if loss == Loss::Multinomial {
                        let own = |i: usize| eta[i * k + case.spec.y[i] as usize];
                        let is_hit =
                            |&&i: &&usize| eta[i * k..][..k].iter().all(|&other| other <= own(i));
                        hits += held.iter().filter(is_hit).map(share).sum::<f64>();
                    }
                }
                let near = |found: Option<f64>, wanted: Option<f64>| {
                    found.is_some() == wanted.is_some()
                        && found.zip(wanted).is_none_or(|(a, b)| (a - b).abs() < 3e-3)
                };
                assert!(near(Some(score.mean / mean), Some(1.0)), "{loss}: {score:?}, {mean}");
                assert!(near(score.concordance, is_cox.then_some(harrell)), "{score:?}, {harrell}");
                assert!(
                    near(score.accuracy, (loss == Loss::Multinomial).then_some(hits)),
                    "{score:?}, {hits}"
                );
                // The saturated model's loss is 0, unless it is Cox's.
                assert!(
                    is_cox
                        || near(
                            score.deviance,
                            (loss != Loss::Squared).then_some(2.0 * score.mean)
                        )
                );
            }
        }
    }
}
