//! Products with A on some of its features, whose columns a matrix holds as lines.

use rayon::prelude::*;

use super::design::{share, sum_over, with_pass};
use crate::problem::linear::Linear;
use crate::problem::matrix::{Lines, Matrix};
use crate::vector::{dot, interleave, split_columns};

pub(crate) struct Picked<'p> {
    pub a: &'p Linear<'p>,
    /// In any order.
    pub features: &'p [u32],
    /// It is stored by columns, and these `lines` are those of the features but the intercept.
    pub matrix: &'p Matrix<'p>,
    pub lines: &'p [u32],
}

impl Picked<'_> {
    /// The gain of each feature, with its centre unless it is the intercept.
    fn scales(&self) -> impl Iterator<Item = (f64, Option<f64>)> {
        let features = self.features.iter().map(|&j| j as usize);
        features.map(|j| (self.a.gain[j], self.a.centre.get(j).copied()))
    }

    /// The factor of each line of the matrix, and what is added to every row.
    fn expand(&self, x: &[f64]) -> (Vec<f64>, f64) {
        let (mut factors, mut shift) = (vec![0.0; self.matrix.columns], 0.0);
        let mut lines = self.lines.iter();
        for ((gain, centre), x) in self.scales().zip(x) {
            shift -= gain * x * centre.unwrap_or(-1.0);
            centre
                .and_then(|_| lines.next())
                .into_iter()
                .for_each(|&line| factors[line as usize] = gain * x);
        }
        (factors, shift)
    }

    /// The adjoint of `expand`, from the lines' `products` with some vectors that have these sums.
    fn contract(&self, products: &[f64], sums: &[f64]) -> Vec<f64> {
        let (mut products, mut out) = (products.iter(), Vec::new());
        for (gain, centre) in self.scales() {
            out.extend(sums.iter().map(|sum| {
                let product = centre.and_then(|_| products.next()).unwrap_or(&0.0);
                gain * (product - centre.unwrap_or(-1.0) * sum)
            }));
        }
        out
    }

    fn weighted(&self, v: impl IntoIterator<Item = f64>) -> Vec<f64> {
        v.into_iter().zip(&*self.a.root).map(|(v, root)| root * v).collect()
    }

    /// A·x for each x, without the rows' weights.
    pub fn predict(&self, xs: &[&[f64]]) -> Vec<Vec<f64>> {
        let &Self { matrix, lines, .. } = self;
        let (factors, shifts): (Vec<_>, Vec<_>) = xs.iter().map(|x| self.expand(x)).unzip();
        let factors = Vec::from_iter(factors.iter().map(Vec::as_slice));
        let (sums, _) = with_pass(matrix, |pass| {
            self.a.reads.on_host(pass.entries(lines));
            sum_over(matrix, lines, xs.len() * matrix.rows, |lines, sums| {
                pass.add(lines, &factors, sums)
            })
        });
        let sides = sums.chunks(matrix.rows).zip(shifts);
        sides.map(|(sums, shift)| sums.iter().map(|sum| sum + shift).collect()).collect()
    }

    /// A·x for each x.
    pub fn forward(&self, xs: &[&[f64]]) -> Vec<Vec<f64>> {
        self.predict(xs).into_iter().map(|eta| self.weighted(eta)).collect()
    }

    /// Aᵀ·u for each u, feature by feature.
    pub fn transposed(&self, us: &[&[f64]]) -> Vec<f64> {
        let weighted = Vec::from_iter(us.iter().map(|u| self.weighted(u.iter().copied())));
        let sides = Vec::from_iter(weighted.iter().map(Vec::as_slice));
        let (mut products, share) =
            (vec![0.0; us.len() * self.lines.len()], share(self.matrix, self.lines, us.len()));
        let parts = self.lines.par_chunks(share).zip(products.par_chunks_mut(us.len() * share));
        self.a.reads.on_host(with_pass(self.matrix, |pass| {
            parts.map(|(lines, out)| pass.dots(lines, &sides, out)).sum()
        }));
        self.contract(&products, &Vec::from_iter(us.iter().map(|u| dot(u, &self.a.root))))
    }

    /// A·x and Aᵀ·u, in one read. With several responses, which lie side by side, each takes one.
    pub fn both(&self, x: &[f64], u: &[f64]) -> (Vec<f64>, Vec<f64>) {
        if u.len() > self.matrix.rows {
            let sides = [x, u].map(|all| split_columns(all, u.len() / self.matrix.rows));
            let [xs, us] =
                sides.each_ref().map(|sides| Vec::from_iter(sides.iter().map(|side| &side[..])));
            return (interleave(self.forward(&xs)), self.transposed(&us));
        }
        let (&Self { matrix, lines, .. }, (factors, shift)) = (self, self.expand(x));
        let weighted = self.weighted(u.iter().copied());
        let (sums, products) = with_pass(matrix, |pass| {
            self.a.reads.on_host(pass.entries(lines));
            sum_over(matrix, lines, matrix.rows, |lines, sum| {
                let mut products = Vec::with_capacity(lines.len());
                let mut factor = |line: usize, product: f64| {
                    products.push(product);
                    factors[line]
                };
                pass.fused(lines, &weighted, &mut factor, sum);
                products
            })
        });
        let eta = self.weighted(sums.into_iter().map(|sum| sum + shift));
        (eta, self.contract(&products.concat(), &[dot(u, &self.a.root)]))
    }

    /// The columns of A, written out.
    pub fn columns(&self) -> Vec<Vec<f64>> {
        let (rows, mut lines) = (self.matrix.rows, self.lines.iter().map(|&line| line as usize));
        self.a.reads.on_host(rows * self.lines.len());
        let column = |(gain, centre): (f64, Option<f64>)| {
            let Some((centre, line)) = centre.and_then(|centre| Some((centre, lines.next()?)))
            else {
                return self.weighted(std::iter::repeat_n(gain, rows));
            };
            let (scaled, span) =
                (|value: f64| gain * (value - centre), line * rows..(line + 1) * rows);
            match &self.matrix.lines {
                Lines::F32(values) => self.weighted(values[span].iter().map(|&v| scaled(v.into()))),
                Lines::F64(values) => self.weighted(values[span].iter().map(|&v| scaled(v))),
                Lines::Sparse(_) => {
                    self.weighted((0..rows).map(|i| scaled(self.matrix.get(i, line))))
                }
            }
        };
        self.scales().map(column).collect()
    }
}
