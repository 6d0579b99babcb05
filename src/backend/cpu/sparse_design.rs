//! Passes over the lines of a sparse X.
//!
//! Each entry leads to a random place in every right-hand side. So several sides are interleaved,
//! and one cache line and one SIMD operation serve them all.

use bytemuck::{Pod, Zeroable};

use super::dense::Pass;
use crate::problem::matrix::SparseLines;
use crate::vector::vectorised;

/// The sides that fill a cache line.
const WIDEST: usize = 8;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct CacheLine([f64; WIDEST]);

/// Zeros for `len` entries of W interleaved sides, so placed that no entry straddles two cache lines.
fn room<const W: usize>(len: usize) -> Vec<CacheLine> {
    vec![CacheLine::zeroed(); (len * W).div_ceil(WIDEST)]
}

fn interleaved<const W: usize>(room: &mut [CacheLine]) -> &mut [[f64; W]] {
    bytemuck::cast_slice_mut::<_, f64>(room).as_chunks_mut().0
}

impl SparseLines<'_> {
    fn dot(&self, line: u32, x: &[f64]) -> f64 {
        self.line(line as usize).map(|(j, v)| v * x[j]).sum()
    }

    fn add_line(&self, line: u32, factor: f64, sum: &mut [f64]) {
        self.line(line as usize).for_each(|(j, v)| sum[j] += factor * v);
    }

    /// For up to W sides. `out` has the place for each line's products.
    fn interleaved_dots<'o, const W: usize>(
        &self,
        lines: &[u32],
        xs: &[&[f64]],
        out: impl Iterator<Item = &'o mut [f64]>,
    ) {
        let mut room = room::<W>(xs[0].len());
        let all = interleaved::<W>(&mut room);
        for (j, entry) in all.iter_mut().enumerate().take(xs[0].len()) {
            entry.iter_mut().zip(xs).for_each(|(entry, x)| *entry = x[j]);
        }
        vectorised(
            #[inline(always)]
            || {
                for (out, &line) in out.zip(lines) {
                    let mut sums = [0.0; W];
                    for (j, v) in self.line(line as usize) {
                        let entry = all[j];
                        (0..W).for_each(|side| sums[side] += v * entry[side]);
                    }
                    out.copy_from_slice(&{ sums }[..xs.len()]);
                }
            },
        );
    }

    /// For up to W sides, whose sums lie end to end.
    fn interleaved_add<const W: usize>(&self, lines: &[u32], factors: &[&[f64]], sums: &mut [f64]) {
        let len = sums.len() / factors.len();
        let mut room = room::<W>(len);
        let all = interleaved::<W>(&mut room);
        vectorised(
            #[inline(always)]
            || {
                for line in lines.iter().map(|&line| line as usize) {
                    let factors: [f64; W] =
                        std::array::from_fn(|side| factors.get(side).map_or(0.0, |own| own[line]));
                    for (j, v) in self.line(line) {
                        let entry = &mut all[j];
                        (0..W).for_each(|side| entry[side] += factors[side] * v);
                    }
                }
            },
        );
        for (j, entry) in all.iter().enumerate().take(len) {
            (0..factors.len()).for_each(|side| sums[side * len + j] += entry[side]);
        }
    }
}

impl Pass for SparseLines<'_> {
    fn dots(&self, lines: &[u32], xs: &[&[f64]], out: &mut [f64]) -> usize {
        for (first, some) in (0..).step_by(WIDEST).zip(xs.chunks(WIDEST)) {
            let out = out.chunks_mut(xs.len()).map(|out| &mut out[first..][..some.len()]);
            match some.len() {
                1 => out.zip(lines).for_each(|(out, &line)| out[0] = self.dot(line, some[0])),
                2 => self.interleaved_dots::<2>(lines, some, out),
                3 | 4 => self.interleaved_dots::<4>(lines, some, out),
                _ => self.interleaved_dots::<WIDEST>(lines, some, out),
            }
        }
        self.entries(lines)
    }

    fn add(&self, lines: &[u32], factors: &[&[f64]], sums: &mut [f64]) {
        let len = (sums.len() / factors.len()).max(1);
        for (some, sums) in factors.chunks(WIDEST).zip(sums.chunks_mut(WIDEST * len)) {
            match some.len() {
                1 => lines.iter().for_each(|&i| self.add_line(i, some[0][i as usize], sums)),
                2 => self.interleaved_add::<2>(lines, some, sums),
                3 | 4 => self.interleaved_add::<4>(lines, some, sums),
                _ => self.interleaved_add::<WIDEST>(lines, some, sums),
            }
        }
    }

    fn entries(&self, lines: &[u32]) -> usize {
        lines.iter().map(|&line| self.starts[line as usize + 1] - self.starts[line as usize]).sum()
    }

    fn fused(
        &self,
        lines: &[u32],
        x: &[f64],
        factor: &mut dyn FnMut(usize, f64) -> f64,
        sum: &mut [f64],
    ) {
        for &line in lines {
            self.add_line(line, factor(line as usize, self.dot(line, x)), sum);
        }
    }
}
