//! The paper's h(Kx) for any sparse K, and the penalties that are plain cases of it.

use sprs::CsMatView;

use super::differences::{check_shape, shape_text};
use super::stack::Stack;
use super::term::{Penalty, Term};
use crate::error::{Result, check_weight, ensure};
use crate::problem::form::Norm;
use crate::sparse::{Csr, MAX_INDEX};

/// A norm on the next rows of K, for [`Penalty::general`].
#[derive(Clone, Debug)]
#[must_use]
pub struct ProxBlock {
    rows: usize,
    norm: Norm,
    weight: f64,
}

impl ProxBlock {
    /// The ℓq norm of `rows` rows, for q from 1 to infinity.
    pub fn norm(rows: usize, q: f64) -> Self {
        Self { rows, norm: Norm::Q(q), weight: 1.0 }
    }

    /// The nuclear norm of `height · width` rows, read as a row-major matrix.
    pub fn nuclear(height: usize, width: usize) -> Self {
        Self { rows: height.saturating_mul(width), norm: Norm::Nuclear(width), weight: 1.0 }
    }

    /// Multiplies this block's norm; the default is 1.
    pub fn weight(mut self, weight: f64) -> Self {
        self.weight = weight;
        self
    }
}

#[derive(Debug)]
struct General {
    name: &'static str,
    shape: (usize, usize),
    /// `None` if the shape is past the limit.
    k: Option<Csr>,
    blocks: Vec<ProxBlock>,
}

#[derive(Debug)]
struct Nuclear([usize; 2]);

impl General {
    fn new(name: &'static str, k: CsMatView<'_, f64>, blocks: Vec<ProxBlock>) -> Self {
        Self { name, shape: k.shape(), k: Csr::from_sprs(k), blocks }
    }
}

impl Penalty {
    /// h(Kβ), where h sums `blocks` over consecutive rows of `k`.
    pub fn general(k: CsMatView<'_, f64>, blocks: impl IntoIterator<Item = ProxBlock>) -> Self {
        Self::new(General::new("general", k, blocks.into_iter().collect()))
    }

    /// ‖Dβ‖₁, the generalized lasso.
    pub fn matrix(d: CsMatView<'_, f64>) -> Self {
        Self::new(General::new("matrix", d, vec![ProxBlock::norm(d.rows(), 1.0)]))
    }

    /// The nuclear norm of β as a row-major matrix.
    pub fn nuclear(height: usize, width: usize) -> Self {
        Self::new(Nuclear([height, width]))
    }
}

impl Term for General {
    fn describe(&self) -> (&'static str, String) {
        (self.name, format!("{} rows", self.shape.0))
    }

    fn check(&self, columns: usize, _: &mut Vec<String>) -> Result<()> {
        let (rows, width) = self.shape;
        ensure!(width == columns, "the penalty matrix has {width} columns but X has {columns}");
        ensure!(self.k.is_some(), "the penalty matrix has {rows} rows; the limit is {MAX_INDEX}");
        let finite = self.k.iter().flat_map(|k| &k.values).all(|value| value.is_finite());
        ensure!(finite, "the penalty matrix has a missing or infinite value");
        let covered = self.blocks.iter().fold(0usize, |sum, block| sum.saturating_add(block.rows));
        ensure!(
            covered == rows,
            "the penalty matrix has {rows} rows but the blocks have {covered}"
        );
        for (b, block) in self.blocks.iter().enumerate() {
            check_weight(block.weight, format_args!("the weight of block {b}"))?;
            if let Norm::Q(q) = block.norm {
                ensure!(q >= 1.0, "the norm of block {b} is {q}; it must be at least 1");
            }
        }
        Ok(())
    }

    fn lower(&self, weight: f64, stack: &mut Stack) {
        let Some(k) = &self.k else { return };
        let mut first = 0;
        for block in &self.blocks {
            let (rows, weight) =
                ((first..first + block.rows).map(|i| k.row(i)), weight * block.weight);
            if block.norm == Norm::Q(1.0) {
                rows.for_each(|row| stack.rows.absolute(weight, row));
            } else {
                stack.rows.block(weight, block.norm, rows);
            }
            first += block.rows;
        }
    }
}

impl Term for Nuclear {
    fn describe(&self) -> (&'static str, String) {
        ("nuclear", shape_text(&self.0))
    }

    fn check(&self, columns: usize, _: &mut Vec<String>) -> Result<()> {
        check_shape(&self.0, columns)
    }

    fn lower(&self, weight: f64, stack: &mut Stack) {
        let rows = (0..stack.columns()).map(|j| [(j, 1.0)]);
        stack.rows.block(weight, Norm::Nuclear(self.0[1]), rows);
    }
}
