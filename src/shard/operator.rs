//! X as an operator: everything above this floor multiplies by it here, and each read is counted.
//!
//! It is the matrix A of [`Linear`], with the placement of its columns. A product takes several
//! right-hand sides, each with its own operator over the same X: the folds of a cross-validation
//! differ only in weights and scaling. They share one read of X.

use std::ops::Range;
use std::sync::Arc;

use faer::Mat;

use super::placement::Placement;
use super::ranks::Ranks;
use crate::backend::cpu::{design, moments::moments};
use crate::error::{Error, Result};
use crate::problem::Problem;
use crate::problem::form::Form;
use crate::problem::linear::{Linear, Reads};
use crate::problem::loss::Samples;
use crate::problem::lower::Style;
use crate::problem::matrix::Matrix;
use crate::problem::scaling::{Moments, Scaling};
use crate::vector::{gather, scatter, which};

/// A right-hand side with the operator that multiplies it.
pub(crate) type Operand<'o, 'a> = (&'o Operator<'a>, &'o [f64]);

#[derive(Clone)]
pub(crate) struct Operator<'a> {
    /// A on this rank's features, in f64.
    pub(super) part: Linear<'a>,
    /// Those features, ascending, out of `total`.
    pub(super) features: Vec<u32>,
    total: usize,
    /// Those who share out the columns. Every rank has all of a signal's.
    ranks: Ranks,
    /// The entries that all of them store.
    entries: f64,
    /// Per feature, the length of its column. Empty where that is not known.
    pub lengths: Vec<f64>,
    pub placement: Placement,
}

impl<'a> Operator<'a> {
    /// All of A, on this process's CPU.
    pub fn on_host(part: Linear<'a>) -> Self {
        let (total, entries) = (part.features(), part.x.entries() as f64);
        let (ranks, placement) = (Ranks::default(), Placement::host());
        Self {
            part,
            features: which(total, |_| true),
            total,
            ranks,
            entries,
            lengths: Vec::new(),
            placement,
        }
    }

    /// Takes the moments of X's columns, and scales them and a freshly lowered `form` to suit
    /// `style`. From here on, a rank touches only its own columns.
    pub fn new(
        problem: &Problem<'a>,
        form: &mut Form,
        style: Style,
        placement: Placement,
        reads: &Arc<Reads>,
    ) -> Result<(Self, Scaling)> {
        let total = form.features();
        let (ranks, features) = match problem.signal {
            true => (Ranks::default(), which(total, |_| true)),
            false => (placement.ranks.clone(), placement.own_features(total)),
        };
        let columns = problem.x.columns_among(&features);
        let all = Linear { reads: reads.clone(), ..Linear::plain(problem.x.clone()) };
        let x = all.select(columns, None).x;
        reads.on_host(x.entries());
        let moments = shared_moments(&x, columns, problem, &ranks)?;
        let mut scaling = Scaling::apply(form, problem, &moments, style);
        let (centre, gain) = (gather(&scaling.centre, columns), gather(&scaling.gain, &features));
        let part = Linear { x, centre, gain, root: form.samples.root[..].into(), ..all };
        let entries = problem.x.entries() as f64;
        let lengths = std::mem::take(&mut scaling.lengths);
        Ok((Self { part, features, total, ranks, entries, lengths, placement }, scaling))
    }

    /// The stored entries of X on all ranks.
    pub fn entries(&self) -> f64 {
        self.entries
    }

    /// Whether this process holds every column.
    pub fn is_whole(&self) -> bool {
        self.placement.ranks.count() == 1
    }

    /// A·x in f64.
    pub fn apply(&self, x: &[f64]) -> Result<Vec<f64>> {
        Ok(Self::apply_all(&[(self, x)])?.remove(0))
    }

    /// Aᵀ·u in f64.
    pub fn apply_transposed(&self, u: &[f64]) -> Result<Vec<f64>> {
        Ok(Self::apply_transposed_all(&[(self, u)])?.remove(0))
    }

    /// A·x for each operand, in f64.
    pub fn apply_all(operands: &[Operand<'_, 'a>]) -> Result<Vec<Vec<f64>>> {
        let own: Vec<_> = operands.iter().map(|(a, x)| gather(x, &a.features)).collect();
        let parts: Vec<_> =
            operands.iter().zip(&own).map(|((a, _), x)| (&a.part, &x[..])).collect();
        let each = operands.iter().zip(design::forward(&parts));
        each.map(|((a, _), eta)| a.ranks.sum(Ok(eta), a.part.x.rows)).collect()
    }

    /// Aᵀ·u for each operand, in f64.
    pub fn apply_transposed_all(operands: &[Operand<'_, 'a>]) -> Result<Vec<Vec<f64>>> {
        let parts: Vec<_> = operands.iter().map(|&(a, u)| (&a.part, u)).collect();
        operands.iter().zip(design::transposed(&parts)).map(|((a, _), own)| a.join(own)).collect()
    }

    /// One value per feature, from each rank's values for its own.
    fn join(&self, own: Vec<f64>) -> Result<Vec<f64>> {
        if self.ranks.count() == 1 {
            return Ok(own);
        }
        let mut all = vec![0.0; self.total];
        scatter(&mut all, &self.features, &own);
        self.ranks.sum(Ok(all), self.total)
    }

    /// A·x and the gradient Aᵀ∇ℓ(A·x) of a smooth loss, in one pass where X allows it.
    pub fn gradient(&self, samples: &Samples, x: &[f64]) -> Result<(Vec<f64>, Vec<f64>)> {
        if self.ranks.count() == 1 {
            return Ok(design::gradient(&self.part, samples, x));
        }
        let eta = self.apply(x)?;
        let gradient = self.apply_transposed(&samples.gradient(&eta))?;
        Ok((eta, gradient))
    }

    /// These ascending rows of A·x without their weights. It starts no threads.
    pub fn predict(&self, rows: &[u32], x: &[f64]) -> Result<Vec<f64>> {
        let own = design::predict(&self.part, rows, &gather(x, &self.features));
        self.ranks.sum(Ok(own), rows.len())
    }

    /// These rows of an operator that [is whole](Self::is_whole), written out as columns.
    pub fn transposed_rows(&self, rows: Range<usize>) -> Mat<f64> {
        self.part.transposed_rows(rows)
    }

    /// The diagonal of A, where X is the identity.
    pub fn diagonal(&self) -> Vec<f64> {
        self.part.diagonal()
    }

    /// The operators on these ascending features, with one copy of the columns between them.
    /// The copy overwrites that of an `earlier` selection, since fresh pages cost more than it.
    pub fn select(operators: &[&Self], features: &[u32], earlier: Option<Self>) -> Vec<Self> {
        let memory = earlier.and_then(|earlier| Arc::into_inner(earlier.part.x));
        let x = operators[0].part.select(features, memory).x;
        operators.iter().map(|a| Self::on_host(a.part.select_with(features, x.clone()))).collect()
    }
}

/// The moments of all columns, from each rank's `columns` of them in `x`.
fn shared_moments(
    x: &Matrix<'_>,
    columns: &[u32],
    problem: &Problem<'_>,
    ranks: &Ranks,
) -> Result<Moments> {
    let (total, sum) = (problem.columns(), problem.weights.iter().sum::<f64>());
    let own = moments(x, &problem.weights.iter().map(|w| w / sum).collect::<Vec<_>>());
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
