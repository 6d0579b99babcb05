//! Problems, penalties, methods and results, on data whose solutions are known.

use std::ops::ControlFlow;
use std::time::Duration;

use proxsplit::ndarray::{Array2, array};
use proxsplit::sprs::CsMat;
use proxsplit::{
    Counters, Design, Devices, Error, Folds, Groups, Lambdas, Loss, LossScale, Method, Penalty,
    Preset, Problem, ProblemBuilder, Progress, ProxBlock, Result, Schedule, Solver, Status,
    Synthetic, WarmStart, adapters,
};

use super::{Y, assert_close, lasso, solver, x};

fn coefficients(builder: ProblemBuilder<'_>, lambda: f64) -> Result<Vec<f64>> {
    Ok(solver().fit(&builder.build()?, lambda)?.coefficients().to_vec())
}

#[test]
fn a_fit_reports_its_solution() -> Result<()> {
    let x = x();
    let problem = lasso(&x);
    assert_eq!((problem.rows(), problem.columns(), problem.warnings().len()), (4, 2, 0));
    let fit = solver().working_sets(false).device_memory([1 << 30]).fit(&problem, 2.0)?;
    assert_eq!((fit.status(), fit.lambda(), fit.unpenalised()), (Status::Converged, 2.0, 0));
    assert_close(fit.coefficients(), &[1.0, 0.0]);
    assert_close(&[fit.intercept(), fit.objective()], &[1.0, 4.5]);
    assert_close(&fit.predict(&x)?, &[2.0, 2.0, 0.0, 0.0]);
    assert!(fit.gap().unwrap() <= 1e-9 && fit.residual().is_finite() && fit.seconds() > 0.0);
    assert_eq!(fit.devices(), ["cpu"]);
    assert!(fit.warnings().is_empty() && fit.steps().is_none());
    assert_close(&[solver().lambda_max(&problem)?], &[3.0]);

    for start in [WarmStart::from(&fit), WarmStart::new(&[1.0, 0.0], 1.0)] {
        let resumed = solver().warm_start(start).max_iterations(1).fit(&problem, 2.0)?;
        assert_close(resumed.coefficients(), &[1.0, 0.0]);
    }
    Ok(())
}

#[test]
fn every_kind_of_matrix_is_a_design() -> Result<()> {
    let double = x();
    let single: Array2<f32> = double.mapv(|value| value as f32);
    let sparse: CsMat<f64> = CsMat::csr_from_dense(double.view(), 0.0);
    let designs: [Design<'_>; 6] = [
        (&double).into(),
        double.view().into(),
        (&single).into(),
        single.view().into(),
        (&sparse).into(),
        sparse.view().into(),
    ];
    for design in designs {
        let builder = Problem::builder(design, &Y).penalty(Penalty::l1());
        assert_close(&coefficients(builder, 0.5)?, &[2.5, 0.5]);
    }
    Ok(())
}

#[test]
fn each_setting_of_a_problem_has_its_effect() -> Result<()> {
    let (x, doubled, negated) = (x(), 2.0 * x(), -x());
    let lasso = |x| Problem::builder(x, &Y).penalty(Penalty::l1());
    for (builder, expected) in [
        (lasso(&x).loss_scale(LossScale::Mean), [2.5, 0.5]),
        (lasso(&x).loss_scale(LossScale::Sum), [2.875, 0.875]),
        (lasso(&x).loss_scale(LossScale::Sum).weights(&[0.5; 4]), [2.75, 0.75]),
        (lasso(&x).ridge(1.0), [1.25, 0.25]),
        (lasso(&x).lower(1.0).upper(2.0), [2.0, 1.0]),
        (lasso(&negated).nonnegative(), [0.0, 0.0]),
        (lasso(&doubled).standardize(true), [1.25, 0.25]),
    ] {
        assert_close(&coefficients(builder, 0.5)?, &expected);
    }
    assert_eq!(solver().fit(&lasso(&x).intercept(false).build()?, 0.5)?.intercept(), 0.0);
    Ok(())
}

#[test]
fn each_loss_has_its_name_and_fits() -> Result<()> {
    let x = x();
    for (loss, name, classifier) in [
        (Loss::Squared, "squared", false),
        (Loss::Logistic, "logistic", true),
        (Loss::Hinge, "hinge", true),
        (Loss::Huber(1.0), "huber", false),
        (Loss::Quantile(0.5), "quantile", false),
        (Loss::Sqrt, "sqrt", false),
    ] {
        assert_eq!((loss.to_string().as_str(), loss.is_classifier()), (name, classifier));
        let builder = Problem::builder(&x, &[1.0, 1.0, 0.0, 0.0]).loss(loss).penalty(Penalty::l1());
        let beta = coefficients(builder, 0.1)?;
        assert!(beta[0] > 0.1 && beta[1].abs() < 1e-3, "{name}: {beta:?}");
    }
    Ok(())
}

#[test]
fn each_penalty_gives_its_proximal_point() -> Result<()> {
    let difference = CsMat::csr_from_dense(array![[1.0, -1.0]].view(), 0.0);
    let identity: CsMat<f64> = CsMat::eye(2);
    let both = || Groups::new([("both", [0, 1])]).weights([1.0]);
    // Of (3, 4) at λ = 1/4, under ℓ1, ℓ2 and the absolute difference.
    let (l1, l2, fused) = ([2.75, 3.75], [2.85, 3.8], [3.25, 3.75]);
    for (penalty, expected) in [
        (Penalty::l1(), l1),
        (Penalty::l1().weight(2.0), [2.5, 3.5]),
        (Penalty::weighted_l1([0.0, 1.0]), [3.0, 3.75]),
        (Penalty::groups(vec![vec![0], vec![1]]), l1),
        (Penalty::groups(vec![("a", vec![0]), ("b", vec![1])]), l1),
        (Penalty::groups(both()), l2),
        (Penalty::groups(both().norm(f64::INFINITY)), [3.0, 3.75]),
        (Penalty::latent_groups(both()), l2),
        (Penalty::graph([(0, 1)]), fused),
        (Penalty::weighted_graph([(0, 1, -1.0)]), l1),
        (Penalty::chain(), fused),
        (Penalty::trend(0), fused),
        (Penalty::grid(&[1, 2]), fused),
        (Penalty::isotropic_grid(&[1, 2]), fused),
        (Penalty::matrix(difference.view()), fused),
        (Penalty::nuclear(1, 2), l2),
        (Penalty::general(identity.view(), [ProxBlock::norm(2, 1.0).weight(2.0)]), [2.5, 3.5]),
        (Penalty::general(identity.view(), [ProxBlock::nuclear(1, 2)]), l2),
    ] {
        let builder = Problem::signal(&[3.0, 4.0]).loss_scale(LossScale::Sum).penalty(penalty);
        assert_close(&coefficients(builder, 0.25)?, &expected);
    }
    Ok(())
}

#[test]
fn a_fit_reports_its_groups_and_clusters() -> Result<()> {
    let signal = || Problem::signal(&[0.0, 3.0, 4.0]).loss_scale(LossScale::Sum);
    let groups = Groups::new([("zero", vec![0]), ("rest", vec![1, 2])]).weights([1.0, 1.0]);
    let fit = solver().fit(&signal().penalty(Penalty::latent_groups(groups)).build()?, 1.0)?;
    let [group] = fit.active_groups() else { panic!("{:?}", fit.active_groups()) };
    assert_eq!((group.name.as_str(), group.index, group.latent), ("rest", 1, true));
    assert_close(&[group.norm], &[4.0]);

    let fit = solver().fit(&signal().penalty(Penalty::chain()).build()?, 1.25)?;
    assert_eq!(fit.clusters(), [vec![1, 2]]);
    Ok(())
}

#[test]
fn each_method_approaches_the_optimum() -> Result<()> {
    let (x, identity) = (x(), CsMat::<f64>::eye(2));
    let problem = Problem::builder(&x, &Y).penalty(Penalty::matrix(identity.view())).build()?;
    let presets = [Preset::Lv, Preset::Cv, Preset::Midpoint, Preset::Chen];
    let stochastic = || Method::stochastic().keep(0.9).seed(1).chi(1.0);
    let methods = [
        Method::default(),
        Method::auto(),
        Method::lv(),
        Method::cv(),
        Method::fb(0.5),
        Method::coupled(identity.view()),
        Method::accelerated().multiples(-1.0, 0.0).schedule(Schedule::Unbounded),
        Method::accelerated().schedule(Schedule::Bounded).omega_x(10.0).omega_y(10.0),
        stochastic(),
        stochastic().schedule(Schedule::Unbounded).radius(10.0),
        Method::fbf().inertia(0.01, 0.01),
        Method::pdhg(),
    ];
    for method in methods.into_iter().chain(presets.map(|name| Method::accelerated().preset(name)))
    {
        let solver = solver().method(method.clone()).tolerance(1e-3).max_iterations(2000);
        let objective = solver.fit(&problem, 2.0)?.objective();
        assert!((4.499..4.55).contains(&objective), "{method:?}: {objective}");
    }
    Ok(())
}

#[test]
fn the_papers_methods_report_their_steps_and_iterates() -> Result<()> {
    let x = x();
    let method = Method::lv().tau(0.1).sigma(0.2).relax(0.9);
    let solver = solver().method(method).trace(true).tolerance(0.0).max_iterations(20);
    let fit = solver.fit(&lasso(&x), 2.0)?;
    assert_eq!((fit.status(), fit.iterations()), (Status::MaxIterations, 20));
    let steps = fit.steps().unwrap();
    assert_eq!((steps.tau, steps.sigma, steps.relax), (0.1, 0.2, 0.9));
    assert!((steps.lipschitz - 1.0).abs() < 0.1 && (steps.k_norm - 1.0).abs() < 0.1, "{steps:?}");

    let (last, averaged) = (fit.last().unwrap(), fit.averaged().unwrap());
    assert!(last.coefficients.len() == 2 && last.intercept > 0.0 && last != averaged);
    let end: Progress = *fit.history().last().unwrap();
    assert_eq!((end.lambda, end.iteration), (2.0, 20));
    assert!(end.seconds > 0.0 && end.objective > 4.5 && end.gap > Some(0.0) && end.residual > 0.0);
    assert_close(
        &[end.last_objective.unwrap(), end.averaged_objective.unwrap()],
        &[last.objective, averaged.objective],
    );
    let counters = fit.counters();
    assert!(counters.x_products >= 40 && counters.check_points > 0, "{counters:?}");
    assert_eq!((Counters::default().dispatches, Progress::default().gap), (0, None));
    Ok(())
}

#[test]
fn a_fit_that_stops_short_says_why() -> Result<()> {
    let x = x();
    let endless = solver().method(Method::lv().tau(1e-6).sigma(1e-6)).tolerance(0.0);
    let cancelled = endless.clone().observer(|_: &Progress| ControlFlow::Break(()));
    assert_eq!(cancelled.fit(&lasso(&x), 2.0)?.status(), Status::Interrupted);
    assert_eq!(
        endless.time_limit(Duration::ZERO).fit(&lasso(&x), 2.0)?.status(),
        Status::TimeLimit
    );
    for (status, name) in [
        (Status::Converged, "converged"),
        (Status::MaxIterations, "max_iterations"),
        (Status::TimeLimit, "time_limit"),
        (Status::PrecisionLimit, "precision_limit"),
        (Status::Interrupted, "interrupted"),
        (Status::Diverged, "diverged"),
    ] {
        assert_eq!(status.to_string(), name);
    }
    Ok(())
}

#[test]
fn a_path_follows_its_grid() -> Result<()> {
    let x = x();
    let path = solver().path(&lasso(&x), &Lambdas::geometric(3, 0.25))?;
    assert_eq!(path.status(), Status::Converged);
    assert_close(&[path.lambda_max().unwrap()], &[3.0]);
    assert_close(&Vec::from_iter(path.fits().iter().map(|fit| fit.lambda())), &[3.0, 1.5, 0.75]);
    let given = solver().path(&lasso(&x), &Lambdas::values([0.5, 2.0]))?;
    assert_close(given.fits()[0].coefficients(), &[2.5, 0.5]);
    assert_eq!(solver().path(&lasso(&x), &Lambdas::default())?.fits().len(), 100);
    Ok(())
}

#[test]
fn cross_validation_scores_each_lambda() -> Result<()> {
    let x = Array2::from_shape_fn((10, 1), |(row, _)| if row < 5 { -1.0 } else { 1.0 });
    let builder = Problem::builder(&x, x.column(0)).loss(Loss::Logistic).penalty(Penalty::l1());
    let (problem, lambdas) = (builder.build()?, Lambdas::values([0.4, 0.1]));
    let labels = [0, 1, 2, 3, 4, 0, 1, 2, 3, 4];
    let cv = solver().cv(&problem, &lambdas, &Folds::given(labels))?;
    assert_eq!(
        (cv.status(), cv.folds(), cv.path().fits().len()),
        (Status::Converged, &labels[..], 2)
    );
    assert!(cv.shortfalls().is_empty() && cv.warnings().is_empty());
    assert_eq!((cv.fit_min().unwrap().lambda(), cv.fit_1se().unwrap().lambda()), (0.1, 0.1));
    // Every row is given its own class with probability 1 − λ.
    let score = cv.scores()[1];
    assert_close(&[score.lambda, score.mean, score.se], &[0.1, -f64::ln(0.9), 0.0]);
    assert_eq!((score.accuracy, score.auc), (Some(1.0), Some(1.0)));

    let by_default = solver().cv(&problem, &lambdas, &Folds::default())?;
    let hurried = solver().method(Method::lv()).max_iterations(1);
    let short = hurried.cv(&problem, &lambdas, &Folds::random(5, 0))?;
    assert_eq!(short.folds(), by_default.folds());
    let first = short.shortfalls()[0];
    assert_eq!((first.fold, first.lambda, first.status), (0, 0.4, Status::MaxIterations));
    Ok(())
}

#[test]
fn devices_parse_and_adapters_describe_themselves() -> Result<()> {
    assert!(matches!((Devices::default(), "auto".parse()?), (Devices::Auto, Devices::Auto)));
    assert!(matches!("cpu".parse()?, Devices::Cpu));
    assert!(matches!("gpu".parse()?, Devices::Gpu));
    assert!(matches!("gpus".parse()?, Devices::Gpus));
    assert!(matches!("gpu:1,gpu:0".parse()?, Devices::Adapters(list) if list == [1, 0]));
    assert!("abacus".parse::<Devices>().unwrap_err().is_input());
    assert!(Solver::new(Devices::Wgpu(Vec::new())).is_err());
    for (at, adapter) in adapters().iter().enumerate() {
        assert_eq!((adapter.index, adapter.is_hardware()), (at, adapter.kind != "software"));
        assert!(["vulkan", "metal", "dx12"].contains(&adapter.api));
        assert!(!adapter.name.is_empty() && adapter.max_binding > 0 && adapter.memory != Some(0));
    }
    Ok(())
}

#[test]
fn bad_arguments_are_errors_of_their_kind() {
    let mut x = x();
    let error = solver().fit(&lasso(&x), -1.0).unwrap_err();
    assert!(matches!(&error, Error::Input { message, .. } if *message == error.to_string()));
    x[[2, 1]] = f64::NAN;
    let error = solver().fit(&lasso(&x), 1.0).unwrap_err();
    assert!(error.is_input() && matches!(error, Error::NotFinite { row: 2, column: 1, .. }));
}

#[test]
fn the_synthetic_problems_have_their_shapes() -> Result<()> {
    let chain = Synthetic::group_lasso(6, 2, 12)?;
    let graph = Synthetic::graph_fused(6, 3, 4, 1)?;
    assert_eq!(chain.groups(), [Vec::from_iter(0..12), Vec::from_iter(2..14)]);
    for (synthetic, columns) in [(chain, 14), (graph, 12)] {
        let (x, y) = synthetic.data()?;
        assert_eq!((x.dim(), synthetic.coefficients().len()), ((6, columns), columns));
        assert_ne!(synthetic.seed(1).data()?.1, y);
        let problem = Problem::builder(&x, &y).penalty(synthetic.penalty()).build()?;
        let fit = solver().tolerance(1e-4).fit(&problem, synthetic.lambda())?;
        assert_eq!(fit.status(), Status::Converged);
    }
    Ok(())
}
