//! The change of variables between a user's coefficients and a solver's.
//!
//! Standardising and preconditioning are both rescalings, so they happen here, once, and the
//! methods and kernels know only scalar step sizes.

use std::sync::Arc;

use super::Problem;
use super::form::{Form, Norm};
use super::lower::Style;
use super::scalar::Scalar;
use crate::vector::{dot, for_each_nonzero, largest};

/// The weighted mean and population variance of each column. A constant column has variance 0.
#[derive(Clone, Debug)]
pub(crate) struct Moments {
    pub mean: Vec<f64>,
    pub variance: Vec<f64>,
}

#[derive(Clone, Debug)]
pub(crate) struct Scaling {
    /// What is taken from each column of X.
    pub centre: Vec<f64>,
    /// Per feature, the coefficient that one unit of the solver's stands for.
    scale: Vec<f64>,
    /// Per feature, the same on the scale that the penalties see.
    pub unit: Vec<f64>,
    /// As `scale`, but 0 for a column that centring leaves empty.
    pub gain: Vec<f64>,
    /// Per feature, the length of its column of A.
    pub lengths: Vec<f64>,
    /// What is taken from y, so that f32 spends its digits on the variation.
    pub offset: f64,
    bounds: Scalar,
}

/// A column that K joins to others counts as at least this share of the median length. Scaling a
/// shorter one up in full would make K ill-conditioned, and slow the dual steps.
const SHORTEST_COUPLED: f64 = 0.3;

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut positive: Vec<f64> = values.filter(|&value| value > 0.0).collect();
    if positive.is_empty() {
        return 1.0;
    }
    let middle = positive.len() / 2;
    *positive.select_nth_unstable_by(middle, f64::total_cmp).1
}

impl Scaling {
    /// Chooses the scaling and applies it to a freshly lowered `form`.
    pub fn apply(form: &mut Form, problem: &Problem<'_>, moments: &Moments, style: Style) -> Self {
        let (p, precondition) = (problem.columns(), style == Style::Preconditioned);
        let centred = problem.intercept && (precondition || problem.standardize);
        let centre = if centred { moments.mean.clone() } else { vec![0.0; p] };
        let mut deviation = vec![1.0; form.features()];
        for j in (0..p).filter(|&j| problem.standardize && moments.variance[j] > 0.0) {
            deviation[j] = moments.variance[j].sqrt();
        }
        let total = dot(&form.samples.root, &form.samples.root);
        let mean_square = |j: usize| moments.variance[j] + (moments.mean[j] - centre[j]).powi(2);
        let length: Vec<f64> = (0..form.features())
            .map(|j| (total * if j < p { mean_square(j) } else { 1.0 }).sqrt() / deviation[j])
            .collect();

        let feature = form.feature_of_variables();
        let unit =
            if precondition { units(form, &feature, &length) } else { vec![1.0; length.len()] };
        let scale: Vec<f64> = unit.iter().zip(&deviation).map(|(u, s)| u / s).collect();
        let gain =
            scale.iter().zip(&length).map(|(&s, &l)| if l > 0.0 { s } else { 0.0 }).collect();

        // Bounds hold on the data's scale and the rest of a scalar function on the penalties'.
        let bound = |f: Scalar, j: usize| {
            let s = deviation[j];
            Scalar { lower: f.lower * s, upper: f.upper * s, ..f }
        };
        form.g.iter_mut().enumerate().for_each(|(j, g)| *g = bound(*g, j).scaled(unit[j]));
        for (i, scalar) in form.h.scalar_rows().collect::<Vec<_>>() {
            let first = form.k.pattern(i..i + 1)[0];
            form.h.scalars[i] = bound(scalar, feature[first as usize] as usize);
        }
        let mut offset = 0.0;
        if precondition {
            Arc::make_mut(&mut form.k).scale(|_, v| unit[feature[v] as usize]);
            if let Some(directions) = &mut form.null_space {
                Arc::make_mut(directions).scale(|_, v| 1.0 / unit[v]);
            }
            equilibrate_rows(form);
            if problem.intercept && problem.loss.properties().predictor.shifts_with_y() {
                offset = form.samples.best_constant();
                Arc::make_mut(&mut form.samples).y.iter_mut().for_each(|y| *y -= offset);
            }
        }
        let bounds = Scalar { lower: problem.lower, upper: problem.upper, ..Scalar::FREE };
        let lengths = length.iter().zip(&unit).map(|(length, unit)| length * unit).collect();
        Self { centre, scale, unit, gain, lengths, offset, bounds }
    }

    /// The user's coefficients and intercept for the solver's features.
    pub fn coefficients(&self, features: &[f64]) -> (Vec<f64>, f64) {
        let p = self.centre.len();
        // Snapping undoes the rounding of the scale, and adding 0 turns −0 into 0.
        let coefficient =
            |j: usize| self.bounds.snap(features[j] * self.scale[j], 8.0 * f64::EPSILON) + 0.0;
        let mut beta = vec![self.bounds.clamp(0.0); p];
        for_each_nonzero(&features[..p], |j| beta[j] = coefficient(j));
        let shift = self.offset - dot(&beta, &self.centre);
        let intercept = features.get(p).map_or(0.0, |value| value * self.scale[p] + shift);
        (beta, intercept)
    }

    /// The coefficients of the columns that A leaves out, and 0 for the others. Such a column is empty
    /// on the rows that have weight, but a penalty or a bound may still move its coefficient.
    pub fn left_out(&self, features: &[f64]) -> Vec<f64> {
        let mut beta = vec![0.0; self.centre.len()];
        for_each_nonzero(&features[..beta.len()], |j| {
            beta[j] = if self.gain[j] == 0.0 { features[j] * self.scale[j] } else { 0.0 };
        });
        beta
    }

    /// The inverse of [`Self::coefficients`].
    pub fn features(&self, beta: &[f64], intercept: f64) -> Vec<f64> {
        let centred = intercept - self.offset + dot(beta, &self.centre);
        beta.iter().chain([&centred]).zip(&self.scale).map(|(beta, scale)| beta / scale).collect()
    }
}

/// The primal metric: units that give the columns of A a length near 1.
fn units(form: &Form, feature: &[u32], length: &[f64]) -> Vec<f64> {
    let mut coupled = vec![false; length.len()];
    let mut matrix = vec![false; length.len()];
    for part in form.h.parts() {
        let nuclear = matches!(part.norm, Norm::Nuclear(_));
        for i in part.rows {
            let row = form.k.pattern(i..i + 1).iter().map(|&v| feature[v as usize] as usize);
            let several = row.clone().min() != row.clone().max();
            for j in row {
                coupled[j] |= several;
                matrix[j] |= nuclear;
            }
        }
    }
    let among = |set: &[bool]| -> Vec<f64> {
        length.iter().zip(set).filter(|pair| *pair.1).map(|pair| *pair.0).collect()
    };
    let typical = median(length.iter().copied());
    let typical_coupled = median(among(&coupled).into_iter());
    let longest_in_matrix = median([largest(among(&matrix))].into_iter());
    let unit = |j: usize| {
        // Units of coupled features differ by powers of two, so equal coefficients stay equal.
        let stepped = |length: f64| {
            let ratio = (length / typical_coupled).max(SHORTEST_COUPLED);
            ratio.log2().round().exp2().recip() / typical_coupled
        };
        // The rows of a nuclear block share one step, so its columns share one unit.
        match if matrix[j] { longest_in_matrix } else { length[j] } {
            length if coupled[j] => stepped(length),
            0.0 => 1.0 / typical,
            length => 1.0 / length,
        }
    };
    (0..length.len()).map(unit).collect()
}

/// The dual metric: scales the rows of K, by Gershgorin's bound on KKᵀ, so that ‖K‖ ≤ 1.
pub(crate) fn equilibrate_rows(form: &mut Form) {
    let k = Arc::make_mut(&mut form.k);
    let mut column_sums = vec![0.0; k.columns];
    k.indices.iter().zip(&k.values).for_each(|(&j, v)| column_sums[j as usize] += v.abs());
    let bound = |i| k.row(i).map(|(j, v)| v.abs() * column_sums[j]).sum::<f64>().sqrt();
    let mut size: Vec<f64> = (0..k.rows()).map(bound).collect();
    for block in form.h.blocks.iter().filter(|block| matches!(block.norm, Norm::Nuclear(_))) {
        let most = largest(size[block.rows.clone()].iter().copied());
        size[block.rows.clone()].fill(most);
    }
    size.iter_mut().filter(|size| **size == 0.0).for_each(|size| *size = 1.0);
    k.scale(|i, _| 1.0 / size[i]);
    form.h.weights.iter_mut().zip(&size).for_each(|(weight, size)| *weight *= size);
    form.h.scalars.iter_mut().zip(&size).for_each(|(scalar, &size)| *scalar = scalar.scaled(size));
}
