//! The last few gradients on all columns, from which another follows without reading X.
//!
//! Along a path the loss's dual u turns slowly, so it lies close to the span of those before it.
//! The gradient is linear in u, and the part of u outside that span bounds the error.

use std::collections::VecDeque;

use crate::certificate::gap::LossDual;
use crate::factor::solve_gram;
use crate::vector::{add, dot, norm};

/// Three follow a path's direction and its bend. More cost memory and gain little.
const KEPT: usize = 3;

#[derive(Default)]
pub(super) struct Recent(VecDeque<LossDual>);

impl Recent {
    pub fn push(&mut self, dual: LossDual) {
        self.0.push_front(dual);
        self.0.truncate(KEPT);
    }

    /// The gradient for u, and a bound on each entry's error given the `lengths` of the columns.
    pub fn estimate(&self, u: &[f64], lengths: &[f64]) -> Option<(Vec<f64>, Vec<f64>)> {
        let known = &self.0;
        let mut weights: Vec<f64> = known.iter().map(|dual| dot(&dual.u, u)).collect();
        let mut gradient = vec![0.0; known.front()?.gradient.len()];
        solve_gram(|j, k| dot(&known[j].u, &known[k].u), 1e-12, &mut weights)?;
        let (mut rest, mut rounding, mut errors) = (u.to_vec(), 0.0, vec![0.0; lengths.len()]);
        for (dual, weight) in known.iter().zip(weights) {
            add(&mut rest, -weight, &dual.u);
            add(&mut gradient, weight, &dual.gradient);
            add(&mut errors, weight.abs(), &dual.errors);
            rounding += 1e-12 * weight.abs() * norm(&dual.u);
        }
        let outside = 1.0001 * norm(&rest) + rounding;
        add(&mut errors, outside, lengths);
        outside.is_finite().then_some((gradient, errors))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vector::{largest, plus};

    #[test]
    fn the_error_bounds_every_entry_and_vanishes_in_the_span() {
        // With A = I the product is u itself.
        let (known, lengths) = ([vec![1.0, 0.0, 1.0, 0.0], vec![0.0, 2.0, 0.0, 0.0]], [1.0; 4]);
        let mut recent = Recent::default();
        assert!(recent.estimate(&known[0], &lengths).is_none());
        for u in known {
            recent.push(LossDual { gradient: u.clone(), u, ..LossDual::default() });
        }
        for (u, distance) in [([3.0, -1.0, 3.0, 0.0], 0.0), ([3.0, -1.0, 3.0, 0.5], 0.5)] {
            let (gradient, error) = recent.estimate(&u, &lengths).map(|(g, e)| (g, e[0])).unwrap();
            assert!(largest(plus(&gradient, -1.0, &u)) <= error && error < 1.001 * distance + 1e-9);
        }
    }
}
