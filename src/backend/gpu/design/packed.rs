//! Sends genotypes to their device. The host copies the bytes of the file, and `arrange_packed.wgsl` does the rest.

use std::ops::Range;

use wgpu::WriteOnly;

use super::plan::{PLAIN_UNIT, Shape};
use super::sender::{Needs, Sender};
use super::storage::{BAND, Chunk, QUAD, Source};
use crate::backend::gpu::kernel::Kernel;
use crate::backend::gpu::recorder::{Launch, Recorder, word};
use crate::progress::Interrupt;
use crate::storage::{Genotypes, Stored};

/// The calls in a word, and the words before those of a variant.
const WORD: usize = 16;
const HEAD: usize = 2;
/// What one thread copies at a time.
const TASK_BYTES: usize = 1 << 18;

fn others(x: &Genotypes, columns: &[u32]) -> usize {
    columns.partition_point(|&j| (j as usize) < x.others())
}

/// The first variants join any other columns in f32, to fill their last strip.
pub(super) fn shape(x: &Genotypes, columns: &[u32]) -> Shape {
    let plain = others(x, columns).next_multiple_of(PLAIN_UNIT).min(columns.len());
    Shape { rows: x.rows(), columns: columns.len(), plain, by_columns: true }
}

/// A variant needs no gain, and with a centre in f32 each of its entries is rounded once.
pub(super) fn round_for_device(
    x: &Genotypes,
    columns: &[u32],
    centre: &mut [f64],
    gain: &mut [f64],
) {
    centre[others(x, columns)..].iter_mut().for_each(|centre| *centre = f64::from(*centre as f32));
    gain[others(x, columns)..].fill(1.0);
}

/// The words of a variant's calls that these rows need.
fn span(x: &Genotypes, rows: Range<usize>) -> Range<usize> {
    let words = rows.map(|row| x.person(row) / WORD);
    words.clone().min().unwrap_or(0)..words.max().unwrap_or(0) + 1
}

/// `None` unless it is of genotypes.
pub(super) fn needs(Source { x, columns, .. }: Source<'_>) -> Option<Needs> {
    let Stored::Genotypes(x) = x.stored() else { return None };
    let people =
        (0..x.rows().next_multiple_of(BAND)).map(|row| x.person(row.min(x.rows() - 1)) as u32);
    let (stride, plain) = (HEAD + span(x, 0..x.rows()).len(), shape(x, columns).plain);
    let all = (plain * x.rows()).max((columns.len() - plain + PLAIN_UNIT) * stride);
    Some(Needs { table: people.collect(), is_raw: false, all, least: QUAD * stride })
}

/// Writes these of the source's variants, with all threads.
fn write(
    x: &Genotypes,
    source: Source<'_>,
    places: Range<usize>,
    words: &Range<usize>,
    mut out: WriteOnly<'_, [u8]>,
) {
    let stride = 4 * (HEAD + words.len());
    if places.len() > 1 && out.len() > TASK_BYTES {
        let middle = places.start + places.len() / 2;
        let (front, back) = out.split_at(stride * (middle - places.start));
        rayon::join(
            || write(x, source, places.start..middle, words, front),
            || write(x, source, middle..places.end, words, back),
        );
        return;
    }
    let means = x.means(&source.columns[places.clone()]);
    for ((place, mean), at) in places.zip(means).zip((0..).step_by(stride)) {
        let (centre, calls) =
            (source.centre[place], &x.calls(source.columns[place])[4 * words.start..]);
        out.slice(at..at + 4 * HEAD)
            .copy_from_slice(bytemuck::cast_slice(&[word(centre), word(mean - centre)]));
        let calls = &calls[..calls.len().min(4 * words.len())];
        out.slice(at + 4 * HEAD..at + 4 * HEAD + calls.len()).copy_from_slice(calls);
    }
}

impl Sender {
    /// Fills a chunk of genotypes, with its padding.
    pub async fn fill_packed(
        &mut self,
        recorder: &mut Recorder,
        source: Source<'_>,
        (bands, quads, chunk): Chunk<'_>,
        interrupt: &Interrupt,
    ) {
        let Stored::Genotypes(x) = source.x.stored() else { return };
        let words = span(x, BAND * bands.start..x.rows().min(BAND * bands.end));
        let (stride, columns) = (HEAD + words.len(), source.columns.len());
        let step = self.words / (QUAD * stride);
        for first in quads.clone().step_by(step) {
            let count = step.min(quads.end - first);
            let places = columns.min(QUAD * first)..columns.min(QUAD * (first + count));
            let (len, copy) = (stride * places.len(), |out: WriteOnly<'_, [u8]>| {
                write(x, source, places.clone(), &words, out)
            });
            if interrupt.is_due() || (len > 0 && self.send(recorder, len, copy).await.is_none()) {
                return;
            }
            let params = [
                bands.len(),
                quads.len(),
                BAND * bands.start,
                first - quads.start,
                count,
                places.len(),
                stride,
                WORD * words.start,
            ];
            recorder.launch(Launch {
                kernel: Kernel::ArrangePacked,
                buffers: &[&self.inbox, &self.table, chunk],
                params: &params.map(|value| value as u32),
                threads: bands.len() * count,
                bytes: 4 * BAND * QUAD * bands.len() * count,
            });
            recorder.submit();
        }
    }
}
