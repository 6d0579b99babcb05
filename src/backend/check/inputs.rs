//! The data that kernels are checked and timed on. It is the same on every machine.

use std::sync::Arc;

use crate::backend::cpu::mask::hash;
use crate::problem::differences::{Differences, Edges, Grid, Trails};
use crate::problem::form::{Block, Norm, Outer};
use crate::problem::linear::Linear;
use crate::problem::loss::Loss;
use crate::problem::matrix::{Lines, Matrix};
use crate::problem::scalar::Scalar;
use crate::problem::signal::Signal;
use crate::problem::structure::Structure;
use crate::sparse::Csr;

#[derive(Clone, Copy)]
pub(crate) struct Size {
    pub rows: usize,
    pub columns: usize,
    /// The length of the vectors, and the nodes of the graphs.
    pub len: usize,
}

impl Size {
    /// X is 128 MiB, which is more than a card's cache.
    pub const FULL: Self = Self { rows: 4096, columns: 8192, len: 1 << 20 };
    /// Nothing is a multiple of a tile, and a vector needs a folded grid.
    pub const BRIEF: Self = Self { rows: 203, columns: 1301, len: 270_001 };
}

fn number(seed: usize, at: usize) -> f32 {
    hash(hash(seed as u32) ^ at as u32) as i32 as f32 / -(i32::MIN as f32)
}

/// Between −1 and 1.
pub(crate) fn numbers(seed: usize, len: usize) -> Vec<f64> {
    (0..len).map(|at| number(seed, at).into()).collect()
}

/// X with centres, gains and weights.
fn scaled(x: Matrix<'static>) -> Linear<'static> {
    let near_one = |seed, len| numbers(seed, len).into_iter().map(|value| 1.0 + 0.5 * value);
    Linear {
        centre: numbers(1, x.columns).into_iter().map(|value| 0.1 * value).collect(),
        gain: near_one(2, x.columns).collect(),
        root: near_one(3, x.rows).collect(),
        ..Linear::plain(Arc::new(x))
    }
}

impl Size {
    pub(super) fn dense(self) -> Linear<'static> {
        let Self { rows, columns, .. } = self;
        let lines = Lines::F32((0..rows * columns).map(|at| number(4, at)).collect());
        scaled(Matrix { rows, columns, by_rows: true, lines })
    }

    /// One entry in eight.
    pub(super) fn sparse(self) -> Linear<'static> {
        let column = |j: usize| {
            let kept = (hash(j as u32) as usize % 8..self.rows).step_by(8);
            kept.map(move |i| (i, number(5, j * self.rows + i).into()))
        };
        scaled(Matrix::from_columns(&Csr::from_rows(self.rows, (0..self.columns).map(column))))
    }

    fn graph(self, edges: impl Iterator<Item = (usize, usize)>) -> Csr {
        Csr::from_rows(self.len, edges.map(|(i, j)| [(i, 1.0), (j, -1.0)]))
    }

    /// The differences within cliques of `size` nodes. The paper's graph has twelve.
    pub(super) fn cliques(self, size: usize) -> Csr {
        let later = |i: usize| (i + 1..self.len.min((i / size + 1) * size)).map(move |j| (i, j));
        self.graph((0..self.len).flat_map(later))
    }

    /// A graph in which a hundred hubs have half of the edges.
    pub(super) fn hubs(self) -> Csr {
        let hub = |i: usize| hash(i as u32) as usize % 50;
        let edges = |i: usize| [(i, i + 1), (i, i + 2), (hub(i), i), (50 + hub(i), i)];
        self.graph((100..self.len - 2).flat_map(edges))
    }
}

/// Blocks of a hundred rows with uneven weights, after one that is long enough to be cut.
pub(super) fn blocks(len: usize, q: f64) -> Outer {
    const LONG: usize = 1500;
    let short = (LONG..len).step_by(100).map(|first| first..len.min(first + 100));
    let spans = std::iter::once(0..LONG).chain(short);
    Outer {
        weights: numbers(6, len).into_iter().map(f64::exp).collect(),
        blocks: spans.map(|rows| Block { rows, norm: Norm::Q(q) }).collect(),
        scalars: Vec::new(),
    }
}

/// An image, an isotropic volume and a signed graph, of about `len` nodes each.
pub(super) fn shapes(len: usize) -> Vec<(&'static str, Arc<Edges>)> {
    let side = len.isqrt();
    let pairs = [1, 2, side].into_iter().flat_map(|step| (step..len).map(move |j| (j - step, j)));
    // Gaps keep each trail shorter than a GPU would cut it.
    let edges =
        pairs.filter(|&(i, j)| i / 300 == j / 300).map(|(i, j)| (i, j, number(i, j).into()));
    let shapes = [
        ("image", Grid::new(&[side + 1, side - 1], false).map(Edges::Grid)),
        ("isotropic volume", Grid::new(&[side / 5, 5, side], true).map(Edges::Grid)),
        ("graph", Some(Edges::Graph(Trails::new(len, edges)))),
    ];
    shapes.into_iter().filter_map(|(name, edges)| Some((name, Arc::new(edges?)))).collect()
}

/// With weights of which some are 0, and with ℓ1, a ridge and bounds. `None` unless the loss is smooth.
pub(super) fn signal(edges: &Arc<Edges>, loss: Loss) -> Option<Signal<'static>> {
    let len = edges.nodes();
    let class = |y: f64| if loss.is_classifier() { y.signum() } else { y };
    let weights = numbers(41, len).into_iter().map(|w| (0.6 + 0.8 * w).max(0.0)).collect();
    let structure = Structure {
        differences: Differences::Edges(edges.clone()),
        weight: 1.0,
        l1: numbers(42, len).into_iter().map(f64::abs).collect(),
        shared: Scalar { l1: 0.0, ridge: 0.2, lower: -0.4, upper: 0.5 },
    };
    Signal::new(loss, numbers(40, len).into_iter().map(class).collect(), weights, structure)
}
