//! Fusion along the edges of a graph.

use super::stack::Stack;
use super::term::{Penalty, Term};
use crate::error::{Result, ensure};
use crate::problem::differences::{Differences, Edges, Trails};
use crate::problem::penalty::stack::Scope;

/// Edges are sorted into tiles of this many nodes a side, so that even a hub's stay in cache.
const TILE: usize = 2048;

/// Edges in order, each with its smaller node first. There may be millions, so they are packed.
#[derive(Debug)]
struct Graph {
    ends: Vec<[u32; 2]>,
    /// Empty if all are 1.
    weights: Vec<f64>,
    /// The edge with the largest node, as it was given.
    furthest: Option<(usize, usize)>,
    /// The column and weight of each edge to a factor's baseline, whose coefficient is 0.
    to_baselines: Vec<(usize, f64)>,
}

impl Penalty {
    /// Σ |βᵢ − βⱼ| over edges. Self-loops are ignored, and a repeated pair counts once.
    pub fn graph(edges: impl IntoIterator<Item = (usize, usize)>) -> Self {
        Self::weighted_graph(edges.into_iter().map(|(i, j)| (i, j, 1.0)))
    }

    /// Σ |w| · |βᵢ − sign(w) βⱼ| over edges (i, j, w). The repeats of a pair must agree on w.
    pub fn weighted_graph(edges: impl IntoIterator<Item = (usize, usize, f64)>) -> Self {
        Self::graph_with_baselines(edges, Vec::new())
    }

    pub(crate) fn graph_with_baselines(
        edges: impl IntoIterator<Item = (usize, usize, f64)>,
        to_baselines: Vec<(usize, f64)>,
    ) -> Self {
        let mut edges: Vec<_> =
            edges.into_iter().map(|(i, j, w)| (i.min(j), i.max(j), w)).collect();
        edges.sort_unstable_by_key(|&(i, j, _)| (i / TILE, j / TILE, i, j));
        let weighted = edges.iter().any(|edge| edge.2 != 1.0);
        Self::new(Graph {
            ends: edges.iter().map(|&(i, j, _)| [i as u32, j as u32]).collect(),
            weights: if weighted { edges.iter().map(|edge| edge.2).collect() } else { Vec::new() },
            furthest: edges
                .iter()
                .map(|&(i, j, _)| (i, j))
                .chain(to_baselines.iter().map(|own| (own.0, own.0)))
                .max_by_key(|edge| edge.1),
            to_baselines,
        })
    }
}

impl Graph {
    /// Each pair of different nodes, with the weights of its listings.
    fn pairs(&self) -> impl Iterator<Item = (usize, usize, impl ExactSizeIterator<Item = f64>)> {
        let mut end = 0;
        let runs = self.ends.chunk_by(|a, b| a == b).map(move |run| {
            end += run.len();
            let weights =
                (end - run.len()..end).map(|at| self.weights.get(at).copied().unwrap_or(1.0));
            (run[0][0] as usize, run[0][1] as usize, weights)
        });
        runs.filter(|pair| pair.0 != pair.1)
    }

    fn edges(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        self.pairs().map(|(i, j, mut weights)| (i, j, weights.next().unwrap_or(1.0)))
    }
}

impl Term for Graph {
    fn describe(&self) -> (&'static str, String) {
        ("graph", format!("{} edges", self.pairs().count() + self.to_baselines.len()))
    }

    fn check(&self, scope: Scope<'_>, warnings: &mut Vec<String>) -> Result<()> {
        let ((i, j), columns) = (self.furthest.unwrap_or_default(), scope.columns);
        ensure!(j < columns, "edge ({i}, {j}) has an unknown node: X has {columns} columns");
        let mut repeated = 0;
        for (i, j, mut weights) in self.pairs() {
            repeated += usize::from(weights.len() > 1);
            let weight = weights.next().unwrap_or(1.0);
            ensure!(weight.is_finite(), "edge ({i}, {j}) has weight {weight}");
            for other in weights {
                ensure!(
                    other == weight,
                    "the edge between features {i} and {j} (counting from 0) is listed with \
                     conflicting weights {weight} and {other}"
                );
            }
        }
        if repeated > 0 {
            warnings.push(format!("{repeated} edges are repeated; each counts once"));
        }
        Ok(())
    }

    fn differences(&self, columns: usize) -> Option<Differences> {
        let trails = Trails::new(columns, self.edges());
        (!trails.visits.is_empty() && self.to_baselines.is_empty())
            .then(|| Differences::Edges(Edges::Graph(trails).into()))
    }

    fn lower(&self, weight: f64, stack: &mut Stack<'_>) {
        let scope = stack.scope;
        for (i, j, w) in
            self.edges().filter(|&(i, j, _)| scope.is_penalised(i) && scope.is_penalised(j))
        {
            stack.rows.absolute(weight * w.abs(), [(i, 1.0), (j, -w.signum())]);
        }
        for &(j, w) in self.to_baselines.iter().filter(|own| scope.is_penalised(own.0)) {
            stack.rows.absolute(weight * w.abs(), [(j, 1.0)]);
        }
    }
}
