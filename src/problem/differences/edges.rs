//! The edges of a grid or a graph, with the products that total variation needs.
//!
//! Each edge has a *slot*, its place in a vector of duals. Some slots have no edge, such as those at
//! the far side of a grid. Their duals stay 0.

use super::trails::Trails;
use crate::clusters::Clusters;
use crate::vector::sum_over;

/// As many as a shader's vector holds.
pub(crate) const MAX_AXES: usize = 4;

#[derive(Clone, Copy)]
pub(crate) struct Axis {
    pub side: usize,
    pub stride: usize,
}

/// A row-major array. The slot of a cell's edge along axis a is `cell · axes + a`.
pub(crate) struct Grid {
    /// Those with two cells or more, from the fastest.
    pub axes: Vec<Axis>,
    pub isotropic: bool,
}

pub(crate) enum Edges {
    Grid(Grid),
    Graph(Trails),
}

/// Edges that follow each other, in the slots `first`, `first + step` and so on.
#[derive(Clone, Copy)]
pub(crate) struct Chain {
    pub first: usize,
    pub step: usize,
    pub nodes: usize,
}

impl Grid {
    /// `None` if it has no edge, or too many axes.
    pub fn new(shape: &[usize], isotropic: bool) -> Option<Self> {
        let mut cells = 1;
        let axes = shape.iter().rev().filter(|&&side| side > 1).map(|&side| {
            cells *= side;
            Axis { side, stride: cells / side }
        });
        let axes: Vec<_> = axes.collect();
        let isotropic = isotropic && axes.len() > 1;
        (1..=MAX_AXES).contains(&axes.len()).then_some(Self { axes, isotropic })
    }

    pub fn cells(&self) -> usize {
        self.axes.iter().map(|axis| axis.side).product()
    }

    /// How far on a cell's neighbour lies along each axis; 0 where it has none.
    #[inline]
    pub fn strides_at(&self, cell: usize) -> [usize; MAX_AXES] {
        let (mut strides, mut rest) = ([0; MAX_AXES], cell as u32);
        for (stride, axis) in strides.iter_mut().zip(&self.axes) {
            let side = axis.side as u32;
            *stride = if rest % side + 1 < side { axis.stride } else { 0 };
            rest /= side;
        }
        strides
    }
}

impl Edges {
    pub fn nodes(&self) -> usize {
        match self {
            Self::Grid(grid) => grid.cells(),
            Self::Graph(trails) => trails.slots.rows(),
        }
    }

    pub fn slots(&self) -> usize {
        match self {
            Self::Grid(grid) => grid.cells() * grid.axes.len(),
            Self::Graph(trails) => trails.visits.len(),
        }
    }

    pub fn is_chain(&self) -> bool {
        matches!(self, Self::Grid(grid) if grid.axes.len() == 1)
    }

    /// The grid, if the edges of each cell share one ℓ2 norm.
    pub fn isotropic(&self) -> Option<&Grid> {
        match self {
            Self::Grid(grid) => grid.isotropic.then_some(grid),
            Self::Graph(_) => None,
        }
    }

    pub fn has_negative(&self) -> bool {
        matches!(self, Self::Graph(trails) if trails.visits.iter().any(|visit| visit.1 < 0.0))
    }

    /// Visits each edge as (slot, i, j, w). It costs |w|·|xⱼ − sign(w)·xᵢ|, unless it is isotropic.
    pub fn for_each(&self, mut visit: impl FnMut(usize, usize, usize, f64)) {
        match self {
            Self::Grid(grid) => (0..grid.cells()).for_each(|cell| {
                let slots = (cell * grid.axes.len()..).zip(grid.strides_at(cell));
                slots.filter(|slot| slot.1 > 0).for_each(|(slot, stride)| {
                    visit(slot, cell, cell + stride, 1.0);
                });
            }),
            Self::Graph(Trails { visits, weights, .. }) => {
                for (slot, &weight) in weights.iter().enumerate().filter(|slot| *slot.1 > 0.0) {
                    let ((i, from), (j, to)) = (visits[slot], visits[slot + 1]);
                    visit(slot, i as usize, j as usize, weight * f64::from(from * to));
                }
            }
        }
    }

    /// The nodes that these edges join, as a test on (slot, i, j, w) picks them.
    pub fn clusters(&self, joins: impl Fn(usize, usize, usize, f64) -> bool) -> Clusters {
        let mut clusters = Clusters::new(self.nodes());
        self.for_each(|slot, i, j, w| {
            if joins(slot, i, j, w) {
                clusters.tie(i, j, w.signum());
            }
        });
        clusters
    }

    /// The total variation of x.
    pub fn variation(&self, x: &[f64]) -> f64 {
        match self {
            Self::Grid(grid) => sum_over(x.len(), |cell| {
                let steps = grid.strides_at(cell).map(|stride| (x[cell + stride] - x[cell]).abs());
                match grid.isotropic {
                    true => steps.iter().map(|step| step * step).sum::<f64>().sqrt(),
                    false => steps.iter().sum(),
                }
            }),
            Self::Graph(Trails { visits, weights, .. }) => {
                let at = |slot: usize| x[visits[slot].0 as usize] * f64::from(visits[slot].1);
                sum_over(visits.len() - 1, |slot| weights[slot] * (at(slot + 1) - at(slot)).abs())
            }
        }
    }

    /// One entry of Kᵀy: what the duals y bring to a node, less what they take from it.
    #[inline]
    pub fn inflow(&self, node: usize, y: impl Fn(usize) -> f64) -> f64 {
        let net = |slot: usize, step| slot.checked_sub(step).map_or(0.0, &y) - y(slot);
        match self {
            Self::Grid(Grid { axes, .. }) => {
                let slots = axes.iter().zip(node * axes.len()..);
                slots.map(|(axis, slot)| net(slot, axis.stride * axes.len())).sum()
            }
            Self::Graph(trails) => {
                trails.slots.row(node).map(|(slot, sign)| sign * net(slot, 1)).sum()
            }
        }
    }

    /// The least λ whose ball holds the dual of an edge.
    #[inline]
    pub fn gauge(&self, slot: usize, y: &[f64]) -> f64 {
        match self {
            Self::Grid(Grid { axes, isotropic: true }) => {
                let cell = &y[slot - slot % axes.len()..][..axes.len()];
                cell.iter().map(|y| y * y).sum::<f64>().sqrt()
            }
            Self::Grid(_) => y[slot].abs(),
            Self::Graph(trails) => y[slot].abs() / trails.weights[slot].max(f64::MIN_POSITIVE),
        }
    }

    /// The node at which a slot's edge begins.
    pub fn node(&self, slot: usize) -> usize {
        match self {
            Self::Grid(grid) => slot / grid.axes.len(),
            Self::Graph(trails) => trails.visits[slot].0 as usize,
        }
    }

    /// Covers the edges with chains of at most `most` edges: a grid's lines, or a graph's trails.
    pub fn chains(&self, most: usize) -> Vec<Chain> {
        let mut chains = Vec::new();
        let mut cut = |first: usize, step: usize, edges: usize| {
            let length = edges.div_ceil(edges.div_ceil(most));
            chains.extend((0..edges).step_by(length).map(|at| Chain {
                first: first + at * step,
                step,
                nodes: length.min(edges - at) + 1,
            }));
        };
        match self {
            Self::Grid(grid @ Grid { axes, .. }) => {
                for (a, &Axis { side, stride }) in axes.iter().enumerate() {
                    let slabs = (0..grid.cells()).step_by(side * stride);
                    for cell in slabs.flat_map(|first| first..first + stride) {
                        cut(cell * axes.len() + a, stride * axes.len(), side - 1);
                    }
                }
            }
            Self::Graph(trails) => {
                trails.starts.windows(2).for_each(|trail| cut(trail[0], 1, trail[1] - trail[0] - 1))
            }
        }
        chains
    }
}
