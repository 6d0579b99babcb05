//! A sparse matrix on the device, in the layout that `spmv.wgsl` describes.

use std::ops::Range;

use super::kernel::Kernel;
use super::recorder::{Buffer, Launch, Recorder, UNREAD, word};
use crate::sparse::Csr;

const SEGMENTED: u32 = 1 << 31;
const MAX_CHUNK_BYTES: u64 = 1 << 26;

/// Consecutive rows, or consecutive segments, in one buffer.
pub(super) struct Chunk {
    pub buffer: Buffer,
    pub records: Range<usize>,
    pub bytes: usize,
}

pub(super) struct SparseMatrix {
    pub rows: Vec<Chunk>,
    /// 1 or 2 if every row has that many entries, and otherwise 0.
    pub width: u8,
    segments: Vec<Chunk>,
    /// One sum per segment, if there are any.
    pub segment_sums: Option<Buffer>,
}

/// Either entries of the matrix, or the segments that hold them.
enum Record {
    Entries(Range<usize>),
    Segments(Range<usize>),
}

/// Fills buffers with records and their entries.
struct Packer<'m> {
    matrix: &'m Csr,
    /// The records and entries of a chunk, with some left over for padding.
    capacity: usize,
    /// Whether the records are left out.
    bare: bool,
    heads: Vec<[u32; 2]>,
    entries: Vec<[u32; 2]>,
    chunks: Vec<Chunk>,
    count: usize,
}

impl Packer<'_> {
    fn push(&mut self, recorder: &mut Recorder, record: Record) {
        let size = if let Record::Entries(span) = &record { span.len() } else { 0 };
        if self.heads.len() + self.entries.len() + size > self.capacity {
            self.close(recorder);
        }
        self.heads.push(match record {
            Record::Segments(span) => [span.start as u32 + SEGMENTED, span.end as u32],
            Record::Entries(span) => {
                let first = self.entries.len();
                let entry = |at: usize| [self.matrix.indices[at], word(self.matrix.values[at])];
                self.entries.extend(span.map(entry));
                if !self.bare && size % 2 == 1 {
                    self.entries.push([self.entries[first][0], 0]);
                }
                [first as u32 / 2, self.entries.len() as u32 / 2]
            }
        });
        self.count += 1;
    }

    fn close(&mut self, recorder: &mut Recorder) {
        let records = self.heads.len();
        if records == 0 {
            return;
        }
        for head in self.heads.iter_mut().filter(|head| head[0] < SEGMENTED) {
            *head = head.map(|at| at + records.div_ceil(2) as u32);
        }
        self.heads.resize(if self.bare { 0 } else { records.next_multiple_of(2) }, [0; 2]);
        let words = 2 * (self.heads.len() + self.entries.len());
        let buffer = recorder.buffer("chunk of a sparse matrix", words);
        recorder.write(buffer, 0, self.heads.as_flattened());
        recorder.write(buffer, 2 * self.heads.len(), self.entries.as_flattened());
        self.chunks.push(Chunk {
            buffer,
            records: self.count - records..self.count,
            bytes: 8 * words,
        });
        self.heads.clear();
        self.entries.clear();
    }
}

impl SparseMatrix {
    pub fn new(recorder: &mut Recorder, matrix: &Csr) -> Self {
        let capacity = recorder.device.max_binding.min(MAX_CHUNK_BYTES) as usize / 8 - 8;
        let tile = recorder.device.tile;
        let width = matrix.common_width(0..matrix.rows()).filter(|&width| width <= 2).unwrap_or(0);
        let [mut rows, mut segments] = [(); 2].map(|()| Packer {
            matrix,
            capacity,
            bare: width > 0,
            heads: Vec::new(),
            entries: Vec::new(),
            chunks: Vec::new(),
            count: 0,
        });
        for span in (0..matrix.rows()).map(|i| matrix.span(i)) {
            if span.len() <= tile.long_row.min(capacity) {
                rows.push(recorder, Record::Entries(span));
                continue;
            }
            // The root bounds both the trips within a segment and the number of segments.
            let step = (tile.long_row * tile.sparse_lanes as usize).max(4 * span.len().isqrt());
            let (step, first) = (step.min(capacity), segments.count);
            for start in span.clone().step_by(step) {
                segments.push(recorder, Record::Entries(start..span.end.min(start + step)));
            }
            rows.push(recorder, Record::Segments(first..segments.count));
        }
        rows.close(recorder);
        segments.close(recorder);
        let segment_sums =
            (segments.count > 0).then(|| recorder.buffer("set of partial sums", segments.count));
        Self { rows: rows.chunks, width: width as u8, segments: segments.chunks, segment_sums }
    }

    /// Sums the segments of the long rows, for the update that follows.
    pub fn prepare(&self, recorder: &mut Recorder, input: Buffer) {
        for chunk in &self.segments {
            recorder.launch(Launch {
                kernel: Kernel::Segments,
                buffers: &[chunk.buffer, input, self.segment_sums.unwrap_or(UNREAD)],
                params: &[chunk.records.len() as u32, chunk.records.start as u32],
                threads: chunk.records.len() * recorder.device.tile.sparse_lanes as usize,
                bytes: chunk.bytes,
            });
        }
    }
}
