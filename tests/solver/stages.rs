//! Relaxed, concave and adaptive fits. Each is the optimum of a reweighted problem, which clarabel solves.

use proxsplit::{
    Concave, Fit, Folds, Lambdas, Loss, LossScale, Penalty, Problem, ProblemBuilder, Solver, Status,
};

use crate::conic::optimum;
use crate::spec::{Kind, Spec, Term, norm};
use crate::{both, converged, cpu, distance, gpu, three_shards};

const KINDS: [Kind; 9] = [
    Kind::L1,
    Kind::Groups(2.0),
    Kind::Latent(2.0),
    Kind::SignedGraph,
    Kind::Trend(0),
    Kind::Trend(1),
    Kind::Isotropic,
    Kind::Matrix,
    Kind::Groups(f64::INFINITY),
];
const LOSSES: [Loss; 4] = [Loss::Squared, Loss::Logistic, Loss::Huber(0.5), Loss::Quantile(0.3)];

/// Every kind of penalty, on columns of uneven scales, with each option in turn. Every third runs on shards.
fn cases() -> impl Iterator<Item = (Spec, Solver)> {
    let each = KINDS.into_iter().zip(0..).flat_map(|(kind, at)| {
        [(kind, at, cpu()), (kind, at + 1, if at % 3 == 0 { three_shards() } else { gpu() })]
    });
    each.map(|(kind, at, solver): (_, usize, _)| {
        let mut spec = Spec::new(at as u64, LOSSES[at % 4], 150, 12).with(kind, 3);
        spec.x
            .indexed_iter_mut()
            .for_each(|((_, j), value)| *value = (*value + 2.0) * [1.0, 1.0, 3.0, 0.5][j % 4]);
        spec.weights.iter_mut().zip(0..).for_each(|(weight, i)| *weight = f64::from(i % 4));
        (spec.standardize, spec.ridge) = (at % 2 == 0, if at % 3 == 1 { 0.02 } else { 0.0 });
        (spec, solver.tolerance(1e-6))
    })
}

/// Each norm as a term of its own with its own weight, and its value in a fit.
fn norms(spec: &Spec, fit: &Fit) -> Vec<(Term, f64)> {
    let (beta, deviations) = (fit.coefficients(), spec.deviations());
    let split = |term: &Term| match term.q {
        // Such a row has the weight of its feature or edge in its entries.
        1.0 => Vec::from_iter(term.rows.iter().map(|row| {
            let is_weighted = ["l1", "graph"]
                .iter()
                .any(|name| format!("{:?}", spec.penalties[0]).to_lowercase().contains(name));
            let own = if is_weighted { row[0].1.abs() } else { 1.0 };
            Term {
                rows: vec![row.iter().map(|&(j, v)| (j, v / own.max(1e-300))).collect()],
                weight: term.weight * own,
                ..term.clone()
            }
        })),
        _ => vec![term.clone()],
    };
    let each = spec.terms.iter().flat_map(split).enumerate().map(|(at, term)| {
        let rows =
            term.rows.iter().map(|row| row.iter().map(|&(j, v)| v * deviations[j] * beta[j]).sum());
        let latent = fit
            .active_groups()
            .iter()
            .find(|group| group.index == at)
            .map_or(0.0, |group| group.norm);
        let value = if term.latent { latent } else { norm(rows, term.q) };
        (term, if value < 1e-12 { 0.0 } else { value })
    });
    each.filter(|own| own.0.weight > 0.0).collect()
}

fn reweighted(spec: &Spec, norms: &[(Term, f64)], factor: impl Fn(&Term, f64) -> f64) -> Spec {
    let each = norms
        .iter()
        .map(|(term, value)| Term { weight: term.weight * factor(term, *value), ..term.clone() });
    Spec { terms: each.collect(), ..spec.clone() }
}

/// The loss and the ridge.
fn smooth_part(spec: &Spec, fit: &Fit) -> f64 {
    Spec { terms: Vec::new(), ..spec.clone() }
        .objective(fit.coefficients(), fit.intercept(), 0.0)
        .unwrap()
}

#[track_caller]
fn assert_near(got: f64, expected: f64, spec: &Spec) {
    assert!(
        (got / expected - 1.0).abs() < 1e-5,
        "{got} is not {expected} for {:?} under {:?}",
        spec.loss,
        spec.penalties
    );
}

#[test]
fn a_refit_is_the_best_model_with_the_fits_zeros_fusions_and_knots() {
    for (spec, solver) in cases() {
        let path =
            cpu().path(&spec.builder().build().unwrap(), &Lambdas::geometric(8, 0.05)).unwrap();
        let is_partial = |fit: &&Fit| {
            [true, false].map(|zero| norms(&spec, fit).iter().any(|own| (own.1 == 0.0) == zero))
                == [true; 2]
        };
        let lambda = path.fits().iter().rfind(is_partial).unwrap().lambda();
        let fit =
            |share| converged(solver.fit(&spec.builder().relaxed(share).build().unwrap(), lambda));
        let [plain, refit, blend] = [1.0, 0.0, 0.25].map(fit);
        let before = norms(&spec, &plain);
        assert!(before.iter().zip(norms(&spec, &refit)).all(|(a, b)| a.1 > 0.0 || b.1 == 0.0));
        assert_near(
            smooth_part(&spec, &refit),
            optimum(
                &reweighted(&spec, &before, |_, value| if value > 0.0 { 0.0 } else { 100.0 }),
                1.0,
            ),
            &spec,
        );
        let mixed =
            plain.coefficients().iter().zip(refit.coefficients()).map(|(a, b)| 0.25 * a + 0.75 * b);
        assert!(distance(blend.coefficients(), &Vec::from_iter(mixed)) < 1e-6);
        assert_eq!((refit.gap(), refit.knots()), (None, plain.knots()));
    }
}

#[test]
fn a_concave_fit_is_optimal_under_its_own_tangent_and_claims_no_gap() {
    let lambda = 0.04;
    for (spec, solver) in cases() {
        let fit = converged(
            solver.fit(&spec.builder().concave(Concave::Mcp(8.0)).build().unwrap(), lambda),
        );
        let (norms, smooth) = (norms(&spec, &fit), smooth_part(&spec, &fit));
        let slope = |term: &Term, value: f64| (1.0 - value / (8.0 * lambda * term.weight)).max(0.0);
        let tangent: f64 = norms
            .iter()
            .map(|(term, value)| lambda * term.weight * slope(term, *value) * value)
            .sum();
        assert_near(smooth + tangent, optimum(&reweighted(&spec, &norms, slope), lambda), &spec);
        let cost = |(term, value): &(Term, f64)| {
            let value = value.min(8.0 * lambda * term.weight);
            lambda * term.weight * value - value * value / 16.0
        };
        assert_near(fit.objective(), smooth + norms.iter().map(cost).sum::<f64>(), &spec);
        assert!(
            fit.gap().is_none()
                && fit.history().iter().all(|at| at.gap.is_none())
                && fit.residual() <= 1e-6
        );
    }
}

#[test]
fn on_a_signal_they_are_the_firm_and_hard_thresholds() {
    let y = [0.5, -1.5, 2.5, -3.5, 5.0];
    let builder = || Problem::signal(&y).loss_scale(LossScale::Sum).penalty(Penalty::l1());
    let scad = [0.0, -0.5, (2.7 * 2.5 - 3.7) / 1.7, -(2.7 * 3.5 - 3.7) / 1.7, 5.0];
    let cases = [
        (builder().concave(Concave::Mcp(3.0)), [0.0, -0.75, 2.25, -3.5, 5.0]),
        (builder().concave(Concave::Scad(3.7)), scad),
        (builder().relaxed(0.0), [0.0, -1.5, 2.5, -3.5, 5.0]),
    ];
    for (builder, expected) in cases {
        let problem = builder.build().unwrap();
        for solver in both() {
            assert!(
                distance(
                    converged(solver.tolerance(1e-10).fit(&problem, 1.0)).coefficients(),
                    &expected
                ) < 1e-5
            );
        }
    }
}

#[test]
fn a_relaxed_chain_has_the_means_of_its_pieces() {
    let y = Vec::from_iter(
        (0..600).map(|i| 1e3 + f64::from(i / 200 % 2) + 0.1 * f64::from(i * i).sin()),
    );
    let problem = Problem::signal(&y)
        .loss_scale(LossScale::Sum)
        .penalty(Penalty::chain())
        .relaxed(0.0)
        .build()
        .unwrap();
    for solver in both() {
        let (fit, mut end) = (converged(solver.fit(&problem, 5.0)), 0);
        assert!((2..12).contains(&fit.knots().len()), "{:?}", fit.knots());
        for piece in fit.coefficients().chunk_by(|a, b| a == b) {
            end += piece.len();
            assert!(
                (piece[0] - y[end - piece.len()..end].iter().sum::<f64>() / piece.len() as f64)
                    .abs()
                    < 1e-6
            );
        }
    }
}

/// The fit whose norms set the weights. The one at λ_max has none.
fn first_fit(solver: &Solver, spec: &Spec) -> Fit {
    let cv =
        solver.cv(&spec.problem(), &Lambdas::geometric(30, 0.01), &Folds::random(5, 0)).unwrap();
    let best = (1..30).min_by(|&a, &b| cv.scores()[a].mean.total_cmp(&cv.scores()[b].mean));
    cv.path().fits()[best.unwrap()].clone()
}

#[test]
fn adaptive_weights_are_the_reciprocals_of_a_cross_validated_fit() {
    for (kind, solver) in [
        (Kind::L1, gpu()),
        (Kind::Latent(2.0), cpu()),
        (Kind::Groups(2.0), cpu()),
        (Kind::Trend(0), cpu()),
    ] {
        let (spec, solver) =
            (Spec::new(4, Loss::Squared, 90, 12).with(kind, 3), solver.tolerance(1e-9));
        let first = norms(&spec, &first_fit(&cpu().tolerance(1e-9), &spec));
        let fit = converged(solver.fit(&spec.builder().adaptive(true).build().unwrap(), 0.02));
        let expected =
            optimum(&reweighted(&spec, &first, |_, value| value.max(1e-4).recip()), 0.02);
        assert!(
            (fit.objective() / expected - 1.0).abs() < 2e-4 && fit.gap().is_some(),
            "{kind:?}: {} is not {expected}",
            fit.objective()
        );
    }
}

#[test]
fn every_stage_is_redone_without_the_rows_that_score_it() {
    let mut spec = Spec { penalties: vec![Penalty::l1()], ..Spec::new(5, Loss::Squared, 60, 10) };
    let (labels, lambdas) = (Vec::from_iter((0..60).map(|i| i % 2)), Lambdas::values([0.2, 0.05]));
    let stages: [fn(ProblemBuilder<'_>) -> ProblemBuilder<'_>; 3] =
        [|own| own.relaxed(0.3), |own| own.concave(Concave::Scad(3.7)), |own| own.adaptive(true)];
    let whole = spec.clone();
    spec.weights = labels.iter().map(|&label| label as f64).collect();
    for (stage, solver) in stages.into_iter().zip([gpu(), gpu(), cpu()]) {
        let (solver, folds) =
            (solver.tolerance(1e-8), Folds::given(labels.clone()).keep_predictions(true));
        let cv = solver.cv(&stage(whole.builder()).build().unwrap(), &lambdas, &folds).unwrap();
        let alone = solver.path(&stage(spec.builder()).build().unwrap(), &lambdas).unwrap();
        for (held_out, fit) in cv.predictions().iter().zip(alone.fits()) {
            let even = |all: &[f64]| Vec::from_iter(all.iter().copied().step_by(2));
            assert!(distance(&even(held_out), &even(&fit.predict(&spec.x).unwrap())) < 1e-3);
        }
    }
}

#[test]
fn a_path_ends_where_the_refit_separates_the_classes() {
    let spec = Spec { penalties: vec![Penalty::l1()], ..Spec::new(6, Loss::Logistic, 40, 60) };
    for (builder, solver) in
        [spec.builder().relaxed(0.0), spec.builder().concave(Concave::Mcp(3.0))]
            .into_iter()
            .zip([gpu(), cpu()])
    {
        let problem = builder.build().unwrap();
        let cv = solver.cv(&problem, &Lambdas::geometric(15, 0.01), &Folds::random(3, 0)).unwrap();
        let fits = cv.path().fits();
        assert!(
            cv.status() == Status::Converged
                && (2..15).contains(&fits.len())
                && cv.fit_min().is_some()
        );
        assert!(fits.last().unwrap().warnings().concat().contains("the path ends early"));
        assert_eq!(solver.fit(&problem, 0.002).unwrap().status(), Status::Diverged);
    }
}

#[test]
fn stages_refuse_what_they_cannot_do() {
    let spec = Spec::new(1, Loss::Squared, 20, 4);
    let with = |penalty| spec.builder().penalty(penalty);
    let cases = [
        (spec.builder().relaxed(0.5), "needs a penalty"),
        (with(Penalty::l1()).l1_ratio(0.0).adaptive(true), "needs a penalty"),
        (with(Penalty::nuclear(2, 2)).adaptive(true), "nuclear"),
        (with(Penalty::l1()).relaxed(f64::NAN), "between 0 and 1"),
        (with(Penalty::l1()).concave(Concave::Scad(2.0)), "above 2"),
    ];
    for (builder, words) in cases {
        assert!(builder.build().unwrap_err().to_string().contains(words), "{words}");
    }
}
