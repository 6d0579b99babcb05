//! Differences along a line or a grid.

use super::stack::Stack;
use super::term::{Penalty, Term};
use crate::error::{Result, ensure};
use crate::problem::form::Norm;

/// Higher differences amplify rounding past what f64 can certify.
const MAX_ORDER: usize = 10;

#[derive(Debug)]
struct Trend(usize);

#[derive(Debug)]
struct Grid {
    shape: Vec<usize>,
    isotropic: bool,
}

impl Penalty {
    /// Σ |βⱼ₊₁ − βⱼ|.
    pub fn chain() -> Self {
        Self::trend(0)
    }

    /// The ℓ1 norm of the differences of order `order + 1`, for piecewise polynomials.
    pub fn trend(order: usize) -> Self {
        Self::new(Trend(order))
    }

    /// The anisotropic total variation of β as a row-major array of this shape.
    pub fn grid(shape: &[usize]) -> Self {
        Self::new(Grid { shape: shape.to_vec(), isotropic: false })
    }

    /// The isotropic total variation: the sum over cells of the ℓ2 norm of the forward differences.
    pub fn isotropic_grid(shape: &[usize]) -> Self {
        Self::new(Grid { shape: shape.to_vec(), isotropic: true })
    }
}

impl Term for Trend {
    fn describe(&self) -> (&'static str, String) {
        if self.0 == 0 { ("chain", String::new()) } else { ("trend", format!("order {}", self.0)) }
    }

    fn check(&self, _: usize, _: &mut Vec<String>) -> Result<()> {
        ensure!(self.0 <= MAX_ORDER, "the trend's order is {}; the limit is {MAX_ORDER}", self.0);
        Ok(())
    }

    fn lower(&self, weight: f64, stack: &mut Stack) {
        let mut stencil = vec![1.0];
        for _ in 0..=self.0 {
            stencil.insert(0, 0.0);
            (1..stencil.len()).for_each(|i| stencil[i - 1] -= stencil[i]);
        }
        for first in 0..stack.columns().saturating_sub(self.0 + 1) {
            stack.rows.absolute(weight, (first..).zip(stencil.iter().copied()));
        }
    }

    /// The Chebyshev polynomials up to the trend's order.
    fn null_space(&self, columns: usize) -> Option<Vec<Vec<f64>>> {
        let place = |j: usize| (2 * j + 1) as f64 / columns as f64 - 1.0;
        let mut basis = vec![vec![1.0; columns], (0..columns).map(place).collect()];
        for degree in 2..=self.0 {
            let next = |j| 2.0 * place(j) * basis[degree - 1][j] - basis[degree - 2][j];
            basis.push((0..columns).map(next).collect());
        }
        (self.0 > 0 && self.0 < columns).then_some(basis)
    }
}

pub(super) fn shape_text(shape: &[usize]) -> String {
    shape.iter().map(usize::to_string).collect::<Vec<_>>().join("x")
}

pub(super) fn check_shape(shape: &[usize], columns: usize) -> Result<()> {
    let cells = shape.iter().try_fold(1usize, |cells, &side| cells.checked_mul(side));
    let text = shape_text(shape);
    ensure!(
        cells == Some(columns),
        "the shape {text} does not have one cell for each of the {columns} features"
    );
    Ok(())
}

impl Term for Grid {
    fn describe(&self) -> (&'static str, String) {
        ("grid", shape_text(&self.shape) + if self.isotropic { ", isotropic" } else { "" })
    }

    fn check(&self, columns: usize, _: &mut Vec<String>) -> Result<()> {
        check_shape(&self.shape, columns)
    }

    fn lower(&self, weight: f64, stack: &mut Stack) {
        for cell in 0..stack.columns() {
            let mut stride = 1;
            let differences = self.shape.iter().rev().filter_map(|&side| {
                let step = stride;
                stride *= side;
                (cell / step % side + 1 < side).then_some([(cell, -1.0), (cell + step, 1.0)])
            });
            if self.isotropic {
                stack.rows.block(weight, Norm::Q(2.0), differences);
            } else {
                differences.for_each(|row| stack.rows.absolute(weight, row));
            }
        }
    }
}
