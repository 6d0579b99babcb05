//! A product with several right-hand sides: `load.wgsl` for each buffer of them, one read of the
//! design for all, and `store.wgsl` for each buffer.

use std::sync::PoisonError;

use super::matrix::DeviceMatrix;

use super::storage::{Direction, Pieces};
use super::view::View;
use crate::backend::gpu::kernel::{BLOCK_SIDES, Kernel};
use crate::backend::gpu::loss::Loss;
use crate::backend::gpu::queue::Buffer;
use crate::backend::gpu::recorder::{Launch, Recorder, word};
use crate::backend::gpu::tile::lanes_up_to;

/// The entries that a thread of `load.wgsl` takes, while there are few enough workgroups for one
/// workgroup of `store.wgsl` to add up their sums.
const LOAD_TRIPS: usize = 16;
/// The pieces that a lane of `store.wgsl` takes before it gets the help of a team.
const STORE_TRIPS: usize = 8;

/// The most right-hand sides that share a read of X. Their product is bound by arithmetic on any card.
const MAX_SIDES: usize = 8 * BLOCK_SIDES;

/// `out ← A · input`, or with Aᵀ.
pub(in crate::backend::gpu) struct Side<'s> {
    pub view: &'s View,
    pub input: &'s Buffer,
    pub out: &'s Buffer,
    /// Both are row-major matrices with this many columns.
    pub width: usize,
    /// A loss that couples no samples, if the input is to be replaced by its gradient.
    pub loss: Option<&'s Loss>,
}

impl DeviceMatrix {
    fn load_groups(&self, len: usize) -> usize {
        let group = self.queue.device.tile.group;
        len.div_ceil(LOAD_TRIPS * group).clamp(1, group)
    }

    fn store_lanes(&self, pieces: &Pieces<'_>) -> usize {
        let tile = self.queue.device.tile;
        if tile.lanes == 1 {
            1
        } else {
            lanes_up_to((pieces.typical / STORE_TRIPS).min(tile.group))
        }
    }

    /// The most additions that a term of the transposed product, or of its rank-one part, meets.
    pub(super) fn chain(&self) -> usize {
        let (pieces, group) =
            (self.storage.pieces(Direction::Transposed), self.queue.device.tile.group);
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
    let [forward, back] =
        [Direction::Forward, Direction::Transposed].map(|way| design.storage.pieces(way));
    let words =
        [forward.input.max(back.input).max(sides[0].view.features()), forward.sums.max(back.sums)];
    let words = words.map(|words| words.next_multiple_of(16));
    let columns = sides.iter().flat_map(|side| (0..side.width).map(move |column| (side, column)));
    let columns = Vec::from_iter(columns);
    let fitting = |room: usize| room / words[0].max(words[1]).max(1);
    let affordable = fitting(design.sums_room).clamp(BLOCK_SIDES, MAX_SIDES);
    let together = fitting(recorder.capacity).clamp(1, affordable).min(columns.len());
    let mut scratch = design.scratch.lock().unwrap_or_else(PoisonError::into_inner);
    scratch.take_if(|(room, _)| *room < together);
    let (_, buffers) = scratch.get_or_insert_with(|| {
        let sizes = [words[0], words[1], recorder.tile.group];
        (together, sizes.map(|words| recorder.buffer("set of partial sums", together * words)))
    });
    let pieces = if direction == Direction::Forward { forward } else { back };
    for columns in columns.chunks(together) {
        multiply_together(recorder, columns, direction, &pieces, buffers);
    }
}

fn multiply_together(
    recorder: &mut Recorder,
    columns: &[(&Side<'_>, usize)],
    direction: Direction,
    pieces: &Pieces<'_>,
    [interleaved, partial, dots]: &[Buffer; 3],
) {
    let (first, forward) = (columns[0].0.view, direction == Direction::Forward);
    let (design, count, group) = (&first.design, columns.len(), recorder.tile.group);
    // Each buffer's run of columns, with the parameters `side` to `width` of both kernels.
    let mut at = 0;
    let runs = Vec::from_iter(columns.chunk_by(|a, b| std::ptr::eq(a.0, b.0)).map(|run| {
        let (side, column) = run[0];
        at += run.len();
        (side, run.len(), [at - run.len(), count, column, run.len(), side.width])
    }));
    let params =
        |parts: [&[usize]; 3]| Vec::from_iter(parts.concat().into_iter().map(|v| v as u32));
    let [input_len, out_len, stored] = match direction {
        Direction::Forward => [first.features(), design.rows, design.rows],
        Direction::Transposed => [design.rows, first.features(), design.columns()],
    };
    let padded = pieces.input.max(input_len);
    let groups = design.load_groups(padded);
    for (Side { view, input, loss, .. }, len, run) in &runs {
        let factors = if forward { &view.feature_factors } else { &view.row_factors };
        let parameter = word(loss.and_then(|loss| loss.properties.parameter).unwrap_or(0.0));
        let of_loss = [parameter as usize, loss.map_or(0, |loss| loss.stride)];
        recorder.launch(Launch {
            kernel: Kernel::Load(loss.map(|loss| loss.properties.shader)),
            buffers: &[
                factors,
                loss.map_or(&Buffer::Unread, |loss| &loss.table),
                input,
                interleaved,
                dots,
            ],
            params: &params([&[input_len, padded, groups], run, &of_loss]),
            threads: len * groups * group,
            bytes: 24 * len * padded,
        });
    }

    design.storage.multiply(recorder, direction, count, interleaved, partial);
    if !recorder.dry_run {
        first.reads.on_device(design.entries);
        first.reads.on_host(if design.storage.is_streamed() { design.entries } else { 0 });
    }

    let (lanes, segments) = (design.store_lanes(pieces), pieces.first_segments.is_some());
    let stride = if segments { 1 } else { pieces.sums / pieces.most.max(1) };
    let own_groups = (out_len * lanes).div_ceil(group);
    for (Side { view, out, .. }, len, run) in &runs {
        let factors = if forward { &view.row_factors } else { &view.feature_factors };
        let sizes = [out_len, stored, groups, groups.next_power_of_two()];
        recorder.launch(Launch {
            kernel: Kernel::Store { segments },
            buffers: &[
                factors,
                pieces.first_segments.unwrap_or(&Buffer::Unread),
                partial,
                dots,
                out,
            ],
            params: &params([&sizes, run, &[own_groups, lanes, pieces.most, stride]]),
            threads: len * own_groups * group,
            bytes: len * (4 * pieces.sums + 16 * out_len),
        });
    }
}
