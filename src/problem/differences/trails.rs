//! A graph's edges, laid end to end as trails: paths that may cross themselves.
//!
//! Total variation along a trail has an exact prox. One such step carries a value along the whole
//! trail, so the trails are made as straight as a graph without coordinates allows.

use std::collections::VecDeque;

use crate::sparse::Csr;

/// Judging a turn reads the neighbours of two nodes. Past this degree that costs more than it gains.
const MAX_JUDGED_DEGREE: usize = 16;

/// A *slot* is one visit of a trail to a node, with the edge to the next.
pub(crate) struct Trails {
    /// Per slot, its node and a sign. The signs turn each negative edge into a plain difference.
    pub visits: Vec<(u32, f32)>,
    /// Per slot, the size of its edge's weight. It is 0 at the end of a trail.
    pub weights: Vec<f64>,
    /// The first slot of each trail, and then the number of slots.
    pub starts: Vec<usize>,
    /// Nodes by slots, with the signs.
    pub slots: Csr,
}

/// The state of the search for trails.
struct Walk {
    /// Nodes by nodes, with the weights. An edge that a trail has taken has weight 0.
    adjacency: Csr,
    /// Per node, the first of its entries that may still be free.
    cursors: Vec<usize>,
    /// Per node, the last node that it was marked as lying near.
    near: Vec<usize>,
}

impl Walk {
    fn new(nodes: usize, edges: impl Iterator<Item = (usize, usize, f64)>) -> Self {
        let mut arcs: Vec<_> = edges.flat_map(|(i, j, w)| [(i, j, w), (j, i, w)]).collect();
        arcs.sort_unstable_by_key(|arc| (arc.0, arc.1));
        let mut rest = &arcs[..];
        let rows = (0..nodes).map(|node| {
            let own;
            (own, rest) = rest.split_at(rest.iter().take_while(|arc| arc.0 == node).count());
            own.iter().map(|arc| (arc.1, arc.2))
        });
        let adjacency = Csr::from_rows(nodes, rows);
        let cursors = (0..nodes).map(|node| adjacency.span(node).start).collect();
        Self { adjacency, cursors, near: vec![usize::MAX; nodes] }
    }

    /// Takes the free edge of `node` that leads furthest from `before`, and gives its end and weight.
    fn leave(&mut self, node: usize, before: Option<usize>) -> Option<(usize, f64)> {
        let Self { adjacency, cursors, near } = self;
        let neighbours =
            |node: usize| adjacency.pattern(node..node + 1).iter().map(|&j| j as usize);
        let free =
            (cursors[node]..adjacency.span(node).end).filter(|&at| adjacency.values[at] != 0.0);
        let mut at = free.clone().next()?;
        cursors[node] = at;
        let is_small = |node: usize| adjacency.span(node).len() <= MAX_JUDGED_DEGREE;
        if let Some(before) = before.filter(|&before| is_small(before) && is_small(node)) {
            neighbours(before).for_each(|j| near[j] = before);
            let bend = |&at: &usize| {
                let next = adjacency.indices[at] as usize;
                let shared =
                    neighbours(next).take(MAX_JUDGED_DEGREE).filter(|&j| near[j] == before);
                (near[next] == before, shared.count())
            };
            at = free.min_by_key(bend)?;
        }
        let next = adjacency.indices[at] as usize;
        let back = adjacency.pattern(next..next + 1).partition_point(|&j| (j as usize) < node);
        let back = adjacency.span(next).start + back;
        adjacency.values[back] = 0.0;
        Some((next, std::mem::take(&mut adjacency.values[at])))
    }

    /// Lengthens a trail at its end, for as long as there is a free edge.
    fn extend(&mut self, nodes: &mut Vec<usize>, weights: &mut Vec<f64>) {
        while let Some((next, weight)) = {
            let mut last = nodes.iter().rev().copied();
            last.next().and_then(|node| self.leave(node, last.next()))
        } {
            nodes.push(next);
            weights.push(weight);
        }
    }
}

impl Trails {
    /// From distinct pairs of different nodes, with their weights.
    pub fn new(count: usize, edges: impl Iterator<Item = (usize, usize, f64)>) -> Self {
        let mut walk = Walk::new(count, edges.filter(|edge| edge.2 != 0.0));
        let (mut visits, mut sizes, mut starts) = (Vec::new(), Vec::new(), vec![0]);
        for first in 0..count {
            while let Some((second, weight)) = walk.leave(first, None) {
                let (mut nodes, mut weights) = (vec![first, second], vec![weight]);
                walk.extend(&mut nodes, &mut weights);
                nodes.reverse();
                weights.reverse();
                walk.extend(&mut nodes, &mut weights);
                let mut sign = 1.0;
                for (node, weight) in nodes.into_iter().zip(weights.into_iter().chain([0.0])) {
                    visits.push((node as u32, sign));
                    sizes.push(weight.abs());
                    sign *= weight.signum() as f32;
                }
                starts.push(visits.len());
            }
        }
        let nodes = visits.iter().map(|&(node, sign)| [(node as usize, f64::from(sign))]);
        let slots = Csr::from_rows(count, nodes).transpose();
        Self { visits, weights: sizes, starts, slots }
    }

    /// Each edge of a node: the other end, its slot, and what a dual of 1 there brings to the node.
    fn edges_of(&self, node: usize) -> impl Iterator<Item = (usize, usize, f64)> + '_ {
        let both = self.slots.row(node).flat_map(|(at, sign)| {
            [(at.wrapping_sub(1), at.wrapping_sub(1), sign), (at + 1, at, -sign)]
        });
        let real = both.filter(|edge| self.weights.get(edge.1).is_some_and(|&weight| weight > 0.0));
        real.map(|(other, slot, sign)| (self.visits[other].0 as usize, slot, sign))
    }

    /// What the duals y bring to node j along its edge with node i.
    pub fn inflow_along(&self, i: usize, j: usize, y: &[f64]) -> f64 {
        // Searching from a hub would take long.
        let from_j = self.slots.span(j).len() <= self.slots.span(i).len();
        let (near, far) = if from_j { (j, i) } else { (i, j) };
        let Some((_, slot, _)) = self.edges_of(near).find(|edge| edge.0 == far) else { return 0.0 };
        let (first, second) = (self.visits[slot], self.visits[slot + 1]);
        y[slot] * f64::from(if second.0 as usize == j { second.1 } else { -first.1 })
    }

    /// The most edges between the first node of a connected part and any other in it.
    pub fn depth(&self) -> usize {
        let (mut depths, mut queue) = (vec![None; self.slots.rows()], VecDeque::new());
        for first in 0..depths.len() {
            queue.push_back((first, 0));
            while let Some((node, depth)) = queue.pop_front() {
                if depths[node].is_none() {
                    depths[node] = Some(depth);
                    queue.extend(self.edges_of(node).map(|edge| (edge.0, depth + 1)));
                }
            }
        }
        depths.into_iter().flatten().max().unwrap_or(0)
    }
}
