//! The paper's equations in plain f64, followed iterate by iterate on wgpu.

use proxsplit::ndarray::{Array1, Array2, Axis, concatenate, s};
use proxsplit::sprs::CsMat;
use proxsplit::{Fit, Loss, LossScale, Method, Penalty, Problem, ProxBlock};

use crate::spec::Spec;
use crate::{cpu, distance, gpu};

type Vector = Array1<f64>;

const LAMBDA: f64 = 2.0;
const STEPS: usize = 25;
const P: usize = 6;

/// Five differences under ℓ1 and a group of three, with the summed loss.
struct Paper {
    spec: Spec,
    d: Array2<f64>,
    /// D, or D over X for a dualised loss.
    k: Array2<f64>,
}

impl Paper {
    fn new(loss: Loss, dualised: bool) -> Self {
        let spec = Spec::new(5, loss, 20, P);
        let entry = |(i, j)| {
            if i < 5 { f64::from(j == i + 1) - f64::from(j == i) } else { f64::from(j + 4 == i) }
        };
        let d = Array2::from_shape_fn((8, P), entry);
        let k = if dualised { concatenate![Axis(0), d, spec.x] } else { d.clone() };
        Self { spec, d, k }
    }

    fn problem(&self) -> Problem<'_> {
        let blocks = [ProxBlock::norm(5, 1.0), ProxBlock::norm(3, 2.0)];
        let penalty = Penalty::general(CsMat::csr_from_dense(self.d.view(), 0.0).view(), blocks);
        self.spec
            .builder()
            .intercept(false)
            .loss_scale(LossScale::Sum)
            .penalty(penalty)
            .build()
            .unwrap()
    }

    fn gradient(&self, x: &Vector) -> Vector {
        let (eta, b) = (self.spec.x.dot(x), Array1::from(self.spec.y.clone()));
        let slope = if self.spec.loss == Loss::Logistic {
            -&b / ((&b * &eta).exp() + 1.0)
        } else {
            eta - b
        };
        self.spec.x.t().dot(&slope) * f64::from(self.k.nrows() == 8)
    }

    fn prox_g(&self, x: Vector) -> Vector {
        x.mapv(|x| x.max(self.spec.bounds.0))
    }

    fn prox_h(&self, mut y: Vector, sigma: f64) -> Vector {
        y.slice_mut(s![..5]).mapv_inplace(|y| y.clamp(-LAMBDA, LAMBDA));
        let length = y.slice(s![5..8]).powi(2).sum().sqrt();
        y.slice_mut(s![5..8]).mapv_inplace(|y| y * (LAMBDA / length).min(1.0));
        for (v, b) in y.iter_mut().skip(8).zip(&self.spec.y) {
            *v = if self.spec.loss == Loss::Hinge {
                b * (b * *v - sigma).clamp(-1.0, 0.0)
            } else {
                (*v - sigma * b) / (1.0 + sigma)
            };
        }
        y
    }

    fn run(&self, method: &Method, count: usize) -> Fit {
        gpu()
            .method(method.clone())
            .tolerance(0.0)
            .max_iterations(count)
            .fit(&self.problem(), LAMBDA)
            .unwrap()
    }

    /// `step` advances (x, y) and returns the point that enters the average.
    #[track_caller]
    fn follow(&self, method: Method, mut step: impl FnMut(&mut Vector, &mut Vector) -> Vector) {
        let (mut x, mut y, mut total) =
            (Vector::zeros(P), Vector::zeros(self.k.nrows()), Vector::zeros(P));
        for count in 1..=STEPS {
            total += &step(&mut x, &mut y);
            let fit = self.run(&method, count);
            let got = [
                fit.coefficients(),
                &fit.last().unwrap().coefficients,
                &fit.averaged().unwrap().coefficients,
            ]
            .concat();
            let error = distance(
                &got,
                &[x.to_vec(), x.to_vec(), (&total / count as f64).to_vec()].concat(),
            );
            assert!(
                error < 1e-4 && fit.iterations() == count,
                "{method:?}, step {count}: {error:e}"
            );
        }
        assert!(
            x.iter().any(|x| x.abs() > 0.05) && y.iter().any(|y| y.abs() > 0.1),
            "the iterates have hardly moved"
        );
    }

    fn general(&self, method: Method, c: &Array2<f64>, (tau, sigma, rho): (f64, f64, f64)) {
        let k = &self.k;
        self.follow(method.tau(tau).sigma(sigma).relax(rho), |x, y| {
            let gradient = self.gradient(x);
            let moved = sigma * k.dot(x)
                + sigma * tau * (c - k).dot(&gradient)
                + &*y
                + sigma * tau * k.dot(&(c - k).t().dot(y));
            let y_new = self.prox_h(moved, sigma);
            let x_new = &*x - tau * (gradient - c.t().dot(y) + (c + k).t().dot(&y_new));
            (*x, *y) = ((1.0 - rho) * &*x + rho * &x_new, (1.0 - rho) * &*y + rho * y_new);
            x_new
        });
    }
}

#[test]
fn the_kappa_family() {
    for (loss, dualised, steps) in [
        (Loss::Squared, false, (0.02, 2.0, 1.2)),
        (Loss::Logistic, false, (0.08, 0.5, 0.8)),
        (Loss::Hinge, true, (0.1, 0.1, 1.0)),
    ] {
        let paper = Paper::new(loss, dualised);
        for kappa in [-1.0, -0.5, 0.0, 1.0] {
            paper.general(Method::fb(kappa), &(kappa * &paper.k), steps);
        }
    }
}

#[test]
fn a_general_c() {
    let paper = Paper::new(Loss::Squared, false);
    // Any symmetric S gives C = KS with CKᵀ = KCᵀ.
    let c = paper.k.dot(&Array2::from_diag(&Array1::linspace(-0.8, 0.6, P)));
    let coupled = |c: &Array2<f64>| Method::coupled(CsMat::csr_from_dense(c.view(), 0.0).view());
    paper.general(coupled(&c), &c, (0.02, 2.0, 1.0));

    let refusal = |method: Method| {
        cpu().method(method).fit(&paper.problem(), LAMBDA).unwrap_err().to_string()
    };
    assert!(
        refusal(coupled(&(30.0 * &c)).tau(0.02).sigma(2.0))
            .contains("outside the convergence region")
    );
    assert!(refusal(coupled(&c.slice(s![..;-1, ..]).to_owned())).contains("CKᵀ = KCᵀ"));
    assert!(
        refusal(coupled(&c.slice(s![1.., ..]).to_owned())).contains("C is 7 × 6 but K is 8 × 6")
    );
}

#[test]
fn three_functions() {
    let mut paper = Paper::new(Loss::Squared, false);
    paper.spec.bounds.0 = 0.0;
    let (k, tau, sigma) = (&paper.k, 0.02, 2.0);
    let descend =
        |x: &Vector, y: &Vector| paper.prox_g(x - tau * (paper.gradient(x) + k.t().dot(y)));
    let ascend = |y: &Vector, x: &Vector| paper.prox_h(y + sigma * k.dot(x), sigma);
    // CV+, its dual, and PDFP.
    paper.follow(Method::cv().tau(tau).sigma(sigma), |x, y| {
        let new = descend(x, y);
        (*y, *x) = (ascend(y, &(2.0 * &new - &*x)), new);
        x.clone()
    });
    paper.follow(Method::fb(1.0).tau(tau).sigma(sigma), |x, y| {
        let new = ascend(y, x);
        (*x, *y) = (descend(x, &(2.0 * &new - &*y)), new);
        x.clone()
    });
    paper.follow(Method::lv().tau(tau).sigma(sigma), |x, y| {
        *y = ascend(y, &descend(x, y));
        *x = descend(x, y);
        x.clone()
    });
}

#[test]
fn fbf_with_inertia() {
    for (loss, dualised, tau) in [(Loss::Squared, false, 0.015), (Loss::Hinge, true, 0.1)] {
        let paper = Paper::new(loss, dualised);
        let (k, first, second) = (&paper.k, 0.05, 0.03);
        let (mut dx, mut dy) = (Vector::zeros(P), Vector::zeros(k.nrows()));
        paper.follow(Method::fbf().tau(tau).inertia(first, second), |x, y| {
            let xt = &*x - tau * (paper.gradient(x) + k.t().dot(y)) + first * &dx;
            let yt = paper.prox_h(&*y + tau * k.dot(x) + first * &dy, tau);
            let y_new = &yt + tau * k.dot(&(&xt - &*x)) + second * &dy;
            let x_new = &xt - tau * k.t().dot(&(&yt - &*y)) + second * &dx;
            (dx, dy) = (&x_new - &*x, &y_new - &*y);
            (*x, *y) = (x_new, y_new);
            x.clone()
        });
    }
}

#[test]
fn pdhg_which_is_cv_with_a_dualised_loss() {
    let (tau, sigma) = (0.1, 0.1);
    for loss in [Loss::Squared, Loss::Hinge] {
        let paper = Paper::new(loss, true);
        paper.follow(Method::pdhg().tau(tau).sigma(sigma), |x, y| {
            let new = &*x - tau * paper.k.t().dot(y);
            (*y, *x) = (paper.prox_h(&*y + sigma * paper.k.dot(&(2.0 * &new - &*x)), sigma), new);
            x.clone()
        });
    }
    for loss in [Loss::Hinge, Loss::Quantile(0.2), Loss::Sqrt] {
        let [pdhg, cv] = [Method::pdhg(), Method::cv()]
            .map(|method| Paper::new(loss, true).run(&method.tau(tau).sigma(sigma), STEPS));
        assert!(distance(pdhg.coefficients(), cv.coefficients()) < 1e-5, "{loss}");
    }
}

#[test]
fn steps_outside_the_region_and_unsuitable_methods_are_refused() {
    let mut paper = Paper::new(Loss::Logistic, false);
    let steps = paper.run(&Method::lv(), 1).steps().unwrap();
    let (tau, most) = (1.0 / steps.lipschitz, steps.lipschitz / steps.k_norm.powi(2));
    assert!(
        (steps.tau * steps.lipschitz - 1.8).abs() < 1e-12
            && (steps.sigma * steps.tau * steps.k_norm.powi(2) - 0.9).abs() < 1e-12
    );
    paper.spec.bounds.0 = 0.0;
    let outcome = |method: Method| {
        cpu()
            .method(method)
            .max_iterations(1)
            .fit(&paper.problem(), LAMBDA)
            .map_err(|error| error.to_string())
    };
    // At τ = 1/L, LV allows twice the σ of CV.
    assert!(
        outcome(Method::lv().tau(tau).sigma(0.99 * most)).is_ok()
            && outcome(Method::cv().tau(tau).sigma(0.49 * most)).is_ok()
    );
    for (method, words) in [
        (Method::lv().tau(2.01 * tau), "1/τ > L/2"),
        (Method::lv().tau(tau).sigma(1.01 * most), "σ must be below"),
        (Method::cv().tau(tau).sigma(0.51 * most), "σ must be below"),
        (Method::cv().relax(1.9), "0 < ρ <"),
        (Method::lv().tau(-1.0), "must be positive"),
        (Method::auto().sigma(1.0), "belongs to lv, cv, fb and pdhg"),
        (Method::accelerated(), "auto, lv, cv, pdhg"),
        (Method::fb(0.5), "cannot handle bounds"),
    ] {
        let message = outcome(method).unwrap_err();
        assert!(message.contains(words), "{message}");
    }
    let biased = cpu()
        .method(Method::stochastic())
        .fit(&Paper::new(Loss::Logistic, false).problem(), LAMBDA);
    assert!(biased.unwrap_err().to_string().contains("needs the squared loss"));
}
