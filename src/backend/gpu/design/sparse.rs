//! A sparse B on the device: it and its transpose, each with every row cut into segments.

use super::Source;
use super::pieces::{Direction, Pieces};
use crate::backend::gpu::queue::Buffer;
use crate::backend::gpu::recorder::Recorder;
use crate::backend::gpu::sparse::Segments;
use crate::sparse::{Csr, MAX_INDEX};
use crate::vector::places;

struct Rows {
    segments: Segments,
    first_segments: Buffer,
    /// The most segments of one row.
    most: usize,
    shape: (usize, usize),
}

pub(super) struct Sparse {
    /// B, then Bᵀ.
    directions: [Rows; 2],
    pub entries: usize,
}

/// The source's stored entries, a row for each of X's lines.
fn lines(Source { x, columns, centre, gain }: Source<'_>) -> Csr {
    let place = places(x.columns, columns);
    let (lines, len) = if x.by_rows { (x.rows, columns.len()) } else { (columns.len(), x.rows) };
    let mut stored = Csr::new(len);
    x.for_each(|i, j, value| {
        let Some(k) = place[j].map(|k| k as usize) else { return };
        let (line, at) = if x.by_rows { (i, k) } else { (k, i) };
        stored.starts.resize(line + 1, stored.entries() as u32);
        stored.indices.push(at as u32);
        stored.values.push(gain[k] * (value - centre[k]));
    });
    stored.starts.resize(lines + 1, stored.entries() as u32);
    stored
}

impl Sparse {
    pub fn new(recorder: &mut Recorder, source: Source<'_>) -> Self {
        if source.x.entries() >= MAX_INDEX {
            let counts = source.x.entries_by_column();
            let entries: usize = source.columns.iter().map(|&j| counts[j as usize]).sum();
            if entries >= MAX_INDEX {
                recorder.refuse(format!(
                    "its share of X has {entries} entries; the limit is {MAX_INDEX}"
                ));
                return Self::new(recorder, Source { columns: &[], ..source });
            }
        }
        let stored = lines(source);
        let mut directions = [&stored.transpose(), &stored].map(|matrix| {
            let (segments, first) = Segments::new(recorder, matrix, 0);
            let most = first.windows(2).map(|ends| (ends[1] - ends[0]) as usize).max().unwrap_or(0);
            let first_segments = recorder.filled("table of segments", &first);
            Rows { segments, first_segments, most, shape: (matrix.rows(), matrix.columns) }
        });
        if source.x.by_rows {
            directions.reverse();
        }
        Self { directions, entries: stored.entries() }
    }

    pub fn pieces(&self, direction: Direction) -> Pieces<'_> {
        let Rows { segments, first_segments, most, shape } = &self.directions[direction as usize];
        Pieces {
            input: shape.1,
            sums: segments.count,
            typical: segments.count / shape.0.max(1),
            most: *most,
            first_segments: Some(first_segments),
            chain: segments.chain,
        }
    }

    pub fn multiply(
        &self,
        recorder: &mut Recorder,
        direction: Direction,
        sides: usize,
        input: &Buffer,
        partial: &Buffer,
    ) {
        self.directions[direction as usize].segments.sum(recorder, sides, input, partial);
    }
}
