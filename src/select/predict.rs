//! Predictions of a fit.

use std::sync::Arc;

use crate::error::{Error, Result, ensure};
use crate::problem::design::Design;
use crate::problem::linear::{Accuracy, Linear};
use crate::shard::operator::Operator;
use crate::solve::fit::Fit;
use crate::storage::Matrix;
use crate::vector::{interleave, which};

/// Xβ + intercept, row after row, on the caller's thread. Each response has its coefficients in turn.
pub(crate) fn checked<'a>(
    x: impl Into<Arc<Matrix<'a>>>,
    coefficients: &[f64],
    intercepts: &[f64],
) -> Result<Vec<f64>> {
    let (x, count) = (x.into(), coefficients.len() / intercepts.len());
    ensure!(
        x.columns == count,
        "X has {} columns but the model has {count} coefficients",
        x.columns
    );
    if let Some((row, column)) = x.first_not_finite() {
        return Err(Error::NotFinite { row, column });
    }
    let rows = which(x.rows, |_| true);
    on_rows(x, rows, coefficients, intercepts)
}

/// The same for some rows of an X that has been checked.
pub(super) fn on_rows(
    x: Arc<Matrix<'_>>,
    rows: Vec<u32>,
    coefficients: &[f64],
    intercepts: &[f64],
) -> Result<Vec<f64>> {
    let (k, count) = (intercepts.len(), x.columns);
    let a = Operator::on_host(Linear::plain(x), k);
    let beta = interleave((0..k).map(|c| coefficients[c * count..][..count].to_vec()).collect());
    let eta = Operator::predict_all(&[(&a, &beta)], &[rows], Accuracy::Exact)?.remove(0);
    let eta = Vec::from_iter(
        eta.into_iter().zip(intercepts.iter().cycle()).map(|(eta, intercept)| eta + intercept),
    );
    match eta.iter().position(|eta| !eta.is_finite()) {
        Some(at) => Err(Error::input(format!("the prediction for row {} overflows", at / k + 1))),
        None => Ok(eta),
    }
}

impl Fit {
    /// The linear predictor Xβ + intercept for each row of `x`. For a classifier, its sign is the class.
    /// With several responses, each row has that many values, side by side. Any offset is yours to add.
    pub fn predict<'a>(&self, x: impl Into<Design<'a>>) -> Result<Vec<f64>> {
        checked(x.into().0, self.coefficients(), self.intercepts())
    }
}

/// The first class with the largest logit.
pub fn most_likely(logits: &[f64]) -> usize {
    (0..logits.len()).fold(0, |best, c| if logits[c] > logits[best] { c } else { best })
}
