//! The full check of an adapter: each kernel, and the one that steers a whole method.

use std::sync::Arc;

use super::solver::Solver;
use crate::backend::check::{self, KernelCheck, Size};
use crate::backend::gpu::adapter::Adapter;
use crate::backend::gpu::device::Device;
use crate::error::Result;
use crate::problem::Problem;
use crate::problem::matrix::{Design, Lines, Matrix};
use crate::problem::penalty::term::Penalty;
use crate::shard::devices::Devices;
use crate::shard::opened::Opened;

/// The times that each kernel is timed. More would take a software adapter over a minute.
const ROUNDS: usize = 5;
/// Few enough that rounding cannot send a GPU and the CPU different ways.
const GRADIENTS: usize = 8;

impl Adapter {
    /// Runs every kernel on this adapter and on the CPU, compares them, and times the adapter's.
    /// It takes under a minute, and about 600 MB of the adapter's memory.
    ///
    /// A wrong result is no error: see [`KernelCheck::passed`]. The errors are those of a device
    /// that does not open, or fails.
    pub fn check(&self) -> Result<Vec<KernelCheck>> {
        check_over(self, ROUNDS)
    }
}

pub(crate) fn check_over(adapter: &Adapter, rounds: usize) -> Result<Vec<KernelCheck>> {
    let device = Arc::new(adapter.open()?);
    let mut checks = check::fully(&device, Size::FULL, rounds)?;
    checks.extend(proximal_gradient(device)?);
    Ok(checks)
}

/// The single kernel has no twin of its own, so the objectives of some steps are compared.
fn proximal_gradient(device: Arc<Device>) -> Result<Vec<KernelCheck>> {
    let cpu = Solver::new(Devices::Cpu)?.tolerance(0.0).max_iterations(GRADIENTS).trace(true);
    let mut gpu = cpu.clone();
    gpu.settings.devices = Arc::new(Opened::given(vec![device], false));
    let groups = |columns: usize, step| {
        Vec::from_iter(
            (0..=columns - 100).step_by(step).map(|first| Vec::from_iter(first..first + 100)),
        )
    };
    // The wide problems take many workgroups. Those cut an inexact prox short, so it gets one.
    let problems = [
        ("ℓ1", 20_000, Penalty::l1()),
        ("latent groups", 20_000, Penalty::latent_groups(groups(20_000, 90))),
        ("overlapping groups", 550, Penalty::groups(groups(550, 90))),
    ];
    let each = problems.into_iter().map(|(name, columns, penalty)| {
        let (rows, y) = (200, check::numbers(1, 200));
        let lines = Lines::F64(check::numbers(2, rows * columns).into());
        let x = Design(Matrix { rows, columns, by_rows: true, lines });
        let problem = Problem::builder(x, &y).penalty(penalty).build()?;
        let lambda = 0.3 * cpu.lambda_max(&problem)?;
        let (got, expected) = (gpu.fit(&problem, lambda)?, cpu.fit(&problem, lambda)?);
        let [values, expected] = [&got, &expected]
            .map(|fit| Vec::from_iter(fit.history().iter().map(|at| at.objective)));
        let bytes = 4 * rows * columns * got.counters().x_products as usize;
        Ok(KernelCheck {
            name: format!("proximal gradient, {name}"),
            error: check::error(&values, &expected),
            gigabytes_per_second: bytes as f64 / got.counters().seconds / 1e9,
        })
    });
    each.collect()
}
