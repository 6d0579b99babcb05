//! A sparse X, in compressed rows or columns.
//!
//! Each entry leads to a random place in every right-hand side. So several sides are interleaved,
//! and one cache line and one SIMD operation serve them all.

use std::borrow::Cow;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;
use sprs::{CsMatViewI, SpIndex};

use super::interface::{Copies, Layout, Moments, Properties, Storage};
use crate::vector::{places, vectorised};

#[derive(Clone)]
pub(crate) struct Sparse<'a> {
    pub layout: Layout,
    starts: Vec<usize>,
    indices: Indices<'a>,
    values: Cow<'a, [f64]>,
}

/// Indices of 32 bits, or the low halves of wider ones. Either can be borrowed, and one loop reads both.
#[derive(Clone)]
struct Indices<'a> {
    words: Cow<'a, [u32]>,
    /// The logarithm of the words in an index.
    shift: u32,
}

impl<'a> Indices<'a> {
    /// They are all below 2³², or the problem is refused for its shape.
    fn borrowed<I: Pod>(indices: &'a [I]) -> Self {
        let (words, each) = (bytemuck::cast_slice::<I, u32>(indices), size_of::<I>() / 4);
        let low = if cfg!(target_endian = "big") { each - 1 } else { 0 };
        Self { words: words.get(low..).unwrap_or_default().into(), shift: each.ilog2() }
    }

    #[inline]
    fn at(&self, place: usize) -> usize {
        self.words[place << self.shift] as usize
    }
}

impl From<Vec<u32>> for Indices<'_> {
    fn from(words: Vec<u32>) -> Self {
        Self { words: words.into(), shift: 0 }
    }
}

impl<'a, I: SpIndex + Pod> From<CsMatViewI<'a, f64, I>> for Sparse<'a> {
    fn from(x: CsMatViewI<'a, f64, I>) -> Self {
        let layout = Layout { rows: x.rows(), columns: x.cols(), by_rows: x.is_csr() };
        let starts = x.proper_indptr().iter().map(|start| start.index()).collect();
        let (_, indices, values) = x.into_raw_storage();
        Self { layout, starts, indices: Indices::borrowed(indices), values: values.into() }
    }
}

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

impl Sparse<'_> {
    /// From lines of this length, each with its places and values.
    pub(super) fn collect<L: Iterator<Item = (usize, f64)>>(
        by_rows: bool,
        len: usize,
        lines: impl Iterator<Item = L>,
    ) -> Self {
        let (mut starts, mut entries) = (vec![0], (Vec::<u32>::new(), Vec::new()));
        for line in lines {
            entries.extend(line.map(|(index, value)| (index as u32, value)));
            starts.push(entries.0.len());
        }
        let count = starts.len() - 1;
        let (rows, columns) = if by_rows { (count, len) } else { (len, count) };
        Self {
            layout: Layout { rows, columns, by_rows },
            starts,
            indices: entries.0.into(),
            values: entries.1.into(),
        }
    }

    #[inline]
    fn line(&self, line: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let span = self.starts[line]..self.starts[line + 1];
        let (words, shift) = (&*self.indices.words, self.indices.shift);
        span.clone()
            .zip(&self.values[span])
            .map(move |(at, &value)| (words[at << shift] as usize, value))
    }

    /// Visits each stored entry as (row, column, value), line after line.
    pub fn for_each(&self, mut visit: impl FnMut(usize, usize, f64)) {
        for line in 0..self.layout.lines().0 {
            for (at, value) in self.line(line) {
                let (row, column) = self.layout.orient(line, at);
                visit(row, column, value);
            }
        }
    }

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

impl Storage for Sparse<'_> {
    fn properties(&self) -> Properties {
        let bytes = size_of_val(&*self.values) + size_of_val(&*self.indices.words);
        Properties {
            layout: self.layout,
            entries: self.values.len(),
            bytes,
            copied: bytes,
            epsilon: f64::EPSILON,
            has_random_access: false,
        }
    }

    fn address(&self) -> [usize; 2] {
        [self.values.as_ptr().addr(), self.indices.words.as_ptr().addr()]
    }

    fn entries_by_column(&self) -> Vec<usize> {
        if !self.layout.by_rows {
            return self.starts.windows(2).map(|ends| ends[1] - ends[0]).collect();
        }
        let mut counts = vec![0; self.layout.columns];
        self.for_each(|_, j, _| counts[j] += 1);
        counts
    }

    fn written_out(&self, line: usize) -> Vec<f64> {
        let mut out = vec![0.0; self.layout.lines().1];
        self.add_line(line as u32, 1.0, &mut out);
        out
    }

    fn for_each_in(&self, rows: Range<usize>, visit: &mut dyn FnMut(usize, usize, f64)) {
        if self.layout.by_rows {
            return rows.for_each(|i| self.line(i).for_each(|(j, value)| visit(i, j, value)));
        }
        for (j, ends) in self.starts.windows(2).enumerate() {
            let (mut first, mut past) = (ends[0], ends[1]);
            while first < past {
                let middle = first.midpoint(past);
                (first, past) = if self.indices.at(middle) < rows.start {
                    (middle + 1, past)
                } else {
                    (first, middle)
                };
            }
            let within = (first..ends[1]).take_while(|&at| self.indices.at(at) < rows.end);
            within.for_each(|at| visit(self.indices.at(at), j, self.values[at]));
        }
    }

    fn first_not_finite(&self) -> Option<(usize, usize)> {
        let place = self.values.iter().position(|value| !value.is_finite())?;
        let line = self.starts.partition_point(|&start| start <= place) - 1;
        Some(self.layout.orient(line, self.indices.at(place)))
    }

    fn moments(&self, weights: &[f64]) -> Moments {
        #[derive(Clone, Copy, Default)]
        struct Column {
            origin: f64,
            sum: f64,
            squares: f64,
            weight: f64,
            count: usize,
        }
        let mut columns = vec![Column::default(); self.layout.columns];
        self.for_each(|i, j, value| {
            let (column, weight) = (&mut columns[j], weights[i]);
            if column.count == 0 {
                column.origin = value;
            }
            let deviation = value - column.origin;
            column.sum += weight * deviation;
            column.squares += weight * deviation * deviation;
            column.weight += weight;
            column.count += usize::from(weight > 0.0);
        });
        let counted = weights.iter().filter(|&&w| w > 0.0).count();
        let finish = |column: &Column| {
            let origin = if column.count == 0 { 0.0 } else { column.origin };
            let zeros = if column.count == counted { 0.0 } else { (1.0 - column.weight).max(0.0) };
            let (sum, squares) =
                (column.sum - zeros * origin, column.squares + zeros * origin * origin);
            (origin + sum, (squares - sum * sum).abs())
        };
        let (mean, variance) = columns.iter().map(finish).unzip();
        Moments { mean, variance }
    }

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

impl Copies for Sparse<'_> {
    type Owned = Sparse<'static>;

    fn select(&self, columns: &[u32], _: Option<Self::Owned>) -> Self::Owned {
        /// Rows are filtered in blocks of this many, each a task.
        const ROWS: usize = 512;
        let Layout { rows, columns: width, by_rows } = self.layout;
        if !by_rows {
            return Sparse::collect(false, rows, columns.iter().map(|&j| self.line(j as usize)));
        }
        let (place, mut wanted) = (places(width, columns), vec![false; width]);
        // Most entries need only this test, whose table is small enough to stay in cache.
        columns.iter().for_each(|&j| wanted[j as usize] = true);
        let row = |i: usize| {
            let kept =
                (self.starts[i]..self.starts[i + 1]).filter(|&at| wanted[self.indices.at(at)]);
            kept.filter_map(|at| Some((place[self.indices.at(at)]? as usize, self.values[at])))
        };
        let block =
            |first| Sparse::collect(true, columns.len(), (first..rows.min(first + ROWS)).map(row));
        let blocks: Vec<_> = (0..rows).into_par_iter().step_by(ROWS).map(block).collect();
        let lines = blocks.iter().flat_map(|block| (0..block.layout.rows).map(|i| block.line(i)));
        Sparse::collect(true, columns.len(), lines)
    }

    fn transpose(&self, columns: &[u32], earlier: Option<Self::Owned>) -> Self::Owned {
        let (mut starts, mut indices, mut values) = match earlier {
            Some(own) => (own.starts, own.indices.words.into_owned(), own.values.into_owned()),
            None => (vec![0], Vec::new(), Vec::new()),
        };
        let (place, counts) = (places(self.layout.columns, columns), self.entries_by_column());
        let (mut next, mut end) = (Vec::new(), values.len());
        for &j in columns {
            next.push(end);
            end += counts[j as usize];
            starts.push(end);
        }
        indices.resize(end, 0);
        values.resize(end, 0.0);
        self.for_each(|i, j, value| {
            if let Some(next) = place[j].map(|k| &mut next[k as usize]) {
                (indices[*next], values[*next]) = (i as u32, value);
                *next += 1;
            }
        });
        let layout = Layout { rows: self.layout.rows, columns: starts.len() - 1, by_rows: false };
        Sparse { layout, starts, indices: indices.into(), values: values.into() }
    }

    fn shifted(&self, shifts: &[f64]) -> Option<Self::Owned> {
        let (layout, (count, len)) = (self.layout, self.layout.lines());
        let line =
            |line| self.line(line).map(move |(at, v)| (at, v - shifts[layout.orient(line, at).1]));
        Some(Sparse::collect(layout.by_rows, len, (0..count).map(line)))
    }
}
