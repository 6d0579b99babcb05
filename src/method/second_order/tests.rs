//! Each method on its own, against optimality conditions that are written out here.

use ndarray::{Array1, Array2};

use super::interior_point::InteriorPoint;
use super::newton::Newton;
use crate::method::algorithm::{Algorithm, Point};
use crate::problem::form::Form;
use crate::problem::linear::Linear;
use crate::problem::lower::{Style, lower};
use crate::progress::Interrupt;
use crate::shard::operator::Operator;
use crate::vector::{dot, largest, norm, plus};
use crate::{Groups, Loss, LossScale, Penalty, Problem, Synthetic};

const LAMBDA: f64 = 3.0;
const COLUMNS: usize = 14;

fn data() -> (Array2<f64>, Vec<f64>) {
    let (x, y) = Synthetic::group_lasso(40, 2, 12).unwrap().data().unwrap();
    (x.mapv(f64::from), y)
}

/// The summed loss without an intercept or any scaling, so that A is X.
fn lowered<'a>(
    x: &'a Array2<f64>,
    y: &[f64],
    loss: Loss,
    penalty: Penalty,
) -> (Form, Operator<'a>) {
    let builder = Problem::builder(x, y).loss(loss).intercept(false).loss_scale(LossScale::Sum);
    let problem = builder.penalty(penalty).build().unwrap();
    (
        lower(&problem, Style::Paper, true).unwrap(),
        Operator::on_host(Linear::plain(problem.design()), 1),
    )
}

fn predictions(x: &Array2<f64>, at: &Point) -> Vec<f64> {
    x.dot(&Array1::from(at.x.clone())).to_vec()
}

/// Checks `Xᵀu + Kᵀy = 0`, and that y is a subgradient of λ·Σ‖block of Kx‖₂ with blocks of `size`.
#[track_caller]
fn assert_optimal(x: &Array2<f64>, form: &Form, at: &Point, u: Vec<f64>, size: usize) {
    let gradient = x.t().dot(&Array1::from(u)).to_vec();
    let residual = plus(&gradient, 1.0, &form.k.transposed_times(&at.y));
    assert!(largest(residual.iter().copied()) < 1e-6 * LAMBDA, "{residual:?}");
    let (kx, mut active) = (form.k.times(&at.x), 0);
    for (z, y) in kx.chunks(size).zip(at.y.chunks(size)) {
        assert!(norm(y) <= LAMBDA * (1.0 + 1e-12));
        assert!(LAMBDA * norm(z) - dot(z, y) < 1e-7, "{z:?} with {y:?}");
        active += usize::from(norm(z) > 1e-3);
    }
    assert!(active > 0, "λ is so large that the test proves little");
}

fn newton(form: &Form, operator: &Operator<'_>) -> Point {
    let start = Point::primal(form, vec![0.0; COLUMNS]);
    let mut method = Newton::new(form, operator, LAMBDA, &start, &Interrupt::default());
    for _ in 0..14 {
        assert!(Newton::advance(&mut [&mut method], 25).unwrap());
    }
    method.point().unwrap()
}

#[test]
fn interior_point_steps_close_the_saddle_gap() {
    let (x, y) = data();
    let (form, operator) = lowered(&x, &y, Loss::Squared, Penalty::chain());
    let mut method =
        InteriorPoint::new(&form, &operator, LAMBDA, &[0.0; COLUMNS], &Interrupt::default());
    (0..13).for_each(|_| assert!(InteriorPoint::advance(&mut [&mut method], 1).unwrap()));
    assert_eq!(method.counts().gradients, 12);
    let at = method.point().unwrap();
    assert!(at.y.iter().all(|y| y.abs() < LAMBDA));

    // The gap between the objective at x and the Lagrangian's minimum at y.
    let (kx, kty) = (form.k.times(&at.x), form.k.transposed_times(&at.y));
    let residual = |beta: &[f64]| x.dot(&Array1::from(beta.to_vec())) - Array1::from(y.clone());
    let loss = |beta: &[f64]| residual(beta).mapv(|r| r * r / 2.0).sum();
    let slope = |beta: &[f64]| plus(&x.t().dot(&residual(beta)).to_vec(), 1.0, &kty);
    let least = (0..3000).fold(at.x.clone(), |beta, _| plus(&beta, -0.008, &slope(&beta)));
    assert!(norm(&slope(&least)) < 1e-9);
    let objective = loss(&at.x) + LAMBDA * kx.iter().map(|z| z.abs()).sum::<f64>();
    assert!(objective - loss(&least) - dot(&kty, &least) < 1e-8 * loss(&at.x));
}

#[test]
fn conjugate_gradients_reach_the_optimum_or_give_way_to_f64() {
    let (x, y) = data();
    // The second X is so ill-conditioned that f32 cannot factorise it.
    let collinear = Array2::from_shape_fn(x.dim(), |(i, j)| x[(i, j)] + 1e4 * x[(i, 0)]);
    for (x, per_factor, stays) in [(&x, 40.0, true), (&x, 6.0, true), (&collinear, 40.0, false)] {
        let (form, operator) = lowered(x, &y, Loss::Squared, Penalty::chain());
        let method =
            InteriorPoint::new(&form, &operator, LAMBDA, &[0.0; COLUMNS], &Interrupt::default());
        let mut method = method.iterative(per_factor);
        while method.counts().gradients < 12 {
            assert!(InteriorPoint::advance(&mut [&mut method], 1).unwrap());
        }
        let at = method.point().unwrap();
        assert_eq!(method.settled_dual().is_some(), stays);
        assert_optimal(x, &form, &at, plus(&predictions(x, &at), -1.0, &y), 1);
        let settled = method.settled_dual().into_iter().flatten().zip(form.k.times(&at.x));
        settled.for_each(|(y, z)| assert_eq!(y.abs() == LAMBDA, z.abs() > 1e-6));
    }
}

#[test]
fn newton_steps_solve_a_smooth_loss_under_groups() {
    let (x, y) = data();
    let y: Vec<f64> = y.iter().map(|y| y.signum()).collect();
    let groups =
        Groups::new([0, 4, 8].map(|first| (first.to_string(), first..first + 6))).weights([1.0; 3]);
    let (form, operator) = lowered(&x, &y, Loss::Logistic, Penalty::groups(groups));
    let at = newton(&form, &operator);
    let u = predictions(&x, &at).into_iter().zip(&y).map(|(eta, y)| -y / (1.0 + (y * eta).exp()));
    assert_optimal(&x, &form, &at, u.collect(), 6);
}

#[test]
fn either_method_solves_a_loss_with_kinks() {
    let (x, y) = data();
    let (form, operator) = lowered(&x, &y, Loss::Quantile(0.3), Penalty::chain());
    let mut interior =
        InteriorPoint::new(&form, &operator, LAMBDA, &[0.0; COLUMNS], &Interrupt::default());
    (0..12).for_each(|_| assert!(InteriorPoint::advance(&mut [&mut interior], 1).unwrap()));
    for at in [newton(&form, &operator), interior.point().unwrap()] {
        let u = at.u.clone().unwrap();
        for ((eta, y), u) in predictions(&x, &at).into_iter().zip(&y).zip(&u) {
            let r = y - eta;
            assert!((-0.3 - 1e-12..=0.7 + 1e-12).contains(u));
            assert!((0.3 * r).max(-0.7 * r) + u * r < 1e-7, "{u} is no subgradient at {r}");
        }
        assert_optimal(&x, &form, &at, u, 1);
    }
}
