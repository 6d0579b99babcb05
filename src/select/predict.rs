//! Predictions of a fit.

use std::sync::Arc;

use crate::error::{Error, Result, ensure};
use crate::problem::linear::Linear;
use crate::problem::matrix::{Design, Matrix};
use crate::shard::operator::Operator;
use crate::solve::fit::Fit;
use crate::vector::which;

/// Xβ + intercept, on the caller's thread.
pub(crate) fn checked(x: Matrix<'_>, coefficients: &[f64], intercept: f64) -> Result<Vec<f64>> {
    let count = coefficients.len();
    ensure!(
        x.columns == count,
        "X has {} columns but the model has {count} coefficients",
        x.columns
    );
    if let Some((row, column)) = x.first_not_finite() {
        return Err(Error::NotFinite { row, column });
    }
    let rows = which(x.rows, |_| true);
    let a = Operator::on_host(Linear::plain(Arc::new(x)));
    let eta = Operator::predict_all(&[(&a, coefficients)], &[rows], false)?.remove(0);
    let eta: Vec<f64> = eta.into_iter().map(|eta| eta + intercept).collect();
    match eta.iter().position(|eta| !eta.is_finite()) {
        Some(row) => Err(Error::input(format!("the prediction for row {} overflows", row + 1))),
        None => Ok(eta),
    }
}

impl Fit {
    /// The linear predictor Xβ + intercept for each row of `x`. For a classifier, its sign is the class.
    pub fn predict<'a>(&self, x: impl Into<Design<'a>>) -> Result<Vec<f64>> {
        checked(x.into().0, self.coefficients(), self.intercept())
    }
}
