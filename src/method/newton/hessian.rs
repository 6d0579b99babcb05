//! The generalised Hessian `AᵀJA + σKᵀJK + σJ + I/ρ`, with J the Jacobians of the three proxes.

use faer::{ColRef, Mat};

use super::{Newton, Triple};
use crate::error::Result;
use crate::factor::{SparseCholesky, Triangle, solve_dense};
use crate::problem::form::{Form, Norm, dual_exponent};
use crate::problem::loss::Loss;
use crate::problem::scalar::Scalar;
use crate::schedule::host::HostDesign;
use crate::vector::{dot, largest, norm};

const MAX_DENSE: usize = 2500;
const MAX_DESIGN_ENTRIES: usize = 30_000_000;

/// A·E written out.
pub(super) enum Explicit {
    Diagonal(Vec<f64>),
    /// With its Gram matrix, where the loss's Jacobian is a multiple of the identity.
    Dense(Mat<f64>, Option<Mat<f64>>),
}

fn is_diagonal(form: &Form) -> bool {
    form.signal && form.expand.is_none() && form.samples.loss != Loss::Sqrt
}

/// The price of one Newton step in entries read, or `None` if the form is out of reach.
pub(crate) fn cost(form: &Form) -> Option<f64> {
    let (n, m) = (form.samples.len(), form.variables());
    let squares = form.h.blocks.iter().map(|block| form.k.pattern(block.rows.clone()).len().pow(2));
    let assembly = Triangle::outer_entries(&form.k) + squares.sum::<usize>() + m;
    if form.h.has_nuclear() || assembly > SparseCholesky::MAX_ENTRIES {
        return None;
    }
    let sparse = 100.0 * (assembly + n) as f64;
    if is_diagonal(form) {
        return Some(5.0 * sparse);
    }
    let rebuilt = if matches!(form.samples.loss, Loss::Squared | Loss::Sqrt) { 0.02 } else { 1.0 };
    let flops = (m * m) as f64 * (m as f64 / 3.0 + 2.0 * rebuilt * n as f64);
    (m <= MAX_DENSE && n * m <= MAX_DESIGN_ENTRIES).then_some(sparse / 5.0 + flops / 4.0)
}

impl Explicit {
    pub fn new(form: &Form, design: &HostDesign<'_>) -> Result<Self> {
        if is_diagonal(form) {
            return Ok(Self::Diagonal(design.part.diagonal()));
        }
        let (mut a, mut unit) =
            (Mat::zeros(form.samples.len(), form.variables()), vec![0.0; form.variables()]);
        for j in 0..unit.len() {
            unit[j] = 1.0;
            a.col_as_slice_mut(j).copy_from_slice(&design.forward(&form.to_features(&unit))?);
            unit[j] = 0.0;
        }
        let gram =
            matches!(form.samples.loss, Loss::Squared | Loss::Sqrt).then(|| a.transpose() * &a);
        Ok(Self::Dense(a, gram))
    }

    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        match self {
            Self::Diagonal(a) => a.iter().zip(x).map(|(a, x)| a * x).collect(),
            Self::Dense(a, _) => (a * ColRef::from_slice(x)).iter().copied().collect(),
        }
    }

    pub fn transposed_times(&self, u: &[f64]) -> Vec<f64> {
        match self {
            Self::Diagonal(_) => self.times(u),
            Self::Dense(a, _) => (a.transpose() * ColRef::from_slice(u)).iter().copied().collect(),
        }
    }
}

/// The derivative of [`Scalar::conjugate_prox`].
fn scalar_jacobian(f: Scalar, v: f64, sigma: f64, lambda: f64) -> f64 {
    let x = f.prox(v / sigma, 1.0 / sigma, lambda);
    let pinned = x == f.lower || x == f.upper || (x == 0.0 && f.l1 > 0.0);
    if pinned { 1.0 } else { f.ridge / (sigma + f.ridge) }
}

impl Newton<'_> {
    /// All but the loss's part. `shifted` holds the arguments of the proxes.
    fn penalty_hessian(&self, shifted: &Triple) -> Triangle {
        let Self { form, sigma, lambda, .. } = *self;
        let (v, y, mut lower) = (&shifted.rows, &self.duals.rows, Triangle::default());
        for (j, &z) in shifted.variables.iter().enumerate() {
            let own = sigma * scalar_jacobian(form.g_at(j), z, sigma, lambda);
            lower.add(j, j, own + self.damping() + 1e-14 * sigma);
        }
        let mut diagonal: Vec<f64> = v.iter().zip(y).map(|(v, y)| f64::from(v == y)).collect();
        form.h
            .tethered()
            .for_each(|(i, tether)| diagonal[i] = scalar_jacobian(tether, v[i], sigma, lambda));
        for block in
            form.h.blocks.iter().filter(|block| v[block.rows.clone()] != y[block.rows.clone()])
        {
            // On any ℓs ball, J = M − M·n·nᵀ·M / nᵀMn, with the normal n = v − y and a diagonal M.
            let (Norm::Q(q), rows) = (block.norm, block.rows.clone()) else { continue };
            let bend = dual_exponent(q) - 1.0;
            for i in rows.clone() {
                diagonal[i] = if y[i] == 0.0 {
                    0.0
                } else {
                    1.0 / (1.0 + bend * ((v[i] - y[i]) / y[i]).max(0.0))
                };
            }
            let normal = |i: usize| diagonal[i] * (v[i] - y[i]);
            let length: f64 = rows.clone().map(|i| normal(i) * (v[i] - y[i])).sum();
            let image = form.k.combination(rows.map(|i| (i, normal(i))));
            lower.add_outer(-sigma / length, image.iter().copied());
        }
        for (i, &jacobian) in diagonal.iter().enumerate().filter(|row| *row.1 > 0.0) {
            lower.add_outer(sigma * jacobian, form.k.row(i));
        }
        lower
    }

    /// The diagonal of the loss's Jacobian, for all but the square root.
    fn loss_jacobian(&self, i: usize) -> f64 {
        let samples = &self.form.samples;
        let slack = samples.slack(i, self.duals.samples[i]);
        match samples.loss {
            Loss::Squared | Loss::Logistic => slack,
            Loss::Huber(_) => f64::from(slack > 0.0),
            _ => self.sigma * f64::from(slack > 0.0),
        }
    }

    fn loss_hessian(&self, a: &Mat<f64>, gram: Option<&Mat<f64>>, shifted: &Triple) -> Mat<f64> {
        let samples = &self.form.samples;
        match gram {
            Some(gram) if samples.loss == Loss::Sqrt => {
                let mut moved = shifted.samples.clone();
                samples.conjugate_prox(&mut moved, self.sigma);
                let length = norm(&moved);
                let normal = self.a.transposed_times(&self.duals.samples);
                let outside = f64::from(length > 1.0)
                    / dot(&self.duals.samples, &self.duals.samples).max(0.5);
                let entry = |i, j| {
                    (gram[(i, j)] - outside * normal[i] * normal[j]) * self.sigma / length.max(1.0)
                };
                Mat::from_fn(a.ncols(), a.ncols(), entry)
            }
            Some(gram) => gram.clone(),
            None => {
                let weights = (0..a.nrows()).map(|i| (i, self.loss_jacobian(i).sqrt()));
                let rows: Vec<_> = weights.filter(|row| row.1 > 0.0).collect();
                let scaled =
                    Mat::from_fn(rows.len(), a.ncols(), |i, j| rows[i].1 * a[(rows[i].0, j)]);
                scaled.transpose() * &scaled
            }
        }
    }

    /// Solves in place; `None` if the Hessian cannot be factored.
    pub(super) fn solve_hessian(&self, shifted: &Triple, rhs: &mut [f64]) -> Option<()> {
        let mut lower = self.penalty_hessian(shifted);
        match &self.a {
            Explicit::Diagonal(a) => {
                a.iter()
                    .enumerate()
                    .for_each(|(j, a)| lower.add(j, j, a * a * self.loss_jacobian(j)));
                SparseCholesky::new(a.len(), &lower)?.solve(rhs);
            }
            Explicit::Dense(a, gram) => {
                let mut hessian = self.loss_hessian(a, gram.as_ref(), shifted);
                lower.0.iter().for_each(|entry| hessian[(entry.row, entry.col)] += entry.val);
                let guard = 1e-14 * largest((0..rhs.len()).map(|j| hessian[(j, j)]));
                (0..rhs.len()).for_each(|j| hessian[(j, j)] += guard);
                solve_dense(hessian.as_ref(), rhs)?;
            }
        }
        rhs.iter().all(|value| value.is_finite()).then_some(())
    }
}
