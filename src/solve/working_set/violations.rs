//! Which zero variables violate the KKT conditions, as a short prox step on all variables shows.

use crate::error::Result;
use crate::method::algorithm::Point;
use crate::method::first_order::prox::HostProx;
use crate::problem::form::Form;
use crate::vector::{largest, plus};

/// The step is short, so that it disturbs no variable that is already at its optimum.
const STEP: f64 = 0.01;

/// The step from `at`, with `steps` dual steps where the prox is not exact.
pub(super) fn trial_step(
    prox: &mut HostProx<'_>,
    at: &Point,
    gradient: &[f64],
    lambda: f64,
    steps: usize,
) -> Result<Point> {
    prox.run(&plus(&at.x, -STEP, gradient), &at.y, STEP, lambda, steps)
}

/// How far the `trial` step moves each variable that is zero in x. The members of a group share
/// one value, so that they are chosen together.
pub(super) fn violations(form: &Form, x: &[f64], trial: &Point, lambda: f64) -> Vec<f64> {
    let mut sizes = vec![f64::INFINITY; x.len()];
    let step = |j: u32| if x[j as usize] == 0.0 { trial.x[j as usize] } else { f64::INFINITY };
    for group in form.groups() {
        let inside = group.gauge(&form.h.weights, &trial.y) < (1.0 - 1e-9) * lambda;
        let members = form.k.pattern(group.rows);
        let squares = || members.iter().map(|&j| step(j).powi(2)).sum::<f64>();
        let size = if inside { 0.0 } else { (squares() / members.len() as f64).sqrt() };
        members.iter().for_each(|&j| sizes[j as usize] = sizes[j as usize].min(size));
    }
    let noise = 1e-9 * STEP * largest(trial.x.iter().copied());
    for ((size, &x), &moved) in sizes.iter_mut().zip(x).zip(&trial.x) {
        let own = if size.is_infinite() { moved.abs() } else { *size };
        *size = if x == 0.0 && moved != 0.0 && own > noise { own } else { 0.0 };
    }
    sizes
}
