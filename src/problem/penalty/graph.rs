//! Fusion along the edges of a graph.

use super::{Penalty, Term};
use crate::error::{Result, ensure};
use crate::problem::lower::Stack;

/// Edges are sorted into tiles of this many nodes a side, so that even a hub's stay in cache.
const TILE: usize = 2048;

/// Edges in order, each with its smaller node first.
#[derive(Debug)]
struct Graph(Vec<(usize, usize, f64)>);

impl Penalty {
    /// Σ |βᵢ − βⱼ| over edges. Self-loops are ignored, and a repeated pair counts once.
    pub fn graph(edges: impl IntoIterator<Item = (usize, usize)>) -> Self {
        Self::weighted_graph(edges.into_iter().map(|(i, j)| (i, j, 1.0)))
    }

    /// Σ |w| · |βᵢ − sign(w) βⱼ| over edges (i, j, w). The repeats of a pair must agree on w.
    pub fn weighted_graph(edges: impl IntoIterator<Item = (usize, usize, f64)>) -> Self {
        let mut edges: Vec<_> =
            edges.into_iter().map(|(i, j, w)| (i.min(j), i.max(j), w)).collect();
        edges.sort_unstable_by_key(|&(i, j, _)| (i / TILE, j / TILE, i, j));
        Self::new(Graph(edges))
    }
}

impl Graph {
    /// The listings of each pair of different nodes.
    fn pairs(&self) -> impl Iterator<Item = &[(usize, usize, f64)]> {
        self.0.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)).filter(|run| run[0].0 != run[0].1)
    }
}

impl Term for Graph {
    fn describe(&self) -> (&'static str, String) {
        ("graph", format!("{} edges", self.pairs().count()))
    }

    fn check(&self, columns: usize, warnings: &mut Vec<String>) -> Result<()> {
        for &(i, j, weight) in &self.0 {
            ensure!(j < columns, "edge ({i}, {j}) has an unknown node: X has {columns} columns");
            ensure!(weight.is_finite(), "edge ({i}, {j}) has weight {weight}");
        }
        let mut repeated = 0;
        for run in self.pairs() {
            let (i, j, weight) = run[0];
            for &(_, _, other) in run {
                ensure!(
                    other == weight,
                    "the edge between features {i} and {j} (counting from 0) is listed with \
                     conflicting weights {weight} and {other}"
                );
            }
            repeated += usize::from(run.len() > 1);
        }
        if repeated > 0 {
            warnings.push(format!("{repeated} edges are repeated; each counts once"));
        }
        Ok(())
    }

    fn lower(&self, weight: f64, stack: &mut Stack) {
        for (i, j, w) in self.pairs().map(|run| run[0]) {
            stack.rows.absolute(weight * w.abs(), [(i, 1.0), (j, -w.signum())]);
        }
    }
}
