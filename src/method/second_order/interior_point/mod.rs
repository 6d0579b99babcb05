//! Mehrotra's interior-point method, for a squared or piecewise linear loss under absolute values.
//!
//! The second is a linear program, and so nearly is the first at a small λ. First-order steps crawl on
//! those. With the [`Rows`] K, radii c, and Kx − b split as p − q, it follows the path of
//!
//! ```text
//! ∇f(x) + Kᵀy = 0,   Kx − b = p − q,   p·(c − y) = q·(c + y) = t
//! ```
//!
//! as t falls to 0. That takes some twenty steps, however ill-conditioned, each with the matrix ∇²f + KᵀDK.

mod rows;
mod system;

use super::{FLOPS_PER_ENTRY, MAX_DESIGN_ENTRIES};
use crate::error::Result;
use crate::factor::{SparseCholesky, Triangle};
use crate::method::algorithm::{Algorithm, Point};
use crate::problem::form::Form;
use crate::problem::loss::Shape;
use crate::progress::Interrupt;
use crate::shard::operator::Operator;
use crate::shard::shards::Counts;
use crate::vector::{add, dot, plus};
use rows::Rows;
use system::{Failure, System, iterations_per_factor};

/// The Gram matrix and its factor then take 1.2 GB in f64.
const MAX_VARIABLES: usize = 12_000;
/// The steps of a usual solve, and the number after which rounding must be in the way.
const USUAL_STEPS: f64 = 20.0;
const MAX_STEPS: usize = 60;
/// With conjugate gradients, all those steps cost about as much as this many factorisations in f64.
const USUAL_FACTORS_IF_ITERATIVE: f64 = 4.0;
/// What they leave of a variable's gradient may be this share of what a row can push it, times the
/// relative gap. The first solve of a step only guides the second.
const RESIDUAL_SHARES: [f64; 2] = [5.0, 1.0];
/// How much of the way to the boundary a step may go.
const REACH: f64 = 0.995;
/// A row is zero if its size, beside the typical one, is below this share of what its dual has to spare.
const ZERO_SHARE: f64 = 0.1;
/// A linear program's ℓ1 dual that keeps this share of its radius to spare belongs to a zero.
const INSIDE: f64 = 0.003;
/// Assembling one entry of a sparse matrix costs as much as reading this many.
const ASSEMBLY_WORK: f64 = 100.0;

/// The work of a whole solve in entries touched, or `None` if the form is out of reach.
pub(crate) fn cost(form: &Form) -> Option<f64> {
    let (n, m, assembly) = (form.samples.len(), form.variables(), Triangle::outer_entries(&form.k));
    // The loss's Gram matrix is formed once, or at each step.
    let (grams, factors, kinks) = match form.samples.shape() {
        _ if is_large(form) => (0.5, USUAL_FACTORS_IF_ITERATIVE, 0),
        Shape::Quadratic => (1.0, USUAL_STEPS, 0),
        Shape::PiecewiseLinear => (USUAL_STEPS, USUAL_STEPS, n),
        Shape::Smooth(_) | Shape::LocallySmooth | Shape::Norm => return None,
    };
    let suits = form.h.blocks.is_empty()
        && !(form.is_bounded() || form.signal || form.expand.is_some())
        && (kinks > 0 || form.k.rows() > 0 || form.g.iter().any(|g| g.l1 > 0.0));
    let fits = m <= MAX_VARIABLES && kinks * m <= MAX_DESIGN_ENTRIES;
    let flops = (m * m) as f64 * (grams * n as f64 + factors * m as f64 / 3.0);
    let assembling = ASSEMBLY_WORK * USUAL_STEPS * (assembly + m + kinks) as f64;
    (suits && fits && assembly <= SparseCholesky::MAX_ENTRIES)
        .then_some(flops / FLOPS_PER_ENTRY + assembling)
}

/// Whether the form is so large that its systems are solved by conjugate gradients.
pub(crate) fn is_large(form: &Form) -> bool {
    iterations_per_factor(form).is_some()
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
    system: System<'f>,
    now: State,
    steps: usize,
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
        let system = System::new(form, operator, iterations_per_factor(form), interrupt);
        Self { form, operator, system, k, now, steps: 0 }
    }

    /// Takes conjugate gradients whatever its size, as if a factorisation cost so many.
    #[cfg(test)]
    pub fn iterative(self, per_factor: f64) -> Self {
        let system = System::new(self.form, self.operator, Some(per_factor), &Interrupt::default());
        Self { system, ..self }
    }

    /// (c − y, c + y) in one row.
    fn slacks(&self, i: usize) -> (f64, f64) {
        (self.k.radii[i] - self.now.y[i], self.k.radii[i] + self.now.y[i])
    }

    fn rows(&self, each: impl Fn(usize) -> f64) -> Vec<f64> {
        (0..self.k.len()).map(each).collect()
    }

    /// The Newton step towards the products `p·(c − y)` and `q·(c + y)` of each row's `goal`. The `start`
    /// and the `slack` are those of [`System::solve`].
    fn direction(
        &mut self,
        gradient: &[f64],
        goal: impl Fn(usize) -> (f64, f64),
        start: Option<&[f64]>,
        slack: &[f64],
    ) -> Result<State, Failure> {
        let wanted =
            (0..self.k.len()).map(|i| (goal(i).0 / self.slacks(i).0, goal(i).1 / self.slacks(i).1));
        let (wanted, residuals) = (Vec::from_iter(wanted), self.k.residuals(&self.now.x));
        let push =
            self.rows(|i| self.system.weights[i] * (residuals[i] - wanted[i].0 + wanted[i].1));
        let mut rhs = plus(gradient, 1.0, &self.k.gradient(&plus(&self.now.y, 1.0, &push)));
        rhs.iter_mut().for_each(|entry| *entry = -*entry);
        let dx = self.system.solve(&self.k, rhs, start, slack)?;
        let (State { p, q, .. }, image) = (&self.now, self.k.times(&dx));
        let dy = self.rows(|i| self.system.weights[i] * image[i] + push[i]);
        let dp = self.rows(|i| wanted[i].0 - p[i] + p[i] * dy[i] / self.slacks(i).0);
        let dq = self.rows(|i| wanted[i].1 - q[i] - q[i] * dy[i] / self.slacks(i).1);
        Ok(State { x: dx, y: dy, p: dp, q: dq })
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

    /// Takes a step, or some of the work before one. Returns whether it can go on.
    fn work(&mut self) -> Result<bool> {
        if self.system.sum_rows() {
            return Ok(true);
        }
        let (loss, gradient) = match self.k.have_loss() {
            true => (0.0, vec![0.0; self.now.x.len()]),
            false => {
                let (eta, gradient) = self.operator.gradient(&self.form.samples, &self.now.x)?;
                (self.form.samples.value(&eta), gradient)
            }
        };
        Ok(self.steps < MAX_STEPS && !matches!(self.step(loss, gradient), Err(Failure::Final)))
    }

    fn step(&mut self, loss: f64, mut gradient: Vec<f64>) -> Result<(), Failure> {
        let State { x, p, q, .. } = &self.now;
        let weights = self.rows(|i| 1.0 / (p[i] / self.slacks(i).0 + q[i] / self.slacks(i).1));
        self.system.set(&self.k, weights)?;
        gradient.iter_mut().zip(&self.form.g).zip(x).for_each(|((sum, g), x)| *sum += g.ridge * x);
        let now = self.mean_product(0.0, &self.now);
        let gap = 2.0 * self.k.len() as f64 * now / (loss + dot(&self.k.radii, &plus(p, 1.0, q)));
        let pushes = self.k.pushes();
        let [rough, fine] = RESIDUAL_SHARES
            .map(|share| Vec::from_iter(pushes.iter().map(|push| share * gap * push)));

        // A first step aims at t = 0. How far it gets sets t, and its second-order error is undone.
        let trial = self.direction(&gradient, |_| (0.0, 0.0), None, &rough)?;
        let t = now * (self.mean_product(self.length(&trial), &trial) / now).powi(3);
        let goal = |i: usize| (t + trial.p[i] * trial.y[i], t - trial.q[i] * trial.y[i]);
        let step = self.direction(&gradient, goal, Some(&trial.x), &fine)?;
        if !step.x.iter().chain(&step.y).all(|value| value.is_finite()) {
            return Err(Failure::Final);
        }
        let (share, State { x, y, p, q }) = (self.length(&step), &mut self.now);
        for (part, change) in [(x, step.x), (y, step.y), (p, step.p), (q, step.q)] {
            add(part, share, &change);
        }
        self.steps += 1;
        Ok(())
    }
}

impl Algorithm for InteriorPoint<'_> {
    fn advance(group: &mut [&mut Self], _: usize) -> Result<bool> {
        group.iter_mut().try_fold(true, |all, member| Ok(member.work()? && all))
    }

    fn counts(&self) -> Counts {
        Counts { gradients: self.steps, ..Counts::default() }
    }

    /// Without this, every fusion is found, but only at a gap near 1e-7. Where steps are dear, the
    /// few that are on the edge are not worth that.
    fn settled_dual(&self) -> Option<Vec<f64>> {
        let (State { y, p, q, .. }, radii) = (&self.now, &self.k.radii);
        let typical = dot(radii, &plus(p, 1.0, q)) / radii.iter().sum::<f64>();
        let settled = |i: usize| {
            let spare = 1.0 - y[i].abs() / radii[i];
            let is_zero = (p[i] - q[i]).abs() <= ZERO_SHARE * spare * typical;
            if is_zero { y[i] } else { radii[i].copysign(y[i]) }
        };
        self.system.is_iterative().then(|| (0..self.form.k.rows()).map(settled).collect())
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
