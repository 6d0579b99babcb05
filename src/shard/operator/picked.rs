//! Exact products that read only some columns, for a proof whose other columns the GPUs screen.
//!
//! In a dense row, each entry that is picked costs a cache line. So the host keeps a copy by columns
//! of those that it has needed. Along a path, and from fold to fold, few are new.

use std::sync::{MutexGuard, PoisonError};

use super::Operator;
use crate::backend::cpu::design;
use crate::error::Result;
use crate::problem::columns::ColumnCopy;
use crate::problem::matrix::Matrix;
use crate::vector::{gather, nonzeros, scatter};

/// What a column costs, in columns of a full pass: to pick out of the rows, and to read twice.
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

    /// Runs `job` on a matrix stored by columns, with the lines of it that hold these features.
    fn pick<R>(&self, places: &[u32], job: impl FnOnce(&Matrix<'_>, &[u32]) -> R) -> Option<R> {
        if !self.can_pick(places) {
            return None;
        }
        let (x, columns) = (&self.part().x, self.part().x.columns_among(places));
        let Some(mut copy) = self.copy() else { return Some(job(x, columns)) };
        self.part().reads.on_host(x.rows * copy.lacks(columns).len());
        let (matrix, lines) = copy.holding(x, columns);
        Some(job(matrix, &lines))
    }

    /// This rank's share of A·x, from its own entries of x.
    pub(super) fn forward_by_picking(&self, x: &[f64]) -> Option<Vec<f64>> {
        let places = self.can_screen().then(|| nonzeros(x))?;
        self.pick(&places, |matrix, lines| {
            design::forward_from(self.part(), &places, matrix, lines, x)
        })
    }

    /// The entries of Aᵀ·u at these ascending features, in f64.
    pub fn apply_transposed_at(&self, features: &[u32], u: &[f64]) -> Result<Vec<f64>> {
        let ((own, places), mut all) = (self.own_among(features), vec![0.0; features.len()]);
        let picked = self.pick(&places, |matrix, lines| {
            design::transposed_from(self.part(), &places, matrix, lines, u)
        });
        let exact =
            picked.unwrap_or_else(|| gather(&design::transposed(&[(self.part(), u)])[0], &places));
        scatter(&mut all, &own, &exact);
        self.ranks.sum(Ok(all), features.len())
    }
}
