//! A dense A on the device, in chunks that each fit a binding.

use std::ops::Range;

use rayon::prelude::*;

use super::kernel::Kernel;
use super::recorder::{Buffer, Launch, Recorder, UPLOAD_PIECE};
use crate::problem::linear::Linear;
use crate::problem::matrix::Lines;

/// Larger chunks would make single dispatches long, and partial sums many.
const MAX_CHUNK_BYTES: u64 = 1 << 27;
const MAX_CHUNK_ROWS: usize = 1 << 17;
/// The trips of one thread along a row, and down a column, in units of four numbers.
const ROW_TRIPS: usize = 256;
const COLUMN_TRIPS: usize = 32;

/// Its ranges are in units of four numbers.
struct Chunk {
    buffer: Buffer,
    rows: Range<usize>,
    columns: Range<usize>,
}

pub(super) struct DenseDesign {
    chunks: Vec<Chunk>,
    partial: Buffer,
}

/// Cuts `len`, padded to a multiple of `unit`, into nearly equal such ranges of at most `most`.
fn cut(len: usize, unit: usize, most: usize) -> impl Iterator<Item = Range<usize>> + Clone {
    let len = len.next_multiple_of(unit);
    let step =
        len.div_ceil(len.div_ceil(most / unit * unit).max(1)).next_multiple_of(unit).max(unit);
    (0..len).step_by(step).map(move |first| first..len.min(first + step))
}

/// Up to eight rows of A from `first`, centred and scaled in f64 so that f32 loses nothing to a
/// large mean.
fn fill_band<T: Copy + Into<f64>>(
    a: &Linear<'_>,
    x: &[T],
    first: usize,
    features: &[u32],
    interleaved: bool,
    out: &mut [f32],
) {
    let (row_stride, quad_stride) = if interleaved { (4, 32) } else { (out.len() / 8, 4) };
    let (down, across) = if a.x.by_rows { (a.x.columns, 1) } else { (1, a.x.rows) };
    out.fill(0.0);
    for (k, j) in features.iter().map(|&j| j as usize).enumerate() {
        for (r, i) in (first..a.x.rows).take(8).enumerate() {
            let value =
                a.centre.get(j).map_or(1.0, |centre| x[i * down + j * across].into() - centre);
            out[r * row_stride + k / 4 * quad_stride + k % 4] =
                (a.root[i] * a.gain[j] * value) as f32;
        }
    }
}

impl DenseDesign {
    pub fn new(recorder: &mut Recorder, a: &Linear<'_>, features: &[u32]) -> Self {
        let capacity = (recorder.device.max_binding.min(MAX_CHUNK_BYTES) as usize / 4).max(128);
        let (mut chunks, mut partial) = (Vec::new(), 0);
        for rows in cut(a.x.rows, 8, MAX_CHUNK_ROWS.min(capacity / 16)) {
            for columns in cut(features.len(), 16, capacity / rows.len()) {
                let buffer = recorder.buffer("chunk of X", rows.len() * columns.len());
                let own = &features[columns.start..columns.end.min(features.len())];
                let (width, interleaved) = (columns.len(), recorder.device.tile.interleaved);
                let step = (UPLOAD_PIECE / 4 / width).max(1).next_multiple_of(8);
                let mut piece = vec![0.0f32; step.min(rows.len()) * width];
                for first in rows.clone().step_by(step) {
                    let piece = &mut piece[..step.min(rows.end - first) * width];
                    piece.par_chunks_mut(8 * width).enumerate().for_each(|(band, out)| {
                        match &a.x.lines {
                            Lines::F32(x) => {
                                fill_band(a, x, first + 8 * band, own, interleaved, out)
                            }
                            Lines::F64(x) => {
                                fill_band(a, x, first + 8 * band, own, interleaved, out)
                            }
                            Lines::Sparse(_) => {}
                        }
                    });
                    recorder.write(
                        buffer,
                        (first - rows.start) * width,
                        bytemuck::cast_slice(piece),
                    );
                }
                let quarter = |range: &Range<usize>| range.start / 4..range.end / 4;
                let chunk = Chunk { buffer, rows: quarter(&rows), columns: quarter(&columns) };
                for transposed in [false, true] {
                    let split = chunk.split(recorder, transposed);
                    partial = partial.max(4 * split.pieces * split.out.len());
                }
                chunks.push(chunk);
            }
        }
        Self { chunks, partial: recorder.buffer("set of partial sums", partial) }
    }

    /// `out = A · input`, or with Aᵀ.
    pub fn product(&self, recorder: &mut Recorder, transposed: bool, out: Buffer, input: Buffer) {
        for chunk in &self.chunks {
            let split = chunk.split(recorder, transposed);
            let (len, direct) = (split.out.len(), split.pieces == 1);
            let target = [split.out.start, usize::from(split.summed.start > 0)];
            let [offset, accumulate] = if direct { target } else { [0, 0] };
            let shape = [chunk.rows.len(), chunk.columns.len()];
            let params = [
                shape[0],
                shape[1],
                split.span,
                split.pieces,
                split.summed.start,
                offset,
                accumulate,
            ];
            recorder.launch(Launch {
                kernel: if transposed { Kernel::GemvTransposed } else { Kernel::Gemv },
                buffers: &[chunk.buffer, input, if direct { out } else { self.partial }],
                params: &params.map(|value| value as u32),
                threads: len / if transposed { 4 } else { 2 } * split.pieces * split.lanes,
                bytes: 64 * shape[0] * shape[1],
            });
            if !direct {
                recorder.launch(Launch {
                    kernel: Kernel::PartialSums,
                    buffers: &[self.partial, out],
                    params: &[len, split.pieces, target[0], target[1]].map(|value| value as u32),
                    threads: len,
                    bytes: 16 * len * split.pieces,
                });
            }
        }
    }
}

struct Split {
    out: Range<usize>,
    summed: Range<usize>,
    lanes: usize,
    span: usize,
    pieces: usize,
}

impl Chunk {
    fn split(&self, recorder: &Recorder, transposed: bool) -> Split {
        let (rows, columns) = (self.rows.clone(), self.columns.clone());
        let (out, summed, lanes, trips) = if transposed {
            (columns, rows, 1, COLUMN_TRIPS)
        } else {
            (rows, columns, recorder.device.tile.dense_lanes as usize, ROW_TRIPS)
        };
        let span = lanes * trips;
        Split { out, pieces: summed.len().div_ceil(span), summed, lanes, span }
    }
}
