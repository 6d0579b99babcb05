//! The SIMD sweep over a dense matrix, with the instruction set chosen at run time.

use pulp::{Arch, Simd, WithSimd};

/// Lines taken together, so that each load of a vector serves them all.
pub(super) const BAND: usize = 4;

pub(super) trait Float: Copy + Into<f64> + Sync {}
impl Float for f32 {}
impl Float for f64 {}

pub(super) type Band<'m, T> = [&'m [T]; BAND];

#[inline(always)]
pub(super) fn widen<S: Simd, T: Float>(values: &[T]) -> S::f64s {
    let mut lanes: S::f64s = bytemuck::Zeroable::zeroed();
    let slots: &mut [f64] = bytemuck::cast_slice_mut(std::slice::from_mut(&mut lanes));
    slots.iter_mut().zip(values).for_each(|(slot, &value)| *slot = value.into());
    lanes
}

/// Takes the products of one band with `x` while adding another into `sum`.
///
/// Together they make the one-pass gradient: the band being added is still in cache from its own
/// products, so that work hides behind the wait for the next band.
pub(super) struct Sweep<'s, T, const DOT: bool, const ADD: bool> {
    pub dotted: Band<'s, T>,
    pub x: &'s [f64],
    pub added: Band<'s, T>,
    pub factors: [f64; BAND],
    pub sum: &'s mut [f64],
}

impl<T: Float, const DOT: bool, const ADD: bool> Sweep<'_, T, DOT, ADD> {
    pub fn run(self) -> [f64; BAND] {
        Arch::new().dispatch(self)
    }
}

impl<T: Float, const DOT: bool, const ADD: bool> WithSimd for Sweep<'_, T, DOT, ADD> {
    type Output = [f64; BAND];

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let (len, lanes) = (self.dotted[0].len(), S::F64_LANES);
        let count = len / lanes;
        let (x, x_tail) = S::as_simd_f64s(self.x);
        let (sum, sum_tail) = S::as_mut_simd_f64s(self.sum);
        let mut factors = [simd.splat_f64s(0.0); BAND];
        for line in 0..BAND {
            factors[line] = simd.splat_f64s(self.factors[line]);
        }
        let mut dots = [simd.splat_f64s(0.0); BAND];
        for at in 0..count {
            let span = at * lanes..(at + 1) * lanes;
            if DOT {
                for line in 0..BAND {
                    let values = widen::<S, T>(&self.dotted[line][span.clone()]);
                    dots[line] = simd.mul_add_e_f64s(values, x[at], dots[line]);
                }
            }
            if ADD {
                let mut total = sum[at];
                for line in 0..BAND {
                    let values = widen::<S, T>(&self.added[line][span.clone()]);
                    total = simd.mul_add_e_f64s(values, factors[line], total);
                }
                sum[at] = total;
            }
        }
        let mut result = [0.0; BAND];
        for line in 0..BAND {
            result[line] = simd.reduce_sum_f64s(dots[line]);
            for (tail, at) in (count * lanes..len).enumerate() {
                if DOT {
                    result[line] += self.dotted[line][at].into() * x_tail[tail];
                }
                if ADD {
                    sum_tail[tail] += self.added[line][at].into() * self.factors[line];
                }
            }
        }
        result
    }
}

/// A dense matrix as equal lines.
#[derive(Clone, Copy)]
pub(super) struct Dense<'m, T> {
    pub values: &'m [T],
    pub len: usize,
}

impl<'m, T: Float> Dense<'m, T> {
    pub fn line(self, line: usize) -> &'m [T] {
        &self.values[line * self.len..][..self.len]
    }

    /// A short list is filled up with its last line.
    pub fn band(self, lines: &[u32]) -> Band<'m, T> {
        std::array::from_fn(|at| self.line(lines[at.min(lines.len() - 1)] as usize))
    }
}

/// The three ways to pass over some lines of a matrix.
pub(super) trait Pass: Sync {
    /// `out[k] = lines[k] · x`.
    fn dots(&self, lines: &[u32], x: &[f64], out: &mut [f64]);

    /// `sum += Σ factors[i] · line i`.
    fn add(&self, lines: &[u32], factors: &[f64], sum: &mut [f64]);

    /// `sum += Σ factor(i, line i · x) · line i`.
    fn fused(
        &self,
        lines: &[u32],
        x: &[f64],
        factor: &mut dyn FnMut(usize, f64) -> f64,
        sum: &mut [f64],
    );
}

impl<T: Float> Pass for Dense<'_, T> {
    fn dots(&self, lines: &[u32], x: &[f64], out: &mut [f64]) {
        // With few non-zeros in x, most of the matrix need not be read.
        let used = crate::vector::which(self.len, |j| x[j] != 0.0);
        if used.len() * 24 <= self.len {
            for (out, &line) in out.iter_mut().zip(lines) {
                let line = self.line(line as usize);
                *out = used.iter().map(|&j| line[j as usize].into() * x[j as usize]).sum();
            }
            return;
        }
        for (lines, out) in lines.chunks(BAND).zip(out.chunks_mut(BAND)) {
            let (band, factors) = (self.band(lines), [0.0; BAND]);
            let sweep =
                Sweep::<T, true, false> { dotted: band, x, added: band, factors, sum: &mut [] };
            out.copy_from_slice(&sweep.run()[..lines.len()]);
        }
    }

    fn add(&self, lines: &[u32], factors: &[f64], sum: &mut [f64]) {
        for lines in lines.chunks(BAND) {
            let band = self.band(lines);
            let factors =
                std::array::from_fn(|k| lines.get(k).map_or(0.0, |&i| factors[i as usize]));
            Sweep::<T, false, true> { dotted: band, x: &[], added: band, factors, sum }.run();
        }
    }

    fn fused(
        &self,
        lines: &[u32],
        x: &[f64],
        factor: &mut dyn FnMut(usize, f64) -> f64,
        sum: &mut [f64],
    ) {
        let Some(first) = lines.chunks(BAND).next() else { return };
        let (mut added, mut factors) = (self.band(first), [0.0; BAND]);
        for lines in lines.chunks(BAND) {
            let dotted = self.band(lines);
            let dots = Sweep::<T, true, true> { dotted, x, added, factors, sum }.run();
            factors =
                std::array::from_fn(|k| lines.get(k).map_or(0.0, |&i| factor(i as usize, dots[k])));
            added = dotted;
        }
        Sweep::<T, false, true> { dotted: added, x: &[], added, factors, sum }.run();
    }
}
