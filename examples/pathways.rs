//! Fits overlapping groups and prints those that matter.

use proxsplit::{Devices, Penalty, Problem, Solver, Synthetic};

fn main() -> proxsplit::Result<()> {
    let (x, y) = Synthetic::group_lasso(500, 3, 100)?.data()?;
    let pathways = vec![
        ("early", (0..100).collect()),
        ("middle", (90..190).collect()),
        ("late", (180..280).collect()),
    ];

    let problem = Problem::builder(x.view(), &y).penalty(Penalty::groups(pathways)).build()?;
    let fit = Solver::new(Devices::Auto)?.fit(&problem, 0.3)?;

    println!("{}, duality gap {:?}", fit.status(), fit.gap());
    for group in fit.active_groups() {
        println!("{}: {:.3}", group.name, group.norm);
    }
    Ok(())
}
