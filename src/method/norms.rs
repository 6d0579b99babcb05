//! Operator norms by the Lanczos method, on the shards.

use super::saddle::Saddle;
use crate::backend::cpu::mask::hash;
use crate::error::Result;
use crate::problem::form::Form;
use crate::shard::engine::{Engine, Pair};
use crate::shard::expression::{Also, Expression, Vector, inner, squared};

const MAX_STEPS: usize = 200;

/// Fixed entries in (−1, 1) with no structure, so that runs repeat exactly.
pub(super) fn generic_vector(len: usize) -> Vec<f64> {
    (1..=len as u32).map(|i| f64::from(hash(i)) / f64::from(1u32 << 31) - 1.0).collect()
}

/// The norms that the paper's step sizes are made of.
#[derive(Clone, Copy, Debug)]
pub(super) struct Norms {
    /// L, the Lipschitz constant of ∇f; 0 for a dualised loss.
    pub lipschitz: f64,
    /// ‖K‖, with A among its rows for a dualised loss.
    pub k: f64,
}

/// Three vectors of variables and one of rows, which a method lends before it starts.
#[derive(Clone, Copy)]
pub(super) struct Lanczos(pub [Vector; 3], pub Vector);

impl Lanczos {
    pub fn norms(self, e: &mut Engine<'_>, form: &Form, saddle: Saddle) -> Result<Norms> {
        const ACCURACY: f64 = 1e-5;
        let (k, spare) = (e.k, self.1);
        if saddle.dualised {
            let both = self.largest(e, ACCURACY, |e, out, x| {
                gram(e, out, x);
                e.set(spare, k.forward * x);
                e.set(out, out + k.transposed * spare);
            })?;
            return Ok(Norms { lipschitz: 0.0, k: both.sqrt() });
        }
        let curvature = form.samples.shape().smoothness().unwrap_or(0.0);
        Ok(Norms { lipschitz: curvature * self.largest(e, ACCURACY, gram)?, k: self.sparse(e, k)? })
    }

    pub fn sparse(self, e: &mut Engine<'_>, matrix: Pair) -> Result<f64> {
        let spare = self.1;
        let apply = |e: &mut Engine<'_>, out, x| {
            e.set(spare, matrix.forward * x);
            e.set(out, matrix.transposed * spare);
        };
        Ok(self.largest(e, 1e-6, apply)?.sqrt())
    }

    /// The largest eigenvalue of a positive semidefinite operator, from below.
    pub fn largest(
        self,
        e: &mut Engine<'_>,
        accuracy: f64,
        apply: impl Fn(&mut Engine<'_>, Vector, Vector),
    ) -> Result<f64> {
        let [q, previous, w] = self.0;
        let start = generic_vector(e.shards.len(q.space));
        let mut beta = crate::vector::norm(&start);
        e.shards.write(w, &start);
        e.set(q, Expression::default());
        let (mut tridiagonal, mut estimate) = (Vec::new(), 0.0);
        while beta > 100.0 * e.epsilon * estimate && tridiagonal.len() < MAX_STEPS {
            e.set_also(q, (1.0 / beta) * w, Also::keep_old(previous));
            apply(e, w, q);
            let [alpha] = e.dots([inner(w, q)])?;
            e.set(w, w - alpha * q - beta * previous);
            tridiagonal.push((alpha, if tridiagonal.is_empty() { 0.0 } else { beta }));
            beta = e.dots([squared(w)])?[0].sqrt();
            let before = std::mem::replace(&mut estimate, top_eigenvalue(&tridiagonal));
            if estimate - before <= accuracy * estimate || e.is_interrupted() {
                break;
            }
        }
        Ok(estimate)
    }
}

/// `out ← AᵀA·x`.
pub(super) fn gram(e: &mut Engine<'_>, out: Vector, x: Vector) {
    let eta = e.eta;
    e.forward(eta, x);
    e.adjoint(out, eta);
}

/// Bisection on (diagonal, subdiagonal) pairs: a shift is above all eigenvalues if the pivots are negative.
fn top_eigenvalue(rows: &[(f64, f64)]) -> f64 {
    let above = |shift: f64| {
        let pivot = |last: f64, &(alpha, beta): &(f64, f64)| {
            Some(alpha - shift - beta * beta / last).filter(|&p| p < 0.0)
        };
        rows.iter().try_fold(-1.0, pivot).is_some()
    };
    let (mut low, mut high) =
        (0.0, 3.0 * crate::vector::largest(rows.iter().flat_map(|row| [row.0, row.1])));
    for _ in 0..60 {
        let middle = (low + high) / 2.0;
        *(if above(middle) { &mut high } else { &mut low }) = middle;
    }
    high
}
