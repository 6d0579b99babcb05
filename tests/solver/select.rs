//! λ_max, paths and cross-validation.

use proxsplit::ndarray::{Array1, Axis};
use proxsplit::{Folds, Lambdas, Loss, Penalty, Status};

use crate::conic::optimum;
use crate::spec::{KINDS, Kind, LOSSES, Spec};
use crate::{assert_same_optimum, both, converged, cpu};

#[test]
fn lambda_max_has_its_closed_form() {
    let mut spec = Spec::new(1, Loss::Logistic, 50, 6);
    spec.weights = (1..=50).map(|i| f64::from(i % 5)).collect();
    let (w, y) = (Array1::from(spec.shares()), Array1::from(spec.y.clone()));
    let pull = spec.x.t().dot(&(&w * (&y - w.dot(&y)) / 2.0));
    let pairs = pull.exact_chunks(2).into_iter().map(|pair| pair.dot(&pair).sqrt() / 2f64.sqrt());
    let sets = vec![vec![0, 1], vec![2, 3], vec![4, 5]];
    let (entries, groups) =
        (pull.fold(0.0, |most: f64, g| most.max(g.abs())), pairs.fold(0.0, f64::max));
    for solver in both() {
        for (penalty, expected) in [
            (Penalty::l1(), entries),
            (Penalty::groups(sets.clone()), groups),
            (Penalty::latent_groups(sets.clone()), groups),
        ] {
            let found =
                solver.lambda_max(&spec.builder().penalty(penalty).build().unwrap()).unwrap();
            assert!((found / expected - 1.0).abs() < 1e-10, "{found} and {expected}");
        }
    }
}

#[test]
fn every_penalised_term_vanishes_at_lambda_max_and_not_below() {
    for (at, kind) in KINDS.into_iter().chain(KINDS).enumerate() {
        let (solver, loss) = (&both()[at / 14], LOSSES[(at + at / 14) % 6]);
        let mut spec = Spec::new(at as u64, loss, 50, 8).with(kind, 3);
        spec.ridge = if at % 3 == 0 { 0.1 } else { 0.0 };
        spec.bounds.0 = if at % 5 == 1 { 0.0 } else { f64::NEG_INFINITY };
        let (problem, what) = (spec.problem(), format!("{loss} with {kind:?}"));
        let path = solver.path(&problem, &Lambdas::geometric(1, 1.0)).unwrap();
        let (top, first) = (path.lambda_max().unwrap(), &path.fits()[0]);
        assert!(
            spec.penalty_at(first.coefficients()) < 1e-12 && first.status() == Status::Converged,
            "{what}"
        );
        assert!(
            (first.objective() / optimum(&spec, 1.001 * top) - 1.0).abs() < 2e-6,
            "{what}: λ_max is too small"
        );
        let below = cpu().tolerance(1e-10).fit(&problem, top / 1.0051).unwrap();
        assert!(below.objective() < first.objective() * (1.0 - 1e-9), "{what}: λ_max is too large");
    }
}

#[test]
fn bounds_that_exclude_zero_leave_no_lambda_max() {
    let spec = Spec::new(1, Loss::Squared, 30, 4);
    let problem = spec.builder().penalty(Penalty::l1()).lower(0.1).build().unwrap();
    assert!(
        cpu().path(&problem, &Lambdas::default()).unwrap_err().to_string().contains("no λ_max")
    );
    let path = cpu().path(&problem, &Lambdas::values([100.0])).unwrap();
    assert_eq!((path.lambda_max(), path.fits()[0].coefficients()), (None, &[0.1; 4][..]));
}

#[test]
fn a_path_matches_cold_fits_for_fewer_gradients() {
    for solver in both() {
        for (loss, kind, columns) in [
            (Loss::Logistic, Kind::Groups(2.0), 12),
            (Loss::Squared, Kind::Graph, 12),
            (Loss::Squared, Kind::L1, 800),
        ] {
            let spec = Spec::new(2, loss, 40, columns).with(kind, 1);
            let path = solver.path(&spec.problem(), &Lambdas::geometric(25, 0.1)).unwrap();
            assert_eq!((path.status(), path.fits().len()), (Status::Converged, 25));
            let (mut warm, mut cold) = (0, 0);
            for fit in path.fits().iter().step_by(4) {
                let alone = converged(solver.fit(&spec.problem(), fit.lambda()));
                assert_same_optimum(fit, &alone);
                (warm, cold) = (warm + fit.iterations(), cold + alone.iterations());
            }
            assert!(warm < cold, "{kind:?}: {warm} and {cold}");
        }
    }
}

#[test]
fn cross_validation_matches_fits_on_split_data() {
    for (solver, loss) in
        both().into_iter().zip([Loss::Huber(0.5), Loss::Logistic]).chain([(cpu(), Loss::Logistic)])
    {
        let mut spec = Spec::new(4, loss, 60, 8).with(Kind::Groups(2.0), 1);
        (spec.standardize, spec.weights) = (true, (0..60).map(|i| f64::from(1 + i % 3)).collect());
        let (solver, lambdas) = (solver.tolerance(1e-5), [0.3, 0.05, 0.02, 0.001]);
        let cv =
            solver.cv(&spec.problem(), &Lambdas::values(lambdas), &Folds::random(3, 7)).unwrap();
        let part = |keep: &dyn Fn(usize) -> bool| {
            let rows: Vec<usize> = (0..60).filter(|&i| keep(cv.folds()[i])).collect();
            let pick = |values: &[f64]| rows.iter().map(|&i| values[i]).collect();
            Spec {
                x: spec.x.select(Axis(0), &rows),
                y: pick(&spec.y),
                weights: pick(&spec.weights),
                ..spec.clone()
            }
        };
        for (score, lambda) in cv.scores().iter().zip(lambdas) {
            let (mut mean, mut square, mut accuracy, mut auc) = (0.0, 0.0, 0.0, 0.0);
            for fold in 0..3 {
                let (train, test) = (part(&|other| other != fold), part(&|other| other == fold));
                let fit = converged(solver.fit(&train.problem(), lambda));
                let (eta, w) = (fit.predict(&test.x).unwrap(), test.shares());
                let (share, loss) = (
                    test.weights.iter().sum::<f64>() / 120.0,
                    test.loss_at(fit.coefficients(), fit.intercept()),
                );
                (mean, square) = (mean + share * loss, square + share * loss * loss);
                accuracy += share
                    * (0..20).map(|i| w[i] * f64::from(eta[i] * test.y[i] > 0.0)).sum::<f64>();
                let pairs = (0..20)
                    .flat_map(|i| (0..20).map(move |j| (i, j)))
                    .filter(|&(i, j)| test.y[i] > 0.0 && test.y[j] < 0.0);
                let won = |(i, j): (usize, usize)| {
                    w[i] * w[j] * (f64::from(eta[i] > eta[j]) + f64::from(eta[i] == eta[j]) / 2.0)
                };
                auc += share * pairs.clone().map(won).sum::<f64>()
                    / pairs.map(|(i, j)| w[i] * w[j]).sum::<f64>();
            }
            assert!(
                (score.mean / mean - 1.0).abs() < 3e-3
                    && (score.se - ((square - mean * mean) / 2.0).sqrt()).abs() < 3e-3,
                "{score:?}"
            );
            assert_eq!(score.auc.is_some(), loss.is_classifier());
            assert!(score.accuracy.zip(score.auc).is_none_or(|got| (got.0 - accuracy).abs() < 1e-9 && (got.1 - auc).abs() < 1e-9), "{score:?}");
        }
        let best = cv.scores().iter().min_by(|a, b| a.mean.total_cmp(&b.mean)).unwrap();
        let simplest = cv.scores().iter().find(|score| score.mean <= best.mean + best.se).unwrap();
        assert_eq!(
            (cv.fit_min().unwrap().lambda(), cv.fit_1se().unwrap().lambda()),
            (best.lambda, simplest.lambda)
        );
    }
}

#[test]
fn folds_are_seeded_and_stratified() {
    let mut spec = Spec::new(1, Loss::Logistic, 50, 4).with(Kind::Trend(0), 1);
    spec.y = (0..50).map(|i| f64::from(i < 10)).collect();
    let folds = |folds: Folds| {
        cpu().cv(&spec.problem(), &Lambdas::values([1.0]), &folds).map(|cv| cv.folds().to_vec())
    };
    let first = folds(Folds::random(5, 1)).unwrap();
    assert!(
        first == folds(Folds::random(5, 1)).unwrap()
            && first != folds(Folds::random(5, 2)).unwrap()
    );
    for fold in 0..5 {
        let count = |rows: &[usize]| rows.iter().filter(|&&other| other == fold).count();
        assert_eq!((count(&first[..10]), count(&first[10..])), (2, 8));
    }
    assert!(folds(Folds::random(51, 1)).unwrap_err().to_string().contains("2 to 50 folds"));
    assert!(
        folds(Folds::given((0..50).map(|i| i / 25)))
            .unwrap_err()
            .to_string()
            .contains("every row of one class")
    );
}
