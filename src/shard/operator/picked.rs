//! Exact products that read only some columns, for a proof whose other columns are screened, and
//! for a method that works on a support.
//!
//! In a dense row, each entry that is picked costs a cache line. So the host keeps a copy by columns
//! of those that it has needed. Along a path, and from fold to fold, few are new.

use std::sync::{Arc, PoisonError, RwLockReadGuard};

use faer::Mat;

use super::{Operand, Operator};
use crate::backend::cpu::directions::{are_scattered, by_columns};
use crate::backend::cpu::picked::Picked;
use crate::backend::cpu::screen::Screen;
use crate::error::Result;
use crate::problem::columns::ColumnCopy;
use crate::problem::matrix::Matrix;
use crate::shard::resident::Resident;
use crate::sparse::Csr;
use crate::vector::{gather, interleave, nonzeros, places_in, scatter, split_columns, which};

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

    /// The same for ascending columns of any rank. All ranks get the same answer.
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

    /// This rank's share of A·x for one operator's sides, from its own entries of them, with or without
    /// the rows' weights. `None` if a pass over all columns costs less.
    pub(super) fn forward_by_picking(
        sides: &[Operand<'_, '_>],
        weighted: bool,
    ) -> Option<Vec<Vec<f64>>> {
        let a = Some(sides[0].0).filter(|a| a.can_screen())?;
        let mut places = Vec::from_iter(sides.iter().flat_map(|(_, x)| nonzeros(x)));
        places.sort();
        places.dedup();
        let xs = a
            .can_pick(&places)
            .then(|| Vec::from_iter(sides.iter().map(|(_, x)| gather(x, &places))))?;
        let xs = Vec::from_iter(xs.iter().map(Vec::as_slice));
        Some(a.pick(
            &places,
            |picked| if weighted { picked.forward(&xs) } else { picked.predict(&xs) },
        ))
    }

    /// Per response: where its features lie among these, and their columns.
    fn by_response(&self, features: &[u32]) -> impl Iterator<Item = (Vec<u32>, Vec<u32>)> {
        let k = self.responses as u32;
        (0..k).map(move |c| {
            let places = which(features.len(), |at| features[at] % k == c);
            let columns = places.iter().map(|&at| features[at as usize] / k).collect();
            (places, columns)
        })
    }

    /// A·x for the x of these features alone. Like the next two, it is for an operator that is
    /// [prepared](Self::prepare_picking), and the features may be in any order.
    pub fn apply_at(&self, features: &[u32], x: &[f64]) -> Vec<f64> {
        let each = self.by_response(features).flat_map(|(places, columns)| {
            self.pick(&columns, |picked| picked.forward(&[&gather(x, &places)]))
        });
        interleave(each.collect())
    }

    /// Aᵀ·u for each u, feature by feature.
    pub fn apply_transposed_at(&self, features: &[u32], us: &[&[f64]]) -> Vec<f64> {
        if self.responses == 1 {
            return self.pick(features, |picked| picked.transposed(us));
        }
        let sides = Vec::from_iter(us.iter().map(|u| split_columns(u, self.responses)));
        let mut out = vec![0.0; features.len() * us.len()];
        for (c, (places, columns)) in self.by_response(features).enumerate() {
            let own = Vec::from_iter(sides.iter().map(|sides| &sides[c][..]));
            let products = self.pick(&columns, |picked| picked.transposed(&own));
            scatter(&mut out, &places_in(&places, us.len()), &products);
        }
        out
    }

    /// The columns of A, written out.
    pub fn columns(&self, features: &[u32]) -> Vec<Vec<f64>> {
        let k = self.responses;
        let columns = Vec::from_iter(features.iter().map(|&j| j / k as u32));
        let mut columns = self.pick(&columns, |picked| picked.columns());
        for (column, &j) in columns.iter_mut().zip(features).filter(|_| k > 1) {
            let own = std::mem::replace(column, vec![0.0; k * column.len()]);
            column.chunks_mut(k).zip(own).for_each(|(row, entry)| row[j as usize % k] = entry);
        }
        columns
    }

    /// In f64, A·x where x is zero but in these ascending columns, and the entries of Aᵀ·u there.
    pub fn apply_both_at(
        &self,
        columns: &[u32],
        x: &[f64],
        u: &[f64],
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        let ((own, places), k) = (self.own_among(columns), self.responses);
        let (eta, exact) = if self.can_pick(&places) {
            let x = gather(x, &places_in(&gather(columns, &own), k));
            self.pick(&places, |picked| picked.both(&x, u))
        } else {
            let (eta, all) = self.own_both(x, u);
            (eta, gather(&all, &places_in(&places, k)))
        };
        let mut all = vec![0.0; k * columns.len()];
        scatter(&mut all, &places_in(&own, k), &exact);
        Ok((self.ranks.sum(Ok(eta), u.len())?, self.ranks.sum(Ok(all), k * columns.len())?))
    }
}
