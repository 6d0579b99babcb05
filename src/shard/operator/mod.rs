//! X as an operator: everything above this floor multiplies by it here, and each read is counted.
//!
//! It is the matrix A of [`Linear`], with the placement of its columns. A product takes several
//! right-hand sides, each with its own operator over the same X: the folds of a cross-validation
//! differ only in weights and scaling. They share one read of X.
//!
//! The host's products are in f64. `on_gpus` has those in f32, `picked` those that read only some
//! columns, and `directions` those with many sparse vectors. `selection` makes the operators of a working set.

mod directions;
mod on_gpus;
mod picked;
mod scaled;
mod selection;

use std::borrow::Cow;
use std::ops::Range;
use std::sync::{Arc, OnceLock, RwLock};

use faer::Mat;

use super::placement::Placement;
use super::ranks::Ranks;
use super::resident::Cached;
use crate::backend::cpu::design;
use crate::backend::cpu::screen::Screen;
use crate::backend::gpu::design::Design;
use crate::error::Result;
use crate::problem::columns::ColumnCopy;
use crate::problem::linear::Linear;
use crate::problem::loss::Samples;
use crate::progress::Interrupt;
use crate::vector::{gather, scatter, search_sorted, which};

/// A right-hand side with the operator that multiplies it.
pub(crate) type Operand<'o, 'a> = (&'o Operator<'a>, &'o [f64]);

#[derive(Clone)]
pub(crate) struct Operator<'a> {
    /// A on this rank's columns of X, and for a working set, which of those it has.
    whole: Arc<Linear<'a>>,
    selection: Option<selection::Selection>,
    /// This rank's features, ascending, out of `total`.
    pub(super) features: Vec<u32>,
    total: usize,
    /// Those who share out the columns. Every rank has all of a signal's.
    ranks: Ranks,
    /// The entries that all of them store.
    entries: f64,
    /// Per feature, the length of its column. Empty where that is not known.
    pub lengths: Vec<f64>,
    pub placement: Placement,
    /// A on each of this rank's GPUs, once it is needed there. Then their shares of X, which all the
    /// call's operators use, and what may stop their upload.
    views: OnceLock<Vec<on_gpus::Share>>,
    on_gpus: Arc<Cached<Vec<Arc<Design>>>>,
    interrupt: Interrupt,
    /// The columns that proofs have read, if an X that is stored by rows is screened.
    picked: Option<Arc<RwLock<ColumnCopy>>>,
    /// What the CPU screens with, if it has no GPU to do so.
    screen: Arc<Option<Screen>>,
    /// While set, the GPUs take its products, in f32.
    pub estimates: bool,
}

impl<'a> Operator<'a> {
    /// All of A, on this process's CPU.
    pub fn on_host(part: Linear<'a>) -> Self {
        let (total, entries) = (part.features(), part.x.entries() as f64);
        let (ranks, placement) = (Ranks::default(), Placement::host());
        Self {
            whole: Arc::new(part),
            selection: None,
            features: which(total, |_| true),
            total,
            ranks,
            entries,
            lengths: Vec::new(),
            placement,
            views: OnceLock::new(),
            on_gpus: Arc::default(),
            interrupt: Interrupt::default(),
            picked: None,
            screen: Arc::default(),
            estimates: false,
        }
    }

    /// A on this rank's features, in f64.
    pub(super) fn part(&self) -> &Linear<'a> {
        self.selection.as_ref().map_or(&self.whole, |selection| selection.part(&self.whole))
    }

    /// The stored entries of X on all ranks.
    pub fn entries(&self) -> f64 {
        self.entries
    }

    /// Whether this process holds every column.
    pub fn is_whole(&self) -> bool {
        self.placement.ranks.count() == 1
    }

    /// A·x.
    pub fn apply(&self, x: &[f64]) -> Result<Vec<f64>> {
        Ok(Self::apply_all(&[(self, x)])?.remove(0))
    }

    /// Aᵀ·u.
    pub fn apply_transposed(&self, u: &[f64]) -> Result<Vec<f64>> {
        let [values, _] = Self::apply_transposed_all(&[(self, u)], self.estimates)?.remove(0);
        Ok(values)
    }

    /// A·x for each operand.
    pub fn apply_all(operands: &[Operand<'_, 'a>]) -> Result<Vec<Vec<f64>>> {
        let own: Vec<_> = operands.iter().map(|(a, x)| a.own(x)).collect();
        let own: Vec<Operand<'_, 'a>> =
            operands.iter().zip(&own).map(|(&(a, _), x)| (a, &x[..])).collect();
        let estimates =
            operands.iter().any(|(a, _)| a.estimates).then(|| Self::forward_on_gpus(&own, true));
        let etas = estimates
            .flatten()
            .or_else(|| own.iter().map(|(a, x)| a.forward_by_picking(x)).collect());
        let etas = etas.unwrap_or_else(|| design::forward(&Self::on_parts(&own)));
        operands
            .iter()
            .zip(etas)
            .map(|((a, _), eta)| a.ranks.sum(Ok(eta), a.whole.root.len()))
            .collect()
    }

    /// Aᵀ·u for each operand. If it is `screened`, it comes with how far off each entry may be, and
    /// otherwise with an empty vector.
    pub fn apply_transposed_all(
        operands: &[Operand<'_, 'a>],
        screened: bool,
    ) -> Result<Vec<[Vec<f64>; 2]>> {
        let on_cpu =
            |(a, u): &Operand<'_, 'a>| Some(Option::as_ref(&a.screen)?.transposed(a.part(), u));
        let rounded =
            || Self::transposed_on_gpus(operands).or_else(|| operands.iter().map(on_cpu).collect());
        let own = screened.then(rounded).flatten().unwrap_or_else(|| {
            let exact = design::transposed(&Self::on_parts(operands)).into_iter();
            exact
                .map(|values| (vec![0.0; if screened { values.len() } else { 0 }], values))
                .collect()
        });
        let join = |((a, _), (errors, values)): (&Operand<'_, 'a>, _)| {
            Ok([a.join(values)?, if screened { a.join(errors)? } else { errors }])
        };
        operands.iter().zip(own).map(join).collect()
    }

    fn on_parts<'o>(operands: &[Operand<'o, 'a>]) -> Vec<design::Operand<'o>> {
        operands.iter().map(|&(a, v)| (a.part(), v)).collect()
    }

    /// This rank's entries of a vector of features.
    fn own<'v>(&self, values: &'v [f64]) -> Cow<'v, [f64]> {
        if self.features.len() == self.total {
            values.into()
        } else {
            gather(values, &self.features).into()
        }
    }

    /// Where these of this rank's features lie among them all.
    pub(super) fn places(&self, features: &[u32]) -> Vec<u32> {
        if self.features.len() == self.total {
            return features.to_vec();
        }
        search_sorted(&self.features, features)
    }

    /// Which of these ascending features this rank holds, and their [`places`](Self::places).
    fn own_among(&self, features: &[u32]) -> (Vec<u32>, Vec<u32>) {
        let all = self.places(features);
        let own = which(all.len(), |at| self.features.get(all[at] as usize) == Some(&features[at]));
        let places = gather(&all, &own);
        (own, places)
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
        if self.ranks.count() == 1 && !self.estimates {
            return Ok(design::gradient(self.part(), samples, x));
        }
        let eta = self.apply(x)?;
        let gradient = self.apply_transposed(&samples.gradient(&eta))?;
        Ok((eta, gradient))
    }

    /// A·x and Aᵀ·u in f64, in one pass where X allows it.
    pub fn apply_both(&self, x: &[f64], u: &[f64]) -> Result<(Vec<f64>, Vec<f64>)> {
        let (eta, transposed) = design::both(self.part(), &self.own(x), u);
        Ok((self.ranks.sum(Ok(eta), u.len())?, self.join(transposed)?))
    }

    /// These rows of an operator that [is whole](Self::is_whole), written out as columns.
    pub fn transposed_rows(&self, rows: Range<usize>) -> Mat<f64> {
        self.part().transposed_rows(rows)
    }

    /// The diagonal of A, where X is the identity.
    pub fn diagonal(&self) -> Vec<f64> {
        self.part().diagonal()
    }
}
