//! Several inner products in one pass. Twin of `dots.wgsl`.

use crate::backend::{DOT_PRODUCTS, DOT_VECTORS, Dots};
use crate::vector::add;

const PIECE: usize = 256;
const LANES: usize = 8;

pub(super) fn run(dots: &Dots, vectors: &[Vec<f64>]) -> [f64; DOT_PRODUCTS] {
    let mut sums = [[0.0; LANES]; DOT_PRODUCTS];
    let used = (0..DOT_PRODUCTS).filter(|&k| dots.left.iter().any(|weights| weights[k] != 0.0));
    for first in (0..dots.len).step_by(PIECE) {
        let span = first..dots.len.min(first + PIECE);
        for k in used.clone() {
            let factor = |weights: &[[f64; DOT_PRODUCTS]; DOT_VECTORS]| {
                let mut factor = [0.0; PIECE];
                let terms = weights.iter().zip(&dots.vectors).filter(|term| term.0[k] != 0.0);
                terms.for_each(|(weights, &v)| {
                    add(&mut factor, weights[k], &vectors[v][span.clone()])
                });
                factor
            };
            let (left, right) = (factor(&dots.left), factor(&dots.right));
            for (a, b) in left.as_chunks::<LANES>().0.iter().zip(right.as_chunks::<LANES>().0) {
                (0..LANES).for_each(|lane| sums[k][lane] += a[lane] * b[lane]);
            }
        }
    }
    sums.map(|lanes| lanes.iter().sum())
}
