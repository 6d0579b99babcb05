//! An orthonormal basis in place of collinear unpenalised columns, whose Gram matrix would lose twice their digits.
//! Nothing else refers to their variables, so only A changes.

use faer::Mat;

use super::hessian::Explicit;
use crate::factor::{svd, times};
use crate::problem::form::Form;
use crate::problem::scalar::Scalar;
use crate::vector::{gather, largest, plus, scatter, which};

/// The decomposition of more columns would take longer than an interrupt may wait.
const MAX_COLUMNS: usize = 200;
/// Columns whose condition number is below the first need no basis. A direction past the second is rounding.
const MIN_CONDITION: f64 = 1e3;
const MAX_CONDITION: f64 = 1e12;

pub(super) struct Basis {
    variables: Vec<u32>,
    /// Their values and their coordinates at the start, and the map from a change in those to one in these.
    values: Vec<f64>,
    coordinates: Vec<f64>,
    to_values: Mat<f64>,
}

impl Basis {
    /// Replaces the columns in A, and their values in x by coordinates.
    pub fn new(form: &Form, a: &mut Explicit, x: &mut [f64]) -> Option<Self> {
        let Explicit::Dense(a, _) = a else { return None };
        let mut is_free = Vec::from_iter((0..x.len()).map(|v| form.g_at(v) == Scalar::FREE));
        form.k.indices.iter().for_each(|&v| is_free[v as usize] = false);
        let variables = which(x.len(), |v| is_free[v]);
        let count = Some(variables.len()).filter(|count| (2..=MAX_COLUMNS).contains(count))?;
        let columns = Mat::from_fn(a.nrows(), count, |i, j| a[(i, variables[j] as usize)]);
        let svd = svd(columns.as_ref())?;
        let most = largest(svd.values.iter().copied());
        let rank = svd.values.iter().take_while(|&&value| value * MAX_CONDITION > most).count();
        svd.values[..rank].last().filter(|&&least| least * MIN_CONDITION < most)?;

        let entry = |of: &Mat<f64>, i: usize, j: usize| if j < rank { of[(i, j)] } else { 0.0 };
        let basis = Mat::from_fn(a.nrows(), count, |i, j| entry(&svd.left, i, j));
        let values = gather(x, &variables);
        let coordinates = times(basis.transpose(), &times(columns.as_ref(), &values));
        variables
            .iter()
            .zip(basis.col_iter())
            .for_each(|(&v, column)| a.col_mut(v as usize).copy_from(column));
        scatter(x, &variables, &coordinates);
        let to_values = Mat::from_fn(count, count, |i, j| {
            entry(&svd.right, i, j) / svd.values[j.min(rank - 1)]
        });
        Some(Self { variables, values, coordinates, to_values })
    }

    /// Turns the coordinates in x back into values.
    pub fn restore(&self, x: &mut [f64]) {
        let change = plus(&gather(x, &self.variables), -1.0, &self.coordinates);
        scatter(
            x,
            &self.variables,
            &plus(&self.values, 1.0, &times(self.to_values.as_ref(), &change)),
        );
    }
}
