//! Predictions of a fit.

use crate::backend::cpu::design::times_rows;
use crate::error::{Error, Result, ensure};
use crate::problem::matrix::{Design, Matrix};
use crate::solve::fit::Fit;

/// Xβ + intercept on these ascending rows. It runs on the caller's thread.
pub(crate) fn linear(
    x: &Matrix<'_>,
    rows: &[u32],
    coefficients: &[f64],
    intercept: f64,
) -> Vec<f64> {
    times_rows(x, rows, coefficients).into_iter().map(|eta| eta + intercept).collect()
}

pub(crate) fn checked(x: &Matrix<'_>, coefficients: &[f64], intercept: f64) -> Result<Vec<f64>> {
    let count = coefficients.len();
    ensure!(
        x.columns == count,
        "X has {} columns but the model has {count} coefficients",
        x.columns
    );
    if let Some((row, column)) = x.first_not_finite() {
        return Err(Error::NotFinite { row, column });
    }
    let eta = linear(x, &crate::vector::which(x.rows, |_| true), coefficients, intercept);
    match eta.iter().position(|eta| !eta.is_finite()) {
        Some(row) => Err(Error::input(format!("the prediction for row {} overflows", row + 1))),
        None => Ok(eta),
    }
}

impl Fit {
    /// The linear predictor Xβ + intercept for each row of `x`. For a classifier, its sign is the class.
    pub fn predict<'a>(&self, x: impl Into<Design<'a>>) -> Result<Vec<f64>> {
        checked(&x.into().0, self.coefficients(), self.intercept())
    }
}
