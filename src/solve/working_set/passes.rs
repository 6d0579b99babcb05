//! The last few products `(A·E)ᵀu` with all columns, from which another follows without reading X.
//!
//! Along a path u turns slowly, so it lies close to the span of those before it. The product is
//! linear, and what is left of u bounds the error of any column of A that is no longer than 1.

use std::collections::VecDeque;

use crate::factor::solve_gram;
use crate::solve::certificate::Pull;
use crate::vector::{add, dot, norm};

const KEPT: usize = 3;

#[derive(Default)]
pub(super) struct Passes(VecDeque<Pull>);

pub(super) struct Estimate {
    pub gradient: Vec<f64>,
    /// No entry of such a column is further than this from the truth.
    pub error: f64,
}

impl Passes {
    pub fn push(&mut self, pull: Pull) {
        self.0.push_front(pull);
        self.0.truncate(KEPT);
    }

    pub fn estimate(&self, u: &[f64]) -> Option<Estimate> {
        let known = &self.0;
        let mut weights: Vec<f64> = known.iter().map(|pull| dot(&pull.u, u)).collect();
        let mut gradient = vec![0.0; known.front()?.gradient.len()];
        solve_gram(|j, k| dot(&known[j].u, &known[k].u), 1e-12, &mut weights)?;
        let (mut rest, mut rounding) = (u.to_vec(), 0.0);
        for (pull, weight) in known.iter().zip(weights) {
            add(&mut rest, -weight, &pull.u);
            add(&mut gradient, weight, &pull.gradient);
            rounding += 1e-12 * weight.abs() * norm(&pull.u);
        }
        let error = 1.0001 * norm(&rest) + rounding;
        error.is_finite().then_some(Estimate { gradient, error })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vector::{largest, plus};

    #[test]
    fn the_error_bounds_every_entry_and_vanishes_in_the_span() {
        // With A = I the product is u itself.
        let known = [vec![1.0, 0.0, 1.0, 0.0], vec![0.0, 2.0, 0.0, 0.0]];
        let mut passes = Passes::default();
        assert!(passes.estimate(&known[0]).is_none());
        for u in known {
            passes.push(Pull { gradient: u.clone(), u, balanced: true });
        }
        for (u, distance) in [([3.0, -1.0, 3.0, 0.0], 0.0), ([3.0, -1.0, 3.0, 0.5], 0.5)] {
            let Estimate { gradient, error } = passes.estimate(&u).unwrap();
            assert!(largest(plus(&gradient, -1.0, &u)) <= error && error < 1.001 * distance + 1e-9);
        }
    }
}
