//! The stochastic method's random mask. Twin of `mask.wgsl`.

use crate::backend::Mask;

/// The finaliser of MurmurHash3, which needs only the 32-bit arithmetic that WGSL has.
pub(crate) fn hash(mut x: u32) -> u32 {
    x = (x ^ (x >> 16)).wrapping_mul(0x85eb_ca6b);
    x = (x ^ (x >> 13)).wrapping_mul(0xc2b2_ae35);
    x ^ (x >> 16)
}

pub(super) fn run(mask: &Mask, vectors: &mut [Vec<f64>]) {
    let Ok([values, labels]) = vectors.get_disjoint_mut([mask.vector, mask.labels]) else { return };
    for (value, &label) in values[..mask.len].iter_mut().zip(&*labels) {
        let draw = hash(hash(label as u32) ^ mask.key) >> 8;
        *value = if draw < mask.threshold() { *value / mask.keep } else { 0.0 };
    }
}
