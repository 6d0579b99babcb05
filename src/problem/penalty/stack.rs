//! What the penalties of a problem add up to: rows of K, ℓ1 weights and latent groups.

use crate::problem::form::{Block, Norm, Outer};
use crate::problem::scalar::Scalar;
use crate::sparse::Csr;

/// Rows of K with their share of h, as penalties add them.
pub(crate) struct Rows {
    pub k: Csr,
    pub h: Outer,
}

impl Rows {
    pub fn new(columns: usize) -> Self {
        Self { k: Csr::new(columns), h: Outer::default() }
    }

    /// Adds `weight · |row · β|`.
    pub fn absolute(&mut self, weight: f64, row: impl IntoIterator<Item = (usize, f64)>) {
        self.block(weight, Norm::Q(2.0), [row]);
    }

    /// Adds `weight · ‖rows · β‖`.
    pub fn block<R>(&mut self, weight: f64, norm: Norm, rows: impl IntoIterator<Item = R>)
    where
        R: IntoIterator<Item = (usize, f64)>,
    {
        if weight > 0.0 {
            let start = self.k.rows();
            rows.into_iter().for_each(|row| self.k.push(row));
            self.h.weights.resize(self.k.rows(), weight);
            if self.k.rows() > start + 1 {
                self.h.blocks.push(Block { rows: start..self.k.rows(), norm });
            }
        }
    }

    /// Adds a ridge or bounds on `row · β`.
    pub fn scalar(&mut self, scalar: Scalar, row: impl IntoIterator<Item = (usize, f64)>) {
        self.h.scalars.resize(self.k.rows(), Scalar::PINNED);
        self.h.scalars.push(scalar);
        self.h.weights.push(0.0);
        self.k.push(row);
    }
}

/// The members and weight of each latent group, and their exponent.
pub(crate) type Latent = (Vec<(Vec<usize>, f64)>, f64);

pub(crate) struct Stack {
    pub rows: Rows,
    /// The ℓ1 weight of each column.
    pub l1: Vec<f64>,
    pub latent: Vec<Latent>,
}

impl Stack {
    pub fn columns(&self) -> usize {
        self.l1.len()
    }
}
