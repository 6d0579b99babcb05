//! Chains, trends, grids and graphs, by the methods that use their structure.

use std::f64::consts::PI;
use std::ops::ControlFlow;

use proxsplit::ndarray::{Array1, Array2};
use proxsplit::{Fit, Folds, Lambdas, Loss, LossScale, Penalty, Problem, Progress, Status};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use crate::conic::{ACCURACY, optimum};
use crate::spec::{Kind, Spec};
use crate::{assert_same_optimum, both, converged, cpu, distance, gpu, three_shards};

const SHAPES: [Kind; 9] = [
    Kind::Trend(0),
    Kind::Trend(1),
    Kind::Trend(2),
    Kind::UnevenTrend(1),
    Kind::UnevenTrend(3),
    Kind::Grid,
    Kind::Isotropic,
    Kind::Graph,
    Kind::SignedGraph,
];

fn algorithms(fit: &Fit) -> Vec<&'static str> {
    fit.phases().iter().map(|phase| phase.algorithm).collect()
}

fn denoise(y: &[f64], penalty: Penalty) -> Problem<'static> {
    Problem::signal(y).loss_scale(LossScale::Sum).penalty(penalty).build().unwrap()
}

/// Steps and a wave, with noise.
fn noisy(random: &mut Random, len: usize) -> Vec<f64> {
    let truth = |i: usize| (9.0 * i as f64 / len as f64).sin() + (3 * i / len) as f64 - 1.0;
    (0..len).map(|i| truth(i) + random.random_range(-2.0..2.0)).collect()
}

fn signal(random: &mut Random, loss: Loss, len: usize) -> Spec {
    let class = |y: f64| if loss.is_classifier() { y.signum() } else { y };
    let y = noisy(random, len).into_iter().map(class).collect();
    let (x, scale) = (Array2::eye(len), LossScale::Sum);
    Spec { x, y, scale, signal: true, intercept: false, ..Spec::new(0, loss, len, 1) }
}

fn with_some_l1(spec: Spec, share: f64) -> Spec {
    let mut spec = spec.with(Kind::L1, 0);
    let term = spec.terms.last_mut().unwrap();
    term.weight *= share;
    spec.penalties[1] = spec.penalties[1].clone().weight(term.weight);
    spec
}

/// The objective is within the tolerance of the optimum, and within its own gap of it.
#[track_caller]
fn assert_proven(fit: &Fit, best: f64, accuracy: f64, case: &str) {
    let (error, gap) = (1.0 - best / fit.objective(), fit.gap().expect(case));
    assert_eq!(fit.status(), Status::Converged, "{case}");
    assert!(gap <= 1e-4 && (-accuracy..=gap + accuracy).contains(&error), "{case}: {error}, {gap}");
}

/// A feasible point whose objective is below clarabel's only shows that clarabel stopped short.
#[track_caller]
fn assert_solves(fit: &Fit, spec: &Spec, best: f64, case: &str) {
    let objective = spec.objective(fit.coefficients(), fit.intercept(), fit.lambda()).unwrap();
    assert!((objective / fit.objective() - 1.0).abs() < 1e-9, "{case}");
    assert!(fit.coefficients().iter().all(|x| (spec.bounds.0..=spec.bounds.1).contains(x)));
    assert_proven(fit, best.min(objective), ACCURACY, case);
}

#[test]
fn every_shape_loss_and_option_reaches_the_optimum_by_its_own_method() {
    for seed in 0..270 {
        let random = &mut Random::seed_from_u64(seed);
        let kind = SHAPES[seed as usize % SHAPES.len()];
        let loss =
            [Loss::Squared, Loss::Huber(0.5), Loss::Logistic][seed as usize / SHAPES.len() % 3];
        // clarabel cannot solve a cubic trend with its exponential cones.
        let is_hard = kind == Kind::UnevenTrend(3) && loss == Loss::Logistic;
        let kind = if is_hard { Kind::UnevenTrend(1) } else { kind };
        let len = 4 * random.random_range(15..40);
        let mut spec = signal(random, loss, len).with(kind, seed);
        let is_trend = matches!(kind, Kind::Trend(1..) | Kind::UnevenTrend(_));
        // The log-odds of these have no known range, and on a graph often no optimum.
        let is_open = loss.is_classifier()
            && matches!(kind, Kind::Isotropic | Kind::Graph | Kind::SignedGraph);
        if random.random_bool(0.5) {
            let least = if is_open { 0.1 } else { 0.0 };
            spec.weights.fill_with(|| {
                if random.random_bool(0.8) { random.random_range(0.3..3.0) } else { least }
            });
        }
        if random.random_bool(0.3) {
            spec = with_some_l1(spec, 0.1);
        }
        spec.ridge = if is_open || random.random_bool(0.2) { 0.05 } else { 0.0 };
        if random.random_bool(0.3) {
            spec.bounds =
                [(0.0, f64::INFINITY), (-0.3, 0.4), (0.2, 0.9)][random.random_range(0..3)];
        }
        let lambda = random.random_range(-1.5..if is_trend { 4.0f64 } else { 1.0 }).exp();
        let case = format!("{seed}, {kind:?}, {loss}");
        let best = optimum(&spec, lambda);
        for solver in both() {
            let fit = solver.fit(&spec.problem(), lambda).unwrap();
            assert_solves(&fit, &spec, best, &case);
            let (own, device) = match kind {
                _ if is_trend => ("active_set", "cpu"),
                Kind::Isotropic => ("stencil_pdhg", &fit.devices()[0][..]),
                Kind::Trend(_) if loss == Loss::Squared && spec.penalties.len() == 1 => {
                    ("taut_string", "cpu")
                }
                _ => ("chain_pdhg", &fit.devices()[0][..]),
            };
            assert_eq!(
                (algorithms(&fit), &fit.phases()[0].device[..]),
                (vec![own], device),
                "{case}"
            );
        }
    }
}

/// Data whose optimum is known: a spline x, plus Dᵀy for a dual y that is ±λ at x's knots and
/// smaller elsewhere. Returns the data, the optimum and the knots' rows.
fn planted(
    random: &mut Random,
    order: usize,
    knots: usize,
    length: usize,
    lambda: f64,
) -> (Vec<f64>, f64, Vec<usize>) {
    let rows = 2 * knots * length - 1;
    let dual = |row: usize| {
        let smooth = lambda * (PI * (row + 1) as f64 / (2 * length) as f64).sin().powi(5);
        smooth + (lambda - smooth.abs()).min(1.0) * random.random_range(-0.3..0.3)
    };
    let mut residual: Vec<f64> = (0..rows).map(dual).collect();
    let (at, mut x) =
        (Vec::from_iter((0..knots).map(|k| (2 * k + 1) * length - 1)), vec![0.0; rows]);
    // Each knot is a peak of the dual. The sizes follow a pattern that keeps the spline bounded.
    let size = (2.0 * length as f64).powi(-(order as i32));
    at.iter().for_each(|&row| x[row] = size * residual[row].signum());
    for _ in 0..=order {
        residual = (0..=residual.len())
            .map(|i| {
                i.checked_sub(1).map_or(0.0, |i| residual[i]) - residual.get(i).unwrap_or(&0.0)
            })
            .collect();
        x.insert(0, 0.0);
        (1..x.len()).for_each(|i| x[i] += x[i - 1]);
        let mean = x.iter().sum::<f64>() / x.len() as f64;
        x.iter_mut().for_each(|x| *x -= mean);
    }
    let best = residual.iter().map(|r| r * r / 2.0).sum::<f64>() + lambda * size * knots as f64;
    (x.iter().zip(residual).map(|(x, r)| x + r).collect(), best, at)
}

#[test]
fn long_trends_of_any_order_reach_a_planted_optimum() {
    let random = &mut Random::seed_from_u64(1);
    for order in 0..=4 {
        for (knots, length) in [(2, 10_000), (6, 700), (40, 400), (1500, 12)] {
            let lambda =
                random.random_range(0.1..1.0) * (length as f64 / 3.0).powi(order as i32 + 1);
            // The dual's own rounding would otherwise swamp the data.
            let lambda = lambda.min(1e13);
            let (y, best, _) = planted(random, order, knots, length, lambda);
            let fit = cpu().fit(&denoise(&y, Penalty::trend(order)), lambda).unwrap();
            let case = format!("order {order}, {knots} knots");
            assert_proven(&fit, best, 1e-8, &case);
            assert!(
                fit.phases().len() == 1 && fit.iterations() < 100,
                "{case}: {:?}",
                fit.phases()
            );
        }
    }
}

#[test]
fn a_trend_reports_its_knots() {
    for order in 0..=3 {
        let lambda = 5f64.powi(order as i32 + 1);
        let (y, _, rows) = planted(&mut Random::seed_from_u64(2), order, 4, 20, lambda);
        let expected = Vec::from_iter(rows.iter().map(|row| row + [1, 1, 2, 2][order]));
        let identity = Array2::<f64>::eye(y.len());
        let with_x = Problem::builder(&identity, &y).intercept(false).loss_scale(LossScale::Sum);
        let with_x = with_x.penalty(Penalty::trend(order)).build().unwrap();
        for problem in [denoise(&y, Penalty::trend(order)), with_x] {
            assert_eq!(
                converged(cpu().tolerance(1e-9).fit(&problem, lambda)).knots(),
                expected,
                "{order}"
            );
        }
    }
}

#[test]
fn an_exact_fit_has_converged() {
    let t = Vec::from_iter((0..40).map(|i| f64::from(i * i) / 7.0));
    let line = Vec::from_iter(t.iter().map(|t| 2.0 + 0.3 * t));
    let identity = Array2::<f64>::eye(40);
    let with_x = Problem::builder(&identity, &line).intercept(false).penalty(Penalty::trend(2));
    let problems = [
        denoise(&line, Penalty::trend_at(1, t.clone())),
        denoise(&line, Penalty::trend_at(1, t.iter().map(|t| -t))),
        denoise(&line, Penalty::trend(2)),
        Problem::signal(&line).nonnegative().penalty(Penalty::trend(2)).build().unwrap(),
        with_x.build().unwrap(),
    ];
    for solver in both() {
        for (case, problem) in problems.iter().enumerate() {
            let fit = converged(solver.fit(problem, 50.0));
            assert!(
                distance(fit.coefficients(), &line) < f32::EPSILON.into() && fit.knots().is_empty(),
                "{case}: {fit:?}"
            );
        }
        assert_eq!(
            converged(solver.fit(&denoise(&[3.0; 12], Penalty::grid(&[3, 4])), 1.0)).gap(),
            Some(0.0)
        );
    }
}

#[test]
fn positions_must_be_in_order_and_one_for_each_feature() {
    for (positions, words) in [
        (&[1.0, 2.0, 3.0][..], "4 features but 3 positions"),
        (&[1.0, 2.0, 2.0, 3.0], "positions 2 and 3"),
        (&[1.0, 5.0, 3.0, 6.0], "positions 2 and 3"),
        (&[1.0, f64::NAN, 3.0, 6.0], "position 2"),
    ] {
        let penalty = Penalty::trend_at(1, positions.iter().copied());
        let message = Problem::signal(&[0.0; 4]).penalty(penalty).build().unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn a_volume_with_long_lines_is_the_graph_of_its_edges() {
    // A GPU cuts lines of this length. Far from 0, it would also lose the digits of an uncentred y.
    let (shape, len) = ([2, 1100, 1, 3], 6600);
    let y = Vec::from_iter(noisy(&mut Random::seed_from_u64(3), len).iter().map(|y| 1e7 + y));
    let edges = [(1, 3), (3, 1100), (3300, 2)].into_iter().flat_map(|(stride, side)| {
        (0..len).filter(move |i| i / stride % side + 1 < side).map(move |i| (i, i + stride))
    });
    let graph = denoise(&y, Penalty::graph(edges));
    // With a second penalty on differences, the methods for any problem take it.
    let halves = Problem::signal(&y).loss_scale(LossScale::Sum);
    let halves = [0.5; 2]
        .into_iter()
        .fold(halves, |all, half| all.penalty(Penalty::grid(&shape).weight(half)));
    let reference = converged(cpu().tolerance(1e-7).fit(&halves.build().unwrap(), 0.8));
    assert_eq!(algorithms(&reference)[0], "proximal_gradient");
    let fused = |fit: &Fit| fit.clusters().iter().map(|set| set.len() - 1).sum::<usize>() as f64;
    for solver in [cpu(), gpu(), three_shards()] {
        for problem in [&denoise(&y, Penalty::grid(&shape)), &graph] {
            let fit = converged(solver.fit(problem, 0.8));
            assert_same_optimum(&fit, &reference);
            assert!((fused(&fit) / fused(&reference) - 1.0).abs() < 0.01);
            assert!(
                algorithms(&fit) == ["chain_pdhg"] && fit.iterations() < 300,
                "{:?}",
                fit.phases()
            );
        }
    }
}

#[test]
fn the_cpu_finishes_an_image_that_f32_cannot() {
    let spec = signal(&mut Random::seed_from_u64(4), Loss::Squared, 400).with(Kind::Grid, 0);
    let fit = converged(gpu().tolerance(1e-12).fit(&spec.problem(), 0.5));
    let devices = Vec::from_iter(fit.phases().iter().map(|phase| &phase.device[..]));
    assert_eq!(devices, [&fit.devices()[0][..], "cpu"]);
    assert!((fit.objective() / optimum(&spec, 0.5) - 1.0).abs() < ACCURACY);
}

#[test]
fn a_path_begins_where_the_first_difference_opens() {
    for (seed, kind) in (0..).zip(&SHAPES[..6]) {
        for loss in [Loss::Squared, Loss::Huber(0.5), Loss::Logistic] {
            let spec = signal(&mut Random::seed_from_u64(seed), loss, 80).with(*kind, seed);
            let path =
                cpu().tolerance(1e-8).path(&spec.problem(), &Lambdas::geometric(2, 0.98)).unwrap();
            let penalty = |at: usize| spec.penalty_at(path.fits()[at].coefficients());
            assert_eq!(path.status(), Status::Converged);
            assert!(
                penalty(0) < 1e-3 * penalty(1),
                "{kind:?}, {loss}: {}, {}",
                penalty(0),
                penalty(1)
            );
        }
    }
}

#[test]
fn missing_points_of_a_chain_lie_on_the_line_between_their_neighbours() {
    let (y, weights) = ([9.0, 0.0, 9.0, 9.0, 5.0, 9.0], [0.0, 1.0, 0.0, 0.0, 1.0, 0.0]);
    let problem = Problem::signal(&y).weights(&weights).loss_scale(LossScale::Sum);
    let fit = converged(cpu().fit(&problem.penalty(Penalty::chain()).build().unwrap(), 1.0));
    assert!(distance(fit.coefficients(), &[1.0, 1.0, 2.0, 3.0, 4.0, 4.0]) < 1e-14);
}

#[test]
fn cross_validation_scores_a_fold_by_the_fit_without_it() {
    let spec = signal(&mut Random::seed_from_u64(5), Loss::Squared, 120).with(Kind::Trend(2), 0);
    let grid = Lambdas::values([3000.0, 40.0]);
    let cv = gpu()
        .tolerance(1e-9)
        .cv(&spec.problem(), &grid, &Folds::given((0..120).map(|i| i % 3)))
        .unwrap();
    // Each held-out row has a column of its own, which only the penalty fits.
    let identity = Spec { signal: false, ..spec.clone() };
    let expected = cpu()
        .tolerance(1e-9)
        .cv(&identity.problem(), &grid, &Folds::given((0..120).map(|i| i % 3)))
        .unwrap();
    for (got, expected) in cv.scores().iter().zip(expected.scores()) {
        assert!((got.mean / expected.mean - 1.0).abs() < 1e-4, "{got:?}, {expected:?}");
    }
}

#[test]
fn an_image_that_stops_early_is_no_worse_than_its_mean() {
    let y = noisy(&mut Random::seed_from_u64(6), 2500);
    let mean = y.iter().sum::<f64>() / 2500.0;
    let flat: f64 = y.iter().map(|y| (y - mean).powi(2) / 2.0).sum();
    for solver in both() {
        let fit = solver
            .max_iterations(2)
            .fit(&denoise(&y, Penalty::isotropic_grid(&[50, 50])), 30.0)
            .unwrap();
        assert_eq!(
            (fit.status(), algorithms(&fit)),
            (Status::MaxIterations, vec!["stencil_pdhg", "null_fit"])
        );
        assert!((fit.objective() / flat - 1.0).abs() < 1e-12);
    }
}

#[test]
fn classes_that_a_polynomial_separates_have_no_trend() {
    let y = Vec::from_iter((0..50).map(|i| f64::from(i < 20)));
    let problem =
        Problem::signal(&y).loss(Loss::Logistic).penalty(Penalty::trend(1)).build().unwrap();
    let fit = cpu().fit(&problem, 0.1).unwrap();
    assert!(fit.status() == Status::Diverged && fit.warnings()[0].contains("separable"));
}

#[test]
fn long_structures_with_an_x_take_few_gradients_to_the_optimum() {
    let kinds = [Kind::Trend(0), Kind::Trend(1), Kind::Trend(2), Kind::UnevenTrend(1), Kind::Grid];
    for seed in 0..20 {
        let random = &mut Random::seed_from_u64(seed);
        let (kind, p) = (kinds[seed as usize % 5], if seed % 5 == 4 { 400 } else { 160 });
        let loss = [Loss::Squared, Loss::Logistic, Loss::Huber(0.5)][seed as usize % 3];
        let mut spec = Spec::new(seed, loss, 50, p).with(kind, seed);
        let beta = Array1::from_shape_fn(p, |j| (9.0 * j as f64 / p as f64).sin() / 5.0);
        let class = |y: f64| if loss.is_classifier() { y.signum() } else { y };
        spec.y = spec
            .x
            .dot(&beta)
            .iter()
            .map(|eta| class(eta + random.random_range(-2.0..2.0)))
            .collect();
        spec.x.columns_mut().into_iter().step_by(3).for_each(|mut column| column *= 2.5);
        match seed / 5 {
            1 => (spec.standardize, spec.ridge) = (true, 0.05),
            2 => spec = with_some_l1(spec, 0.002),
            3 => spec.bounds = (0.0, f64::INFINITY),
            _ => {}
        }
        let lambda = [0.3, 3.0, 10.0, 10.0, 0.1][seed as usize % 5];
        let case = format!("{seed}, {kind:?}, {loss}");
        let best = optimum(&spec, lambda);
        for solver in both() {
            let fit = solver.fit(&spec.problem(), lambda).unwrap();
            assert_solves(&fit, &spec, best, &case);
            let (first, is_on_host) =
                (&fit.phases()[0], kind != Kind::Grid && (kind, seed / 5) != (Kind::Trend(0), 2));
            assert!(fit.iterations() < 600, "{case}: {:?}", fit.phases());
            assert_eq!(
                first.device.ends_with("cpu"),
                is_on_host || fit.devices() == ["cpu"],
                "{case}"
            );
        }
    }
}

#[test]
fn lambda_max_of_a_ring_is_half_the_range_of_its_running_sums() {
    let (len, y) = (600, noisy(&mut Random::seed_from_u64(7), 600));
    let mean = y.iter().sum::<f64>() / len as f64;
    let sums = Vec::from_iter((0..len).map(|i| y[..i].iter().map(|y| y - mean).sum::<f64>()));
    let exact =
        (sums.iter().copied().fold(0.0, f64::max) - sums.iter().copied().fold(0.0, f64::min)) / 2.0;
    // Turning the sign of some nodes, and of their edges, changes nothing.
    let (node, sign) =
        (|i: usize| i * 7 % len, |i: usize| if i % len % 5 < 2 { -1.0 } else { 1.0 });
    let mut turned = vec![0.0; len];
    (0..len).for_each(|i| turned[node(i)] = sign(i) * y[i]);
    let ring =
        Penalty::weighted_graph((0..len).map(|i| (node(i), node(i + 1), sign(i) * sign(i + 1))));
    let found = cpu().lambda_max(&denoise(&turned, ring)).unwrap();
    assert!((exact * (1.0 - 1e-9)..1.005 * exact).contains(&found), "{found} and {exact}");
}

#[test]
fn a_warm_start_does_not_hide_its_kinks_in_rounding() {
    let problem = denoise(&noisy(&mut Random::seed_from_u64(8), 3000), Penalty::trend(6));
    let rough = converged(cpu().fit(&problem, 1e11));
    let [cold, warm] =
        [cpu(), cpu().warm_start(&rough)].map(|solver| converged(solver.fit(&problem, 1e16)));
    assert_same_optimum(&cold, &warm);
}

#[test]
fn a_bounded_trend_can_be_cancelled_at_any_step() {
    let y = noisy(&mut Random::seed_from_u64(9), 2000);
    let problem = Problem::signal(&y).nonnegative().penalty(Penalty::trend(2)).build().unwrap();
    let best = converged(cpu().fit(&problem, 0.01)).objective();
    for last in 1..20 {
        let cancel = move |now: &Progress| {
            if now.iteration >= last { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let fit = cpu().tolerance(0.1).observer(cancel).fit(&problem, 0.01).unwrap();
        assert!(fit.objective() >= 0.9999 * best && fit.coefficients().iter().all(|&x| x >= 0.0));
    }
}

#[test]
fn points_that_are_missing_at_an_end_change_no_proof() {
    for seed in 0..40 {
        let random = &mut Random::seed_from_u64(seed);
        let (y, order) = (noisy(random, 60), random.random_range(5..=10));
        let (weights, lambda) = (
            Vec::from_iter((0..60).map(|i| f64::from(i < 15))),
            random.random_range(-14.0..0.0f64).exp(),
        );
        let best =
            converged(cpu().fit(&denoise(&y[..15], Penalty::trend(order)), lambda)).objective();
        let padded = Problem::signal(&y)
            .weights(&weights)
            .loss_scale(LossScale::Sum)
            .penalty(Penalty::trend(order));
        let fit = cpu().max_iterations(300).fit(&padded.build().unwrap(), lambda).unwrap();
        let bound = fit.gap().map_or(0.0, |gap| (1.0 - gap) * fit.objective());
        assert!(bound <= best * (1.0 + 1e-6), "{seed}: {bound} is above {best}");
    }
}
