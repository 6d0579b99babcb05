//! The paper's problem as it stands: a loss, a sparse K and the blocks of h.

use proxsplit::ndarray::array;
use proxsplit::sprs::CsMat;
use proxsplit::{Devices, LossScale, Method, Penalty, Problem, ProxBlock, Solver};

fn main() -> proxsplit::Result<()> {
    let a = array![[1.0, 0.2, 0.0], [0.1, 1.0, 0.3], [0.0, 0.4, 1.0], [1.0, 1.0, 1.0]];
    let b = [1.0, 1.2, 0.1, 2.1];
    // h(Kx) = |x₀ − x₁| + 2‖(x₁, x₂)‖₂
    let k = array![[1.0, -1.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
    let blocks = [ProxBlock::norm(1, 1.0), ProxBlock::norm(2, 2.0).weight(2.0)];

    let h = Penalty::general(CsMat::csr_from_dense(k.view(), 0.0).view(), blocks);
    let problem = Problem::builder(&a, &b).intercept(false).loss_scale(LossScale::Sum).penalty(h);
    let fit = Solver::new(Devices::Auto)?.method(Method::fb(-0.5)).fit(&problem.build()?, 0.3)?;
    println!("{:.3?} with {:.3?}", fit.coefficients(), fit.steps());
    Ok(())
}
