//! Mehrotra's interior-point method, for a squared or piecewise linear loss under absolute values.
//!
//! The second is a linear program, and so nearly is the first at a small λ. First-order steps crawl on
//! those. With the [`Rows`] K, radii c, and Kx − b split as p − q, it follows the path of
//!
//! ```text
//! ∇f(x) + Kᵀy = 0,   Kx − b = p − q,   p·(c − y) = q·(c + y) = t
//! ```
//!
//! as t falls to 0. That takes some twenty factorisations of ∇²f + KᵀDK, however ill-conditioned.

mod rows;

use super::MAX_DESIGN_ENTRIES;
use crate::error::Result;
use crate::factor::{Panels, SparseCholesky, Triangle};
use crate::method::algorithm::{Algorithm, Point};
use crate::problem::form::Form;
use crate::problem::loss::Shape;
use crate::progress::Interrupt;
use crate::shard::operator::Operator;
use crate::shard::shards::Counts;
use crate::vector::{add, plus};
use rows::{BLOCK, Rows};

/// The Gram matrix and its factor then take 1.2 GB.
const MAX_VARIABLES: usize = 12_000;
/// The steps of a usual solve, and the number after which rounding must be in the way.
const USUAL_STEPS: f64 = 20.0;
const MAX_STEPS: usize = 60;
/// How much of the way to the boundary a step may go.
const REACH: f64 = 0.995;
/// A linear program's ℓ1 dual that keeps this share of its radius to spare belongs to a zero.
const INSIDE: f64 = 0.003;
/// A dense factorisation does this many flops while a product reads one entry.
const FLOPS_PER_ENTRY: f64 = 10.0;
/// Assembling one entry of a sparse matrix costs as much as reading this many.
const ASSEMBLY_WORK: f64 = 100.0;

/// The work of a whole solve in entries touched, or `None` if the form is out of reach.
pub(crate) fn cost(form: &Form) -> Option<f64> {
    let (n, m, assembly) = (form.samples.len(), form.variables(), Triangle::outer_entries(&form.k));
    // The loss's Gram matrix is formed once, or at each step.
    let (grams, kinks) = match form.samples.shape() {
        Shape::Quadratic => (1.0, 0),
        Shape::PiecewiseLinear => (USUAL_STEPS, n),
        Shape::Smooth(_) | Shape::Norm => return None,
    };
    let suits = form.h.blocks.is_empty()
        && !(form.is_bounded() || form.signal || form.expand.is_some())
        && (kinks > 0 || form.k.rows() > 0 || form.g.iter().any(|g| g.l1 > 0.0));
    let fits = m <= MAX_VARIABLES && kinks * m <= MAX_DESIGN_ENTRIES;
    let flops = (m * m) as f64 * (grams * n as f64 + USUAL_STEPS * m as f64 / 3.0);
    let assembling = ASSEMBLY_WORK * USUAL_STEPS * (assembly + m + kinks) as f64;
    (suits && fits && assembly <= SparseCholesky::MAX_ENTRIES)
        .then_some(flops / FLOPS_PER_ENTRY + assembling)
}

/// An iterate, or a step from one.
struct State {
    x: Vec<f64>,
    y: Vec<f64>,
    p: Vec<f64>,
    q: Vec<f64>,
}

pub(crate) struct InteriorPoint<'f> {
    form: &'f Form,
    operator: &'f Operator<'f>,
    k: Rows,
    /// AᵀA over the rows that are `summed` so far, or the loss's part of KᵀDK.
    gram: Panels,
    summed: usize,
    factor: Panels,
    now: State,
    steps: usize,
    interrupt: Interrupt,
}

impl<'f> InteriorPoint<'f> {
    pub fn new(
        form: &'f Form,
        operator: &'f Operator<'f>,
        lambda: f64,
        x: &[f64],
        interrupt: &Interrupt,
    ) -> Self {
        let (k, n) = (Rows::new(form, operator, lambda), form.samples.len());
        // Every p and q starts well away from 0, with products p·c of one size.
        let residuals = k.residuals(x);
        let value: f64 = residuals.iter().zip(&k.radii).map(|(r, c)| c * r.abs()).sum();
        let ridges: f64 = form.g.iter().zip(x).map(|(g, &x)| g.value(x, 0.0)).sum();
        let t = (value + ridges + 1e-3 * form.samples.value(&vec![0.0; n])) / k.len() as f64;
        let part = |sign: f64| {
            residuals.iter().zip(&k.radii).map(|(r, c)| (sign * r).max(0.0) + t / c).collect()
        };
        let now = State { x: x.to_vec(), y: vec![0.0; k.len()], p: part(1.0), q: part(-1.0) };
        let ([gram, factor], interrupt) =
            ([(); 2].map(|()| Panels::zeros(x.len())), interrupt.clone());
        let summed = if k.have_loss() { n } else { 0 };
        Self { form, operator, factor, gram, summed, k, now, steps: 0, interrupt }
    }

    /// (c − y, c + y) in one row.
    fn slacks(&self, i: usize) -> (f64, f64) {
        (self.k.radii[i] - self.now.y[i], self.k.radii[i] + self.now.y[i])
    }

    fn rows(&self, each: impl Fn(usize) -> f64) -> Vec<f64> {
        (0..self.k.len()).map(each).collect()
    }

    /// Factors ∇²f + KᵀDK, and returns D.
    fn factorise(&mut self) -> Option<Vec<f64>> {
        let (State { x, p, q, .. }, stop) = (&self.now, || self.interrupt.is_due());
        let d = self.rows(|i| 1.0 / (p[i] / self.slacks(i).0 + q[i] / self.slacks(i).1));
        let mut diagonal =
            vec![if self.k.have_loss() { f64::MIN_POSITIVE.sqrt() } else { 1.0 }; x.len()];
        if self.k.have_loss() {
            self.gram = Panels::zeros(x.len());
        }
        let mut sparse = self.k.gram(&d, &mut self.gram, &mut diagonal, stop)?;
        // The shift is for directions that neither A nor K sees.
        for (j, size) in diagonal.into_iter().enumerate() {
            sparse.add(j, j, self.form.g_at(j).ridge + 1e-13 * size);
        }
        self.factor.factor(&self.gram, &sparse, stop).map(|()| d)
    }

    /// The Newton step towards the products `p·(c − y)` and `q·(c + y)` that `goal` gives.
    fn direction(&self, d: &[f64], gradient: &[f64], goal: impl Fn(usize) -> (f64, f64)) -> State {
        let State { x, y, p, q } = &self.now;
        let wanted = |i: usize| (goal(i).0 / self.slacks(i).0, goal(i).1 / self.slacks(i).1);
        let residuals = self.k.residuals(x);
        let push = self.rows(|i| d[i] * (residuals[i] - wanted(i).0 + wanted(i).1));
        let mut dx = plus(gradient, 1.0, &self.k.gradient(&plus(y, 1.0, &push)));
        dx.iter_mut().for_each(|dx| *dx = -*dx);
        self.factor.solve(&mut dx);
        let image = self.k.times(&dx);
        let dy = self.rows(|i| d[i] * image[i] + push[i]);
        let dp = self.rows(|i| wanted(i).0 - p[i] + p[i] * dy[i] / self.slacks(i).0);
        let dq = self.rows(|i| wanted(i).1 - q[i] - q[i] * dy[i] / self.slacks(i).1);
        State { x: dx, y: dy, p: dp, q: dq }
    }

    /// The share of a step, at most all of it, that stays inside.
    fn length(&self, step: &State) -> f64 {
        let rates = (0..self.k.len()).flat_map(|i| {
            let ((above, below), dy) = (self.slacks(i), step.y[i]);
            [dy / above, -dy / below, -step.p[i] / self.now.p[i], -step.q[i] / self.now.q[i]]
        });
        REACH / rates.fold(REACH, f64::max)
    }

    /// The mean of the products, after a share of a step.
    fn mean_product(&self, share: f64, step: &State) -> f64 {
        let State { y, p, q, .. } = &self.now;
        let products = self.k.radii.iter().enumerate().map(|(i, c)| {
            let y = y[i] + share * step.y[i];
            (p[i] + share * step.p[i]) * (c - y) + (q[i] + share * step.q[i]) * (c + y)
        });
        products.sum::<f64>() / (2 * y.len()) as f64
    }

    /// Adds some rows to AᵀA, so that a cancel need not wait for all, or else takes a step.
    /// Returns whether it can go on.
    fn work(&mut self) -> Result<bool> {
        let rows = self.summed..self.form.samples.len().min(self.summed + BLOCK);
        if rows.is_empty() {
            let gradient = match self.k.have_loss() {
                true => vec![0.0; self.now.x.len()],
                false => self.operator.gradient(&self.form.samples, &self.now.x)?.1,
            };
            return Ok(self.steps < MAX_STEPS && self.step(gradient).is_some());
        }
        self.summed = rows.end;
        self.gram.add_outer(self.operator.transposed_rows(rows).as_ref());
        Ok(true)
    }

    fn step(&mut self, mut gradient: Vec<f64>) -> Option<()> {
        let d = self.factorise()?;
        let ridges = self.form.g.iter().zip(&self.now.x);
        gradient.iter_mut().zip(ridges).for_each(|(sum, (g, x))| *sum += g.ridge * x);

        // A first step aims at t = 0. How far it gets sets t, and its second-order error is undone.
        let trial = self.direction(&d, &gradient, |_| (0.0, 0.0));
        let [now, hoped] = [0.0, self.length(&trial)].map(|share| self.mean_product(share, &trial));
        let t = now * (hoped / now).powi(3);
        let goal = |i: usize| (t + trial.p[i] * trial.y[i], t - trial.q[i] * trial.y[i]);
        let step = self.direction(&d, &gradient, goal);
        if !step.x.iter().chain(&step.y).all(|value| value.is_finite()) {
            return None;
        }
        let (share, State { x, y, p, q }) = (self.length(&step), &mut self.now);
        for (part, change) in [(x, step.x), (y, step.y), (p, step.p), (q, step.q)] {
            add(part, share, &change);
        }
        self.steps += 1;
        Some(())
    }
}

impl Algorithm for InteriorPoint<'_> {
    fn advance(group: &mut [&mut Self], _: usize) -> Result<bool> {
        group.iter_mut().try_fold(true, |all, member| Ok(member.work()? && all))
    }

    fn counts(&self) -> Counts {
        Counts { gradients: self.steps, ..Counts::default() }
    }

    fn point(&mut self) -> Result<Point> {
        let (y, z) = self.now.y[..self.k.sparse.rows()].split_at(self.form.k.rows());
        // Interior iterates are never exactly zero. An entry that is tiny beside the slack of its
        // ℓ1 dual is zero at the optimum.
        let mut x = self.now.x.clone();
        for (i, z) in (y.len()..).zip(z) {
            let j = self.k.sparse.pattern(i..i + 1)[0] as usize;
            let slack = self.k.radii[i] - z.abs();
            let is_inside = self.k.have_loss() && slack > INSIDE * self.k.radii[i];
            if is_inside || x[j].abs() < 1e-3 * slack {
                x[j] = 0.0;
            }
        }
        Ok(Point { x, y: y.to_vec(), u: self.k.loss_dual(&self.now.y, self.form.samples.len()) })
    }
}
