//! X on a device, and products with it.
//!
//! X is stored once, as `B = (X − 1·centreᵀ) · diag(gain)`, centred and scaled in f64 so that f32
//! loses nothing to a large mean. Each fit has a [`View`] of it:
//!
//! ```text
//! A = diag(root) · B · diag(ratio) + root · shiftᵀ
//! ```
//!
//! So the folds of a cross-validation, which differ in weights, centres and gains, share one copy
//! and each read of it.

mod dense;
mod estimate;
mod pieces;
mod product;
mod sparse;
mod view;

use std::sync::{Arc, Mutex};

use super::queue::Queue;
use super::recorder::Recorder;
use crate::problem::linear::Linear;
use crate::problem::matrix::Matrix;
use crate::progress::Interrupt;
use crate::vector::{gather, which};
use dense::Dense;
pub(crate) use estimate::Estimate;
pub(super) use pieces::Direction;
pub(super) use product::{Side, multiply};
use sparse::Sparse;
pub(crate) use view::View;

/// The most right-hand sides that share a read of X. Their sums must fit a thread's registers.
pub(crate) const MAX_SIDES: usize = 8;

enum Storage {
    Dense(Dense),
    Sparse(Sparse),
}

/// Some columns of X, with what is taken from each and what each is then multiplied by.
#[derive(Clone, Copy)]
struct Source<'s> {
    x: &'s Matrix<'s>,
    columns: &'s [u32],
    centre: &'s [f64],
    gain: &'s [f64],
}

pub(crate) struct Design {
    queue: Arc<Queue>,
    storage: Storage,
    rows: usize,
    /// One per stored column.
    centre: Vec<f64>,
    gain: Vec<f64>,
    /// Whether its upload ran to the end. If not, the call is ending and its products are wrong.
    complete: bool,
    scratch: Mutex<product::Scratch>,
}

impl Design {
    /// Uploads the columns among these ascending features of `a`.
    pub fn new(
        queue: &Arc<Queue>,
        a: &Linear<'_>,
        features: &[u32],
        interrupt: &Interrupt,
    ) -> Arc<Self> {
        let (columns, counts) = (a.x.columns_among(features), a.x.entries_by_column());
        // Centring would fill a sparse column, and only a full one can have a mean that dwarfs its spread.
        let centre =
            |&j: &u32| if counts[j as usize] == a.x.rows { a.centre[j as usize] } else { 0.0 };
        // A column that is constant for this fit may vary for another.
        let gain = |&j: &u32| Some(a.gain[j as usize]).filter(|&gain| gain != 0.0).unwrap_or(1.0);
        let (centre, gain) =
            (columns.iter().map(centre).collect(), columns.iter().map(gain).collect());
        a.reads.on_host(columns.iter().map(|&j| counts[j as usize]).sum());
        Self::upload(queue, &a.x, columns, (centre, gain), interrupt)
    }

    fn upload(
        queue: &Arc<Queue>,
        x: &Matrix<'_>,
        columns: &[u32],
        (centre, gain): (Vec<f64>, Vec<f64>),
        interrupt: &Interrupt,
    ) -> Arc<Self> {
        let (recorder, source) =
            (&mut Recorder::new(queue), Source { x, columns, centre: &centre, gain: &gain });
        let storage = match x.is_sparse() {
            true => Storage::Sparse(Sparse::new(recorder, source)),
            false => Storage::Dense(Dense::upload(recorder, source, interrupt)),
        };
        let (queue, complete, scratch) = (queue.clone(), !interrupt.is_due(), Mutex::default());
        Arc::new(Self { queue, storage, rows: x.rows, centre, gain, complete, scratch })
    }

    /// A working set: these ascending columns of its own, which are these `features` of `a`. The
    /// device gathers dense ones. Sparse ones need new tables, so the host sends them.
    pub fn select(&self, columns: &[u32], a: &Linear<'_>, features: &[u32]) -> Arc<Self> {
        let (centre, gain) = (gather(&self.centre, columns), gather(&self.gain, columns));
        let Storage::Dense(dense) = &self.storage else {
            let (copy, all) = (a.select(features, None).x, which(columns.len(), |_| true));
            return Self::upload(&self.queue, &copy, &all, (centre, gain), &Interrupt::default());
        };
        a.reads.on_device(self.rows * columns.len());
        let storage = Storage::Dense(dense.gather(&mut Recorder::new(&self.queue), columns));
        let (queue, scratch) = (self.queue.clone(), Mutex::default());
        Arc::new(Self { queue, storage, centre, gain, scratch, ..*self })
    }

    pub fn columns(&self) -> usize {
        self.gain.len()
    }

    fn entries(&self) -> usize {
        match &self.storage {
            Storage::Dense(_) => self.rows * self.columns(),
            Storage::Sparse(sparse) => sparse.entries,
        }
    }
}
