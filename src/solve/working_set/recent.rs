//! The last few gradients on all columns, from which another follows without reading X.
//!
//! Along a path the loss's dual u turns slowly, so it lies close to the span of those before it.
//! The gradient is linear in u, and the part of u outside that span bounds the error.

use std::collections::VecDeque;

use crate::certificate::gap::LossDual;
use crate::factor::solve_gram;
use crate::vector::{add, combination, dot, largest, norm};

/// Three follow a path's direction and its bend. More cost memory and gain little.
const KEPT: usize = 3;

#[derive(Default)]
pub(super) struct Recent(VecDeque<Known>);

struct Known {
    u: Vec<f64>,
    gradient: Vec<f64>,
    /// How far off any entry may be, over the length of its column.
    error: f64,
}

impl Recent {
    /// `lengths` are those of the columns.
    pub fn push(
        &mut self,
        LossDual { u, gradient, errors, rounding, .. }: LossDual,
        lengths: &[f64],
    ) {
        let most = |errors: Vec<f64>| {
            largest(errors.iter().zip(lengths).map(|(error, length)| error / length))
        };
        self.0.push_front(Known {
            error: most(errors) + most(rounding) + 1e-12 * norm(&u),
            u,
            gradient,
        });
        self.0.truncate(KEPT);
    }

    /// The gradient for u, and a bound on each entry's error over the length of its column.
    pub fn estimate(&self, u: &[f64]) -> Option<(Vec<f64>, f64)> {
        let (known, len) = (&self.0, self.0.front()?.gradient.len());
        let mut weights: Vec<f64> = known.iter().map(|dual| dot(&dual.u, u)).collect();
        solve_gram(|j, k| dot(&known[j].u, &known[k].u), 1e-12, &mut weights)?;
        let (mut rest, mut error, mut terms) = (u.to_vec(), 0.0, Vec::new());
        for (dual, weight) in known.iter().zip(weights) {
            add(&mut rest, -weight, &dual.u);
            terms.push((weight, &dual.gradient[..]));
            error += weight.abs() * dual.error;
        }
        let outside = norm(&rest);
        outside.is_finite().then(|| (combination(len, &terms), 1.0001 * outside + error))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::vector::plus;

    #[test]
    fn the_error_bounds_every_entry_and_vanishes_in_the_span() {
        // With A = I the product is u itself.
        let (known, lengths) = ([vec![1.0, 0.0, 1.0, 0.0], vec![0.0, 2.0, 0.0, 0.0]], [1.0; 4]);
        let mut recent = Recent::default();
        assert!(recent.estimate(&known[0]).is_none());
        for u in known {
            recent.push(LossDual { gradient: u.clone(), u, ..LossDual::default() }, &lengths);
        }
        for (u, distance) in [([3.0, -1.0, 3.0, 0.0], 0.0), ([3.0, -1.0, 3.0, 0.5], 0.5)] {
            let (gradient, error) = recent.estimate(&u).unwrap();
            assert!(largest(plus(&gradient, -1.0, &u)) <= error && error < 1.001 * distance + 1e-9);
        }
    }
}
