//! The way of a piece of X to a device: two mapped buffers in turn, of which the host fills one while the other crosses the bus.

use std::ops::Range;

use wgpu::WriteOnly;

use super::storage::BAND;
use crate::backend::gpu::queue::Buffer;
use crate::backend::gpu::recorder::Recorder;

/// The bus idles for a wait between two pieces, which is short beside 32 MiB. A smaller X is still
/// cut into some pieces, so that copies overlap and little memory is mapped.
const PIECE_WORDS: Range<usize> = 1 << 18..1 << 23;
const PIECES: usize = 64;

/// What a source asks of its sender.
pub(super) struct Needs {
    /// What the kernel reads beside a piece.
    pub table: Vec<u32>,
    /// Whether that has centres and gains, which the host then leaves to the device.
    pub is_raw: bool,
    /// The words of all pieces, and the least that one must have room for.
    pub all: usize,
    pub least: usize,
}

pub(super) struct Sender {
    pub inbox: Buffer,
    /// The most of a piece.
    pub words: usize,
    /// The next to be filled comes first.
    mapped: [Option<wgpu::Buffer>; 2],
    pub table: Buffer,
    pub is_raw: bool,
}

impl Sender {
    /// With pieces of so many `words`, or else of a size that suits the source.
    pub fn new(
        recorder: &mut Recorder,
        Needs { table, is_raw, all, least }: Needs,
        words: Option<usize>,
    ) -> Self {
        let usual = (all / PIECES)
            .clamp(PIECE_WORDS.start, PIECE_WORDS.end)
            .min(recorder.capacity / 16 * 16);
        let words = words.unwrap_or(usual).min(all).max(least).max(BAND * BAND);
        let (inbox, table) =
            (recorder.buffer("piece of X", words), recorder.filled("table for X", &table));
        Self { inbox, words, mapped: [(); 2].map(|()| recorder.mapped(words)), table, is_raw }
    }

    /// Has the next piece written, and sends it to the inbox. `None` if the device has failed.
    pub async fn send(
        &mut self,
        recorder: &mut Recorder,
        words: usize,
        write: impl FnOnce(WriteOnly<'_, [u8]>),
    ) -> Option<()> {
        let (queue, mapped) = (recorder.queue.clone(), self.mapped[0].clone()?);
        self.mapped.swap(0, 1);
        let lost = |_| "it was lost or destroyed during the upload".into();
        let mut view = queue.attempt(|| mapped.get_mapped_range_mut(..).map_err(lost))?;
        write(view.slice(..4 * words));
        drop(view);
        // The piece before this one has then arrived, and its buffer is mapped again.
        _ = queue.idle().await;
        recorder.send(&mapped, words, &self.inbox);
        Some(())
    }
}
