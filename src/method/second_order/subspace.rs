//! Subspace minimisation for disjoint or latent groups under ℓ2, where a good start is known.
//!
//! Each group that matters gets two or three directions: its own coefficients, a Newton step on its
//! diagonal, and perhaps the last step. One read of those groups' columns predicts all of them. The
//! best combination is then a group lasso with tiny groups, which block descent solves on its Gram matrix.
//!
//! That leaves each group's length optimal. A small error in its direction changes the norm of its
//! gradient only to second order, so the gap is of second order too. On a path, one step for each λ
//! usually suffices.

use std::ops::Range;

use faer::Mat;
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{FLOPS_PER_ENTRY, MAX_DESIGN_ENTRIES};
use crate::error::Result;
use crate::factor::{gram, times};
use crate::problem::form::{Form, Norm};
use crate::problem::linear::Accuracy;
use crate::problem::loss::{Samples, Shape};
use crate::shard::operator::Operator;
use crate::sparse::Csr;
use crate::vector::{add, dot, largest, nonzeros, norm, vectorised, which};

pub(crate) const NAME: &str = "subspace";
/// A group at zero is offered a direction if its gradient has this share of the length that it needs.
const MARGIN: f64 = 0.98;
/// However many groups would enter, the Gram matrix may cost no more than this many reads of X.
const MAX_GRAM_PASSES: f64 = 10.0;
/// A direction that adds less than this share of itself to the others is left out.
const MIN_NEW: f64 = 1e-7;
/// What block descent leaves of a group's gradient may take this share of the tolerance.
const SHARE: f64 = 0.05;
/// Block descent needs some tens of sweeps, unless groups are nearly collinear.
const MAX_SWEEPS: usize = 200;
/// A block's own steps cost little beside its update of the other blocks' gradients.
const BLOCK_STEPS: usize = 4;
/// The expansions of a loss that is not quadratic, which all have the curvature of the first.
const MAX_EXPANSIONS: usize = 12;
const MAX_HALVINGS: usize = 20;

/// Whether the loss is smooth, and the penalty has only ℓ2 norms of separate variables.
pub(crate) fn suits(form: &Form) -> bool {
    let are_round = form.h.blocks.iter().all(|block| block.norm == Norm::Q(2.0));
    form.samples.is_smooth() && are_round && form.has_only_disjoint_groups()
}

/// The work of forming the Gram matrix of so many directions, and of descent on it, in entries of X.
fn gram_cost(form: &Form, directions: usize) -> f64 {
    (directions as f64).powi(2) * (form.samples.len() + MAX_SWEEPS) as f64 / FLOPS_PER_ENTRY
}

/// It costs λ·‖weights ⊙ x‖.
struct Group {
    variables: Vec<u32>,
    weights: Vec<f64>,
}

pub(crate) struct Subspace {
    groups: Vec<Group>,
    /// Per variable, its group.
    owners: Vec<Option<u32>>,
    /// The variables of no group, and a typical weight, which puts their directions on the others' scale.
    free: Vec<u32>,
    weight: f64,
}

/// Where a step begins.
pub(crate) struct Start<'s> {
    pub x: &'s [f64],
    /// It may be approximate.
    pub gradient: &'s [f64],
    /// The point before x, at the same λ.
    pub before: Option<&'s [f64]>,
}

/// Directions, as rows. Those of a block are orthonormal in its group's norm.
struct Basis {
    directions: Csr,
    /// Each block's directions, and what their length costs.
    blocks: Vec<(Range<usize>, f64)>,
    /// The coordinates of the current point.
    at: Vec<f64>,
}

impl Group {
    fn size(&self, x: &[f64]) -> f64 {
        let members = self.variables.iter().zip(&self.weights);
        members.map(|(&v, w)| (w * x[v as usize]).powi(2)).sum::<f64>().sqrt()
    }

    /// Its directions, multiplied by the weights. If x is not zero here, the first is that of x.
    fn directions(&self, from: &Start<'_>, lambda: f64) -> (Vec<Vec<f64>>, f64) {
        let members = || self.variables.iter().map(|&v| v as usize).zip(&self.weights);
        let weighted = |x: &[f64]| Vec::from_iter(members().map(|(v, w)| w * x[v]));
        let size = self.size(from.x);
        if size == 0.0 {
            let downhill = Vec::from_iter(members().map(|(v, w)| -from.gradient[v] / w));
            let is_near = norm(&downhill) >= MARGIN * lambda;
            return (orthonormal(is_near.then_some(downhill)), 0.0);
        }
        // A's columns have a length near 1, and the norm bends by λw²/size across the group.
        let step = members().map(|(v, w)| {
            let bend = lambda * w * w / size;
            w * (from.gradient[v] + bend * from.x[v]) / (1.0 + bend)
        });
        let all = [weighted(from.x), step.collect()].into_iter().chain(from.before.map(weighted));
        (orthonormal(all), size)
    }
}

fn orthonormal(vectors: impl IntoIterator<Item = Vec<f64>>) -> Vec<Vec<f64>> {
    let mut basis = Vec::<Vec<f64>>::new();
    for mut vector in vectors {
        let before = norm(&vector);
        for earlier in basis.iter().chain(&basis) {
            let overlap = dot(earlier, &vector);
            add(&mut vector, -overlap, earlier);
        }
        let length = norm(&vector);
        if length > MIN_NEW * before {
            basis.push(vector.into_iter().map(|entry| entry / length).collect());
        }
    }
    basis
}

impl Subspace {
    /// For a form that [`suits`]. `None` if a weight is out of range.
    pub fn new(form: &Form) -> Option<Self> {
        let (k, h) = (&form.k, &form.h);
        let groups = Vec::from_iter(h.parts().map(|part| Group {
            variables: k.pattern(part.rows.clone()).to_vec(),
            weights: part.rows.map(|i| (k.values[i] * h.weights[i]).abs()).collect(),
        }));
        let (mut owners, weight) = (vec![None; k.columns], groups.first()?.weights[0]);
        for (at, group) in (0..).zip(&groups) {
            group.variables.iter().for_each(|&v| owners[v as usize] = Some(at));
        }
        let free = which(k.columns, |v| owners[v].is_none());
        let are_usable = groups.iter().flat_map(|group| &group.weights).all(|w| w.is_normal());
        are_usable.then_some(Self { groups, owners, free, weight })
    }

    /// For a step near x, in entries of X: the read of its columns, and the work on the Gram matrix.
    /// `None` if the predictions of the directions would take too much memory.
    pub fn cost(&self, form: &Form, x: &[f64], room: f64) -> Option<[f64; 2]> {
        let mut active =
            Vec::from_iter(nonzeros(x).iter().filter_map(|&v| self.owners[v as usize]));
        active.sort();
        active.dedup();
        let (mut variables, mut directions) = (self.free.len(), self.free.len());
        for members in active.into_iter().map(|group| self.groups[group as usize].variables.len()) {
            (variables, directions) = (variables + members, directions + members.min(2));
        }
        let (rows, on_gram) = (form.samples.len(), gram_cost(form, directions));
        let fits =
            directions * rows.max(directions) <= MAX_DESIGN_ENTRIES.min((room / 8.0) as usize) / 2;
        fits.then(|| [(rows * variables.min(form.features()) / form.responses) as f64, on_gram])
    }

    fn basis(&self, from: &Start<'_>, lambda: f64) -> Basis {
        let mut basis =
            Basis { directions: Csr::new(from.x.len()), blocks: Vec::new(), at: Vec::new() };
        for &v in &self.free {
            basis.directions.push([(v as usize, self.weight.recip())]);
            basis.blocks.push((basis.at.len()..basis.at.len() + 1, 0.0));
            basis.at.push(self.weight * from.x[v as usize]);
        }
        for group in &self.groups {
            let ((directions, size), first) = (group.directions(from, lambda), basis.at.len());
            for (k, direction) in directions.iter().enumerate() {
                let members = group.variables.iter().zip(&group.weights).zip(direction);
                basis.directions.push(members.map(|((&v, w), entry)| (v as usize, entry / w)));
                basis.at.push(if k == 0 { size } else { 0.0 });
            }
            basis
                .blocks
                .extend((!directions.is_empty()).then_some((first..basis.at.len(), lambda)));
        }
        basis
    }

    /// The best x in the subspace of this start, with its predictions. `None` if it is too large.
    pub fn step(
        &self,
        form: &Form,
        operator: &Operator<'_>,
        from: &Start<'_>,
        [lambda, tolerance]: [f64; 2],
        accuracy: Accuracy,
    ) -> Result<Option<[Vec<f64>; 2]>> {
        let mut basis = self.basis(from, lambda);
        if gram_cost(form, basis.at.len()) > MAX_GRAM_PASSES * operator.entries() {
            return Ok(None);
        }
        let predictions =
            operator.apply_directions(&form.directions_of_features(&basis.directions), accuracy)?;
        let eta = basis.minimise(&form.samples, &predictions, SHARE * tolerance * lambda);
        Ok(eta.map(|eta| [basis.directions.transposed_times(&basis.at), eta]))
    }
}

impl Basis {
    /// Moves `at` until no block's gradient is off by more than `slack`. Returns its predictions.
    fn minimise(
        &mut self,
        samples: &Samples,
        predictions: &Mat<f64>,
        slack: f64,
    ) -> Option<Vec<f64>> {
        let predict = |at: &[f64]| times(predictions.as_ref(), at);
        let objective = |at: &[f64], eta: &[f64]| {
            let each = self.blocks.iter().map(|(own, cost)| cost * norm(&at[own.clone()]));
            samples.value(eta) + each.sum::<f64>()
        };
        let (mut eta, is_quadratic) = (predict(&self.at), samples.shape() == Shape::Quadratic);
        let mut u = samples.gradient(&eta);
        let hessian = match is_quadratic {
            true => gram(predictions.as_ref(), None, &|| false),
            false => samples.curvature(&eta, &u).gram(predictions.as_ref(), &|| false),
        }?;
        for _ in 0..MAX_EXPANSIONS {
            let slopes = times(predictions.transpose(), &u);
            let mut to = self.at.clone();
            if self.descend(&hessian, slopes, &mut to, slack) == 0 {
                break;
            }
            let (before, mut next) = (objective(&self.at, &eta), predict(&to));
            for _ in 0..MAX_HALVINGS {
                if is_quadratic || objective(&to, &next) <= (1.0 + 1e-14) * before {
                    break;
                }
                for (new, old) in [(&mut to, &self.at), (&mut next, &eta)] {
                    new.iter_mut().zip(old).for_each(|(new, old)| *new = (*new + old) / 2.0);
                }
            }
            (self.at, eta) = (to, next);
            if is_quadratic {
                break;
            }
            u = samples.gradient(&eta);
        }
        Some(eta)
    }

    /// Block descent on the expansion with these `slopes` at `at`. Returns the sweeps that moved it.
    fn descend(
        &self,
        hessian: &Mat<f64>,
        mut slopes: Vec<f64>,
        at: &mut [f64],
        slack: f64,
    ) -> usize {
        // The groups all correlate with the residual. In a fixed order, that would slow the descent.
        let (mut blocks, mut random) = (self.blocks.clone(), Xoshiro256PlusPlus::seed_from_u64(0));
        let mut sweep = || {
            blocks.shuffle(&mut random);
            let mut worst = 0.0f64;
            for (own, cost) in &blocks {
                let (change, bound) = block_step(hessian, own, &at[own.clone()], &slopes, *cost);
                for (k, change) in own.clone().zip(change).filter(|pair| pair.1 != 0.0) {
                    at[k] += change;
                    worst = worst.max(bound * change.abs());
                    vectorised(
                        #[inline(always)]
                        || add(&mut slopes, change, hessian.col_as_slice(k)),
                    );
                }
            }
            worst > slack
        };
        (0..MAX_SWEEPS).take_while(|_| sweep()).count()
    }
}

/// The change that some proximal gradient steps make to one block, and its bound on the curvature.
fn block_step(
    hessian: &Mat<f64>,
    own: &Range<usize>,
    at: &[f64],
    slopes: &[f64],
    cost: f64,
) -> ([f64; 3], f64) {
    let column = |k: usize| &hessian.col_as_slice(own.start + k)[own.clone()];
    let bound = largest((0..at.len()).map(|k| column(k).iter().map(|entry| entry.abs()).sum()));
    let mut change = [0.0; 3];
    for _ in (0..BLOCK_STEPS).filter(|_| bound > 0.0) {
        let mut to = [0.0; 3];
        for (k, at) in at.iter().enumerate() {
            let slope = slopes[own.start + k] + dot(column(k), &change);
            to[k] = at + change[k] - slope / bound;
        }
        let kept = (1.0 - cost / (bound * norm(&to))).max(0.0);
        at.iter().enumerate().for_each(|(k, at)| change[k] = kept * to[k] - at);
    }
    (change, bound)
}
