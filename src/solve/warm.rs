//! Starting from earlier coefficients.

use super::fit::Fit;
use crate::method::algorithm::Point;
use crate::problem::form::Form;
use crate::problem::scaling::Scaling;
use crate::vector::norm;

/// Rounds of reweighting that share coefficients among latent groups.
const SPLIT_ROUNDS: usize = 200;

/// Coefficients to start from. One that is no better than zero, or has another length, is ignored.
#[derive(Clone, Debug)]
pub struct WarmStart {
    pub(crate) coefficients: Vec<f64>,
    pub(crate) intercept: f64,
    pub(crate) warning: Option<String>,
}

impl WarmStart {
    /// Takes coefficients on the data's own scale.
    pub fn new(coefficients: &[f64], intercept: f64) -> Self {
        Self { coefficients: coefficients.to_vec(), intercept, warning: None }
    }

    /// Whether it has one coefficient for each column. It adds what the user should know of it.
    pub(super) fn fits(&self, columns: usize, warnings: &mut Vec<String>) -> bool {
        let count = self.coefficients.len();
        warnings.extend(self.warning.clone());
        warnings.extend((count != columns).then(|| {
            format!("the warm start has {count} coefficients but X has {columns} columns, so it is ignored")
        }));
        count == columns
    }

    /// For one that [fits](Self::fits).
    pub(super) fn point(&self, form: &Form, scaling: &Scaling) -> Point {
        let features = scaling.features(&self.coefficients, self.intercept);
        let Some(expand) = form.expand.as_ref().map(|e| &e.matrix) else {
            return Point::primal(form, features);
        };

        // A latent group's share of a coefficient is its norm over its weight, at the best split.
        let (mut shares, mut x) = (vec![1.0; form.variables()], vec![0.0; form.variables()]);
        for _ in 0..SPLIT_ROUNDS {
            for (j, total) in expand.times(&shares).into_iter().enumerate() {
                expand.row(j).for_each(|(v, _)| x[v] = features[j] * shares[v] / total);
            }
            for part in form.groups() {
                let terms = part
                    .rows
                    .clone()
                    .flat_map(|i| form.k.row(i).map(move |(v, k)| (v, k * form.h.weights[i])));
                let size =
                    norm(&terms.clone().map(|(v, weight)| weight * x[v]).collect::<Vec<_>>());
                terms.for_each(|(v, weight)| shares[v] = size.max(1e-100) / (weight * weight));
            }
        }
        Point::primal(form, x)
    }
}

impl From<&Fit> for WarmStart {
    fn from(fit: &Fit) -> Self {
        Self::new(fit.coefficients(), fit.intercept())
    }
}
