//! Discrete B-splines: a basis for the trends that jump only at given rows of the operator.
//!
//! The operator itself has a condition number near n to the power of its order plus one. In this
//! basis a least-squares fit is banded, and well conditioned whatever n is.
//!
//! Those of degree 0 are 1 on one *segment* between knots. Each degree comes from running sums of the
//! one below: with Cⱼ the running sum of function j over its total, the new function j is Cⱼ₋₁ − Cⱼ.

use std::ops::Range;

use crate::factor::solve_banded;
use crate::problem::differences::Trend;
use crate::vector::{add, dot};

/// `Σ curvatureᵢ·xᵢ²/2 − linearᵢ·xᵢ`.
#[derive(Default)]
pub(super) struct Quadratic {
    pub curvature: Vec<f64>,
    pub linear: Vec<f64>,
}

/// The functions of one degree.
#[derive(Default)]
struct Degree {
    /// On segment g only the functions from g on are not zero. `values[a]` is function g + a there.
    values: Vec<Vec<f64>>,
    /// The spacing that its running sums take; 0 past its last point. The top degree has ones.
    spacing: Vec<f64>,
    /// Per function, its sum with those weights.
    totals: Vec<f64>,
}

pub(super) struct Basis {
    degrees: Vec<Degree>,
    segments: Vec<Range<usize>>,
    scratch: Vec<f64>,
    /// Whether the weights determined the last fit.
    pub is_determined: bool,
}

impl Degree {
    /// Each function's inner product with v.
    fn products(&self, segments: &[Range<usize>], v: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; segments.len() + self.values.len() - 1];
        for (g, span) in segments.iter().enumerate() {
            for (sum, values) in sums[g..].iter_mut().zip(&self.values) {
                *sum += dot(&values[span.clone()], &v[span.clone()]);
            }
        }
        sums
    }

    /// Adds the functions with these coefficients to `out`.
    fn add_to(&self, segments: &[Range<usize>], coefficients: &[f64], out: &mut [f64]) {
        for (g, span) in segments.iter().enumerate() {
            for (&factor, values) in coefficients[g..].iter().zip(&self.values) {
                add(&mut out[span.clone()], factor, &values[span.clone()]);
            }
        }
    }

    fn integrate(&self, segments: &[Range<usize>], next: &mut Self) {
        let mut sums = vec![0.0; self.totals.len()];
        next.values[0].fill(1.0);
        for (a, values) in self.values.iter().enumerate().rev() {
            // A function's running sum begins in the segment where it has the highest place.
            let out = &mut next.values[a + 1];
            for (g, span) in segments.iter().enumerate() {
                let (mut sum, unit) = (sums[g + a], 1.0 / self.totals[g + a]);
                let terms = values[span.clone()].iter().zip(&self.spacing[span.clone()]);
                for (out, (value, spacing)) in out[span.clone()].iter_mut().zip(terms) {
                    *out = sum;
                    sum += unit * value * spacing;
                }
                sums[g + a] = sum;
            }
        }
        for a in 0..self.values.len() {
            let (own, later) = next.values.split_at_mut(a + 1);
            add(&mut own[a], -1.0, &later[0]);
        }
    }
}

impl Basis {
    pub fn new(trend: &Trend, len: usize) -> Self {
        let degree = |degree: usize| {
            let level = trend.order - degree;
            let spacing = |i: usize| match level {
                0 => 1.0,
                _ if i + level < len => trend.spacing(level, i),
                _ => 0.0,
            };
            let (values, spacing) =
                (vec![vec![1.0; len]; degree + 1], (0..len).map(spacing).collect());
            Degree { values, spacing, totals: Vec::new() }
        };
        let degrees = (0..=trend.order).map(degree).collect();
        Self { degrees, segments: Vec::new(), scratch: vec![0.0; len], is_determined: true }
    }

    /// The numbers that one fit touches.
    pub fn work(&self) -> f64 {
        (4 * self.degrees.len().pow(2) * self.scratch.len()) as f64
    }

    /// Takes the knots' rows, in ascending order.
    pub fn set_knots(&mut self, rows: impl Iterator<Item = usize>) {
        let Self { degrees, segments, scratch, .. } = self;
        let mut first = 0;
        let ends = rows.map(|row| row + 1).chain([scratch.len()]);
        *segments = ends.map(|end| std::mem::replace(&mut first, end)..end).collect();
        for degree in 0..degrees.len() {
            let Some((own, above)) = degrees[degree..].split_first_mut() else { break };
            own.totals = own.products(segments, &own.spacing);
            above.first_mut().into_iter().for_each(|next| own.integrate(segments, next));
        }
    }

    fn top(&self) -> &Degree {
        &self.degrees[self.degrees.len() - 1]
    }

    /// For each degree, the linear function of its coefficients that is `Σ dual · jump` over the knots.
    fn loads(&self, duals: &[f64]) -> Vec<Vec<f64>> {
        let adjoint = |v: &[f64]| {
            let at = |j: usize| v.get(j).copied().unwrap_or(0.0);
            Vec::from_iter((0..=v.len()).map(|j| j.checked_sub(1).map_or(0.0, at) - at(j)))
        };
        let mut loads = vec![adjoint(duals)];
        for (degree, Degree { totals, .. }) in
            self.degrees[..self.degrees.len() - 1].iter().enumerate()
        {
            let divided = loads[degree].iter().zip(totals).map(|(load, total)| load / total);
            loads.push(adjoint(&Vec::from_iter(divided)));
        }
        loads
    }

    /// The coefficients that minimise `model + Σ dual · jump`.
    pub fn fit(&mut self, model: &Quadratic, duals: &[f64]) -> Vec<f64> {
        let (width, mut weighted) = (self.degrees.len(), std::mem::take(&mut self.scratch));
        let top = self.top();
        let mut band = vec![0.0; width * top.totals.len()];
        for (a, values) in top.values.iter().enumerate() {
            let terms = values.iter().zip(&model.curvature);
            weighted.iter_mut().zip(terms).for_each(|(out, (value, weight))| *out = value * weight);
            for (g, span) in self.segments.iter().enumerate() {
                for (entry, other) in band[(g + a) * width..].iter_mut().zip(&top.values[a..]) {
                    *entry += dot(&weighted[span.clone()], &other[span.clone()]);
                }
            }
        }
        let mut coefficients = top.products(&self.segments, &model.linear);
        add(&mut coefficients, -1.0, &self.loads(duals)[width - 1]);
        // Where a function has no weight at all, the others' mean sets the scale.
        let mean = band.iter().step_by(width).sum::<f64>() / weighted.len() as f64;
        let scales = band.iter().step_by(width).zip(&top.totals);
        let scales = scales.map(|(&own, total)| if own > 0.0 { own } else { mean * total });
        let scales: Vec<f64> = scales.collect();
        self.is_determined = solve_banded(&mut band, width, &scales, &mut coefficients);
        self.scratch = weighted;
        coefficients
    }

    pub fn evaluate(&self, coefficients: &[f64]) -> Vec<f64> {
        let mut x = vec![0.0; self.scratch.len()];
        self.top().add_to(&self.segments, coefficients, &mut x);
        x
    }

    /// The operator's product with that trend, at the knots.
    pub fn jumps(&self, coefficients: &[f64]) -> Vec<f64> {
        let differences = |v: &[f64]| Vec::from_iter(v.windows(2).map(|pair| pair[1] - pair[0]));
        let mut values = differences(coefficients);
        for degree in self.degrees.iter().rev().skip(1) {
            values.iter_mut().zip(&degree.totals).for_each(|(value, total)| *value /= total);
            values = differences(&values);
        }
        values
    }

    /// The y with `Kᵀy = inflow` that has these `duals` at the knots, for the inflow of a fit.
    /// Also gives how far that fit is from its normal equations.
    ///
    /// y is a repeated running sum, which would multiply rounding by n at each degree. But the
    /// sums' products with the basis are known from the duals, so each is put right before the next.
    pub fn duals(&self, inflow: &[f64], duals: &[f64]) -> [Vec<f64>; 2] {
        let (mut loads, segments) = (self.loads(duals), &self.segments[..]);
        let mut defects = loads.pop().unwrap_or_default();
        add(&mut defects, -1.0, &self.top().products(segments, inflow));
        let (mut values, mut drift) = (inflow.to_vec(), vec![0.0; inflow.len()]);
        for (degree, mut errors) in self.degrees.iter().zip(loads).rev() {
            let mut sum = 0.0;
            for (value, spacing) in values.iter_mut().zip(&degree.spacing) {
                sum -= *value;
                *value = sum * spacing;
            }
            add(&mut errors, -1.0, &degree.products(segments, &values));
            errors.iter_mut().zip(&degree.totals).for_each(|(error, total)| *error /= total);
            drift.fill(0.0);
            degree.add_to(segments, &errors, &mut drift);
            let corrections = drift.iter().zip(&degree.spacing);
            values
                .iter_mut()
                .zip(corrections)
                .for_each(|(value, (by, spacing))| *value += by * spacing);
        }
        for (g, span) in segments.iter().enumerate() {
            let mut sum = g.checked_sub(1).map_or(0.0, |knot| duals[knot]);
            for value in &mut values[span.clone()] {
                sum -= *value;
                *value = sum;
            }
            values[span.end - 1] = duals.get(g).copied().unwrap_or(0.0);
        }
        values.truncate(inflow.len() - self.degrees.len());
        [values, defects]
    }
}
