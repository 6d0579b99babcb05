//! The second derivatives of a loss at one point.

use faer::{Mat, MatRef};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;

/// Multiplies a vector of samples in place.
type Product = Box<dyn Fn(&mut [f64]) + Send + Sync>;

pub(crate) enum Curvature {
    Diagonal(Vec<f64>),
    /// A dense matrix, whose product costs about as much as a gradient.
    Coupled(Product),
}

impl Curvature {
    pub fn multiply(&self, v: &mut [f64]) {
        match self {
            Self::Diagonal(diagonal) => v.iter_mut().zip(diagonal).for_each(|(v, d)| *v *= d),
            Self::Coupled(product) => product(v),
        }
    }

    /// Its trace on so many samples, by Hutchinson's estimate with fixed signs. That is exact for a diagonal.
    pub fn trace(&self, len: usize) -> f64 {
        /// A coupled loss has little off its diagonal, so these leave an error below one.
        const PROBES: usize = 32;
        let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
        let mut probe = || {
            let signs = Vec::from_iter((0..len).map(|_| if random.random() { 1.0 } else { -1.0 }));
            let mut product = signs.clone();
            self.multiply(&mut product);
            crate::vector::dot(&signs, &product)
        };
        (0..PROBES).map(|_| probe()).sum::<f64>() / PROBES as f64
    }

    /// AᵀHA. `None` if it is told to `stop`.
    pub fn gram(&self, a: MatRef<'_, f64>, stop: &(dyn Fn() -> bool + Sync)) -> Option<Mat<f64>> {
        /// The columns of HA that one task holds.
        const BLOCK: usize = 64;
        if let Self::Diagonal(diagonal) = self {
            return crate::factor::gram(a, Some(diagonal), stop);
        }
        let block = |first: usize| {
            let mut own = a.subcols(first, BLOCK.min(a.ncols() - first)).to_owned();
            (0..own.ncols()).for_each(|j| self.multiply(own.col_as_slice_mut(j)));
            (!stop()).then(|| a.transpose() * own)
        };
        let blocks: Vec<_> =
            (0..a.ncols()).into_par_iter().step_by(BLOCK).map(block).collect::<Option<_>>()?;
        Some(Mat::from_fn(a.ncols(), a.ncols(), |i, j| blocks[j / BLOCK][(i, j % BLOCK)]))
    }
}
