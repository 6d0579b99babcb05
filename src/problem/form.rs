//! The lowered problem: `min f(A·E·x) + g(x) + h(Kx)`.
//!
//! *Features* are the columns of A. *Variables* are the entries of x: the features themselves,
//! unless E expands them, as it does for latent groups.

use std::ops::Range;
use std::sync::Arc;

use super::expansion::Expansion;
use super::loss::Samples;
use super::scalar::Scalar;
use crate::sparse::{Csr, merge};
use crate::vector::{for_each_nonzero, gather, largest, places, q_norm, which};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Norm {
    /// ℓq, for q above 1 and up to infinity.
    Q(f64),
    /// The nuclear norm of a row-major matrix of this width.
    Nuclear(usize),
}

/// Consecutive rows of K under one norm.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Block {
    pub rows: Range<usize>,
    pub norm: Norm,
}

/// The exponent s with 1/q + 1/s = 1.
pub(crate) fn dual_exponent(q: f64) -> f64 {
    if q.is_infinite() { 1.0 } else { q / (q - 1.0) }
}

fn singular_values(values: impl Iterator<Item = f64>, width: usize) -> Vec<f64> {
    let values: Vec<f64> = values.collect();
    let matrix = faer::MatRef::from_row_major_slice(&values, values.len() / width, width);
    crate::factor::svd(matrix).map_or(vec![f64::INFINITY], |svd| svd.values)
}

impl Block {
    /// The weighted norm of this block of z.
    pub fn value(&self, weights: &[f64], z: impl Fn(usize) -> f64) -> f64 {
        let scaled = self.rows.clone().map(|i| weights[i] * z(i));
        match self.norm {
            Norm::Q(q) => q_norm(scaled, q),
            Norm::Nuclear(width) => singular_values(scaled, width).iter().sum(),
        }
    }

    /// The dual norm: the least λ whose ball holds this block of y.
    pub fn gauge(&self, weights: &[f64], y: &[f64]) -> f64 {
        let rows = self.rows.clone();
        self.dual_norm(y[rows.clone()].iter().zip(&weights[rows]).map(|(y, w)| y / w))
    }

    /// The same for entries that are already divided by their weights.
    pub fn dual_norm(&self, scaled: impl Iterator<Item = f64> + Clone) -> f64 {
        match self.norm {
            Norm::Q(q) => q_norm(scaled, dual_exponent(q)),
            Norm::Nuclear(width) => largest(singular_values(scaled, width)),
        }
    }
}

/// The outer function h. A row is in a block, or costs `λ·weight·|z|`, or has weight 0 and a scalar
/// function.
#[derive(Clone, Debug, Default)]
pub(crate) struct Outer {
    pub weights: Vec<f64>,
    pub blocks: Vec<Block>,
    /// Ridge and bounds that g cannot hold. Empty, or one per row.
    pub scalars: Vec<Scalar>,
}

impl Outer {
    /// Every block, and every other weighted row as a block of its own.
    pub fn parts(&self) -> impl Iterator<Item = Block> + '_ {
        let (mut blocks, mut row) = (self.blocks.iter().peekable(), 0);
        std::iter::from_fn(move || {
            row += self.weights[row..].iter().position(|&weight| weight > 0.0)?;
            let single = Block { rows: row..row + 1, norm: Norm::Q(f64::INFINITY) };
            let part = blocks.next_if(|block| block.rows.start == row).cloned().unwrap_or(single);
            row = part.rows.end;
            Some(part)
        })
    }

    /// The rows that have a scalar function, with that function.
    pub fn scalar_rows(&self) -> impl Iterator<Item = (usize, Scalar)> + '_ {
        self.scalars.iter().copied().enumerate().filter(|&(i, _)| self.weights[i] == 0.0)
    }

    /// The least λ whose balls hold y.
    pub fn gauge(&self, y: &[f64]) -> f64 {
        largest(self.parts().map(|part| part.gauge(&self.weights, y)))
    }

    /// Per row, the weight if its dual is clipped on its own, and otherwise −1.
    pub fn clip_limits(&self) -> Vec<f64> {
        let mut limits: Vec<_> =
            self.weights.iter().map(|&w| if w > 0.0 { w } else { -1.0 }).collect();
        self.blocks.iter().for_each(|block| limits[block.rows.clone()].fill(-1.0));
        limits
    }

    /// The function on these ascending rows, which must not split a nuclear block.
    pub fn select(&self, rows: &[u32]) -> Self {
        let place = |row: usize| rows.partition_point(|&i| (i as usize) < row);
        let blocks = self.blocks.iter().map(|block| Block {
            rows: place(block.rows.start)..place(block.rows.end),
            norm: block.norm,
        });
        Self {
            weights: gather(&self.weights, rows),
            blocks: blocks.filter(|block| block.rows.len() > 1).collect(),
            scalars: if self.scalars.is_empty() { Vec::new() } else { gather(&self.scalars, rows) },
        }
    }

    pub fn has_nuclear(&self) -> bool {
        self.blocks.iter().any(|block| matches!(block.norm, Norm::Nuclear(_)))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Form {
    pub samples: Arc<Samples>,
    /// Whether X is the identity.
    pub signal: bool,
    pub expand: Option<Expansion>,
    /// Empty, or one per variable.
    pub g: Vec<Scalar>,
    pub k: Arc<Csr>,
    pub h: Outer,
    /// The directions that no penalty touches, as rows, if a penalty knows them better than K does.
    pub null_space: Option<Arc<Csr>>,
}

/// A form on fewer variables, with the indices in the whole of what it kept.
pub(crate) struct Restriction {
    pub form: Form,
    pub variables: Vec<u32>,
    pub features: Vec<u32>,
    pub rows: Vec<u32>,
}

impl Form {
    pub fn variables(&self) -> usize {
        self.k.columns
    }

    pub fn features(&self) -> usize {
        self.expand.as_ref().map_or(self.variables(), |e| e.matrix.rows())
    }

    pub fn g_at(&self, variable: usize) -> Scalar {
        self.g.get(variable).copied().unwrap_or(Scalar::FREE)
    }

    /// Whether there are bounds, or rows with a ridge.
    pub fn is_bounded(&self) -> bool {
        self.g.iter().any(|g| g.is_bounded()) || !self.h.scalars.is_empty()
    }

    /// Whether a bound, or a row with a ridge, meets a variable that these directions move.
    pub fn is_bounded_along(&self, directions: &Csr) -> bool {
        let mut bounded: Vec<bool> =
            (0..self.variables()).map(|j| self.g_at(j).is_bounded()).collect();
        self.h.scalar_rows().for_each(|(i, _)| self.k.row(i).for_each(|(j, _)| bounded[j] = true));
        directions.indices.iter().any(|&j| bounded[j as usize])
    }

    pub fn feature_of(&self, variable: usize) -> usize {
        self.expand.as_ref().map_or(variable, |e| e.features[variable] as usize)
    }

    /// The feature that each variable belongs to.
    pub fn feature_of_variables(&self) -> Vec<u32> {
        self.expand
            .as_ref()
            .map_or_else(|| (0..self.variables() as u32).collect(), |e| e.features.to_vec())
    }

    /// The features of these variables, ascending and without repeats.
    pub fn features_of(&self, variables: &[u32]) -> Vec<u32> {
        let mut features = self
            .expand
            .as_ref()
            .map_or_else(|| variables.to_vec(), |e| gather(&e.features, variables));
        features.sort();
        features.dedup();
        features
    }

    /// Visits the variables of a feature.
    pub fn for_each_variable(&self, feature: usize, mut visit: impl FnMut(usize)) {
        match &self.expand {
            Some(e) => e.matrix.row(feature).for_each(|(v, _)| visit(v)),
            None => visit(feature),
        }
    }

    /// E·x.
    pub fn to_features(&self, x: &[f64]) -> Vec<f64> {
        self.expand.as_ref().map_or_else(|| x.to_vec(), |e| e.sum(x))
    }

    /// E·d for each row d of `directions`.
    pub fn directions_of_features(&self, directions: &Csr) -> Csr {
        let row = |d| merge(directions.row(d).map(|(v, value)| (self.feature_of(v), value)));
        Csr::from_rows(self.features(), (0..directions.rows()).map(row))
    }

    /// Eᵀ·v.
    pub fn to_variables(&self, v: Vec<f64>) -> Vec<f64> {
        self.expand.as_ref().map(|e| gather(&v, &e.features)).unwrap_or(v)
    }

    /// The part of g(x) + h(Kx) that λ multiplies.
    pub fn norm(&self, x: &[f64]) -> f64 {
        let mut l1 = 0.0;
        for_each_nonzero(&x[..self.g.len()], |j| l1 += self.g[j].l1 * x[j].abs());
        let is_idle =
            |part: &Block| self.k.pattern(part.rows.clone()).iter().all(|&j| x[j as usize] == 0.0);
        let each = self.h.parts().filter(|part| !is_idle(part));
        let each = each.map(|part| part.value(&self.h.weights, |i| self.k.row_dot(i, x)));
        l1 + each.sum::<f64>()
    }

    /// g(x) + h(Kx) at a feasible x.
    pub fn penalty(&self, x: &[f64], lambda: f64) -> f64 {
        let own = self.g.iter().zip(x).map(|(g, &x)| g.value(x, 0.0));
        let scalars = self.h.scalar_rows().map(|(i, t)| t.value(self.k.row_dot(i, x), 0.0));
        lambda * self.norm(x) + own.chain(scalars).sum::<f64>()
    }

    /// Moves x inside the bounds, keeping its zeros where it can. What rests on a bound in f32
    /// lands on it exactly, since only there may the bound push back.
    pub fn make_feasible(&self, x: &mut [f64]) {
        x.iter_mut().zip(&self.g).for_each(|(x, g)| *x = g.snap(*x, f32::EPSILON.into()));
        for (i, scalar) in self.h.scalar_rows() {
            let value = self.k.row_dot(i, x);
            let short = scalar.clamp(value) - value;
            let size: f64 = self.k.row(i).map(|(j, v)| (v * x[j]).abs()).sum();
            for (j, v) in self.k.row(i).filter(|_| short != 0.0) {
                let even = 1.0 / self.k.span(i).len() as f64;
                x[j] += short / v * if size > 0.0 { (v * x[j]).abs() / size } else { even };
            }
        }
    }

    /// The ℓq norms in h whose rows each have one variable.
    pub fn groups(&self) -> impl Iterator<Item = Block> + '_ {
        self.h.parts().filter(|part| {
            matches!(part.norm, Norm::Q(_)) && self.k.common_width(part.rows.clone()) == Some(1)
        })
    }

    /// Per variable, whether ℓ1 or a group can hold it at zero.
    pub fn sparsifiable(&self) -> Vec<bool> {
        let mut held: Vec<bool> = (0..self.variables()).map(|j| self.g_at(j).l1 > 0.0).collect();
        self.groups().for_each(|group| {
            self.k.pattern(group.rows).iter().for_each(|&j| held[j as usize] = true)
        });
        held
    }

    /// Whether λ multiplies anything.
    pub fn is_penalised(&self) -> bool {
        self.g.iter().any(|g| g.l1 > 0.0) || self.h.parts().next().is_some()
    }

    /// Whether g is absent and no two rows of K meet, so that one dual step solves the prox.
    pub fn has_exact_prox(&self) -> bool {
        let mut seen = vec![false; self.variables()];
        let disjoint =
            self.k.indices.iter().all(|&j| !std::mem::replace(&mut seen[j as usize], true));
        self.k.rows() == 0 || (disjoint && self.g.is_empty())
    }

    /// Whether the penalty has only ℓq norms, of variables that no two share.
    pub fn has_only_disjoint_groups(&self) -> bool {
        let Self { g, k, h, .. } = self;
        let is_plain = g.is_empty() && h.scalars.is_empty() && !h.has_nuclear();
        is_plain && k.rows() > 0 && k.has_single_entries() && self.has_exact_prox()
    }

    /// The loss alone, as a function of the features.
    pub fn loss_alone(&self) -> Self {
        let (k, samples) = (Arc::new(Csr::new(self.features())), self.samples.clone());
        Self {
            samples,
            signal: self.signal,
            expand: None,
            g: Vec::new(),
            k,
            h: Outer::default(),
            null_space: None,
        }
    }

    /// The form with every variable but these ascending ones held at zero.
    pub fn restrict(&self, variables: &[u32]) -> Restriction {
        let place = places(self.variables(), variables);
        let row = |i| self.k.row(i).filter_map(|(j, v)| Some((place[j]? as usize, v)));
        let rows = match self.k.has_single_entries() {
            true => which(self.k.rows(), |i| place[self.k.indices[i] as usize].is_some()),
            false => which(self.k.rows(), |i| row(i).next().is_some()),
        };
        let k = Csr::from_rows(variables.len(), rows.iter().map(|&i| row(i as usize)));
        let features = self.features_of(variables);
        let expand = self.expand.as_ref().map(|e| {
            let place = |&v: &u32| features.partition_point(|&j| j < e.features[v as usize]) as u32;
            Expansion::new(variables.iter().map(place).collect(), features.len())
        });
        let form = Self {
            samples: self.samples.clone(),
            signal: false,
            expand,
            g: if self.g.is_empty() { Vec::new() } else { gather(&self.g, variables) },
            k: Arc::new(k),
            h: self.h.select(&rows),
            null_space: None,
        };
        Restriction { form, variables: variables.to_vec(), features, rows }
    }
}
