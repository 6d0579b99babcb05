//! Stability selection, p-values and nested cross-validation, against the same steps taken one by one.

use std::ops::ControlFlow;

use proxsplit::internal::{Thresholds, with_thresholds};
use proxsplit::{Folds, Lambdas, Loss, Penalty, Problem, Solver, Status, Subsamples, Unit};

use crate::spec::{Kind, Spec};
use crate::{both, cpu, gpu, three_shards};

fn lasso(loss: Loss, rows: usize, columns: usize) -> Spec {
    Spec { penalties: vec![Penalty::l1()], ..Spec::new(1, loss, rows, columns) }
}

/// Each row's fold, as a cross-validation draws them.
fn drawn(spec: &Spec, folds: &Folds) -> Vec<usize> {
    cpu().cv(&spec.problem(), &Lambdas::values([1e3]), folds).unwrap().folds().to_vec()
}

fn only(spec: &Spec, keeps: impl Fn(usize) -> bool) -> Spec {
    Spec { weights: (0..spec.y.len()).map(|i| f64::from(keeps(i))).collect(), ..spec.clone() }
}

#[test]
fn a_half_selects_the_last_support_that_is_small_enough() {
    let lambdas = Lambdas::values((0..16).map(|k| 0.8f64.powi(k)));
    let cases = [
        (lasso(Loss::Logistic, 80, 30), Unit::Feature),
        (Spec::new(2, Loss::Squared, 80, 16).with(Kind::Latent(2.0), 1), Unit::Group),
        (Spec::new(3, Loss::Huber(0.5), 80, 12).with(Kind::Trend(0), 1), Unit::Edge),
    ];
    for (spec, unit) in cases {
        let (halves, p) = (drawn(&spec, &Folds::random(2, 7)), spec.x.ncols());
        let mut expected = vec![0.0; p];
        for half in 0..2 {
            let path = cpu()
                .tolerance(1e-8)
                .path(&only(&spec, |i| halves[i] == half).problem(), &lambdas)
                .unwrap();
            let supports = path.fits().iter().map(|fit| match unit {
                Unit::Feature => Vec::from_iter((0..p).filter(|&j| fit.coefficients()[j] != 0.0)),
                Unit::Group => fit.active_groups().iter().map(|group| group.index).collect(),
                _ => fit.knots().iter().map(|knot| knot - 1).collect(),
            });
            supports
                .take_while(|own| own.len() <= 4)
                .last()
                .unwrap()
                .into_iter()
                .for_each(|at| expected[at] += 0.5);
        }
        for solver in [cpu(), gpu(), three_shards()] {
            let found = solver
                .tolerance(1e-7)
                .stability(&spec.problem(), &lambdas, &Subsamples::random(2, 7).max_selected(4))
                .unwrap();
            let mut got = match unit {
                Unit::Feature => found.frequencies.clone(),
                Unit::Group => found.groups.iter().map(|own| own.1).collect(),
                _ => found.edges.iter().map(|own| own.1).collect(),
            };
            got.resize(p, 0.0);
            assert_eq!((found.unit, found.status, &got), (unit, Status::Converged, &expected));
            assert!(
                !found.selected.is_empty()
                    && found.selected == Vec::from_iter((0..p).filter(|&at| expected[at] == 1.0))
            );
        }
    }
}

#[test]
fn halves_share_their_reads_of_x_on_a_gpu_and_select_as_on_the_cpu() {
    let (spec, lambdas) = (lasso(Loss::Squared, 120, 2500), Lambdas::geometric(12, 0.2));
    let run = |solver: Solver, count| {
        solver
            .stability(&spec.problem(), &lambdas, &Subsamples::random(count, 0).max_selected(6))
            .unwrap()
    };
    let drafting =
        with_thresholds(gpu(), Thresholds { min_draft_entries: 0.0, ..Default::default() })
            .tolerance(1e-5);
    let (few, many, on_cpu) =
        (run(drafting.clone(), 2), run(drafting, 20), run(cpu().tolerance(1e-5), 20));
    assert!(
        many.work.device_passes < 5.0 * few.work.device_passes,
        "{:?} and {:?}",
        many.work,
        few.work
    );
    assert_eq!((&many.selected, &many.frequencies), (&on_cpu.selected, &on_cpu.frequencies));
}

#[test]
fn unpenalised_features_do_not_count_and_a_halt_keeps_finished_pairs() {
    let spec = lasso(Loss::Squared, 80, 30);
    let (problem, halves) = (
        spec.builder().unpenalised([20, 21]).build().unwrap(),
        Subsamples::random(200, 0).max_selected(2),
    );
    let observer = |now: &proxsplit::Progress| {
        if now.fits[0] < 2500 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    };
    let found = cpu()
        .observer(observer)
        .stability(&problem, &Lambdas::geometric(20, 0.1), &halves)
        .unwrap();
    assert!(
        found.status == Status::Interrupted && (2..200).contains(&found.subsamples),
        "{}",
        found.subsamples
    );
    assert!(
        found.frequencies[20] == 1.0 && !found.selected.contains(&20) && found.mean_selected > 1.0
    );
    assert!(found.warnings().concat().contains("halves finished"));
}

#[test]
fn true_features_and_their_groups_are_significant_and_no_others() {
    let groups = Vec::from_iter((0..7).map(|g| Vec::from_iter(3 * g..3 * g + 5)));
    for (loss, solver) in [Loss::Squared, Loss::Logistic].into_iter().zip(both()) {
        let spec = Spec {
            penalties: vec![Penalty::latent_groups(groups.clone())],
            ..Spec::new(1, loss, 500, 23)
        };
        let found = solver
            .significance(&spec.problem(), &Lambdas::geometric(6, 0.1), &Subsamples::random(3, 0))
            .unwrap();
        let passed = |all: Vec<f64>| Vec::from_iter((0..all.len()).filter(|&at| all[at] < 0.05));
        assert_eq!((found.status, found.splits), (Status::Converged, 3));
        assert_eq!(passed(found.p_values.clone())[..3], [0, 1, 2]);
        assert!(passed(found.p_values.clone()).iter().all(|&j| j < 4));
        assert!(found.groups[0].1 < 1e-10 && found.groups[2..].iter().all(|group| group.1 > 0.05));
    }
}

#[test]
fn halves_refuse_what_they_cannot_do() {
    let (lambdas, halves) = (Lambdas::default(), || Subsamples::random(4, 0));
    let (plain, chain) = (lasso(Loss::Logistic, 40, 8), Spec::new(1, Loss::Squared, 40, 8));
    let with = |penalty| chain.builder().penalty(penalty).build().unwrap();
    let p_values =
        |problem: &Problem<'_>, halves| cpu().significance(problem, &lambdas, &halves).map(drop);
    let stability =
        |problem: &Problem<'_>, halves| cpu().stability(problem, &lambdas, &halves).map(drop);
    let cases = [
        (p_values(&lasso(Loss::Hinge, 40, 8).problem(), halves()), "not for the hinge loss"),
        (p_values(&with(Penalty::chain()), halves()), "sets coefficients to zero"),
        (
            p_values(&with(Penalty::groups(vec![Vec::from_iter(0..8)])), halves()),
            "can test 6 of the features",
        ),
        (
            p_values(&plain.builder().weights(&[2.0; 40]).build().unwrap(), halves()),
            "no sample or class weights",
        ),
        (p_values(&plain.problem(), halves().by(0..40)), "independent rows"),
        (stability(&with(Penalty::trend(1)), halves()), "selects features, groups or edges"),
        (stability(&plain.problem(), Subsamples::random(3, 0)), "must be even"),
        (stability(&plain.problem(), halves().cutoff(0.5)), "above 0.5"),
        (stability(&plain.problem(), halves().max_selected(9)), "only 8 features"),
    ];
    for (result, words) in cases {
        let message = result.unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn an_outer_fold_scores_the_search_that_never_saw_it() {
    let (spec, lambdas) = (lasso(Loss::Logistic, 90, 20), Lambdas::geometric(5, 0.1));
    let (outer, inner) = (Folds::random(3, 1), Folds::random(2, 2));
    fn candidates(spec: &Spec) -> [Problem<'_>; 2] {
        [0.2, 1.0].map(|ratio| spec.builder().l1_ratio(ratio).build().unwrap())
    }
    let (folds, mut expected) = (drawn(&spec, &outer), 0.0);
    for fold in 0..3 {
        let training = only(&spec, |i| folds[i] != fold);
        let searches = candidates(&training)
            .map(|own| cpu().tolerance(1e-8).cv(&own, &lambdas, &inner).unwrap());
        let least = |at: usize| {
            searches[at].scores().iter().map(|score| score.mean).fold(f64::MAX, f64::min)
        };
        let (fit, test) = (
            searches[usize::from(least(1) < least(0))].fit_1se().unwrap(),
            only(&spec, |i| folds[i] == fold),
        );
        let loss = test.loss_at(fit.coefficients(), fit.intercept());
        assert!((fit.score(&test.problem()).unwrap().loss / loss - 1.0).abs() < 1e-12);
        expected += loss / 3.0;
    }
    for solver in both() {
        let found = solver
            .tolerance(1e-7)
            .nested_cv(&candidates(&spec), &lambdas, [&outer, &inner], 1.0)
            .unwrap();
        assert!(
            (found.mean.unwrap().loss / expected - 1.0).abs() < 1e-3 && found.lambdas.len() == 3
        );
    }
}
