//! The processes of a run. Each runs the same steps on the same host data, and they meet only in
//! `gather`, where the error of one becomes the error of all.

use std::fmt::Debug;
use std::sync::Arc;

use crate::error::{Error, Result};

pub(crate) trait Transport: Debug + Send + Sync {
    /// This process's number, and how many there are.
    fn place(&self) -> (usize, usize);

    /// Every rank's values in the order of the ranks, or the first error among them.
    fn gather(&self, mine: Result<Vec<f64>>) -> Result<Vec<f64>>;
}

/// The default is a single process.
#[derive(Clone, Debug, Default)]
pub(crate) struct Ranks(pub Option<Arc<dyn Transport>>);

impl Ranks {
    pub fn rank(&self) -> usize {
        self.0.as_ref().map_or(0, |transport| transport.place().0)
    }

    pub fn count(&self) -> usize {
        self.0.as_ref().map_or(1, |transport| transport.place().1)
    }

    /// Gathers values whose total count every rank knows.
    pub fn gather(&self, mine: Result<Vec<f64>>, total: usize) -> Result<Vec<f64>> {
        let all = self.gather_any(mine)?;
        if all.len() != total {
            return Err(Error::device(
                "MPI",
                "the ranks are out of step; do they run the same command on the same files?",
            ));
        }
        Ok(all)
    }

    pub fn gather_any(&self, mine: Result<Vec<f64>>) -> Result<Vec<f64>> {
        match &self.0 {
            Some(transport) => transport.gather(mine),
            None => mine,
        }
    }

    /// Adds up equally long vectors in the order of the ranks, so that all get the same bits.
    pub fn sum(&self, mine: Result<Vec<f64>>, len: usize) -> Result<Vec<f64>> {
        let mut all = self.gather(mine, len * self.count())?;
        let (sum, others) = all.split_at_mut(len);
        others.chunks(len.max(1)).for_each(|other| crate::vector::add(sum, 1.0, other));
        all.truncate(len);
        Ok(all)
    }

    /// This rank's own result, unless any rank has failed.
    pub fn all_succeed<T>(&self, mine: Result<T>) -> Result<T> {
        match mine {
            Ok(value) => self.gather(Ok(Vec::new()), 0).map(|_| value),
            Err(fault) => Err(self
                .gather(Err(fault), 0)
                .err()
                .unwrap_or_else(|| Error::device("MPI", "a rank failed"))),
        }
    }

    /// Whether any rank says yes.
    pub fn any(&self, mine: bool) -> Result<bool> {
        Ok(self.sum(Ok(vec![f64::from(mine)]), 1)?[0] > 0.0)
    }

    /// Rank 0's vector, of any length. The others send nothing.
    pub fn broadcast(&self, mine: Vec<f64>) -> Result<Vec<f64>> {
        self.gather_any(Ok(if self.rank() == 0 { mine } else { Vec::new() }))
    }

    /// Rank 0's values, for decisions that unlike processors must not make differently.
    pub fn agree<const N: usize>(&self, mine: [f64; N]) -> Result<[f64; N]> {
        let all = self.gather(Ok(mine.to_vec()), N * self.count())?;
        Ok(std::array::from_fn(|i| all[i]))
    }
}
