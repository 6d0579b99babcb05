//! Device faults, and the move to the CPU that `Devices::Auto` makes after one.

use std::sync::Arc;

use super::fit::Fit;
use super::solver::Solver;
use crate::backend::gpu::device::Fault;
use crate::internal::with_flags;
use crate::shard::devices::{Opened, Processor};
use crate::{Devices, Error, Method, Penalty, Problem, Result, Status, Synthetic};

const FAULTS: [(Fault, &str); 4] = [
    (Fault::Destroy, "lost"),
    (Fault::Invalid, "Validation"),
    (Fault::Skip, "reported no error"),
    (Fault::Panic, "driver failed"),
];

/// A solver on one device, as if `auto` had chosen it or as if the user had named it.
fn solver(fault: Option<(u64, Fault)>, auto: bool) -> Solver {
    let mut device =
        crate::adapters().first().expect("these tests need an adapter").open().unwrap();
    device.injected_fault = fault;
    let (gpus, mut solver) =
        (vec![Processor::Gpu(Arc::new(device))], Solver::new(Devices::Cpu).unwrap());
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
            [(2, Method::auto()), (30, Method::auto()), (90, Method::lv().tau(1e-4))]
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
        let rescued = fit(&solver(Some((40, fault)), true)).unwrap();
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
fn auto_finishes_on_the_cpu_what_f32_cannot() {
    let named = fit(&solver(None, false).tolerance(1e-11)).unwrap();
    assert_eq!(named.status(), Status::PrecisionLimit);
    assert!(named.gap().unwrap() < 1e-4 && named.iterations() < 3000);
    let auto = fit(&solver(None, true).tolerance(1e-11)).unwrap();
    assert_eq!((auto.status(), auto.devices()), (Status::Converged, &["cpu".to_string()][..]));
    assert!(auto.gap().unwrap() <= 1e-11 && auto.warnings().is_empty());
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
