//! What needs a doctored device: its faults, the move to the CPU after one, and the hardware tile.

use std::sync::Arc;

use super::fit::Fit;
use super::solver::Solver;
use crate::backend::gpu::device::{Device, Fault};
use crate::backend::gpu::kernel::Tile;
use crate::internal::with_flags;
use crate::shard::devices::Opened;
use crate::{Devices, Error, Groups, Method, Penalty, Problem, Result, Status, Synthetic};

const FAULTS: [(Fault, &str); 4] = [
    (Fault::Destroy, "lost"),
    (Fault::Invalid, "Validation"),
    (Fault::Skip, "reported no error"),
    (Fault::Panic, "driver failed"),
];

/// A solver on one device, as if `auto` had chosen it or as if the user had named it.
fn solver(fault: Option<(u64, Fault)>, auto: bool) -> Solver {
    solver_with(auto, |device| device.injected_fault = fault)
}

fn solver_with(auto: bool, change: impl FnOnce(&mut Device)) -> Solver {
    let mut device =
        crate::adapters().first().expect("these tests need an adapter").open().unwrap();
    change(&mut device);
    let (gpus, mut solver) = (vec![Arc::new(device)], Solver::new(Devices::Cpu).unwrap());
    solver.settings.devices =
        Arc::new(if auto { Opened::Auto(gpus.into(), 1) } else { Opened::Named(gpus) });
    solver
}

fn fit(solver: &Solver) -> Result<Fit> {
    let synthetic = Synthetic::group_lasso(60, 4, 30).unwrap();
    let (x, y) = synthetic.data().unwrap();
    solver.fit(
        &Problem::builder(&x, &y).penalty(Penalty::groups(synthetic.groups())).build().unwrap(),
        0.01,
    )
}

#[test]
fn each_fault_is_an_error_that_names_the_device() {
    for (fault, cause) in FAULTS {
        for (submission, method) in
            [(2, Method::auto()), (8, Method::auto()), (90, Method::lv().tau(1e-4))]
        {
            let error = fit(&solver(Some((submission, fault)), false).method(method)).unwrap_err();
            let message = error.to_string();
            assert!(
                matches!(error, Error::Device { .. }) && message.starts_with("gpu:0 "),
                "{fault:?}: {message}"
            );
            assert!(message.contains(cause), "{fault:?}: {message}");
        }
    }
}

#[test]
fn auto_finishes_on_the_cpu_from_the_last_check_point() {
    let sound = fit(&Solver::new(Devices::Cpu).unwrap().tolerance(1e-9)).unwrap();
    for (fault, cause) in FAULTS {
        let rescued = fit(&solver(Some((14, fault)), true)).unwrap();
        assert_eq!(
            (rescued.status(), rescued.devices()),
            (Status::Converged, &["cpu".to_string()][..])
        );
        assert!(
            rescued.warnings()[0].contains(cause)
                && rescued.warnings()[0].contains("continuing on the CPU")
        );
        assert!(rescued.objective() <= sound.objective() * 1.0001);
        let objectives: Vec<f64> = rescued.history().iter().map(|at| at.objective).collect();
        assert!(
            objectives.len() > 2 && objectives[2..].iter().all(|&later| later < objectives[1]),
            "{objectives:?}"
        );
    }
}

#[test]
fn the_cpu_finishes_what_f32_cannot() {
    for auto in [false, true] {
        let fit = fit(&solver(None, auto).tolerance(1e-11)).unwrap();
        let (first, last) = (&fit.phases()[0], &fit.phases()[fit.phases().len() - 1]);
        assert_eq!(
            (fit.status(), &first.device, &*last.device),
            (Status::Converged, &fit.devices()[0], "cpu")
        );
        assert!(first.device.starts_with("gpu:0") && first.iterations < 3000);
        assert!(fit.gap().unwrap() <= 1e-11 && fit.warnings().is_empty());
    }
}

#[test]
fn auto_moves_a_problem_that_does_not_fit() {
    let error = fit(&solver(None, false).device_memory([10_000])).unwrap_err().to_string();
    assert!(
        error.contains("bytes")
            && error.contains("10000")
            && with_flags(&error).contains("--device cpu"),
        "{error}"
    );
    assert_eq!(fit(&solver(None, true).device_memory([10_000])).unwrap().devices(), ["cpu"]);
}

#[test]
fn a_fault_during_a_draft_loses_nothing() {
    let synthetic = Synthetic::group_lasso(120, 100, 100).unwrap();
    let (x, y) = synthetic.data().unwrap();
    let problem = Problem::builder(&x, &y).penalty(Penalty::l1()).build().unwrap();
    let sound = Solver::new(Devices::Cpu).unwrap().fit(&problem, 0.5).unwrap();
    for (at, (fault, cause)) in FAULTS.into_iter().enumerate() {
        let fault = Some((1 + 7 * at as u64, fault));
        let rescued = solver(fault, true).fit(&problem, 0.5).unwrap();
        assert!(rescued.warnings()[0].contains(cause), "{:?}", rescued.warnings());
        assert_eq!((rescued.status(), &*rescued.devices()[0]), (Status::Converged, "cpu"));
        assert!((rescued.objective() / sound.objective() - 1.0).abs() < 1e-4);
        assert!(matches!(solver(fault, false).fit(&problem, 0.5), Err(Error::Device { .. })));
    }
}

/// The single kernel against its counterpart on the host: in one workgroup and in many, with either tile.
#[test]
fn a_gpu_that_steers_itself_takes_the_steps_of_the_cpu() {
    let cpu = Solver::new(Devices::Cpu).unwrap();
    let gpus = [Tile::SOFTWARE, Tile::HARDWARE]
        .map(|tile| solver_with(false, |device| device.tile = tile));
    for count in [6, 190] {
        let synthetic = Synthetic::group_lasso(24, count, 100).unwrap();
        let (x, y) = synthetic.data().unwrap();
        let disjoint = |len: usize| {
            Vec::from_iter((0..x.ncols() / len).map(|g| Vec::from_iter(len * g..len * (g + 1))))
        };
        let penalties = [
            vec![Penalty::l1()],
            vec![Penalty::groups(disjoint(5))],
            vec![Penalty::groups(Groups::from(disjoint(20)).norm(f64::INFINITY))],
            vec![Penalty::groups(disjoint(x.ncols() / 3))],
            vec![Penalty::latent_groups(synthetic.groups())],
            vec![Penalty::groups(synthetic.groups())],
            vec![Penalty::groups(disjoint(20)), Penalty::l1()],
        ];
        for (kind, penalties) in penalties.into_iter().enumerate() {
            let problem = penalties
                .into_iter()
                .fold(Problem::builder(&x, &y), |builder, penalty| builder.penalty(penalty));
            let problem = problem.build().unwrap();
            let lambda = 0.3 * cpu.lambda_max(&problem).unwrap();
            let steps = |solver: &Solver| {
                let solver = solver.clone().tolerance(0.0).max_iterations(8).trace(true);
                Vec::from_iter(
                    solver.fit(&problem, lambda).unwrap().history().iter().map(|at| at.objective),
                )
            };
            // With many workgroups, a prox that is not exact may be cut short.
            let (expected, allowed) =
                (steps(&cpu), if count > 6 && kind > 4 { 1e-2 } else { 1e-4 });
            for got in gpus.iter().map(steps) {
                let close = got
                    .iter()
                    .zip(&expected)
                    .all(|(got, expected)| (got / expected - 1.0).abs() < allowed);
                assert!(
                    got.len() == 9 && close,
                    "penalty {kind}, {count} groups: {got:?} and {expected:?}"
                );
            }
        }
    }
}
