//! How a dense B is cut into chunks that each fit a binding, and its products into pieces.

use std::ops::Range;

use super::storage::{BAND, Direction, QUAD};
use crate::backend::gpu::tile::{Tile, lanes_up_to};

/// A taller chunk would have too many partial sums.
const MAX_CHUNK_BANDS: usize = 1 << 17;
/// Columns are cut only if a chunk could not hold this many whole bands.
const MIN_CHUNK_BANDS: usize = 8;
/// The most quads that a thread takes along a row, and bands down a column. The second keeps the
/// rounding bound of a rounded gradient near 3e-5. Beside genotypes those partial sums would be too large.
const ROW_TRIPS: usize = 256;
const COLUMN_TRIPS: usize = 32;
const PACKED_COLUMN_TRIPS: usize = 128;
/// The words of a quad of genotypes: for each band, and for its centres and missing calls.
const PACKED_WORDS: [usize; 2] = [2, 8];
/// The columns in f32 before any genotypes are a multiple of this, so that they fill every tile's strips.
pub(super) const PLAIN_UNIT: usize = 4 * QUAD;

#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub rows: usize,
    pub columns: usize,
    /// How many are in f32. The others are genotypes.
    pub plain: usize,
    /// Whether a chunk should have whole columns, since the host is to send one at a time.
    pub by_columns: bool,
}

/// How the work of one product is cut. Every chunk is cut alike, so that they share partial sums.
#[derive(Clone, Copy, Debug)]
pub(super) struct Split {
    pub pieces: usize,
    pub lanes: usize,
}

/// The chunks of a matrix, and the splits of its two products.
pub(super) struct Plan {
    pub bands: Vec<Range<usize>>,
    pub quads: Vec<Range<usize>>,
    /// The first quad of genotypes.
    packed: usize,
    pub splits: [Split; 2],
}

/// Cuts `len`, padded to a multiple of `unit`, into nearly equal such ranges of at most `most`.
fn cut(len: usize, unit: usize, most: usize) -> Vec<Range<usize>> {
    let units = len.div_ceil(unit);
    let count = units.div_ceil((most / unit).max(1));
    (0..count).map(|at| unit * (units * at / count)..unit * (units * (at + 1) / count)).collect()
}

pub(super) fn total(ranges: &[Range<usize>]) -> usize {
    ranges.last().map_or(0, |last| last.end)
}

/// The least and the greatest length.
fn sizes(ranges: &[Range<usize>]) -> (usize, usize) {
    let lens = ranges.iter().map(Range::len);
    (lens.clone().min().unwrap_or(1), lens.max().unwrap_or(1))
}

impl Plan {
    /// `capacity` is the most words in one buffer.
    pub fn new(
        Shape { rows, columns, plain, by_columns }: Shape,
        tile: Tile,
        capacity: usize,
    ) -> Self {
        let (band_count, words) = (rows.div_ceil(BAND), capacity.min(tile.chunk_mebibytes << 18));
        let tall = band_count.clamp(1, if by_columns { MAX_CHUNK_BANDS } else { MIN_CHUNK_BANDS });
        let kinds = [(plain, [BAND * QUAD, 0]), (columns - plain, PACKED_WORDS)].map(
            |(count, [each, more])| {
                let quads = cut(count.div_ceil(QUAD), tile.strips, words / (each * tall + more));
                let bands = if count == 0 {
                    MAX_CHUNK_BANDS
                } else {
                    (words / sizes(&quads).1).saturating_sub(more) / each
                };
                (quads, bands)
            },
        );
        let [(mut quads, most_bands), (later, most_packed_bands)] = kinds;
        let bands = cut(band_count, 1, most_bands.min(most_packed_bands).min(MAX_CHUNK_BANDS));
        // A few columns before the genotypes must not keep those from filling the device.
        let (narrowest, trips) = if later.is_empty() {
            (sizes(&quads).0, COLUMN_TRIPS)
        } else {
            (sizes(&later).0, PACKED_COLUMN_TRIPS)
        };
        let packed = total(&quads);
        quads.extend(later.iter().map(|own| packed + own.start..packed + own.end));
        let (widest, (shortest, tallest)) = (sizes(&quads).1, sizes(&bands));

        // Enough pieces to fill the device and to bound the trips, but none without work.
        let split = |jobs: usize, lanes: usize, least: usize, needed: usize, out: usize| {
            let wanted = tile.occupancy.div_ceil(jobs * lanes).min(least / lanes).max(needed);
            Split { pieces: wanted.min(capacity / out.max(1)).max(1), lanes }
        };
        let lanes = lanes_up_to(tile.lanes.min(narrowest));
        let splits = [
            split(
                shortest,
                lanes,
                narrowest,
                widest.div_ceil(lanes * ROW_TRIPS),
                BAND * total(&bands),
            ),
            split(
                narrowest.div_ceil(tile.strips),
                1,
                shortest,
                tallest.div_ceil(trips),
                QUAD * total(&quads),
            ),
        ];
        Self { bands, quads, packed, splits }
    }

    pub fn chunks(&self) -> impl Iterator<Item = (&Range<usize>, &Range<usize>)> {
        self.bands.iter().flat_map(|bands| self.quads.iter().map(move |quads| (bands, quads)))
    }

    pub fn is_packed(&self, quads: &Range<usize>) -> bool {
        quads.start >= self.packed
    }

    pub fn has_packed(&self) -> bool {
        total(&self.quads) > self.packed
    }

    /// Those of a chunk.
    pub fn words(&self, bands: &Range<usize>, quads: &Range<usize>) -> usize {
        let [each, more] = if self.is_packed(quads) { PACKED_WORDS } else { [BAND * QUAD, 0] };
        (each * bands.len() + more) * quads.len()
    }

    /// The threads of one chunk's product.
    pub fn threads(&self, direction: Direction, bands: usize, quads: usize, tile: Tile) -> usize {
        let Split { pieces, lanes } = self.splits[direction as usize];
        pieces * lanes * if direction == Direction::Forward { bands } else { quads / tile.strips }
    }
}
