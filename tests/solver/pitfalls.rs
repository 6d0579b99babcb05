//! Inputs that have broken other solvers, each on both backends.

use proxsplit::ndarray::{Array2, Axis, array};
use proxsplit::sprs::CsMat;
use proxsplit::{
    Error, Folds, Groups, Lambdas, Loss, Method, Penalty, Problem, Solver, Status, WarmStart,
};

use crate::conic::optimum;
use crate::spec::{KINDS, Kind, LOSSES, Spec};
use crate::{assert_same_optimum, both, converged, distance};

/// Every loss on both backends, with the kinds of penalty taking turns.
fn cases(first: usize) -> impl Iterator<Item = (Solver, Spec)> {
    let specs = LOSSES.into_iter().cycle().take(12).zip(KINDS.into_iter().cycle().skip(first));
    both()
        .into_iter()
        .flat_map(|solver| vec![solver; 6])
        .zip(specs.map(|(loss, kind)| Spec::new(1, loss, 40, 8).with(kind, 2)))
}

fn each_loss() -> impl Iterator<Item = (Solver, Spec)> {
    both()
        .into_iter()
        .flat_map(|solver| LOSSES.map(|loss| (solver.clone(), Spec::new(1, loss, 40, 8))))
}

#[track_caller]
fn assert_optimal(solver: &Solver, spec: &Spec, lambda: f64) -> proxsplit::Fit {
    let (fit, best) = (converged(solver.fit(&spec.problem(), lambda)), optimum(spec, lambda));
    assert!(
        (fit.objective() / best - 1.0).abs() < 1.1e-4,
        "{}: {} and {best}",
        spec.loss,
        fit.objective()
    );
    fit
}

#[test]
fn zero_and_constant_columns() {
    let spoil = |spec: &mut Spec, standardize| {
        spec.standardize = standardize;
        spec.x.column_mut(1).fill(0.0);
        spec.x.column_mut(6).fill(0.1);
    };
    for (solver, mut spec) in cases(0) {
        spoil(&mut spec, true);
        assert_optimal(&solver, &spec, 0.03);
    }
    for (at, (solver, mut spec)) in each_loss().enumerate() {
        spoil(&mut spec, at % 2 == 0);
        let own = Penalty::groups(vec![vec![6], vec![1], vec![0, 2, 3]]);
        let fit = converged(solver.fit(
            &spec.builder().penalty([Penalty::l1(), own][at / 2 % 2].clone()).build().unwrap(),
            0.01,
        ));
        assert_eq!([fit.coefficients()[1], fit.coefficients()[6]], [0.0, 0.0]);
    }
}

#[test]
fn a_column_that_is_constant_in_one_fold() {
    for (solver, mut spec) in cases(2).step_by(2) {
        spec.standardize = true;
        spec.x
            .column_mut(4)
            .iter_mut()
            .enumerate()
            .for_each(|(i, x)| *x = if i == 0 { 5.0 } else { 0.3 });
        let cv = solver
            .cv(&spec.problem(), &Lambdas::values([0.05]), &Folds::given((0..40).map(|i| i % 2)))
            .unwrap();
        assert!(
            cv.status() == Status::Converged && cv.scores()[0].mean < 10.0,
            "{:?}",
            cv.scores()
        );
    }
}

#[test]
fn constant_y() {
    for (solver, mut spec) in cases(4).filter(|case| !case.1.loss.is_classifier()) {
        spec.y.fill(0.7);
        let fit = converged(solver.fit(&spec.problem(), 0.1));
        assert_eq!(
            (fit.coefficients(), fit.intercept(), fit.iterations()),
            (&[0.0; 8][..], 0.7, 0)
        );
        assert_eq!(
            solver.path(&spec.problem(), &Lambdas::default()).unwrap().status(),
            Status::Converged
        );
    }
}

#[test]
fn groups_of_norm_zero_or_weight_zero() {
    for (at, (solver, mut spec)) in each_loss().enumerate() {
        spec.x.column_mut(6).fill(0.0);
        spec.x.column_mut(7).fill(0.0);
        let sets = vec![vec![0, 1], vec![2, 3, 4, 5], vec![6, 7], vec![6], vec![]];
        let groups = Groups::from(sets)
            .weights([0.0, 1.0, 1.0, 0.0, 1.0])
            .norm([2.0, 3.0, f64::INFINITY][at % 3]);
        let penalty =
            if at % 2 == 0 { Penalty::groups(groups) } else { Penalty::latent_groups(groups) };
        let fit = converged(solver.fit(&spec.builder().penalty(penalty).build().unwrap(), 10.0));
        assert_eq!(fit.coefficients()[2..], [0.0; 6]);
        spec.x = spec.x.select(Axis(1), &[0, 1]);
        assert!((fit.objective() / optimum(&spec, 0.0) - 1.0).abs() < 1.1e-4);
    }
}

#[test]
fn scattered_groups_and_free_features_follow_a_permutation() {
    let (order, sets) = ([5, 2, 7, 0, 3, 6, 1, 4], [vec![0, 1, 2], vec![2, 3], vec![4, 5]]);
    for (at, (solver, spec)) in each_loss().enumerate() {
        let fit = |x: &Array2<f64>, place: &dyn Fn(&usize) -> usize| {
            let sets: Vec<Vec<usize>> =
                sets.iter().map(|set| set.iter().map(place).collect()).collect();
            let penalty =
                if at % 2 == 0 { Penalty::groups(sets) } else { Penalty::latent_groups(sets) };
            let problem = Problem::builder(x, &spec.y)
                .loss(spec.loss)
                .ridge(0.1)
                .penalty(penalty)
                .build()
                .unwrap();
            converged(solver.clone().tolerance(1e-5).fit(&problem, 0.05))
        };
        let given = fit(&spec.x, &|&j| j);
        let moved = fit(&spec.x.select(Axis(1), &order), &|j| {
            order.iter().position(|other| other == j).unwrap()
        });
        assert_same_optimum(&given, &moved);
        assert!(distance(moved.coefficients(), &order.map(|j| given.coefficients()[j])) < 0.03);
        assert_eq!(given.unpenalised(), if at % 2 == 0 { 2 } else { 0 });
    }
}

#[test]
fn isolated_nodes_loops_and_repeated_edges() {
    for (solver, spec) in each_loss() {
        let problem = |edges: &[(usize, usize, f64)]| {
            spec.builder().penalty(Penalty::weighted_graph(edges.to_vec())).build()
        };
        let clean = problem(&[(0, 1, 1.0), (1, 2, -2.0)]).unwrap();
        let messy = problem(&[
            (1, 0, 1.0),
            (3, 3, 1.0),
            (1, 2, -2.0),
            (0, 1, 1.0),
            (2, 1, -2.0),
            (0, 1, 1.0),
        ])
        .unwrap();
        assert!(
            clean.warnings().is_empty()
                && messy.warnings() == ["2 edges are repeated; each counts once"]
        );
        let [clean, messy] = [clean, messy].map(|problem| converged(solver.fit(&problem, 0.05)));
        assert_eq!((clean.coefficients(), messy.unpenalised()), (messy.coefficients(), 5));
        assert!(
            problem(&[(0, 1, 1.0), (1, 0, 2.0)])
                .unwrap_err()
                .to_string()
                .contains("conflicting weights 1 and 2")
        );
    }
}

#[test]
fn lambda_zero_or_an_empty_k() {
    for (at, (solver, spec)) in each_loss().enumerate() {
        // Enough rows that the classes overlap.
        let mut spec = Spec::new(1, spec.loss, 150, 8);
        assert_optimal(&solver, &spec.clone().with(KINDS[at], 2), 0.0);
        spec.penalties.push(Penalty::graph([]));
        assert_optimal(&solver, &spec, 1.0);
    }
    let mut spec = Spec::new(1, Loss::Squared, 40, 8);
    spec.penalties.push(Penalty::trend(9));
    for method in [Method::lv(), Method::accelerated(), Method::fbf(), Method::pdhg()] {
        both().iter().for_each(|solver| {
            drop(assert_optimal(&solver.clone().method(method.clone()), &spec, 1.0))
        });
    }
}

#[test]
fn more_free_features_than_rows() {
    let spec = Spec::new(1, Loss::Squared, 10, 30);
    for solver in both() {
        let fit = converged(solver.fit(&spec.problem(), 0.0));
        assert!(fit.gap().is_none() && distance(&fit.predict(&spec.x).unwrap(), &spec.y) < 1e-3);
    }
}

#[test]
fn a_tolerance_out_of_reach_ends_promptly() {
    for (solver, spec) in cases(8) {
        let fit = solver.tolerance(1e-17).fit(&spec.problem(), 0.03).unwrap();
        let exact = fit.status() == Status::Converged && fit.gap() == Some(0.0);
        assert!(exact || fit.status() == Status::PrecisionLimit, "{}: {}", spec.loss, fit.status());
        assert!(
            fit.gap().unwrap() < 1e-4 && fit.iterations() < 30_000,
            "{}: {:?} after {}",
            spec.loss,
            fit.gap(),
            fit.iterations()
        );
    }
}

#[test]
fn the_solution_scales_with_y() {
    for (solver, spec) in cases(10).filter(|case| !case.1.loss.is_classifier()) {
        let unit = converged(solver.fit(&spec.problem(), 0.03));
        for factor in [1e-6, 1e6] {
            let mut scaled = spec.clone();
            scaled.y.iter_mut().for_each(|y| *y *= factor);
            // A loss that grows linearly needs no change of λ.
            let strength = match &mut scaled.loss {
                Loss::Huber(delta) => {
                    *delta *= factor;
                    factor
                }
                Loss::Squared => factor,
                _ => 1.0,
            };
            let fit = converged(solver.fit(&scaled.problem(), 0.03 * strength));
            assert!(
                (fit.objective() / (unit.objective() * factor * strength) - 1.0).abs() < 1.1e-4,
                "{}",
                spec.loss
            );
            assert!(
                distance(
                    &fit.coefficients().iter().map(|b| b / factor).collect::<Vec<_>>(),
                    unit.coefficients()
                ) < 0.05
            );
        }
    }
}

#[test]
fn integer_weights_are_repeated_rows() {
    for (solver, mut weighted) in cases(12) {
        weighted.standardize = true;
        weighted.weights = (0..40).map(|i| f64::from(i % 4)).collect();
        let rows: Vec<usize> = (0..40).flat_map(|i| vec![i; i % 4]).collect();
        let (x, y) =
            (weighted.x.select(Axis(0), &rows), rows.iter().map(|&i| weighted.y[i]).collect());
        let repeated = Spec { x, y, weights: vec![1.0; rows.len()], ..weighted.clone() };
        let [a, b] =
            [&weighted, &repeated].map(|spec| converged(solver.fit(&spec.problem(), 0.03)));
        assert_same_optimum(&a, &b);
        let [a, b] = [&weighted, &repeated].map(|spec| solver.lambda_max(&spec.problem()).unwrap());
        assert!((a / b - 1.0).abs() < 0.005, "{}: {a} and {b}", weighted.loss);
    }
}

#[test]
fn rare_positives_and_separable_classes() {
    for solver in both() {
        let mut rare = Spec::new(1, Loss::Logistic, 400, 8).with(Kind::Groups(2.0), 1);
        rare.y = (0..400).map(|i| if i % 100 == 0 { 1.0 } else { -1.0 }).collect();
        assert_optimal(&solver, &rare, 0.001);

        let mut apart = Spec::new(1, Loss::Logistic, 40, 8).with(Kind::L1, 1);
        apart.y = apart.x.column(5).iter().map(|x| x.signum()).collect();
        // Feature 5 has weight 0, so it separates them at any λ.
        for lambda in [0.0, 0.1] {
            let fit = solver.fit(&apart.problem(), lambda).unwrap();
            assert!(
                fit.status() == Status::Diverged && fit.warnings()[0].contains("separable"),
                "{}",
                fit.status()
            );
        }
        assert!(
            solver
                .lambda_max(&apart.problem())
                .unwrap_err()
                .to_string()
                .contains("separate the classes")
        );
    }
}

#[test]
fn sparse_and_dense_agree_far_from_the_origin() {
    for (solver, mut dense) in cases(1) {
        dense.standardize = true;
        dense.x.indexed_iter_mut().for_each(|((i, j), x)| {
            *x = if j < 4 {
                *x + 1e5
            } else if i % 3 == 0 {
                0.0
            } else {
                *x + 50.0
            }
        });
        let sparse =
            Spec { sparse: Some(CsMat::csr_from_dense(dense.x.view(), 0.0)), ..dense.clone() };
        let [a, b] = [&dense, &sparse].map(|spec| converged(solver.fit(&spec.problem(), 0.03)));
        assert_same_optimum(&a, &b);
    }
}

#[test]
fn warm_starts_from_anywhere() {
    for (solver, spec) in cases(3) {
        let cold = converged(solver.fit(&spec.problem(), 0.03));
        let other = converged(solver.fit(&Spec::new(9, Loss::Squared, 20, 8).problem(), 0.0));
        for start in
            [(&other).into(), WarmStart::new(&[f64::NAN; 8], 1e300), WarmStart::new(&[1.0; 3], 0.0)]
        {
            assert_same_optimum(
                &converged(solver.clone().warm_start(start).fit(&spec.problem(), 0.03)),
                &cold,
            );
        }
        let warm = converged(solver.warm_start(&cold).fit(&spec.problem(), 0.03));
        assert!(warm.history()[0].objective <= cold.objective() * 1.001, "{}", spec.loss);
    }
}

#[test]
fn one_lambda_and_ascending_lambdas() {
    for (solver, spec) in cases(5).step_by(3) {
        let problem = spec.problem();
        let single = solver.path(&problem, &Lambdas::geometric(1, 0.01)).unwrap();
        assert_eq!(
            (single.fits().len(), single.lambda_max()),
            (1, Some(single.fits()[0].lambda()))
        );
        let path = solver.path(&problem, &Lambdas::values([0.0, 0.01, 0.05, 0.05])).unwrap();
        for (fit, lambda) in path.fits().iter().zip([0.0, 0.01, 0.05, 0.05]) {
            assert_eq!((fit.lambda(), fit.status()), (lambda, Status::Converged));
            assert_same_optimum(fit, &converged(solver.fit(&problem, lambda)));
        }
    }
}

#[test]
fn a_fold_that_does_not_converge_is_reported() {
    for (solver, spec) in cases(7).step_by(3) {
        let cv = solver
            .max_iterations(2)
            .cv(&spec.problem(), &Lambdas::values([0.001]), &Folds::random(3, 1))
            .unwrap();
        assert_eq!(cv.status(), Status::MaxIterations);
        assert_eq!(cv.shortfalls().iter().map(|short| short.fold).collect::<Vec<_>>(), [0, 1, 2]);
    }
}

#[test]
fn bad_input_is_an_error_that_states_the_numbers() {
    let (x, y) = (array![[1.0, 2.0], [3.0, 5.0], [4.0, f64::NAN]], [1.0, 2.0, 3.0]);
    let start = || Problem::builder(&x, &y);
    for (builder, words) in [
        (Problem::builder(&x, &y[..2]), "3 rows but y has 2"),
        (Problem::builder(&x, &[1.0, f64::NAN, 0.0]), "NaN in row 2"),
        (start().weights(&[1.0, -1.0, 1.0]), "row 2 is -1"),
        (start().weights(&[0.0; 3]), "every sample weight is zero"),
        (start().loss(Loss::Logistic), "needs two classes"),
        (start().loss(Loss::Quantile(1.0)), "quantile is 1"),
        (start().lower(2.0).upper(1.0), "lower bound 2"),
        (start().ridge(f64::NAN), "ridge is NaN"),
        (start().penalty(Penalty::l1().weight(-1.0)), "l1 weight is -1"),
        (start().penalty(Penalty::groups(vec![vec![2]])), "has feature 2"),
        (
            start().penalty(Penalty::groups(Groups::from(vec![vec![0]]).norm(1.0))),
            "group norm is 1",
        ),
        (start().penalty(Penalty::graph([(0, usize::MAX)])), "unknown node"),
        (start().penalty(Penalty::grid(&[usize::MAX, 2])), "does not have one cell"),
        (start().penalty(Penalty::nuclear(0, 2)), "0x2"),
        (Problem::signal(&[]), "empty"),
    ] {
        let message = builder.build().unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
    for solver in both() {
        assert!(matches!(
            solver.fit(&start().build().unwrap(), 1.0),
            Err(Error::NotFinite { row: 2, column: 1, .. })
        ));
        assert!(
            solver
                .fit(&start().build().unwrap(), -1.0)
                .unwrap_err()
                .to_string()
                .contains("lambda is -1")
        );
    }
}

#[test]
fn extreme_scales_never_panic_or_claim_too_much() {
    for (at, (solver, spec)) in cases(0).enumerate() {
        for (x, y, lambda) in
            [(1e140, 1.0, 0.1), (1e-140, 1.0, 0.1), (1.0, 1e140, 1e-300), (1.0, 1e-200, 1e300)]
                .into_iter()
                .skip(at % 2)
                .step_by(2)
        {
            let scaled = Spec {
                x: &spec.x * x,
                y: spec
                    .y
                    .iter()
                    .map(|v| if spec.loss.is_classifier() { *v } else { v * y })
                    .collect(),
                ..spec.clone()
            };
            let fit = solver.clone().max_iterations(200).fit(&scaled.problem(), lambda).unwrap();
            assert!(
                fit.coefficients().iter().all(|b| b.is_finite()) && fit.objective().is_finite()
            );
            assert!(
                fit.status() != Status::Converged || fit.gap().unwrap_or(fit.residual()) <= 1e-4
            );
        }
    }
}
