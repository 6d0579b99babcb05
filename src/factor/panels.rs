//! A large symmetric matrix as panels of its lower triangle. Against one square matrix, that halves
//! the memory, and gives each of the caller's threads a panel to work on.

use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Accum, Mat, MatMut, MatRef, Par, Side};
use rayon::prelude::*;

use super::dense::column;
use super::sparse::Triangle;

const WIDTH: usize = 384;

/// Panel k holds `WIDTH` columns from `k · WIDTH`, from the diagonal block down.
#[derive(Clone)]
pub(crate) struct Panels(Vec<Mat<f64>>);

/// `panels += factor · tall · tallᵀ`, where `tall` has the rows of the first of them.
fn add_outer(panels: &mut [Mat<f64>], factor: f64, tall: MatRef<'_, f64>) {
    panels.par_iter_mut().with_max_len(1).enumerate().for_each(|(k, panel)| {
        let below = tall.get(k * WIDTH.., ..);
        let top = below.get(..panel.ncols(), ..);
        matmul(panel, Accum::Add, below, top.transpose(), factor, Par::Seq);
    });
}

impl Panels {
    pub fn zeros(size: usize) -> Self {
        let panel = |first: usize| Mat::zeros(size - first, WIDTH.min(size - first));
        Self((0..size).step_by(WIDTH).map(panel).collect())
    }

    /// Adds `tall · tallᵀ`.
    pub fn add_outer(&mut self, tall: MatRef<'_, f64>) {
        add_outer(&mut self.0, 1.0, tall);
    }

    /// Becomes the Cholesky factor of `dense + sparse`. `None` if that is not positive definite, or
    /// if it is told to `stop`, which it asks after each panel.
    pub fn factor(
        &mut self,
        dense: &Self,
        sparse: &Triangle,
        stop: impl Fn() -> bool,
    ) -> Option<()> {
        self.0.par_iter_mut().zip(&dense.0).for_each(|(own, dense)| own.copy_from(dense));
        for entry in &sparse.0 {
            let first = entry.col / WIDTH * WIDTH;
            self.0[entry.col / WIDTH][(entry.row - first, entry.col - first)] += entry.val;
        }
        let mut rest = &mut self.0[..];
        while let Some(panel) = rest.split_off_first_mut() {
            let width = panel.ncols();
            let (mut top, mut below) = panel.as_mut().split_at_row_mut(width);
            let root = top.llt(Side::Lower).ok()?;
            top.copy_from(root.L());
            let solve = |part: MatMut<'_, f64>| {
                solve_lower_triangular_in_place(root.L(), part.transpose_mut(), Par::Seq);
            };
            let half = below.nrows() / 2;
            let (first, second) = below.as_mut().split_at_row_mut(half);
            rayon::join(|| solve(first), || solve(second));
            add_outer(rest, -1.0, below.as_ref());
            if !rest.is_empty() && stop() {
                return None;
            }
        }
        Some(())
    }

    /// Solves in place, once it is a factor.
    pub fn solve(&self, rhs: &mut [f64]) {
        let blocks = self.0.iter().map(|panel| panel.as_ref().split_at_row(panel.ncols()));
        for (k, (top, below)) in blocks.clone().enumerate() {
            let (own, later) = rhs[k * WIDTH..].split_at_mut(top.ncols());
            solve_lower_triangular_in_place(top, column(own), Par::Seq);
            matmul(column(later), Accum::Add, below, column(own), -1.0, Par::Seq);
        }
        for (k, (top, below)) in blocks.enumerate().rev() {
            let (own, later) = rhs[k * WIDTH..].split_at_mut(top.ncols());
            matmul(column(own), Accum::Add, below.transpose(), column(later), -1.0, Par::Seq);
            solve_upper_triangular_in_place(top.transpose(), column(own), Par::Seq);
        }
    }
}

#[cfg(test)]
mod tests {
    use faer::ColRef;

    use super::*;

    #[test]
    fn a_factorisation_stops_between_panels() {
        let (size, mut identity) = (WIDTH + 1, Triangle::default());
        (0..size).for_each(|j| identity.add(j, j, 1.0));
        let factor = |stop| Panels::zeros(size).factor(&Panels::zeros(size), &identity, || stop);
        assert_eq!([factor(true), factor(false)], [None, Some(())]);
    }

    #[test]
    fn a_system_of_several_panels_is_solved() {
        let size = 2 * WIDTH + 37;
        let tall = Mat::from_fn(size, 20, |i, j| ((i * i + 7 * j * i) as f64).sin());
        let (mut dense, mut factor) = (Panels::zeros(size), Panels::zeros(size));
        dense.add_outer(tall.as_ref());
        let (mut sparse, mut whole) = (Triangle::default(), &tall * tall.transpose());
        for (i, j, value) in (0..size).flat_map(|i| [(i, i, 3.0), (i, i / 2, 0.5)]) {
            sparse.add(i, j, value);
            whole[(i, j)] += value;
            whole[(j, i)] = whole[(i, j)];
        }
        let truth: Vec<f64> = (0..size).map(|i| (i as f64).cos()).collect();
        let mut solved: Vec<f64> = (whole * ColRef::from_slice(&truth)).iter().copied().collect();
        assert!(factor.factor(&dense, &sparse, || true).is_none());
        factor.factor(&dense, &sparse, || false).unwrap();
        factor.solve(&mut solved);
        assert!(solved.iter().zip(&truth).all(|(a, b)| (a - b).abs() < 1e-10));

        sparse.add(size - 1, size - 1, -100.0);
        assert!(factor.factor(&dense, &sparse, || false).is_none());
    }
}
