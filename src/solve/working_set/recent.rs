//! The last few gradients on all columns, from which another follows without reading X.
//!
//! Along a path the loss's dual u turns slowly, so it lies close to the span of those before it.
//! The gradient is linear in u, and the part of u outside that span bounds the error.

use std::collections::VecDeque;

use crate::certificate::gap::LossDual;
use crate::factor::solve_gram;
use crate::vector::{add, dot, norm, reduce, vectorised};

/// Three follow a path's direction and its bend. More cost memory and gain little.
const KEPT: usize = 3;

/// Newest first.
#[derive(Default)]
pub(super) struct Recent(VecDeque<Known>);

struct Known {
    u: Vec<f64>,
    gradient: Vec<f64>,
    /// How far off any entry may be, over the length of its column.
    error: f64,
    /// The products of u with itself, and with each that was known before it.
    overlaps: Vec<f64>,
}

impl Recent {
    /// `lengths` are those of the columns.
    pub fn push(
        &mut self,
        LossDual { u, gradient, errors, rounding, .. }: LossDual,
        lengths: &[f64],
    ) {
        let larger = |most: f64, ratio: f64| if ratio > most { ratio } else { most };
        let most =
            |errors: &[f64]| reduce([errors, lengths], |[error, length]| error / length, larger);
        let error = most(&errors) + most(&rounding) + 1e-12 * norm(&u);
        self.0.truncate(KEPT - 1);
        let all = std::iter::once(&u).chain(self.0.iter().map(|older| &older.u));
        let overlaps = all.map(|other| dot(&u, other)).collect();
        self.0.push_front(Known { u, gradient, error, overlaps });
    }

    /// The weights of the known duals that come closest to u, and the bound on what they miss.
    fn weights(&self, u: &[f64]) -> Option<(Vec<f64>, f64)> {
        let known = Some(&self.0).filter(|known| !known.is_empty())?;
        let mut weights: Vec<f64> = known.iter().map(|dual| dot(&dual.u, u)).collect();
        // A large weight also costs its gradient's error.
        let own = |j: usize, k: usize| if j == k { known[j].error.powi(2) } else { 0.0 };
        let entry = |j: usize, k: usize| known[j.min(k)].overlaps[j.abs_diff(k)] + own(j, k);
        solve_gram(entry, 1e-12, &mut weights)?;
        let (mut rest, mut error) = (u.to_vec(), 0.0);
        for (dual, weight) in known.iter().zip(&weights) {
            add(&mut rest, -weight, &dual.u);
            error += weight.abs() * dual.error;
        }
        let outside = norm(&rest);
        outside.is_finite().then_some((weights, 1.0001 * outside + error))
    }

    /// The sum of the gradients under each list of weights. A stretch of them is read once for all.
    fn combine<const N: usize>(&self, weights: [&[f64]; N]) -> [Vec<f64>; N] {
        const STRETCH: usize = 512;
        let len = self.0.front().map_or(0, |known| known.gradient.len());
        let mut sums = [(); N].map(|()| Vec::with_capacity(len));
        vectorised(
            #[inline(always)]
            || {
                for first in (0..len).step_by(STRETCH) {
                    for (sum, weights) in sums.iter_mut().zip(weights) {
                        sum.resize(len.min(first + STRETCH), 0.0);
                        for (weight, known) in weights.iter().zip(&self.0) {
                            add(&mut sum[first..], *weight, &known.gradient[first..]);
                        }
                    }
                }
            },
        );
        sums
    }

    /// The gradient for u, and a bound on each entry's error over the length of its column.
    pub fn estimate(&self, u: &[f64]) -> Option<(Vec<f64>, f64)> {
        let (weights, error) = self.weights(u)?;
        let [gradient] = self.combine([&weights]);
        Some((gradient, error))
    }

    /// The gradients for two duals.
    pub fn estimate_both(&self, duals: [&[f64]; 2]) -> Option<[Vec<f64>; 2]> {
        let [first, second] = duals.map(|u| self.weights(u));
        Some(self.combine([&first?.0, &second?.0]))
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
