//! A in f64 on the host, for the checks between iterations. Each rank holds its own columns.

use std::sync::Arc;

use super::ranks::Ranks;
use crate::backend::cpu::{design, moments::moments};
use crate::error::{Error, Result};
use crate::problem::frame::Moments;
use crate::problem::linear::Linear;
use crate::problem::matrix::Matrix;
use crate::vector::{gather, scatter};

#[derive(Clone)]
pub(crate) struct HostDesign<'a> {
    /// The operator on this rank's features.
    pub part: Linear<'a>,
    /// Those features, ascending.
    pub features: Vec<u32>,
    pub total: usize,
    pub ranks: Ranks,
}

impl<'a> HostDesign<'a> {
    /// For a process that holds all of A.
    pub fn whole(part: Linear<'a>) -> Self {
        let total = part.features();
        Self { part, features: (0..total as u32).collect(), total, ranks: Ranks::default() }
    }

    pub fn forward(&self, features: &[f64]) -> Result<Vec<f64>> {
        let mut eta = vec![0.0; self.part.x.rows];
        design::forward(&self.part, &mut eta, &gather(features, &self.features));
        self.ranks.sum(Ok(eta), self.part.x.rows)
    }

    /// The predictions and the gradient of a smooth loss, for a process that holds all of A.
    pub fn gradient(&self, features: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let mut gradient = vec![0.0; self.total];
        (design::gradient(&self.part, &mut gradient, features), gradient)
    }

    pub fn adjoint(&self, u: &[f64]) -> Result<Vec<f64>> {
        let (mut own, mut all) = (vec![0.0; self.features.len()], vec![0.0; self.total]);
        design::adjoint(&self.part, &mut own, u);
        scatter(&mut all, &self.features, &own);
        self.ranks.sum(Ok(all), self.total)
    }
}

/// The moments of all `total` columns, from each rank's `columns` of them in `x`.
pub(crate) fn shared_moments(
    x: &Arc<Matrix<'_>>,
    columns: &[u32],
    total: usize,
    weights: &[f64],
    ranks: &Ranks,
) -> Result<Moments> {
    let sum: f64 = weights.iter().sum();
    let own = moments(x, &weights.iter().map(|w| w / sum).collect::<Vec<_>>());
    let own = own.map_err(|error| match error {
        Error::NotFinite { row, column } => {
            Error::NotFinite { row, column: columns[column] as usize }
        }
        other => other,
    });
    let spread = own.map(|own| {
        let mut all = vec![0.0; 2 * total];
        scatter(&mut all, columns, &own.mean);
        scatter(&mut all[total..], columns, &own.variance);
        all
    });
    let mut mean = ranks.sum(spread, 2 * total)?;
    Ok(Moments { variance: mean.split_off(total), mean })
}
