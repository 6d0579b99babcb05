//! The paper's h(Kx) for any sparse K, and the penalties that are plain cases of it.

use sprs::CsMatView;

use super::differences::{check_shape, shape_text};
use super::stack::Stack;
use super::term::{Penalty, Term};
use crate::error::{Result, check_weight, ensure};
use crate::problem::form::Norm;
use crate::problem::penalty::stack::Scope;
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
struct Nuclear(Option<[usize; 2]>);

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
        Self::new(Nuclear(Some([height, width])))
    }

    /// The nuclear norm of β as a matrix of features by responses or classes.
    pub fn reduced_rank() -> Self {
        Self::new(Nuclear(None))
    }
}

impl Term for General {
    fn describe(&self) -> (&'static str, String) {
        (self.name, format!("{} rows", self.shape.0))
    }

    fn check(&self, scope: Scope<'_>, _: &mut Vec<String>) -> Result<()> {
        let ((rows, width), columns) = (self.shape, scope.columns);
        ensure!(
            width == columns || width == scope.count(),
            "the penalty matrix has {width} columns but X has {columns}"
        );
        for &j in self.k.iter().flat_map(|k| &k.indices).filter(|_| width == columns) {
            ensure!(
                scope.is_penalised(j as usize),
                "the penalty matrix has an entry in column {} (counting from 1), which is to be unpenalised",
                j + 1
            );
        }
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

    fn lower(&self, weight: f64, stack: &mut Stack<'_>) {
        let Some(k) = &self.k else { return };
        let (mut first, penalised) = (0, stack.scope.penalised());
        let column = |j: usize| if k.columns == penalised.len() { penalised[j] } else { j };
        let row = |i| k.row(i).map(|(j, v)| (column(j), v));
        for block in &self.blocks {
            let (rows, weight) = ((first..first + block.rows).map(row), weight * block.weight);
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
        ("nuclear", self.0.map_or("features by responses".into(), |shape| shape_text(&shape)))
    }

    fn check(&self, scope: Scope<'_>, _: &mut Vec<String>) -> Result<()> {
        ensure!(
            self.0.is_some() || scope.responses > 1,
            "the nuclear norm needs a shape, unless there are several responses or classes"
        );
        self.0.map_or(Ok(()), |shape| check_shape(&shape, scope))
    }

    #[cfg(feature = "plot")]
    fn shape(&self) -> Option<&[usize]> {
        self.0.as_ref().map(|sides| &sides[..])
    }

    fn lower(&self, weight: f64, stack: &mut Stack<'_>) {
        let columns = stack.scope.penalised();
        match self.0 {
            Some([_, width]) => stack.rows.block(
                weight,
                Norm::Nuclear(width),
                columns.into_iter().map(|j| [(j, 1.0)]),
            ),
            None => stack.rows.group(weight, Norm::Nuclear(stack.scope.responses), columns),
        }
    }
}
