//! Mehrotra's interior-point method, for least squares under absolute values.
//!
//! At a small λ such a problem is nearly a linear program, on which first-order steps crawl. With
//! ℓ1 stacked under K, radii c, and Kx split as p − q, it follows the path of
//!
//! ```text
//! ∇f(x) + Kᵀy = 0,   Kx = p − q,   p·(c − y) = q·(c + y) = t
//! ```
//!
//! as t falls to 0. That takes some twenty factorisations of AᵀA + KᵀDK, however ill-conditioned.

use crate::error::Result;
use crate::factor::{Panels, SparseCholesky, Triangle};
use crate::method::algorithm::{Algorithm, Point};
use crate::problem::form::Form;
use crate::problem::loss::Shape;
use crate::progress::Interrupt;
use crate::shard::operator::Operator;
use crate::shard::shards::Counts;
use crate::sparse::Csr;
use crate::vector::{add, dot, plus};

/// The Gram matrix and its factor then take 1.2 GB.
const MAX_VARIABLES: usize = 12_000;
/// The steps of a usual solve, and the number after which rounding must be in the way.
const USUAL_STEPS: f64 = 20.0;
const MAX_STEPS: usize = 60;
/// The rows of A that are written out at a time.
const ROWS: usize = 256;
/// How much of the way to the boundary a step may go.
const REACH: f64 = 0.995;
/// A dense factorisation does this many flops while a product reads one entry.
const FLOPS_PER_ENTRY: f64 = 10.0;
/// Assembling one entry of a sparse matrix costs as much as reading this many.
const ASSEMBLY_WORK: f64 = 100.0;

/// The work of a whole solve in entries touched, or `None` if the form is out of reach.
pub(crate) fn cost(form: &Form) -> Option<f64> {
    let (n, m, assembly) = (form.samples.len(), form.variables(), Triangle::outer_entries(&form.k));
    let suits = form.samples.shape() == Shape::Quadratic
        && form.h.blocks.is_empty()
        && !(form.is_bounded() || form.signal || form.expand.is_some())
        && (form.k.rows() > 0 || form.g.iter().any(|g| g.l1 > 0.0));
    let flops = (m * m) as f64 * (n as f64 + USUAL_STEPS * m as f64 / 3.0);
    (suits && m <= MAX_VARIABLES && assembly <= SparseCholesky::MAX_ENTRIES)
        .then_some(flops / FLOPS_PER_ENTRY + ASSEMBLY_WORK * USUAL_STEPS * (assembly + m) as f64)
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
    k: Csr,
    radii: Vec<f64>,
    /// AᵀA over the rows that are `summed` so far.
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
        let (mut k, mut weights) = (Csr::clone(&form.k), form.h.weights.clone());
        for (j, g) in form.g.iter().enumerate().filter(|(_, g)| g.l1 > 0.0) {
            k.push([(j, 1.0)]);
            weights.push(g.l1);
        }
        let (n, gram) = (form.samples.len(), Panels::zeros(x.len()));
        // Every p and q starts well away from 0, with products p·c of one size.
        let radii: Vec<f64> = weights.iter().map(|weight| lambda * weight).collect();
        let t =
            (form.penalty(x, lambda) + 1e-3 * form.samples.value(&vec![0.0; n])) / k.rows() as f64;
        let part = |sign: f64| {
            k.times(x).iter().zip(&radii).map(|(kx, c)| (sign * kx).max(0.0) + t / c).collect()
        };
        let now = State { x: x.to_vec(), y: vec![0.0; k.rows()], p: part(1.0), q: part(-1.0) };
        let (factor, interrupt) = (Panels::zeros(x.len()), interrupt.clone());
        Self { form, operator, factor, gram, summed: 0, k, radii, now, steps: 0, interrupt }
    }

    /// (c − y, c + y) in one row.
    fn slacks(&self, i: usize) -> (f64, f64) {
        (self.radii[i] - self.now.y[i], self.radii[i] + self.now.y[i])
    }

    fn rows(&self, each: impl Fn(usize) -> f64) -> Vec<f64> {
        (0..self.k.rows()).map(each).collect()
    }

    /// Factors AᵀA + KᵀDK, and returns D.
    fn factorise(&mut self) -> Option<Vec<f64>> {
        let State { p, q, .. } = &self.now;
        let d = self.rows(|i| 1.0 / (p[i] / self.slacks(i).0 + q[i] / self.slacks(i).1));
        let (mut sparse, mut diagonal) = (Triangle::default(), vec![1.0; self.k.columns]);
        for (i, &d) in d.iter().enumerate() {
            sparse.add_outer(d, self.k.row(i));
            self.k.row(i).for_each(|(j, v)| diagonal[j] += d * v * v);
        }
        // The shift is for directions that neither A nor K sees.
        for (j, size) in diagonal.into_iter().enumerate() {
            sparse.add(j, j, self.form.g_at(j).ridge + 1e-13 * size);
        }
        self.factor.factor(&self.gram, &sparse, || self.interrupt.is_due()).map(|()| d)
    }

    /// The Newton step towards the products `p·(c − y)` and `q·(c + y)` that `goal` gives.
    fn direction(&self, d: &[f64], gradient: &[f64], goal: impl Fn(usize) -> (f64, f64)) -> State {
        let State { x, y, p, q } = &self.now;
        let wanted = |i: usize| (goal(i).0 / self.slacks(i).0, goal(i).1 / self.slacks(i).1);
        let push = self.rows(|i| d[i] * (self.k.row_dot(i, x) - wanted(i).0 + wanted(i).1));
        let mut dx = plus(gradient, 1.0, &self.k.transposed_times(&plus(y, 1.0, &push)));
        dx.iter_mut().for_each(|dx| *dx = -*dx);
        self.factor.solve(&mut dx);
        let dy = self.rows(|i| d[i] * self.k.row_dot(i, &dx) + push[i]);
        let dp = self.rows(|i| wanted(i).0 - p[i] + p[i] * dy[i] / self.slacks(i).0);
        let dq = self.rows(|i| wanted(i).1 - q[i] - q[i] * dy[i] / self.slacks(i).1);
        State { x: dx, y: dy, p: dp, q: dq }
    }

    /// The share of a step, at most all of it, that stays inside.
    fn length(&self, step: &State) -> f64 {
        let rates = (0..self.k.rows()).flat_map(|i| {
            let ((above, below), dy) = (self.slacks(i), step.y[i]);
            [dy / above, -dy / below, -step.p[i] / self.now.p[i], -step.q[i] / self.now.q[i]]
        });
        REACH / rates.fold(REACH, f64::max)
    }

    /// The mean of the products, after a share of a step.
    fn mean_product(&self, share: f64, step: &State) -> f64 {
        let State { y, p, q, .. } = &self.now;
        let (y, p, q) = (plus(y, share, &step.y), plus(p, share, &step.p), plus(q, share, &step.q));
        let sum = dot(&p, &plus(&self.radii, -1.0, &y)) + dot(&q, &plus(&self.radii, 1.0, &y));
        sum / (2 * y.len()) as f64
    }

    /// Adds some rows to AᵀA, so that a cancel need not wait for all, or else takes a step.
    /// Returns whether it can go on.
    fn work(&mut self) -> Result<bool> {
        let rows = self.summed..self.form.samples.len().min(self.summed + ROWS);
        if rows.is_empty() {
            let (_, gradient) = self.operator.gradient(&self.form.samples, &self.now.x)?;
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
        let (y, z) = self.now.y.split_at(self.form.k.rows());
        // Interior iterates are never exactly zero. An entry that is tiny beside the slack of its
        // ℓ1 dual is zero at the optimum.
        let mut x = self.now.x.clone();
        for (i, z) in (y.len()..).zip(z) {
            let j = self.k.pattern(i..i + 1)[0] as usize;
            if x[j].abs() < 1e-3 * (self.radii[i] - z.abs()) {
                x[j] = 0.0;
            }
        }
        Ok(Point { x, y: y.to_vec(), u: None })
    }
}
