//! The Cholesky factor of a large Gram matrix plus a sparse one, a panel at a time.

use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::traits::RealField;
use faer::traits::math_utils::from_f64;
use faer::{Mat, MatMut, MatRef, Par, Side};
use rayon::prelude::*;

use super::dense::{add_product, column};
use super::gram::{Stop, WIDTH, add_gram, add_outer, zeros};
use super::sparse::Triangle;
use crate::vector::largest;

/// A dense matrix, and the Cholesky factor of its sum with a sparse one.
pub(crate) trait Cholesky: Send {
    /// Makes the dense matrix zero.
    fn clear(&mut self);

    /// Adds `tallᵀ · diag(weights) · tall` to it, unless it is told to `stop`.
    fn add_gram(
        &mut self,
        tall: MatRef<'_, f64>,
        weights: Option<&[f64]>,
        stop: Stop<'_>,
    ) -> Option<()>;

    /// `None` if the sum is not positive definite, or if it is told to `stop`, which it asks after
    /// each panel.
    fn factor(&mut self, sparse: &Triangle, stop: &dyn Fn() -> bool) -> Option<()>;

    /// Solves in place with the last factor.
    fn solve(&self, rhs: &mut [f64]);
}

/// A zero matrix whose entries are kept, and factorised, as T.
pub(crate) fn panels<T: RealField + Copy + Into<f64> + 'static>(size: usize) -> Box<dyn Cholesky> {
    Box::new(Panels::<T> { dense: zeros(size), factor: zeros(size) })
}

struct Panels<T> {
    dense: Vec<Mat<T>>,
    factor: Vec<Mat<T>>,
}

impl<T: RealField + Copy + Into<f64>> Cholesky for Panels<T> {
    fn clear(&mut self) {
        self.dense.iter_mut().for_each(|panel| panel.fill(from_f64(0.0)));
    }

    fn add_gram(
        &mut self,
        tall: MatRef<'_, f64>,
        weights: Option<&[f64]>,
        stop: Stop<'_>,
    ) -> Option<()> {
        add_gram(&mut self.dense, tall, weights, stop)
    }

    fn factor(&mut self, sparse: &Triangle, stop: &dyn Fn() -> bool) -> Option<()> {
        self.factor.par_iter_mut().zip(&self.dense).for_each(|(own, dense)| own.copy_from(dense));
        for entry in &sparse.0 {
            let first = entry.col / WIDTH * WIDTH;
            let sum = &mut self.factor[entry.col / WIDTH][(entry.row - first, entry.col - first)];
            *sum = from_f64((*sum).into() + entry.val);
        }
        let mut rest = &mut self.factor[..];
        while let Some(panel) = rest.split_off_first_mut() {
            let width = panel.ncols();
            let (mut top, mut below) = panel.as_mut().split_at_row_mut(width);
            let root = top.llt(Side::Lower).ok()?;
            top.copy_from(root.L());
            let solve = |part: MatMut<'_, T>| {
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

    fn solve(&self, rhs: &mut [f64]) {
        // It is brought near 1, which f32 can hold.
        let scale = largest(rhs.iter().copied()).max(f64::MIN_POSITIVE);
        let mut values: Vec<T> = rhs.iter().map(|value| from_f64(value / scale)).collect();
        let blocks = self.factor.iter().map(|panel| panel.as_ref().split_at_row(panel.ncols()));
        for (k, (top, below)) in blocks.clone().enumerate() {
            let (own, later) = values[k * WIDTH..].split_at_mut(top.ncols());
            solve_lower_triangular_in_place(top, column(own), Par::Seq);
            add_product(later, -1.0, below, own);
        }
        for (k, (top, below)) in blocks.enumerate().rev() {
            let (own, later) = values[k * WIDTH..].split_at_mut(top.ncols());
            add_product(own, -1.0, below.transpose(), later);
            solve_upper_triangular_in_place(top.transpose(), column(own), Par::Seq);
        }
        rhs.iter_mut().zip(values).for_each(|(out, value)| *out = scale * value.into());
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
        let factor = |stop| panels::<f64>(size).factor(&identity, &|| stop);
        assert_eq!([factor(true), factor(false)], [None, Some(())]);
    }

    #[test]
    fn a_system_of_several_panels_is_solved_to_its_precision() {
        let size = 2 * WIDTH + 37;
        let tall = Mat::from_fn(size, 20, |i, j| ((i * i + 7 * j * i) as f64).sin());
        for (mut matrix, error) in [(panels::<f64>(size), 1e-10), (panels::<f32>(size), 1e-3)] {
            matrix.add_gram(tall.transpose(), None, &|| false).unwrap();
            let (mut sparse, mut whole) = (Triangle::default(), &tall * tall.transpose());
            for (i, j, value) in (0..size).flat_map(|i| [(i, i, 3.0), (i, i / 2, 0.5)]) {
                sparse.add(i, j, value);
                whole[(i, j)] += value;
                whole[(j, i)] = whole[(i, j)];
            }
            let truth: Vec<f64> = (0..size).map(|i| 1e-60 * (i as f64).cos()).collect();
            let mut solved = Vec::from_iter((whole * ColRef::from_slice(&truth)).iter().copied());
            assert!(matrix.factor(&sparse, &|| true).is_none());
            matrix.factor(&sparse, &|| false).unwrap();
            matrix.solve(&mut solved);
            assert!(solved.iter().zip(&truth).all(|(a, b)| (a - b).abs() < 1e-60 * error));

            sparse.add(size - 1, size - 1, -100.0);
            assert!(matrix.factor(&sparse, &|| false).is_none());
        }
    }
}
