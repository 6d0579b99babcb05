//! Exact products that read only some columns, for a proof whose other columns the GPUs screen.
//!
//! In a dense row, each entry that is picked costs a cache line. So the host keeps a copy by columns
//! of those that it has needed. Along a path, and from fold to fold, few are new.

use std::sync::{MutexGuard, PoisonError};

use super::Operator;
use crate::backend::cpu::design;
use crate::error::Result;
use crate::problem::columns::ColumnCopy;
use crate::vector::{gather, nonzeros, scatter};

/// What a column costs, in columns of a full pass: to pick out of the rows, and to read and sum.
const PICKING_COST: usize = 6;
const READING_COST: usize = 2;

impl Operator<'_> {
    fn copy(&self) -> Option<MutexGuard<'_, ColumnCopy>> {
        self.picked.as_ref().map(|copy| copy.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// Whether reading these of this rank's features, by their places, beats a pass over all.
    fn can_pick(&self, places: &[u32]) -> bool {
        if !self.can_screen() {
            return false;
        }
        let (x, columns) = (&self.part().x, self.part().x.columns_among(places));
        let new =
            if x.by_rows { self.copy().map(|copy| copy.lacks(columns).len()) } else { Some(0) };
        new.is_some_and(|new| PICKING_COST * new + READING_COST * columns.len() <= x.columns)
    }

    /// The same for ascending features of any rank. All ranks get the same answer.
    pub fn gains_by_picking(&self, features: &[u32]) -> Result<bool> {
        Ok(!self
            .placement
            .ranks
            .any(!self.can_pick(&self.own_among(features).1) && self.part().x.columns > 0)?)
    }

    /// This rank's share of A·x, where its own entries of x are zero but at these places, and its
    /// entries of Aᵀ·u there. `None` if a pass over all columns costs less.
    fn pick(&self, places: &[u32], x: &[f64], u: &[f64]) -> Option<(Vec<f64>, Vec<f64>)> {
        if !self.can_pick(places) {
            return None;
        }
        let (whole, x) = (self.part(), gather(x, places));
        let (a, columns) =
            (whole.select_with(places, whole.x.clone()), whole.x.columns_among(places));
        let Some(mut copy) = self.copy() else {
            return Some(design::both_from(&a, &whole.x, columns, &x, u));
        };
        a.reads.on_host(a.x.rows * copy.lacks(columns).len());
        let (matrix, lines) = copy.holding(&whole.x, columns);
        Some(design::both_from(&a, matrix, &lines, &x, u))
    }

    /// This rank's share of A·x, from its own entries of x.
    pub(super) fn forward_by_picking(&self, x: &[f64]) -> Option<Vec<f64>> {
        let places = self.can_screen().then(|| nonzeros(x))?;
        Some(self.pick(&places, x, &vec![0.0; self.whole.root.len()])?.0)
    }

    /// In f64, A·x where x is zero but at these ascending features, and the entries of Aᵀ·u there.
    pub fn apply_both_at(
        &self,
        features: &[u32],
        x: &[f64],
        u: &[f64],
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        let ((own, places), x) = (self.own_among(features), self.own(x));
        let (eta, exact) = self.pick(&places, &x, u).unwrap_or_else(|| {
            let (eta, all) = design::both(self.part(), &x, u);
            (eta, gather(&all, &places))
        });
        let mut all = vec![0.0; features.len()];
        scatter(&mut all, &own, &exact);
        Ok((self.ranks.sum(Ok(eta), u.len())?, self.ranks.sum(Ok(all), features.len())?))
    }
}
