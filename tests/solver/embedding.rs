//! The library inside an application.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use proxsplit::{Devices, Error, Folds, Lambdas, Loss, Method, Progress, Status, wgpu};

use crate::spec::{Kind, Spec};
use crate::{assert_same_optimum, both, converged, cpu, open};

fn spec() -> Spec {
    Spec::new(1, Loss::Logistic, 60, 12).with(Kind::Groups(2.0), 1)
}

fn own_device() -> (wgpu::Device, wgpu::Queue) {
    let instance = wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle());
    let adapter = pollster::block_on(instance.request_adapter(&Default::default()))
        .expect("these tests need an adapter");
    pollster::block_on(adapter.request_device(&Default::default())).unwrap()
}

fn cancel_when(test: impl Fn(&Progress) -> bool) -> impl Fn(&Progress) -> ControlFlow<()> {
    move |now| if test(now) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}

#[test]
fn an_applications_devices_work_until_it_destroys_one() {
    let (spec, handles) = (spec(), vec![own_device(), own_device()]);
    let (solver, doomed) = (open(Devices::Wgpu(handles.clone())), handles[1].0.clone());
    assert_same_optimum(
        &converged(solver.fit(&spec.problem(), 0.01)),
        &converged(cpu().fit(&spec.problem(), 0.01)),
    );

    let destroy = move |_: &Progress| {
        doomed.destroy();
        ControlFlow::Continue(())
    };
    // Once in the middle of a fit, and once from its start.
    for solver in [solver.clone().observer(destroy), solver] {
        let error = solver.fit(&spec.problem(), 0.01).unwrap_err();
        assert!(
            matches!(&error, Error::Device { device, .. } if device.starts_with("device 1 on ")),
            "{error}"
        );
    }
}

#[test]
fn solvers_run_at_once_and_get_what_they_get_alone() {
    let spec = spec();
    let (problem, solvers) = (spec.problem(), both());
    let alone = solvers.each_ref().map(|solver| converged(solver.fit(&problem, 0.01)));
    std::thread::scope(|scope| {
        for at in 0..6 {
            let solver = if at == 5 { open(Devices::Gpu) } else { solvers[at % 2].clone() };
            let (problem, alone) = (&problem, &alone);
            scope.spawn(move || {
                assert_eq!(
                    converged(solver.fit(problem, 0.01)).coefficients(),
                    alone[at % 2].coefficients()
                )
            });
        }
    });
}

#[test]
fn a_cancel_keeps_the_best_so_far() {
    let spec = spec();
    for solver in both() {
        for method in [Method::auto(), Method::lv()] {
            let solver = solver
                .clone()
                .method(method)
                .tolerance(0.0)
                .observer(cancel_when(|now| now.iteration > 0));
            let fit = solver.fit(&spec.problem(), 0.01).unwrap();
            assert_eq!(fit.status(), Status::Interrupted);
            assert!(
                fit.iterations() <= 300
                    && fit.history().iter().all(|at| fit.objective() <= at.objective)
            );
            assert!(fit.objective() < fit.history()[0].objective);
        }
        // After so long a jump the start is examined, so the observer hears of it before any step.
        let grid = Lambdas::values([0.1, 0.09, 0.02, 0.01]);
        let path = solver
            .clone()
            .observer(cancel_when(|now| now.lambda < 0.03))
            .path(&spec.problem(), &grid)
            .unwrap();
        let statuses: Vec<Status> = path.fits().iter().map(|fit| fit.status()).collect();
        assert_eq!(statuses, [Status::Converged, Status::Converged, Status::Interrupted]);

        // A cancel counts even if it comes once, in a fit that needs no step.
        let once = solver.clone().observer(cancel_when(|now| now.lambda == 9.0));
        let path = once.path(&spec.problem(), &Lambdas::values([9.0, 0.01])).unwrap();
        assert_eq!(path.status(), Status::Interrupted);

        // The whole path and two folds begin at the top before the third fold is cancelled.
        let begun = Arc::new(AtomicUsize::new(0));
        let third_fold = move |now: &Progress| {
            now.lambda == 0.1 && now.iteration == 0 && begun.fetch_add(1, Ordering::Relaxed) >= 3
        };
        let cv = solver
            .observer(cancel_when(third_fold))
            .cv(&spec.problem(), &grid, &Folds::default())
            .unwrap();
        assert_eq!((cv.status(), cv.path().status()), (Status::Interrupted, Status::Converged));
    }
}

#[test]
fn a_time_limit_is_a_status() {
    let spec = spec();
    for solver in both() {
        let fit = solver.time_limit(Duration::ZERO).fit(&spec.problem(), 0.01).unwrap();
        assert_eq!((fit.status(), fit.iterations()), (Status::TimeLimit, 0));
        assert!(fit.objective() <= 2f64.ln() && fit.gap().is_some());
    }
}
