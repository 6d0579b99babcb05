//! Groups that cost the standard deviation of their predictions, ‖R·β‖ with RᵀR their covariance.
//!
//! In general R takes the place of the identity in the group's rows of K. Where groups share no
//! variable with anything else, R·β becomes the variables instead. The group's columns are then
//! *orthonormal*, and every short cut for plain groups applies.

use std::sync::Arc;

use faer::Mat;
use rayon::prelude::*;

use super::expansion::Expansion;
use super::form::Form;
use super::form::StandardizedGroup;
use crate::factor::svd;
use crate::sparse::Csr;
use crate::storage::{Matrix, Moments, Reads};
use crate::vector::{dot, which};

/// A column counts as a combination of others in its group if less than this share of it is new, as
/// in R's `lm`.
const RANK_CUTOFF: f64 = 1e-7;
/// The rows of X that are written out at a time.
const ROWS: usize = 2048;

/// Each group's R for columns of deviation 1, row after row. Rows past its rank are zero.
pub(crate) fn factors(
    groups: &[StandardizedGroup],
    x: &Matrix<'_>,
    weights: &[f64],
    moments: &Moments,
) -> Vec<f64> {
    let by_columns = x.for_picking(&which(x.columns, |_| true), &Reads::default());
    let (x, total) = (by_columns.as_ref().unwrap_or(x), weights.iter().sum::<f64>());
    let roots = Vec::from_iter(weights.iter().map(|weight| (weight / total).sqrt()));
    let each = groups.par_iter().map(|group| factor(&group.columns, x, &roots, moments));
    each.collect::<Vec<_>>().concat()
}

fn factor(columns: &[usize], x: &Matrix<'_>, roots: &[f64], moments: &Moments) -> Vec<f64> {
    let own = x.select(&Vec::from_iter(columns.iter().map(|&j| j as u32)), None, &Reads::default());
    let (size, mut r) = (columns.len(), Mat::zeros(0, columns.len()));
    // A Gram matrix would lose half the digits, so each block of rows joins a QR factorisation.
    for first in (0..x.rows).step_by(ROWS) {
        let (rows, above) = (first..x.rows.min(first + ROWS), r.nrows());
        r.resize_with(above + rows.len(), size, |_, m| -moments.mean[columns[m]]);
        own.for_each_in(rows.clone(), |i, m, value| r[(above + i - first, m)] += value);
        for (m, variance) in columns.iter().map(|&j| moments.variance[j]).enumerate() {
            let scale = if variance > 0.0 { variance.sqrt().recip() } else { 0.0 };
            let entries = r.col_as_slice_mut(m)[above..].iter_mut().zip(&roots[first..]);
            entries.for_each(|(entry, root)| *entry *= scale * root);
        }
        r = r.qr().thin_R().to_owned();
    }
    let (pivoted, mut out) = (r.col_piv_qr(), vec![0.0; size * size]);
    let (r, order) = (pivoted.thin_R(), pivoted.P().arrays().0);
    for i in (0..r.nrows()).take_while(|&i| r[(i, i)].abs() > RANK_CUTOFF) {
        (i..size).for_each(|m| out[i * size + order[m]] = r[(i, m)]);
    }
    out
}

/// Each group with its share of the [`factors`].
fn with_factors<'g>(
    groups: &'g [StandardizedGroup],
    mut factors: &'g [f64],
) -> impl Iterator<Item = (&'g StandardizedGroup, &'g [f64])> {
    let mut own = move |size: usize| factors.split_off(..size * size).unwrap_or_default();
    groups.iter().map(move |group| (group, own(group.columns.len())))
}

/// Multiplies each group's rows of K by its R. `deviations` are those of the columns of X, on the
/// scale of the form's features.
pub(crate) fn multiply_rows(form: &mut Form, factors: &[f64], deviations: &[f64]) {
    let (old, k, mut new) = (&*form.k, form.responses, Csr::new(form.k.columns));
    for (StandardizedGroup { columns, rows, .. }, factor) in
        with_factors(&form.standardized, factors)
    {
        (new.rows()..rows.start).for_each(|i| new.push(old.row(i)));
        for (row, c) in factor.chunks(columns.len()).flat_map(|row| (0..k).map(move |c| (row, c))) {
            let term = |m: usize| (rows.start + m * k + c, row[m] * deviations[columns[m]]);
            new.push(old.combination((0..columns.len()).map(term)));
        }
    }
    (new.rows()..old.rows()).for_each(|i| new.push(old.row(i)));
    form.k = Arc::new(new);
}

/// Makes R·β the variables of each latent group, with columns of length 1. Returns the map from the
/// former variables to those.
pub(crate) fn orthonormalise(form: &mut Form, factors: &[f64], deviations: &[f64]) -> Csr {
    let (k, count, features) = (form.responses, form.variables(), form.feature_of_variables());
    let length = (dot(&form.samples.root, &form.samples.root) / k as f64).sqrt();
    let (mut transposed, mut map) = (Csr::new(form.features()), Csr::new(count));
    let keep_until = |end: usize, transposed: &mut Csr, map: &mut Csr| {
        for (v, &j) in features[..end].iter().enumerate().skip(map.rows()) {
            transposed.push([(j as usize, 1.0)]);
            map.push([(v, 1.0)]);
        }
    };
    for (group, factor) in with_factors(&form.standardized, factors) {
        let (size, first) = (group.columns.len(), form.k.indices[group.rows.start] as usize);
        keep_until(first, &mut transposed, &mut map);
        let rank = factor.chunks(size).take_while(|row| row.iter().any(|&r| r != 0.0)).count();
        let inverse = pseudo_inverse(&factor[..rank * size], size);
        let varying = || {
            (0..size).map(|m| (m, length * deviations[group.columns[m]])).filter(|own| own.1 > 0.0)
        };
        for (i, c) in (0..size).flat_map(|i| (0..k).map(move |c| (i, c))) {
            let (variable, members) =
                (|m: usize| first + m * k + c, || varying().filter(|_| i < rank));
            transposed.push(
                members()
                    .map(|(m, scale)| (features[variable(m)] as usize, inverse[(m, i)] / scale)),
            );
            map.push(members().map(|(m, scale)| (variable(m), factor[i * size + m] * scale)));
        }
        form.h.weights[group.rows.clone()].fill(group.weight / length);
    }
    keep_until(count, &mut transposed, &mut map);
    Arc::make_mut(&mut form.k).values.fill(1.0);
    form.expand = Some(Expansion::of_orthonormal(transposed, features.into()));
    map
}

/// For independent rows of this width. Of all coefficients with the same predictions, it gives the shortest.
fn pseudo_inverse(rows: &[f64], width: usize) -> Mat<f64> {
    let matrix = faer::MatRef::from_row_major_slice(rows, rows.len() / width, width);
    let Some(svd) = (!rows.is_empty()).then(|| svd(matrix)).flatten() else {
        return Mat::zeros(width, matrix.nrows());
    };
    Mat::from_fn(width, svd.values.len(), |m, i| svd.right[(m, i)] / svd.values[i])
        * svd.left.transpose()
}
