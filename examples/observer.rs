//! Watches a rough fit, cancels it, and refines it from where it stopped.

use std::ops::ControlFlow;

use proxsplit::{Devices, Problem, Progress, Solver, Synthetic};

fn watch(now: &Progress) -> ControlFlow<()> {
    println!("gradient {}: objective {:.6}", now.iteration, now.objective);
    if now.gap.is_some_and(|gap| gap < 0.1) {
        ControlFlow::Break(())
    } else {
        ControlFlow::Continue(())
    }
}

fn main() -> proxsplit::Result<()> {
    let network = Synthetic::graph_fused(200, 30, 10, 4)?;
    let (x, y) = network.data()?;
    let problem = Problem::builder(&x, &y).penalty(network.penalty()).build()?;

    let solver = Solver::new(Devices::Auto)?;
    let rough = solver.clone().observer(watch).fit(&problem, 1.0)?;
    let fine = solver.warm_start(&rough).tolerance(1e-8).fit(&problem, 1.0)?;
    println!("{}, then {} with {} clusters", rough.status(), fine.status(), fine.clusters().len());
    Ok(())
}
