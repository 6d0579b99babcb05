//! A product with several right-hand sides: `load.wgsl` for each, one read of the design for all,
//! and `store.wgsl` for each.

use std::sync::PoisonError;

use super::pieces::{Direction, Pieces};
use super::view::View;
use super::{Design, MAX_SIDES, Storage};
use crate::backend::gpu::kernel::{Kernel, lanes_up_to};
use crate::backend::gpu::queue::Buffer;
use crate::backend::gpu::recorder::{Launch, Recorder, word};
use crate::problem::loss::Properties;

/// The entries that a thread of `load.wgsl` takes, while there are few enough workgroups for one
/// workgroup of `store.wgsl` to add up their sums.
const LOAD_TRIPS: usize = 16;
/// The pieces that a lane of `store.wgsl` takes before it gets the help of a team.
const STORE_TRIPS: usize = 8;

/// `out ← A · input`, or with Aᵀ.
pub(in crate::backend::gpu) struct Side<'s> {
    pub view: &'s View,
    pub input: &'s Buffer,
    pub out: &'s Buffer,
    /// The table of samples and their loss, if the input is to be replaced by its gradient.
    pub loss: Option<(&'s Buffer, Properties)>,
}

/// The interleaved inputs, the partial sums and the rank-one sums, for this many sides.
#[derive(Default)]
pub(super) struct Scratch(Option<(usize, [Buffer; 3])>);

impl Design {
    fn pieces(&self, direction: Direction) -> Pieces<'_> {
        match &self.storage {
            Storage::Dense(dense) => dense.pieces(direction),
            Storage::Sparse(sparse) => sparse.pieces(direction),
        }
    }

    fn load_groups(&self, len: usize) -> usize {
        let group = self.queue.device.tile.group as usize;
        len.div_ceil(LOAD_TRIPS * group).clamp(1, group)
    }

    fn store_lanes(&self, pieces: &Pieces<'_>) -> usize {
        let tile = self.queue.device.tile;
        if tile.lanes == 1 {
            1
        } else {
            lanes_up_to((pieces.typical / STORE_TRIPS).min(tile.group as usize))
        }
    }

    /// The most additions that a term of the transposed product, or of its rank-one part, meets.
    pub(super) fn chain(&self) -> usize {
        let (pieces, group) =
            (self.pieces(Direction::Transposed), self.queue.device.tile.group as usize);
        let stored = pieces.chain + pieces.most.div_ceil(self.store_lanes(&pieces));
        let rank_one = pieces.input.div_ceil(self.load_groups(pieces.input) * group);
        // Each also passes two tree sums, and then they are added.
        stored.max(rank_one) + 2 * group.ilog2() as usize + 1
    }
}

/// All sides must be views of one design.
pub(in crate::backend::gpu) fn multiply(
    recorder: &mut Recorder,
    sides: &[Side<'_>],
    direction: Direction,
) {
    let design = &sides[0].view.design;
    let [forward, back] = [Direction::Forward, Direction::Transposed].map(|way| design.pieces(way));
    let words =
        [forward.input.max(back.input).max(sides[0].view.features()), forward.sums.max(back.sums)];
    let words = words.map(|words| words.next_multiple_of(16));
    let together =
        (recorder.capacity / words[0].max(words[1]).max(1)).clamp(1, MAX_SIDES).min(sides.len());
    let mut scratch = design.scratch.lock().unwrap_or_else(PoisonError::into_inner);
    scratch.0.take_if(|(room, _)| *room < together);
    let (_, buffers) = scratch.0.get_or_insert_with(|| {
        let sizes = [words[0], words[1], recorder.tile.group as usize];
        (together, sizes.map(|words| recorder.buffer("set of partial sums", together * words)))
    });
    let pieces = if direction == Direction::Forward { forward } else { back };
    for sides in sides.chunks(together) {
        multiply_together(recorder, sides, direction, &pieces, buffers);
    }
}

fn multiply_together(
    recorder: &mut Recorder,
    sides: &[Side<'_>],
    direction: Direction,
    pieces: &Pieces<'_>,
    [interleaved, partial, dots]: &[Buffer; 3],
) {
    let (first, forward) = (sides[0].view, direction == Direction::Forward);
    let (design, count, group) = (&first.design, sides.len(), recorder.tile.group as usize);
    let [input_len, out_len, stored] = match direction {
        Direction::Forward => [first.features(), design.rows, design.rows],
        Direction::Transposed => [design.rows, first.features(), design.columns()],
    };
    let padded = pieces.input.max(input_len);
    let groups = design.load_groups(padded);
    for (at, Side { view, input, loss, .. }) in sides.iter().enumerate() {
        let factors = if forward { &view.feature_factors } else { &view.row_factors };
        let parameter = word(loss.and_then(|loss| loss.1.parameter).unwrap_or(0.0));
        recorder.launch(Launch {
            kernel: Kernel::Load(loss.map(|loss| loss.1.shader)),
            buffers: &[
                factors,
                loss.map_or(&Buffer::Unread, |loss| loss.0),
                input,
                interleaved,
                dots,
            ],
            params: &[input_len, padded, groups, at, count, parameter as usize].map(|v| v as u32),
            threads: groups * group,
            bytes: 24 * padded,
        });
    }

    match &design.storage {
        Storage::Dense(dense) => dense.multiply(recorder, direction, count, interleaved, partial),
        Storage::Sparse(sparse) => {
            sparse.multiply(recorder, direction, count, interleaved, partial)
        }
    }
    if !recorder.dry_run {
        first.reads.on_device(design.entries());
    }

    let (lanes, segments) = (design.store_lanes(pieces), pieces.first_segments.is_some());
    let stride = if segments { 1 } else { pieces.sums / pieces.most.max(1) };
    for (at, Side { view, out, .. }) in sides.iter().enumerate() {
        let factors = if forward { &view.row_factors } else { &view.feature_factors };
        let params = [
            out_len,
            stored,
            groups,
            groups.next_power_of_two(),
            at,
            count,
            lanes,
            pieces.most,
            stride,
        ];
        recorder.launch(Launch {
            kernel: Kernel::Store { segments },
            buffers: &[
                factors,
                pieces.first_segments.unwrap_or(&Buffer::Unread),
                partial,
                dots,
                out,
            ],
            params: &params.map(|value| value as u32),
            threads: out_len * lanes,
            bytes: 4 * pieces.sums + 16 * out_len,
        });
    }
}
