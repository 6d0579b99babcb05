//! Starting from earlier coefficients.

use super::fit::Fit;
use crate::method::algorithm::Point;
use crate::problem::expansion::Expansion;
use crate::problem::form::Form;
use crate::problem::scaling::Scaling;
use crate::vector::norm;

/// Rounds of reweighting that share coefficients among latent groups.
const SPLIT_ROUNDS: usize = 200;

/// Coefficients to start from. One that is no better than zero, or has another length, is ignored.
#[derive(Clone, Debug)]
pub struct WarmStart {
    pub(crate) coefficients: Vec<f64>,
    /// One for all responses, or one for each.
    pub(crate) intercepts: Vec<f64>,
    pub(crate) warning: Option<String>,
}

impl WarmStart {
    /// Takes coefficients on the data's own scale, a response after another.
    pub fn new(coefficients: &[f64], intercept: f64) -> Self {
        Self { coefficients: coefficients.to_vec(), intercepts: vec![intercept], warning: None }
    }

    /// Whether it has one coefficient for each column and response. It adds what the user should know of it.
    pub(super) fn fits(
        &self,
        columns: usize,
        responses: usize,
        warnings: &mut Vec<String>,
    ) -> bool {
        let (count, wanted) = (self.coefficients.len(), columns * responses);
        let each = if responses > 1 {
            format!(" for each of {responses} responses")
        } else {
            String::new()
        };
        warnings.extend(self.warning.clone());
        warnings.extend((count != wanted).then(|| {
            format!("the warm start has {count} coefficients but X has {columns} columns{each}, so it is ignored")
        }));
        count == wanted
    }

    /// For one that [fits](Self::fits).
    pub(super) fn point(&self, form: &Form, scaling: &Scaling) -> Point {
        let features = scaling.features(&self.coefficients, &self.intercepts);
        let plain = |e: &Expansion| Expansion::new(e.features.to_vec(), features.len()).matrix;
        let Some(expand) = form.expand.as_ref().map(plain) else {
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
        Point::primal(form, scaling.to_orthonormal.as_ref().map(|map| map.times(&x)).unwrap_or(x))
    }
}

impl From<&Fit> for WarmStart {
    fn from(fit: &Fit) -> Self {
        Self { intercepts: fit.intercepts().to_vec(), ..Self::new(fit.coefficients(), 0.0) }
    }
}
