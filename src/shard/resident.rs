//! What one call keeps of X, so that its path and its folds upload or copy it only once.

use std::sync::{Arc, Mutex, PoisonError, RwLock};

use crate::backend::cpu::screen::Screen;
use crate::backend::gpu::design::Design;
use crate::problem::columns::ColumnCopy;
use crate::problem::linear::Reads;
use crate::problem::matrix::Matrix;

#[derive(Default)]
pub(crate) struct Resident {
    pub reads: Arc<Reads>,
    /// Each GPU's share.
    pub(super) on_gpus: Arc<Cached<Vec<Arc<Design>>>>,
    /// A sparse X by columns, since the proofs for GPUs read only some.
    pub(super) by_columns: Cached<Matrix<'static>>,
    /// X with some columns centred, and what was taken from each, if any has a huge mean.
    pub(super) centred: Cached<Option<(Arc<Matrix<'static>>, Vec<f64>)>>,
    /// The columns of a dense X that those proofs have read.
    pub(super) picked: Cached<RwLock<ColumnCopy>>,
    /// The copy with which the CPU screens.
    pub(super) screen: Cached<Option<Screen>>,
}

/// Something made from some features of X. A fit at λ = 0 may be split otherwise, and replace it.
pub(crate) struct Cached<T>(Mutex<Option<(Vec<u32>, Arc<T>)>>);

impl<T> Default for Cached<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T> Cached<T> {
    pub fn get(&self, features: &[u32], make: impl FnOnce() -> Arc<T>) -> Arc<T> {
        let mut held = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        held.take_if(|(own, _)| own != features);
        held.get_or_insert_with(|| (features.to_vec(), make())).1.clone()
    }
}
