//! The SIMD sweep over a dense matrix, with the instruction set chosen at run time.

use pulp::{Arch, Simd, WithSimd};

/// Lines taken together, so that each load of a vector serves them all.
pub(super) const BAND: usize = 8;

/// The stretch of a vector that stays in cache while all lines pass over it.
const TILE: usize = 1 << 14;

pub(super) trait Float: Copy + Into<f64> + Sync {}
impl Float for f32 {}
impl Float for f64 {}

pub(super) type Band<'m, T> = [&'m [T]; BAND];

/// Visits the first `count` SIMD vectors of a band's lines, widened to f64.
#[inline(always)]
pub(super) fn for_each_column<S: Simd, T: Float>(
    band: Band<'_, T>,
    count: usize,
    backwards: bool,
    mut visit: impl FnMut(usize, [S::f64s; BAND]),
) {
    let lanes = S::F64_LANES;
    assert!(band.iter().all(|line| count <= line.len() / lanes));
    for step in 0..count {
        let at = if backwards { count - 1 - step } else { step };
        let mut column: [S::f64s; BAND] = bytemuck::Zeroable::zeroed();
        for (vector, line) in column.iter_mut().zip(band) {
            // SAFETY: `at < count`, and the assertion holds `count` vectors within every line.
            // A check per line and step would cost as much as the arithmetic.
            let values = unsafe { line.get_unchecked(at * lanes..(at + 1) * lanes) };
            let slots: &mut [f64] = bytemuck::cast_slice_mut(std::slice::from_mut(vector));
            slots.iter_mut().zip(values).for_each(|(slot, &value)| *slot = value.into());
        }
        visit(at, column);
    }
}

/// The products of a band with x.
struct Dots<'s, T>(Band<'s, T>, &'s [f64]);

impl<T: Float> WithSimd for Dots<'_, T> {
    type Output = [f64; BAND];

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let (x, tail) = S::as_simd_f64s(self.1);
        let mut sums = [simd.splat_f64s(0.0); BAND];
        for_each_column::<S, T>(
            self.0,
            x.len(),
            false,
            #[inline(always)]
            |at, column| {
                for (sum, values) in sums.iter_mut().zip(column) {
                    *sum = simd.mul_add_e_f64s(values, x[at], *sum);
                }
            },
        );
        let mut dots = [0.0; BAND];
        for ((dot, sum), line) in dots.iter_mut().zip(sums).zip(self.0) {
            let rest = line[x.len() * S::F64_LANES..].iter().zip(tail).map(|(&v, x)| v.into() * x);
            *dot = simd.reduce_sum_f64s(sum) + rest.sum::<f64>();
        }
        dots
    }
}

/// Adds multiples of a band's lines into a sum.
///
/// It runs backwards: in the one-pass gradient it follows the band's products, which have left
/// the ends of the lines in the nearest cache.
struct Add<'s, T>(Band<'s, T>, [f64; BAND], &'s mut [f64]);

impl<T: Float> WithSimd for Add<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (sum, tail) = S::as_mut_simd_f64s(self.2);
        let mut factors = [simd.splat_f64s(0.0); BAND];
        for ((splat, factor), line) in factors.iter_mut().zip(self.1).zip(self.0) {
            *splat = simd.splat_f64s(factor);
            tail.iter_mut()
                .zip(&line[sum.len() * S::F64_LANES..])
                .for_each(|(sum, &v)| *sum += factor * v.into());
        }
        for_each_column::<S, T>(
            self.0,
            sum.len(),
            true,
            #[inline(always)]
            |at, column| {
                let mut total = sum[at];
                for (factor, values) in factors.into_iter().zip(column) {
                    total = simd.mul_add_e_f64s(values, factor, total);
                }
                sum[at] = total;
            },
        );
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
        if x.iter().filter(|&&x| x != 0.0).nth(self.len / 24).is_none() {
            let used = crate::vector::which(self.len, |j| x[j] != 0.0);
            for (out, &line) in out.iter_mut().zip(lines) {
                let line = self.line(line as usize);
                *out = used.iter().map(|&j| line[j as usize].into() * x[j as usize]).sum();
            }
            return;
        }
        out.fill(0.0);
        for (tile, x) in x.chunks(TILE).enumerate() {
            for (lines, out) in lines.chunks(BAND).zip(out.chunks_mut(BAND)) {
                let band = self.band(lines).map(|line| &line[tile * TILE..][..x.len()]);
                crate::vector::add(out, 1.0, &Arch::new().dispatch(Dots(band, x)));
            }
        }
    }

    fn add(&self, lines: &[u32], factors: &[f64], sum: &mut [f64]) {
        for (tile, sum) in sum.chunks_mut(TILE).enumerate() {
            for lines in lines.chunks(BAND) {
                let band = self.band(lines).map(|line| &line[tile * TILE..][..sum.len()]);
                Arch::new().dispatch(Add(band, per_line(lines, |_, i| factors[i]), sum));
            }
        }
    }

    fn fused(
        &self,
        lines: &[u32],
        x: &[f64],
        factor: &mut dyn FnMut(usize, f64) -> f64,
        sum: &mut [f64],
    ) {
        for lines in lines.chunks(BAND) {
            let band = self.band(lines);
            let dots = Arch::new().dispatch(Dots(band, x));
            Arch::new().dispatch(Add(band, per_line(lines, |k, i| factor(i, dots[k])), sum));
        }
    }
}

/// `value(place in the band, line)`, and 0 where a short band was filled up.
pub(super) fn per_line(lines: &[u32], mut value: impl FnMut(usize, usize) -> f64) -> [f64; BAND] {
    std::array::from_fn(|k| lines.get(k).map_or(0.0, |&line| value(k, line as usize)))
}
