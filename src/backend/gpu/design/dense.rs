//! A dense B on the device, in the chunks of a [`Plan`]: in f32 as `band.wgsl` lays them out, and genotypes as
//! `packed_tile.wgsl` does.
//!
//! One that does not fit is *streamed*. Its chunks then take turns in one buffer, and the host sends each just before
//! its product, and readies the next meanwhile.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use futures::future::{FutureExt, LocalBoxFuture};

use super::plan::{Plan, Shape, Split, total};
use super::sender::Sender;
use super::storage::{BAND, Chunk, Direction, Pieces, QUAD, Source, Storage};
use super::{packed, upload};
use crate::backend::gpu::kernel::{BLOCK_SIDES, Kernel, Sides};
use crate::backend::gpu::queue::Buffer;
use crate::backend::gpu::recorder::{Launch, Recorder};
use crate::backend::gpu::tile::Tile;
use crate::progress::Interrupt;
use crate::storage::Matrix;

pub(super) struct Dense {
    plan: Plan,
    shape: Shape,
    /// By bands, then by quads.
    chunks: Vec<Buffer>,
    stream: Option<Stream>,
}

/// All that a [`Source`] borrows, and the buffers that it passes through.
struct Stream {
    x: Arc<Matrix<'static>>,
    columns: Vec<u32>,
    centre: Vec<f64>,
    gain: Vec<f64>,
    sender: Mutex<Sender>,
}

fn sender(recorder: &mut Recorder, source: Source<'_>, words: Option<usize>) -> Sender {
    Sender::new(recorder, packed::needs(source).unwrap_or_else(|| upload::needs(source)), words)
}

impl Dense {
    pub fn zeros(recorder: &mut Recorder, rows: usize, columns: usize) -> Self {
        Self::new(recorder, Shape { rows, columns, plain: columns, by_columns: false })
    }

    pub fn new(recorder: &mut Recorder, shape: Shape) -> Self {
        let plan = Plan::new(shape, recorder.tile, recorder.capacity);
        let chunks = plan
            .chunks()
            .map(|(bands, quads)| recorder.buffer("chunk of X", plan.words(bands, quads)));
        Self { chunks: chunks.collect(), plan, shape, stream: None }
    }

    /// With chunks of at most so many `words`. `source` must be of `x`.
    ///
    /// # Safety
    ///
    /// It keeps `x`, and must not multiply once what that borrows is gone.
    pub unsafe fn streamed(
        recorder: &mut Recorder,
        shape: Shape,
        x: &Arc<Matrix<'_>>,
        source: Source<'_>,
        words: usize,
    ) -> Self {
        // The bus sets the pace, so a product needs no more pieces than its rounding asks for.
        let (tile, words) = (Tile { occupancy: 1, ..recorder.tile }, words.min(recorder.capacity));
        let plan = Plan::new(Shape { by_columns: !x.layout().by_rows, ..shape }, tile, words);
        // Stale genotypes might read as a NaN in f32, so each kind has a buffer of its own.
        let buffers = [false, true].map(|packed| {
            let own = plan.chunks().filter(|chunk| plan.is_packed(chunk.1) == packed);
            recorder.buffer(
                "chunk of X",
                own.map(|(bands, quads)| plan.words(bands, quads)).max().unwrap_or(0),
            )
        });
        let chunks = plan
            .chunks()
            .map(|chunk| buffers[usize::from(plan.is_packed(chunk.1))].clone())
            .collect();
        let stream = Stream {
            // SAFETY: the caller's promise. Dropping a matrix reads nothing that it borrows.
            x: unsafe { std::mem::transmute::<Arc<Matrix<'_>>, Arc<Matrix<'static>>>(x.clone()) },
            columns: source.columns.into(),
            centre: source.centre.into(),
            gain: source.gain.into(),
            sender: sender(recorder, source, Some(words)).into(),
        };
        Self { plan, shape, chunks, stream: Some(stream) }
    }

    fn each_chunk(&self) -> impl Iterator<Item = Chunk<'_>> {
        self.plan.chunks().zip(&self.chunks).map(|((bands, quads), chunk)| (bands, quads, chunk))
    }

    /// Whether all of it is on the device, in f32.
    fn is_plain(&self) -> bool {
        self.stream.is_none() && !self.plan.has_packed()
    }

    /// Sends a chunk, if it is streamed.
    fn fetch(&self, recorder: &mut Recorder, chunk: Chunk<'_>) {
        let Some(Stream { x, columns, centre, gain, sender }) =
            self.stream.as_ref().filter(|_| !recorder.dry_run)
        else {
            return;
        };
        let (source, (bands, quads, _)) = (Source { x, columns, centre, gain }, chunk);
        let span =
            |own: &Range<usize>, unit: usize, len: usize| unit * own.start..len.min(unit * own.end);
        let part = [span(bands, BAND, self.shape.rows), span(quads, QUAD, self.shape.plain)];
        // A product that was cut short would be wrong.
        let (mut sender, never) =
            (sender.lock().unwrap_or_else(PoisonError::into_inner), &Interrupt::default());
        match self.plan.is_packed(quads) {
            true => pollster::block_on(sender.fill_packed(recorder, source, chunk, never)),
            false => pollster::block_on(sender.fill(recorder, source, &[chunk], part, never)),
        }
    }
}

impl Storage for Dense {
    fn fill<'f>(
        &'f self,
        mut recorder: Recorder,
        source: Source<'f>,
        interrupt: &'f Interrupt,
    ) -> LocalBoxFuture<'f, ()> {
        let upload = async move {
            if self.stream.is_some() || self.chunks.is_empty() {
                return;
            }
            let (packed, plain): (Vec<_>, Vec<_>) =
                self.each_chunk().partition(|chunk| self.plan.is_packed(chunk.1));
            let mut sender = sender(&mut recorder, source, None);
            sender
                .fill(
                    &mut recorder,
                    source,
                    &plain,
                    [0..self.shape.rows, 0..self.shape.plain],
                    interrupt,
                )
                .await;
            for chunk in packed {
                sender.fill_packed(&mut recorder, source, chunk, interrupt).await;
            }
        };
        upload.boxed_local()
    }

    fn is_streamed(&self) -> bool {
        self.stream.is_some()
    }

    fn chunks(&self) -> Option<Vec<Chunk<'_>>> {
        self.is_plain().then(|| self.each_chunk().collect())
    }

    fn gather(&self, recorder: &mut Recorder, columns: &[u32]) -> Option<Box<dyn Storage>> {
        self.is_plain().then_some(())?;
        let copy = Self::zeros(recorder, BAND * total(&self.plan.bands), columns.len());
        let mut table = columns.to_vec();
        table.resize(QUAD * total(&copy.plan.quads), u32::MAX);
        let table = recorder.filled("list of columns", &table);
        for (bands, quads, out) in copy.each_chunk() {
            for (source_bands, source_quads, source) in self.each_chunk() {
                let shared = bands.start.max(source_bands.start)..bands.end.min(source_bands.end);
                let params = [
                    shared.len(),
                    shared.start - source_bands.start,
                    shared.start - bands.start,
                    source_quads.len(),
                    source_quads.start,
                    quads.len(),
                    quads.start,
                ];
                recorder.launch(Launch {
                    kernel: Kernel::Gather,
                    buffers: &[source, &table, out],
                    params: &params.map(|value| value as u32),
                    threads: shared.len() * quads.len(),
                    // A column read on its own wastes most of each cache line.
                    bytes: 16 * BAND * QUAD * shared.len() * quads.len(),
                });
            }
        }
        Some(Box::new(copy))
    }

    fn pieces(&self, direction: Direction) -> Pieces<'_> {
        let Plan { bands, quads, splits, .. } = &self.plan;
        let (rows, columns) = (BAND * total(bands), QUAD * total(quads));
        let (input, out, unit, summed) = match direction {
            Direction::Forward => (columns, rows, QUAD, quads),
            Direction::Transposed => (rows, columns, BAND, bands),
        };
        let Split { pieces, lanes } = splits[direction as usize];
        let trips = summed.iter().map(|range| range.len().div_ceil(pieces * lanes)).max();
        // With no columns, no chunk writes a sum.
        let (most, chain) =
            (if quads.is_empty() { 0 } else { pieces }, unit * trips.unwrap_or(0) + summed.len());
        Pieces { input, sums: most * out, typical: most, most, first_segments: None, chain }
    }

    fn multiply(
        &self,
        recorder: &mut Recorder,
        direction: Direction,
        sides: usize,
        input: &Buffer,
        partial: &Buffer,
    ) {
        let (plan, halves) = (&self.plan, BAND / QUAD);
        let (Split { pieces, lanes }, blocks) =
            (plan.splits[direction as usize], sides.div_ceil(BLOCK_SIDES));
        // Narrower teams leave room in a workgroup for several bands, which share the inputs.
        let narrowing = blocks.next_power_of_two().min(lanes);
        for (bands, quads, chunk) in self.each_chunk() {
            self.fetch(recorder, (bands, quads, chunk));
            let [forward, transposed] = match plan.is_packed(quads) {
                true => [Kernel::PackedGemv, Kernel::PackedGemvTransposed],
                false => [Kernel::Gemv, Kernel::GemvTransposed],
            }
            .map(|kernel| kernel(Sides::of(sides)));
            let (kernel, input_offset, out_offset, out_len) = match direction {
                Direction::Forward => {
                    (forward, quads.start, halves * bands.start, halves * total(&plan.bands))
                }
                Direction::Transposed => {
                    (transposed, halves * bands.start, quads.start, total(&plan.quads))
                }
            };
            let accumulate = usize::from(input_offset > 0);
            let params = [
                bands.len(),
                quads.len(),
                pieces,
                lanes / narrowing,
                input_offset,
                out_offset,
                out_len,
                accumulate,
                sides,
            ];
            recorder.launch(Launch {
                kernel,
                buffers: &[chunk, input, partial],
                params: &params.map(|value| value as u32),
                threads: plan.threads(direction, bands.len(), quads.len(), recorder.tile)
                    / narrowing
                    * blocks,
                bytes: 4 * BAND * QUAD * bands.len() * quads.len() * sides.div_ceil(4),
            });
            if self.stream.is_some() {
                recorder.submit();
            }
        }
    }
}
