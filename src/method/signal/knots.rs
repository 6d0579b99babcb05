//! One round of an active-set method for a quadratic under a trend penalty.
//!
//! With the knots and the signs of their jumps fixed, the penalty is linear, and the minimum is a
//! spline fit. Knots whose jumps then have the wrong sign leave, as in Lawson and Hanson's method.
//! Rows whose duals exceed λ join in the next round.

use super::spline::{Basis, Quadratic};
use crate::progress::Interrupt;
use crate::vector::largest;

/// A dual that exceeds λ by less than this share does so by rounding.
const ROUNDING: f64 = 1e-12;
/// A stretch can hide violators if it has this many parts, and a dual of this many times λ.
const MIN_PARTS: usize = 4;
const FAR_BEYOND: f64 = 3.0;

#[derive(Clone, Copy)]
pub(super) struct Knot {
    pub row: usize,
    /// ±1.
    pub sign: f64,
    /// The size of its jump.
    pub size: f64,
}

/// From a row and its jump.
impl From<(usize, f64)> for Knot {
    fn from((row, jump): (usize, f64)) -> Self {
        Self { row, sign: jump.signum(), size: jump.abs() }
    }
}

/// The minimum over some knots, at which every jump has its knot's sign.
pub(super) struct Spline {
    pub knots: Vec<Knot>,
    pub coefficients: Vec<f64>,
    pub x: Vec<f64>,
}

/// What a spline's dual says of it.
pub(super) struct Verdict {
    pub y: Vec<f64>,
    pub inflow: Vec<f64>,
    pub largest_dual: f64,
    pub rounding: f64,
    /// The peak of each run of duals beyond λ, with how far beyond.
    pub violators: Vec<(Knot, f64)>,
}

pub(super) fn variation(knots: &[Knot]) -> f64 {
    knots.iter().map(|knot| knot.size).sum()
}

/// The knots of the sum of trends, each with its factor.
pub(super) fn combine(terms: [(f64, &[Knot]); 2]) -> Vec<Knot> {
    let scaled = terms.into_iter().flat_map(|(factor, knots)| {
        knots.iter().map(move |knot| (knot.row, factor * knot.sign * knot.size))
    });
    let mut all: Vec<_> = scaled.collect();
    all.sort_by_key(|knot| knot.0);
    let runs = all.chunk_by(|a, b| a.0 == b.0);
    let sums = runs.map(|run| Knot::from((run[0].0, run.iter().map(|knot| knot.1).sum())));
    sums.filter(|knot| knot.size > 0.0).collect()
}

fn duals(knots: &[Knot], lambda: f64) -> Vec<f64> {
    knots.iter().map(|knot| lambda * knot.sign).collect()
}

/// Fits, and drops knots until all signs are right. It counts the `fits`, and gives `None` if it
/// is interrupted.
///
/// Of the jumps that cross zero on the way to a fit, the first one's knot leaves. Distant knots
/// hardly affect each other, so it is enough to be the first within `reach` knots. That is far
/// quicker, but only an unlimited reach is sure to lower the objective.
pub(super) fn settle(
    basis: &mut Basis,
    model: &Quadratic,
    lambda: f64,
    mut knots: Vec<Knot>,
    reach: Option<usize>,
    interrupt: &Interrupt,
    fits: &mut usize,
) -> Option<Spline> {
    loop {
        *fits += 1;
        basis.set_knots(knots.iter().map(|knot| knot.row));
        let coefficients = basis.fit(model, &duals(&knots, lambda));
        let mut sizes = basis.jumps(&coefficients);
        sizes.iter_mut().zip(&knots).for_each(|(size, knot)| *size *= knot.sign);
        let crossing = |(knot, &size): (&Knot, &f64)| match size > 0.0 {
            true => f64::INFINITY,
            false => (knot.size / (knot.size - size)).max(0.0),
        };
        let crossings: Vec<f64> = knots.iter().zip(&sizes).map(crossing).collect();
        let earliest = |crossings: &[f64]| crossings.iter().copied().fold(f64::INFINITY, f64::min);
        let first = earliest(&crossings);
        if first == f64::INFINITY {
            knots.iter_mut().zip(sizes).for_each(|(knot, size)| knot.size = size);
            return Some(Spline { x: basis.evaluate(&coefficients), knots, coefficients });
        }
        if interrupt.is_due() {
            return None;
        }
        let kept = knots.iter().enumerate().filter_map(|(j, knot)| {
            let near = |reach: usize| j.saturating_sub(reach)..knots.len().min(j + reach + 1);
            let share = reach.map_or(first, |reach| earliest(&crossings[near(reach)]));
            let size = knot.size + share.min(1.0) * (sizes[j] - knot.size);
            (crossings[j] > share.min(1.0)).then_some(Knot { size, ..*knot })
        });
        knots = kept.collect();
    }
}

/// `basis` must still have the knots of the fit x, whose duals are these.
fn verdict(
    basis: &Basis,
    model: &Quadratic,
    lambda: f64,
    [coefficients, x, duals]: [&[f64]; 3],
) -> Verdict {
    let nodes = model.linear.iter().zip(&model.curvature).zip(x);
    let inflow: Vec<f64> = nodes.map(|((linear, curvature), x)| linear - curvature * x).collect();
    let [y, defects] = basis.duals(&inflow, duals);
    let (limit, mut violators) = (lambda * (1.0 + ROUNDING), Vec::<(Knot, f64)>::new());
    for (row, &dual) in y.iter().enumerate().filter(|row| row.1.abs() > limit) {
        let peak = (Knot { row, sign: dual.signum(), size: 0.0 }, dual.abs() - lambda);
        match violators.last_mut() {
            Some(last) if y[row - 1] * dual.signum() > limit => {
                *last = if peak.1 > last.1 { peak } else { *last }
            }
            _ => violators.push(peak),
        }
    }
    let rounding = defects.iter().zip(coefficients).map(|(defect, c)| 2.0 * (defect * c).abs());
    let is_sound = basis.is_determined && y.iter().all(|dual| dual.is_finite());
    Verdict {
        inflow,
        largest_dual: largest(y.iter().copied()),
        rounding: if is_sound { rounding.sum() } else { f64::INFINITY },
        violators,
        y,
    }
}

impl Spline {
    /// `basis` must still have this spline's knots.
    pub fn verdict(&self, basis: &Basis, model: &Quadratic, lambda: f64) -> Verdict {
        verdict(basis, model, lambda, [&self.coefficients, &self.x, &duals(&self.knots, lambda)])
    }
}

/// The violators that remain when the duals y are held at 0 every so many rows, wherever they are far
/// beyond λ. `None` if no such stretch is long enough for that `spacing`.
///
/// Over a long stretch without knots, the dual is a huge polynomial that hides the peaks of a season.
/// Its own peak alone would find those knots a few at a time.
pub(super) fn hidden_violators(
    basis: &mut Basis,
    model: &Quadratic,
    lambda: f64,
    knots: &[Knot],
    y: &[f64],
    spacing: usize,
) -> Option<Vec<Knot>> {
    let (mut held, mut first) = (Vec::new(), 0);
    for knot in knots.iter().map(Some).chain([None]) {
        let end = knot.map_or(y.len(), |knot| knot.row);
        if end - first >= MIN_PARTS * spacing
            && largest(y[first..end].iter().copied()) > FAR_BEYOND * lambda
        {
            held.extend((first + spacing..=end - spacing).step_by(spacing).map(|row| (row, 0.0)));
        }
        held.extend(knot.map(|knot| (knot.row, lambda * knot.sign)));
        first = end + 1;
    }
    let (rows, duals): (Vec<usize>, Vec<f64>) =
        (held.len() > knots.len()).then_some(held)?.into_iter().unzip();
    basis.set_knots(rows.into_iter());
    let coefficients = basis.fit(model, &duals);
    let found =
        verdict(basis, model, lambda, [&coefficients, &basis.evaluate(&coefficients), &duals]);
    Some(found.violators.into_iter().map(|violator| violator.0).collect())
}
