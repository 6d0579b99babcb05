//! Fits overlapping groups and prints those that matter.

use proxsplit::{Devices, Penalty, Problem, Solver, Synthetic};

fn main() -> proxsplit::Result<()> {
    let (x, y) = Synthetic::group_lasso(500, 3, 100)?.data()?;
    let pathways = vec![("early", (0..100).collect()), ("late", (90..280).collect())];
    let problem = Problem::builder(x.view(), &y).penalty(Penalty::groups(pathways)).build()?;
    let fit = Solver::new(Devices::Auto)?.fit(&problem, 0.3)?;
    println!("{}, gap {:?}, {:?}", fit.status(), fit.gap(), fit.active_groups());
    Ok(())
}
