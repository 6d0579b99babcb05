//! Exact products that read only some columns, for a proof whose other columns are screened, and
//! for a method that works on a support.
//!
//! In a dense row, each entry that is picked costs a cache line. So the host keeps a copy by columns
//! of those that it has needed. Along a path, and from fold to fold, few are new.

use std::sync::{Arc, PoisonError, RwLockReadGuard};

use faer::Mat;

use super::Operator;
use crate::backend::cpu::design;
use crate::backend::cpu::directions::{are_scattered, by_columns};
use crate::backend::cpu::picked::Picked;
use crate::backend::cpu::screen::Screen;
use crate::error::Result;
use crate::problem::columns::ColumnCopy;
use crate::problem::matrix::Matrix;
use crate::shard::resident::Resident;
use crate::sparse::Csr;
use crate::vector::{gather, nonzeros, scatter};

/// What a column costs, in columns of a full pass: to pick out of the rows, and to read and sum.
const PICKING_COST: usize = 6;
const READING_COST: usize = 2;
/// Directions on more than this share of the columns read X itself, since they skip little of it.
const MAX_DIRECTIONS_SHARE: f64 = 0.35;

impl Operator<'_> {
    /// Readies a whole operator on a dense X for many reads of some columns. With `screen`, the CPU
    /// also gets a copy to screen the others with.
    pub fn prepare_picking(&mut self, resident: &Resident, screen: bool) {
        let (a, features) = (&*self.whole, &self.features);
        let columns = a.x.columns_among(features);
        self.picked = a.x.by_rows.then(|| resident.picked.get(columns, Arc::default));
        if screen {
            self.screen = resident.screen.get(columns, || Arc::new(Screen::new(a)));
        }
    }

    /// How many columns it can then read together. 0 for a sparse X.
    pub fn picking_capacity(&self) -> usize {
        match &*self.whole.x {
            x if x.is_sparse() => 0,
            x if x.by_rows => ColumnCopy::capacity(x),
            x => x.columns,
        }
    }

    fn copy(&self) -> Option<RwLockReadGuard<'_, ColumnCopy>> {
        self.picked.as_ref().map(|copy| copy.read().unwrap_or_else(PoisonError::into_inner))
    }

    /// Whether reading these of this rank's features, by their places, beats a pass over all.
    fn can_pick(&self, places: &[u32]) -> bool {
        if !self.can_screen() {
            return false;
        }
        let (x, columns) = (&self.part().x, self.part().x.columns_among(places));
        // The CPU's folds run side by side, and no fit may depend on what another has copied by now.
        let new = match x.by_rows && self.screen.is_none() {
            true => self.copy().map(|copy| copy.lacks(columns).len()),
            false => Some(0),
        };
        new.is_some_and(|new| PICKING_COST * new + READING_COST * columns.len() <= x.columns)
    }

    /// The same for ascending features of any rank. All ranks get the same answer.
    pub fn gains_by_picking(&self, features: &[u32]) -> Result<bool> {
        Ok(!self
            .placement
            .ranks
            .any(!self.can_pick(&self.own_among(features).1) && self.part().x.columns > 0)?)
    }

    /// Runs `job` on A at these of this rank's features, by their places. X must be stored by columns,
    /// or have a copy that is.
    fn pick<R>(&self, features: &[u32], job: impl FnOnce(Picked<'_>) -> R) -> R {
        let a = self.part();
        let columns =
            Vec::from_iter(features.iter().copied().filter(|&j| (j as usize) < a.x.columns));
        self.with_lines(&columns, |matrix, lines| job(Picked { a, features, matrix, lines }))
    }

    /// Runs `job` on a matrix that is stored by columns, and the lines of these columns in it.
    fn with_lines<R>(&self, columns: &[u32], job: impl FnOnce(&Matrix<'_>, &[u32]) -> R) -> R {
        let a = self.part();
        let Some(copy) = &self.picked else { return job(&a.x, columns) };
        if let Some((matrix, lines)) = self.copy().as_ref().and_then(|copy| copy.get(columns)) {
            return job(matrix, &lines);
        }
        let mut copy = copy.write().unwrap_or_else(PoisonError::into_inner);
        a.reads.on_host(a.x.rows * copy.lacks(columns).len());
        let (matrix, lines) = copy.holding(&a.x, columns);
        job(matrix, &lines)
    }

    /// This rank's share of A·d for each row d. `None` if their columns are not worth a copy.
    pub(super) fn directions_by_picking(&self, directions: &Csr) -> Option<Mat<f64>> {
        let a = self.picked.as_ref().map(|_| self.part())?;
        let columns = a.x.columns_among(&directions.columns_used()).to_vec();
        let are_few = columns.len() as f64 <= MAX_DIRECTIONS_SHARE * a.x.columns as f64;
        (are_few && are_scattered(&columns)).then(|| {
            let (mut betas, shifts) = a.on_columns(directions);
            self.with_lines(&columns, |matrix, lines| {
                let mut line = vec![0; a.x.columns];
                columns.iter().zip(lines).for_each(|(&j, &own)| line[j as usize] = own);
                (betas.indices, betas.columns) = (gather(&line, &betas.indices), matrix.columns);
                by_columns(a, matrix, &betas, &shifts)
            })
        })
    }

    /// The places of x's nonzeros, if reading those columns beats a pass over all.
    fn few_nonzeros(&self, x: &[f64]) -> Option<Vec<u32>> {
        self.can_screen().then(|| nonzeros(x)).filter(|places| self.can_pick(places))
    }

    /// This rank's share of A·x, from its own entries of x. `None` if a pass over all columns costs less.
    pub(super) fn forward_by_picking(&self, x: &[f64]) -> Option<Vec<f64>> {
        let places = self.few_nonzeros(x)?;
        Some(self.apply_at(&places, &gather(x, &places)))
    }

    /// The same without the rows' weights.
    pub(super) fn predict_by_picking(&self, x: &[f64]) -> Option<Vec<f64>> {
        let places = self.few_nonzeros(x)?;
        Some(self.pick(&places, |picked| picked.predict(&gather(x, &places))))
    }

    /// A·x for the x of these features alone. Like the next two, it is for an operator that is
    /// [prepared](Self::prepare_picking), and the features may be in any order.
    pub fn apply_at(&self, features: &[u32], x: &[f64]) -> Vec<f64> {
        self.pick(features, |picked| picked.forward(x))
    }

    /// Aᵀ·u for each u, feature by feature.
    pub fn apply_transposed_at(&self, features: &[u32], us: &[&[f64]]) -> Vec<f64> {
        self.pick(features, |picked| picked.transposed(us))
    }

    /// The columns of A, written out.
    pub fn columns(&self, features: &[u32]) -> Vec<Vec<f64>> {
        self.pick(features, |picked| picked.columns())
    }

    /// In f64, A·x where x is zero but at these ascending features, and the entries of Aᵀ·u there.
    pub fn apply_both_at(
        &self,
        features: &[u32],
        x: &[f64],
        u: &[f64],
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        let ((own, places), x) = (self.own_among(features), self.own(x));
        let (eta, exact) = if self.can_pick(&places) {
            self.pick(&places, |picked| picked.both(&gather(&x, &places), u))
        } else {
            let (eta, all) = design::both(self.part(), &x, u);
            (eta, gather(&all, &places))
        };
        let mut all = vec![0.0; features.len()];
        scatter(&mut all, &own, &exact);
        Ok((self.ranks.sum(Ok(eta), u.len())?, self.ranks.sum(Ok(all), features.len())?))
    }
}
