//! Several inner products in one pass. Twin of `dots.wgsl`.

use std::ops::Range;

use crate::backend::{DOT_PRODUCTS, Dots};
use crate::vector::{add, dot};

const PIECE: usize = 512;

/// A stretch of a combination of vectors, as a multiple of one slice. `None` if it is zero.
fn combine<'v>(
    mut terms: impl Iterator<Item = (f64, &'v Vec<f64>)>,
    span: Range<usize>,
    scratch: &'v mut [f64],
) -> Option<(f64, &'v [f64])> {
    let ((a, first), second) = (terms.next()?, terms.next());
    let Some((b, second)) = second else { return Some((a, &first[span])) };
    let (sum, pairs) =
        (&mut scratch[..span.len()], first[span.clone()].iter().zip(&second[span.clone()]));
    sum.iter_mut().zip(pairs).for_each(|(sum, (first, second))| *sum = a * first + b * second);
    terms.for_each(|(weight, vector)| add(sum, weight, &vector[span.clone()]));
    Some((1.0, sum))
}

pub(super) fn run(dots: &Dots, vectors: &[Vec<f64>]) -> [f64; DOT_PRODUCTS] {
    let (mut sums, mut scratch) = ([0.0; DOT_PRODUCTS], [[0.0; PIECE]; 2]);
    for first in (0..dots.len).step_by(PIECE) {
        for (k, sum) in sums.iter_mut().enumerate() {
            let [left, right] = scratch.each_mut();
            let factors = [(&dots.left, left), (&dots.right, right)].map(|(weights, scratch)| {
                let terms = weights.iter().zip(&dots.vectors).map(|(w, &v)| (w[k], &vectors[v]));
                combine(
                    terms.filter(|term| term.0 != 0.0),
                    first..dots.len.min(first + PIECE),
                    scratch,
                )
            });
            if let [Some((a, left)), Some((b, right))] = factors {
                *sum += a * b * dot(left, right);
            }
        }
    }
    sums
}
