//! Sends a dense X to its device.
//!
//! The host only copies pieces of X, with all its threads, in the order in which they lie in memory. `arrange.wgsl`
//! then centres and scales the piece, and lays it out in the chunks.

use std::borrow::Cow;
use std::ops::Range;

use wgpu::WriteOnly;

use super::sender::{Needs, Sender};
use super::storage::{BAND, Chunk, QUAD, Source};
use crate::backend::gpu::kernel::Kernel;
use crate::backend::gpu::queue::Buffer;
use crate::backend::gpu::recorder::{Launch, Recorder, word};
use crate::progress::Interrupt;
use crate::storage::{Layout, Stored};
use crate::vector::vectorised;

/// What one thread copies at a time, and what it converts at a time, which stays in its cache.
const TASK_WORDS: usize = 1 << 16;
const STRETCH: usize = 1024;
/// With a gain and a centre within this factor of 1, f32 has the range to apply them.
const RANGE: f64 = 1e15;

fn exponent(gain: f64) -> f64 {
    f64::from_bits(gain.to_bits() & f64::INFINITY.to_bits())
}

/// Rounds the centres and gains of an X in f32, if the device has the range to apply them. It then rounds
/// each entry only once, as the host would.
pub(super) fn round_for_device(centre: &mut [f64], gain: &mut [f64]) {
    if is_in_range(centre, gain) {
        centre.iter_mut().for_each(|centre| *centre = f64::from(*centre as f32));
        gain.iter_mut().for_each(|gain| *gain = exponent(*gain));
    }
}

fn is_in_range(centre: &[f64], gain: &[f64]) -> bool {
    centre.iter().all(|centre| centre.abs() < RANGE)
        && gain.iter().all(|gain| (1.0 / RANGE..RANGE).contains(gain))
}

/// Whether they have been so rounded.
fn are_for_device(centre: &[f64], gain: &[f64]) -> bool {
    let are_rounded = centre.iter().all(|&own| own == f64::from(own as f32))
        && gain.iter().all(|&own| own == exponent(own));
    are_rounded && is_in_range(centre, gain)
}

/// Gives a whole row or column, whichever X stores together.
type Line<'l, T> = &'l (dyn Fn(usize) -> Cow<'l, [T]> + Sync);

/// Some of the source's rows and columns, line after line as X stores them.
struct Piece<'p, T: Clone> {
    line: Line<'p, T>,
    layout: Layout,
    source: Source<'p>,
    /// Whether the host leaves the centres and gains to the device.
    is_raw: bool,
    lines: Range<usize>,
    along: Range<usize>,
}

impl<T: bytemuck::Pod + Into<f64> + Sync> Piece<'_, T> {
    fn words(&self) -> usize {
        self.lines.len() * self.along.len()
    }

    /// Writes its words from `first` on, with all threads.
    fn write(&self, first: usize, mut out: WriteOnly<'_, [u8]>) {
        let words = out.len() / 4;
        if words > TASK_WORDS {
            let (front, back) = out.split_at(4 * (words / 2));
            rayon::join(|| self.write(first, front), || self.write(first + words / 2, back));
            return;
        }
        let (len, mut at) = (self.along.len(), first);
        while at < first + words {
            let start = self.along.start + at % len;
            let along = start..self.along.end.min(start + first + words - at);
            let own = out.slice(4 * (at - first)..4 * (at - first + along.len()));
            let line = self.lines.start + at / len;
            at += along.len();
            self.write_line(line, along, own);
        }
    }

    fn write_line(&self, line: usize, along: Range<usize>, mut out: WriteOnly<'_, [u8]>) {
        let columns = self.source.columns;
        if !self.layout.by_rows {
            let column = (self.line)(columns[line] as usize);
            return self.write_values(&column[along], line, out);
        }
        let (row, own) = ((self.line)(line), &columns[along.clone()]);
        if (own[own.len() - 1] - own[0]) as usize == own.len() - 1 {
            return self.write_values(&row[own[0] as usize..][..own.len()], along.start, out);
        }
        let mut picked = [T::zeroed(); STRETCH];
        for (at, own) in (0..).step_by(STRETCH).zip(own.chunks(STRETCH)) {
            picked.iter_mut().zip(own).for_each(|(picked, &j)| *picked = row[j as usize]);
            let out = out.slice(4 * at..4 * (at + own.len()));
            self.write_values(&picked[..own.len()], along.start + at, out);
        }
    }

    /// Values of a row from this one of the source's columns on, or values of that column.
    fn write_values(&self, values: &[T], column: usize, mut out: WriteOnly<'_, [u8]>) {
        if self.is_raw {
            return out.copy_from_slice(bytemuck::cast_slice(values));
        }
        let (Source { centre, gain, .. }, out) = (self.source, out.into_chunks::<4>().0);
        let scaled = |value: T, centre: f64, gain: f64| word(gain * (value.into() - centre));
        let (centre, gain) = (&centre[column..], &gain[column..]);
        vectorised(
            #[inline(always)]
            || {
                if self.layout.by_rows {
                    let each = values.iter().zip(centre).zip(gain);
                    out.write_iter(each.map(|((&v, &c), &g)| scaled(v, c, g).to_ne_bytes()));
                } else {
                    let (c, g) = (centre[0], gain[0]);
                    out.write_iter(values.iter().map(|&v| scaled(v, c, g).to_ne_bytes()));
                }
            },
        );
    }

    /// Its dispatch for each chunk that it reaches into.
    fn arrange(
        &self,
        recorder: &mut Recorder,
        chunks: &[Chunk<'_>],
        inbox: &Buffer,
        scales: &Buffer,
    ) {
        let (rows, columns, strides) = match self.layout.by_rows {
            true => (&self.lines, &self.along, [self.along.len(), 1]),
            false => (&self.along, &self.lines, [1, self.along.len()]),
        };
        for &(bands, quads, chunk) in chunks {
            let shared = |own: &Range<usize>, chunks: &Range<usize>, unit: usize| {
                (own.start / unit).max(chunks.start)..own.end.div_ceil(unit).min(chunks.end)
            };
            let (own_bands, own_quads) = (shared(rows, bands, BAND), shared(columns, quads, QUAD));
            let params = [
                [rows.start, columns.start],
                [rows.end, columns.end],
                strides,
                [own_bands.start, own_quads.start],
                [own_bands.len(), own_quads.len()],
                [bands.start, quads.start],
                [quads.len(), self.is_raw.into()],
            ];
            recorder.launch(Launch {
                kernel: Kernel::Arrange,
                buffers: &[inbox, scales, chunk],
                params: params.map(|pair| pair.map(|value| value as u32)).as_flattened(),
                threads: own_bands.len() * own_quads.len(),
                bytes: 8 * BAND * QUAD * own_bands.len() * own_quads.len(),
            });
        }
    }
}

pub(super) fn needs(source: Source<'_>) -> Needs {
    let is_raw =
        matches!(source.x.stored(), Stored::F32(_)) && are_for_device(source.centre, source.gain);
    let pairs = source.centre.iter().zip(source.gain).filter(|_| is_raw);
    Needs {
        is_raw,
        table: pairs.flat_map(|(&centre, &gain)| [centre, gain].map(word)).collect(),
        all: source.x.rows * source.columns.len(),
        least: 0,
    }
}

impl Sender {
    /// Fills chunks in f32 with some rows and columns of any kind of storage. A dense one is read in place.
    pub async fn fill(
        &mut self,
        recorder: &mut Recorder,
        source: Source<'_>,
        chunks: &[Chunk<'_>],
        part: [Range<usize>; 2],
        interrupt: &Interrupt,
    ) {
        let len = source.x.layout().lines().1;
        let span = |line: usize| line * len..(line + 1) * len;
        let to = (recorder, chunks, part, interrupt);
        match source.x.stored() {
            Stored::F32(x) => self.pieces(source, &|at| x.values[span(at)].into(), to).await,
            Stored::F64(x) => self.pieces(source, &|at| x.values[span(at)].into(), to).await,
            _ => self.pieces(source, &|at| source.x.written_out(at).into(), to).await,
        }
    }

    async fn pieces<'s, T: bytemuck::Pod + Into<f64> + Sync>(
        &mut self,
        source: Source<'s>,
        line: Line<'s, T>,
        (recorder, chunks, [rows, columns], interrupt): (
            &mut Recorder,
            &[Chunk<'_>],
            [Range<usize>; 2],
            &Interrupt,
        ),
    ) {
        let (layout, is_raw) = (source.x.layout(), self.is_raw);
        let (all_lines, all_along) = layout.orient(rows, columns);
        if all_lines.is_empty() || all_along.is_empty() {
            return;
        }
        // Pieces end at multiples of a band both ways, so that no thread of the kernel needs two.
        let is_whole = all_lines.len() * all_along.len() <= self.words;
        let along_step = if is_whole {
            all_along.len()
        } else {
            all_along.len().min(self.words / BAND / BAND * BAND)
        };
        let line_step =
            if is_whole { all_lines.len() } else { self.words / along_step / BAND * BAND };
        for from in all_lines.clone().step_by(line_step) {
            for at in all_along.clone().step_by(along_step) {
                let (lines, along) = (
                    from..all_lines.end.min(from + line_step),
                    at..all_along.end.min(at + along_step),
                );
                let piece = Piece { line, layout, source, is_raw, lines, along };
                if interrupt.is_due()
                    || self.send(recorder, piece.words(), |out| piece.write(0, out)).await.is_none()
                {
                    return;
                }
                piece.arrange(recorder, chunks, &self.inbox, &self.table);
                recorder.submit();
            }
        }
    }
}
