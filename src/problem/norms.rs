//! The *norms* of a form: each absolute value or group that λ multiplies. Those in g come first, then those in h.

use std::sync::Arc;

use super::form::{Form, Restriction};
use super::scalar::Scalar;
use crate::sparse::Csr;
use crate::vector::{largest, which};

/// A row below this share of the terms that cancel in it is rounding.
const ROUNDING: f64 = 256.0 * f64::EPSILON;

impl Form {
    /// On a freshly lowered form, these are the user's own.
    pub fn norm_weights(&self) -> Vec<f64> {
        let own = self.g.iter().map(|g| g.l1).filter(|&l1| l1 > 0.0);
        own.chain(self.h.parts().map(|part| self.h.weights[part.rows.start])).collect()
    }

    /// Each norm at x, times its weight. Scaling does not change these.
    pub fn weighted_norms(&self, x: &[f64]) -> Vec<f64> {
        let noise = ROUNDING * largest(x.iter().copied());
        let row = |i: usize| {
            let (value, entries) = (self.k.row_dot(i, x), self.k.row(i));
            let cancels = entries.len() > 1
                && value.abs() <= noise * entries.map(|(_, v)| v.abs()).sum::<f64>();
            if cancels { 0.0 } else { value }
        };
        let own = self.g.iter().zip(x).filter(|(g, _)| g.l1 > 0.0).map(|(g, x)| g.l1 * x.abs());
        own.chain(self.h.parts().map(|part| part.value(&self.h.weights, row))).collect()
    }

    /// For each norm of a freshly lowered form, the two columns that it fuses, if it is an edge.
    pub fn edges(&self) -> Vec<Option<(usize, usize)>> {
        let column = self.column_of_variables();
        let ends = self.h.parts().map(|part| {
            let mut touched = Vec::from_iter(
                self.k.pattern(part.rows.clone()).iter().map(|&v| column[v as usize] as usize),
            );
            touched.sort_unstable();
            touched.dedup();
            (part.rows.len() == 1 && touched.len() == 2).then(|| (touched[0], touched[1]))
        });
        self.g.iter().filter(|g| g.l1 > 0.0).map(|_| None).chain(ends).collect()
    }

    /// Multiplies each norm by its factor, which is positive.
    pub fn reweight(&mut self, factors: &[f64]) {
        let (mut factors, before) = (factors.iter(), self.h.weights.clone());
        self.g
            .iter_mut()
            .filter(|g| g.l1 > 0.0)
            .zip(&mut factors)
            .for_each(|(g, factor)| g.l1 *= factor);
        for (part, factor) in Vec::from_iter(self.h.parts()).into_iter().zip(factors) {
            self.h.weights[part.rows].iter_mut().for_each(|weight| *weight *= factor);
        }
        for group in Arc::make_mut(&mut self.standardized) {
            group.weight *= self.h.weights[group.rows.start] / before[group.rows.start];
        }
    }

    /// The same as a new form. A factor may be 0, and its rows then go.
    pub fn reweighted(&self, factors: &[f64]) -> Restriction {
        let mut form = Self { standardized: Arc::default(), null_space: None, ..self.clone() };
        form.reweight(factors);
        let rows = which(self.k.rows(), |i| form.h.weights[i] > 0.0 || self.h.weights[i] == 0.0);
        form.k =
            Csr::from_rows(self.k.columns, rows.iter().map(|&i| self.k.row(i as usize))).into();
        form.h = form.h.select(&rows);
        form.null_space = self.null_space.clone().filter(|_| !factors.contains(&0.0));
        if form.g.iter().all(|g| *g == Scalar::FREE) {
            form.g.clear();
        }
        Restriction {
            form,
            variables: which(self.variables(), |_| true),
            columns: which(self.columns(), |_| true),
            rows,
        }
    }
}
