//! The least λ at which every penalised term vanishes.
//!
//! The *null fit* minimises over the directions that no penalty touches. With G its gradient,
//! λ_max is the least λ whose dual balls can cancel G, and also the largest −⟨G, d⟩ / penalty(d).

use std::sync::Arc;
use std::time::Instant;

use super::certificate::balance::predictions;
use super::certificate::elimination::Elimination;
use super::certificate::repair::Duals;
use super::certificate::{Certifier, Evaluated};
use super::host_prox::HostProx;
use super::ledger::Ledger;
use super::task::Task;
use super::watch::Watch;
use crate::error::{Error, Result, ensure};
use crate::method::Point;
use crate::problem::form::{Form, Outer};
use crate::problem::frame::equilibrate_rows;
use crate::problem::linear::Linear;
use crate::problem::matrix::Matrix;
use crate::problem::scalar::Scalar;
use crate::sparse::Csr;
use crate::vector::{add, dot, norm, plus};

/// How far apart the two bounds may end.
pub(super) const BRACKET: f64 = 1.004;
/// The entries that the search may read, some tens of seconds' worth.
const MAX_WORK: f64 = 1e10;

pub(super) struct NullFit {
    pub at: Evaluated,
    /// The same point with duals that prove it optimal at `upper`.
    pub point: Point,
    pub lower: f64,
    pub upper: f64,
}

pub(super) fn null_fit(whole: &Certifier<'_>, cold: &Point) -> Result<NullFit> {
    let form = &whole.form;
    let elimination =
        Elimination::new(&form.k, |i| form.h.weights[i] > 0.0, |j| form.g_at(j).l1 > 0.0)
            .ok_or_else(|| {
                Error::input(
                    "λ_max is out of reach for this penalty matrix; give the lambdas yourself",
                )
            })?;
    let (x, u) = minimise_along(whole, elimination.directions.clone(), cold)?;
    let at = whole.evaluate(x, 0.0)?;
    let mut gradient = whole.adjoint(&u)?;
    let (cone, ridge_y) = linearise(form, &at.x, &mut gradient);
    let (lower, upper, mut y) = bracket(&cone, &elimination, &gradient)?;
    add(&mut y, 1.0, &ridge_y);
    let [lower, upper] = whole.ranks.agree([lower, upper])?;
    let point = Point {
        x: at.x.clone(),
        y,
        u: Some(u).filter(|_| form.samples.loss.smoothness().is_none()),
    };
    Ok(NullFit { at, point, lower, upper })
}

/// The best point in the span of the directions, and the loss's dual there.
fn minimise_along(
    whole: &Certifier<'_>,
    mut directions: Csr,
    cold: &Point,
) -> Result<(Vec<f64>, Vec<f64>)> {
    let (form, count) = (&whole.form, directions.rows());
    let mut columns = predictions(form, &whole.design, &directions)?;
    let lengths: Vec<f64> = columns
        .iter()
        .map(|column| norm(column))
        .map(|length| if length > 0.0 { length } else { 1.0 })
        .collect();
    let start: Vec<f64> =
        directions.times(&cold.x).iter().zip(&lengths).map(|(a, length)| a * length).collect();
    directions.scale(|d, _| 1.0 / lengths[d]);
    for column in &mut columns {
        column
            .iter_mut()
            .zip(&form.samples.root)
            .for_each(|(a, &root)| *a = if root > 0.0 { *a / root } else { 0.0 });
    }
    let gain = lengths.iter().map(|length| 1.0 / length).collect();
    let x = Arc::new(Matrix::from_columns(form.samples.len(), columns));
    let linear = Linear { x, centre: vec![0.0; count], gain, samples: form.samples.clone() };

    // Ridge and bounds follow along: into g where they meet one direction, and otherwise as rows.
    let (basis, mut g, mut k, mut h) =
        (directions.transpose(), vec![Scalar::FREE; count], Csr::new(count), Outer::default());
    let own =
        form.g.iter().enumerate().map(|(j, g)| (Scalar { l1: 0.0, ..*g }, basis.row(j).collect()));
    let tethers = form.h.tethered().map(|(i, tether)| (tether, basis.combination(form.k.row(i))));
    for (f, row) in own.chain(tethers).filter(|(f, _): &(_, Vec<_>)| *f != Scalar::FREE) {
        match row[..] {
            [] => {
                ensure!(
                    f.clamp(0.0) == 0.0,
                    "the bounds keep penalised coefficients from 0, so there is no λ_max; give the lambdas yourself"
                );
            }
            [(d, factor)] => {
                let (f, g) = (f.scaled(factor), &mut g[d]);
                *g = Scalar {
                    l1: 0.0,
                    ridge: g.ridge + f.ridge,
                    lower: g.lower.max(f.lower),
                    upper: g.upper.min(f.upper),
                };
            }
            _ => {
                k.push(row);
                h.tethers.push(f);
                h.weights.push(0.0);
            }
        }
    }
    let mut null =
        Form { samples: form.samples.clone(), signal: false, expand: None, g, k: Arc::new(k), h };
    equilibrate_rows(&mut null);

    const TOLERANCE: f64 = 1e-12;
    let start = Point::primal(&null, start);
    let mut task = Task::native(null, linear)?;
    let mut ledger = Ledger::open(&task.certifier, vec![start], 0.0, f64::EPSILON)?.witnessed(true);
    ledger.examine_start(&task.certifier, TOLERANCE)?;
    if !ledger.is_settled(TOLERANCE) {
        task.solve(&mut ledger, TOLERANCE, &mut Watch::new(0.0, 20_000, Instant::now()))?;
    }
    ensure!(
        !task.certifier.separates(&ledger.best, 0.0),
        "the unpenalised features alone separate the classes, so no λ gives a finite fit"
    );
    let u =
        ledger.witness.map_or_else(|| form.samples.gradient(&ledger.best.eta), |witness| witness.1);
    Ok((basis.times(&ledger.best.x), u))
}

/// The form as a small move from x sees it: the ridge becomes part of the gradient, and bounds
/// become cones. Also returns the ridge's share of y.
fn linearise(form: &Form, x: &[f64], gradient: &mut [f64]) -> (Form, Vec<f64>) {
    let cone = |f: Scalar, at: f64| {
        let rests =
            |bound: f64| bound.is_finite() && (at - bound).abs() <= 1e-9 * bound.abs() + 1e-14;
        let side = |bound: f64, open: f64| if rests(bound) { 0.0 } else { open };
        Scalar {
            ridge: 0.0,
            lower: side(f.lower, f64::NEG_INFINITY),
            upper: side(f.upper, f64::INFINITY),
            ..f
        }
    };
    let (mut local, mut y) = (form.clone(), vec![0.0; form.k.rows()]);
    for (j, g) in form.g.iter().enumerate() {
        gradient[j] += g.ridge * x[j];
        local.g[j] = cone(*g, x[j]);
    }
    for (i, tether) in form.h.tethered() {
        let at = form.k.row_dot(i, x);
        y[i] = tether.ridge * at;
        form.k.add_row(gradient, y[i], i);
        local.h.tethers[i] = cone(tether, at);
    }
    (local, y)
}

/// Bounds on λ_max, and a y that proves the upper one.
fn bracket(
    cone: &Form,
    elimination: &Elimination,
    gradient: &[f64],
) -> Result<(f64, f64, Vec<f64>)> {
    let zero = vec![0.0; gradient.len()];
    let prove = |y: Vec<f64>, lambda: f64| {
        let mut duals = Duals::new(cone, &zero, gradient, y, lambda);
        duals.repair(cone, elimination, lambda);
        (duals.gauge(cone, &zero), duals.y)
    };
    let (mut upper, mut proof) = prove(vec![0.0; cone.k.rows()], f64::MIN_POSITIVE);
    let bounded =
        cone.g.iter().copied().chain(cone.h.tethered().map(|t| t.1)).any(|f| f.is_bounded());
    if cone.k.rows() == 0 || !(elimination.redundant || bounded) || upper == 0.0 {
        return Ok((upper, upper, proof));
    }

    // Just above the lower bound, the prox either finds a better direction or cancels G.
    let (mut scaled, mut lower) = (cone.clone(), 0.0f64);
    equilibrate_rows(&mut scaled);
    let sizes: Vec<f64> = (0..cone.k.rows())
        .map(|i| cone.k.row(i).zip(scaled.k.row(i)).map(|(a, b)| a.1 / b.1).next().unwrap_or(1.0))
        .collect();
    let (mut prox, centre) = (HostProx::new(&scaled)?, plus(&zero, -1.0, gradient));
    let (mut y, mut steps, mut work) = (vec![0.0; cone.k.rows()], 10.0, 0.0);
    while upper > BRACKET * lower && work < MAX_WORK {
        let lambda = if lower > 0.0 { BRACKET.powf(0.7) * lower } else { 1e-6 * upper };
        let Point { mut x, y: next, .. } = prox.run(&centre, &y, 1.0, lambda, steps as usize)?;
        y = next;
        cone.make_feasible(&mut x);
        let (before, penalty) = (lower, cone.norm(&x));
        if penalty > 0.0 && norm(&x) > 1e-9 * norm(gradient) {
            lower = lower.max(dot(&centre, &x) / penalty).min(upper);
        }
        let (gauge, repaired) =
            prove(y.iter().zip(&sizes).map(|(y, size)| y / size).collect(), lambda);
        if gauge < upper {
            (upper, proof) = (gauge, repaired);
        }
        work += steps * (4 * cone.k.entries() + 4 * gradient.len() + 500) as f64;
        steps *= if lower > BRACKET * before { 1.1 } else { 1.6 };
    }
    Ok((lower, upper, proof))
}
