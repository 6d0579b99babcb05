//! Differences along a line or a grid.

use super::stack::Stack;
use super::term::{Penalty, Term};
use crate::error::{Result, ensure};
use crate::problem::differences::{self, Differences, Edges, Trend};
use crate::problem::form::Norm;
use crate::problem::penalty::stack::Scope;

/// Higher differences amplify rounding past what f64 can certify.
const MAX_ORDER: usize = 10;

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
        Self::new(Trend { order, positions: None })
    }

    /// The same for features at these positions, which must rise or fall throughout. Each
    /// difference but the last is divided by the mean step over the positions that it spans.
    pub fn trend_at(order: usize, positions: impl IntoIterator<Item = f64>) -> Self {
        Self::new(Trend { order, positions: Some(positions.into_iter().collect()) })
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

/// The trend on the penalised columns alone. Its positions may be given for all.
fn within(trend: &Trend, scope: Scope<'_>) -> Trend {
    let all =
        trend.positions.as_ref().filter(|t| t.len() == scope.columns && t.len() > scope.count());
    let own = all.map(|t| scope.penalised().into_iter().map(|j| t[j]).collect());
    Trend { positions: own.or_else(|| trend.positions.clone()), ..*trend }
}

fn check_positions(positions: &[f64], scope: Scope<'_>) -> Result<()> {
    let (count, columns) = (positions.len(), scope.count());
    ensure!(count == columns, "there are {columns} {} but {count} positions", scope.noun());
    for (j, t) in positions.iter().enumerate() {
        ensure!(t.abs() < 1e150, "position {} (counting from 1) is {t:e}", j + 1);
    }
    let direction = positions.last().map_or(1.0, |last| (last - positions[0]).signum());
    for (j, pair) in positions.windows(2).enumerate() {
        ensure!(
            direction * (pair[1] - pair[0]) > 0.0,
            "positions {} and {} (counting from 1) are {} and {}; sort the features by position, \
             and merge any that share one",
            j + 1,
            j + 2,
            pair[0],
            pair[1]
        );
    }
    Ok(())
}

impl Term for Trend {
    fn describe(&self) -> (&'static str, String) {
        match (self.order, &self.positions) {
            (0, _) => ("chain", String::new()),
            (order, None) => ("trend", format!("order {order}")),
            (order, Some(_)) => ("trend", format!("order {order}, with positions")),
        }
    }

    fn check(&self, scope: Scope<'_>, _: &mut Vec<String>) -> Result<()> {
        let order = self.order;
        ensure!(order <= MAX_ORDER, "the trend's order is {order}; the limit is {MAX_ORDER}");
        within(self, scope).positions.map_or(Ok(()), |positions| check_positions(&positions, scope))
    }

    fn lower(&self, weight: f64, stack: &mut Stack<'_>) {
        let trend = within(self, stack.scope);
        for (first, columns) in stack.scope.penalised().windows(self.order + 2).enumerate() {
            stack.rows.absolute(weight, columns.iter().copied().zip(trend.row(first)));
        }
    }

    fn has_knots(&self) -> bool {
        true
    }

    fn knots(&self, scope: Scope<'_>, coefficients: &[f64]) -> Vec<usize> {
        let knots =
            |own: &[f64]| within(self, scope).jumps(own).into_iter().map(|(row, _)| self.knot(row));
        if scope.unpenalised.is_empty() {
            return knots(coefficients).collect();
        }
        let columns = scope.penalised();
        knots(&Vec::from_iter(columns.iter().map(|&j| coefficients[j])))
            .map(|at| columns[at])
            .collect()
    }

    fn differences(&self, columns: usize) -> Option<Differences> {
        match self.order {
            0 => Grid { shape: vec![columns], isotropic: false }.differences(columns),
            order => (columns > order + 1).then(|| Differences::Trend(self.clone())),
        }
    }

    /// The Chebyshev polynomials up to the trend's order.
    fn null_space(&self, scope: Scope<'_>) -> Option<Vec<Vec<f64>>> {
        let (columns, positions) = (scope.count(), within(self, scope).positions);
        if !(1..columns).contains(&self.order) {
            return None;
        }
        let at = |j: usize| positions.as_ref().map_or(j as f64, |t| t[j] - t[0]);
        let place = |j: usize| 2.0 * at(j) / at(columns - 1) - 1.0;
        let mut basis = vec![vec![1.0; columns], (0..columns).map(place).collect()];
        for degree in 2..=self.order {
            let next = |j| 2.0 * place(j) * basis[degree - 1][j] - basis[degree - 2][j];
            basis.push((0..columns).map(next).collect());
        }
        Some(basis)
    }
}

pub(super) fn shape_text(shape: &[usize]) -> String {
    shape.iter().map(usize::to_string).collect::<Vec<_>>().join("x")
}

pub(super) fn check_shape(shape: &[usize], scope: Scope<'_>) -> Result<()> {
    let cells = shape.iter().try_fold(1usize, |cells, &side| cells.checked_mul(side));
    let (text, columns, noun) = (shape_text(shape), scope.count(), scope.noun());
    ensure!(
        cells == Some(columns),
        "the shape {text} does not have one cell for each of the {columns} {noun}"
    );
    Ok(())
}

impl Term for Grid {
    fn describe(&self) -> (&'static str, String) {
        ("grid", shape_text(&self.shape) + if self.isotropic { ", isotropic" } else { "" })
    }

    fn check(&self, scope: Scope<'_>, _: &mut Vec<String>) -> Result<()> {
        check_shape(&self.shape, scope)
    }

    #[cfg(feature = "plot")]
    fn shape(&self) -> Option<&[usize]> {
        Some(&self.shape)
    }

    fn differences(&self, _: usize) -> Option<Differences> {
        let grid = differences::Grid::new(&self.shape, self.isotropic)?;
        Some(Differences::Edges(Edges::Grid(grid).into()))
    }

    fn lower(&self, weight: f64, stack: &mut Stack<'_>) {
        let columns = stack.scope.penalised();
        for cell in 0..columns.len() {
            let mut stride = 1;
            let differences = self.shape.iter().rev().filter_map(|&side| {
                let step = stride;
                stride *= side;
                (cell / step % side + 1 < side)
                    .then(|| [(columns[cell], -1.0), (columns[cell + step], 1.0)])
            });
            if self.isotropic {
                stack.rows.block(weight, Norm::Q(2.0), differences);
            } else {
                differences.for_each(|row| stack.rows.absolute(weight, row));
            }
        }
    }
}
