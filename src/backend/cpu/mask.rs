//! The stochastic method's random mask. Twin of `mask.wgsl`.

use crate::backend::Mask;

/// The finaliser of MurmurHash3, which needs only the 32-bit arithmetic that WGSL has.
pub(crate) fn hash(mut x: u32) -> u32 {
    x = (x ^ (x >> 16)).wrapping_mul(0x85eb_ca6b);
    x = (x ^ (x >> 13)).wrapping_mul(0xc2b2_ae35);
    x ^ (x >> 16)
}

pub(super) fn run(mask: &Mask, vectors: &mut [Vec<f64>]) {
    for i in 0..mask.len {
        let draw = hash(hash(vectors[mask.labels][i] as u32) ^ mask.key) >> 8;
        let value = &mut vectors[mask.vector][i];
        *value = if draw < mask.threshold() { *value / mask.keep } else { 0.0 };
    }
}
