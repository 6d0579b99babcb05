//! exp and ln without branches or calls, so that a loop over samples becomes SIMD. They are within a
//! few units in the last place, and give the same bits on every processor.

use std::f64::consts::{FRAC_1_SQRT_2, LOG2_E};

/// ln 2 in two parts, of which the first has so few digits that its multiples are exact.
const LN_2: [f64; 2] = [0.693_147_180_369_123_8, 1.908_214_929_270_587_7e-10];
/// A sum with this has no fraction, and holds the other term in its low bits.
const ROUNDER: f64 = (3u64 << 51) as f64;
const FRACTION_BITS: u32 = 52;
const BIAS: u64 = 1023;

/// 1/k!, which is enough for an argument up to ln 2 / 2.
const EXP_SERIES: [f64; 14] = {
    let (mut series, mut k) = ([1.0; 14], 1);
    while k < series.len() {
        series[k] = series[k - 1] / k as f64;
        k += 1;
    }
    series
};

/// 2/(2k + 3): those of 2·atanh after its first, which are enough for an argument up to 0.172.
const ATANH_SERIES: [f64; 10] = {
    let (mut series, mut k) = ([0.0; 10], 0);
    while k < series.len() {
        series[k] = 2.0 / (2 * k + 3) as f64;
        k += 1;
    }
    series
};

/// Horner's rule on the even and the odd powers side by side, which halves the wait.
#[inline(always)]
fn polynomial<const N: usize>(series: &[f64; N], x: f64) -> f64 {
    let (square, mut even, mut odd) = (x * x, series[N - 2], series[N - 1]);
    for k in (0..N / 2 - 1).rev() {
        (even, odd) = (series[2 * k] + square * even, series[2 * k + 1] + square * odd);
    }
    even + x * odd
}

/// The nearest whole number to x, and 2 to its power.
#[inline(always)]
fn power_of_two(x: f64) -> (f64, f64) {
    let shifted = x + ROUNDER;
    (shifted - ROUNDER, f64::from_bits(shifted.to_bits().wrapping_add(BIAS) << FRACTION_BITS))
}

#[inline(always)]
pub(crate) fn exp(x: f64) -> f64 {
    // Beyond these the result is 0 or infinite. The power of two comes in halves, which each exist.
    let x = x.clamp(-760.0, 720.0);
    let (half, first) = power_of_two(x * (LOG2_E / 2.0));
    let (rest, second) = power_of_two(x * LOG2_E - half);
    let reduced = (x - (half + rest) * LN_2[0]) - (half + rest) * LN_2[1];
    polynomial(&EXP_SERIES, reduced) * first * second
}

/// For an x that is positive, finite and not subnormal.
#[inline(always)]
pub(crate) fn ln(x: f64) -> f64 {
    // x = 2^k · m with m between √½ and √2, and ln m = 2·atanh((m − 1)/(m + 1)).
    let least = FRAC_1_SQRT_2.to_bits();
    let shifted = x.to_bits().wrapping_add(1f64.to_bits() - least);
    let m = f64::from_bits((shifted & ((1 << FRACTION_BITS) - 1)) + least);
    let k = f64::from_bits(ROUNDER.to_bits() + (shifted >> FRACTION_BITS)) - ROUNDER - BIAS as f64;
    let s = (m - 1.0) / (m + 1.0);
    k * LN_2[0] + (2.0 * s + (s * s * s * polynomial(&ATANH_SERIES, s * s) + k * LN_2[1]))
}

/// ln(1 + x), for a finite x from −½ on.
#[inline(always)]
pub(crate) fn ln_1p(x: f64) -> f64 {
    let sum = 1.0 + x;
    ln(sum) + (x - (sum - 1.0)) / sum
}

/// ln(exp(a) + exp(b)), without overflow. Unlike those above, this and the next are not for SIMD.
pub(crate) fn log_add_exp(a: f64, b: f64) -> f64 {
    let (low, high) = if a < b { (a, b) } else { (b, a) };
    if low == f64::NEG_INFINITY { high } else { high + (low - high).exp().ln_1p() }
}

pub(crate) fn log_sum_exp(terms: impl Iterator<Item = f64>) -> f64 {
    terms.fold(f64::NEG_INFINITY, log_add_exp)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn they_agree_with_the_standard_library_over_their_range() {
        let is_close = |got: f64, exact: f64| {
            (got - exact).abs() <= 3.0 * f64::EPSILON * exact.abs().max(f64::MIN_POSITIVE)
        };
        for x in (-745_000..709_700).step_by(7).map(|k| f64::from(k) / 1000.0) {
            let (power, near_one) = (x.exp(), 1.0 + x / 2000.0);
            assert!(is_close(exp(x), power) && is_close(ln(near_one), near_one.ln()), "{x}");
            assert!(!power.is_normal() || is_close(ln(power), power.ln()), "{x}");
            assert!(x > 0.0 || is_close(ln_1p(power), power.ln_1p()), "{x}");
        }
        let ends = [f64::NEG_INFINITY, -746.0, 0.0, 710.0, f64::INFINITY].map(exp);
        assert_eq!(ends, [0.0, 0.0, 1.0, f64::INFINITY, f64::INFINITY]);
        assert!(ln(1.0) == 0.0 && exp(f64::NAN).is_nan() && ln_1p(f64::NAN).is_nan());
    }
}
