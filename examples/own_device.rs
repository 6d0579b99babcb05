//! Solves on devices that the application opened itself.

use proxsplit::{Devices, LossScale, Penalty, Problem, Solver, wgpu};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let instance = wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle());
    let adapter = pollster::block_on(instance.request_adapter(&Default::default()))?;
    let open = || pollster::block_on(adapter.request_device(&Default::default()));
    let solver = Solver::new(Devices::Wgpu(vec![open()?, open()?]))?;

    let noisy = [0.9, 1.1, 1.0, 4.2, 3.8, 4.0];
    let problem = Problem::signal(&noisy).loss_scale(LossScale::Sum).penalty(Penalty::chain());
    let fit = solver.fit(&problem.build()?, 0.6)?;
    println!("{:.3?} on {:?}", fit.coefficients(), fit.devices());
    Ok(())
}
