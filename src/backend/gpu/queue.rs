//! The dispatches that wait for one device, and their submission.
//!
//! All the fits of a call share a queue for each shard, so their steps run in the order in which
//! they were recorded. Nothing here waits for the device unless it says so, which lets one thread
//! keep several devices busy.

use std::mem::take;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use wgpu::BufferUsages as Usage;

use super::device::{Device, PARAMS_BYTES};
use super::kernel::Kernel;
use crate::backend::Work;
use crate::error::Error;

const MAX_DISPATCHES: usize = 1024;
/// The workgroups in a row of a folded grid, as `grid.wgsl` has it.
const GRID_WIDTH: usize = 1024;
/// wgpu stages a copy of every write, so large ones go in pieces of this many bytes.
pub(super) const UPLOAD_PIECE: usize = 1 << 22;
/// Staged copies are freed only by a wait, which comes after this many bytes.
const MAX_STAGED: usize = 16 * UPLOAD_PIECE;

/// A storage buffer. Its memory is freed with its last clone.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Buffer {
    Made(wgpu::Buffer),
    /// Stand-ins for bindings that a kernel variant never touches, or that a fault left unmade.
    Unread,
    Unwritten,
}

/// A pipeline with its buffers.
pub(super) type Bound = Arc<(wgpu::ComputePipeline, wgpu::BindGroup)>;

pub(crate) struct Queue {
    pub device: Arc<Device>,
    /// `None` if the device failed before they were made.
    fixtures: Option<Fixtures>,
    state: Mutex<State>,
}

struct Fixtures {
    unread: wgpu::Buffer,
    unwritten: wgpu::Buffer,
    /// The count of `tick.wgsl`.
    ticks: wgpu::Buffer,
    /// A slot of parameters for each dispatch of a submission.
    params: wgpu::Buffer,
}

#[derive(Default)]
struct State {
    fault: Option<String>,
    tick: Option<Bound>,
    /// Each dispatch with its number of workgroups.
    queued: Vec<(Bound, usize)>,
    params: Vec<u32>,
    /// What the queued dispatches read, and what those submitted since the last wait do.
    queued_bytes: usize,
    submitted_bytes: usize,
    staged_bytes: usize,
    ticks: u32,
    submissions: u64,
}

impl State {
    fn push(&mut self, bound: Bound, groups: usize, params: &[u32], work: &mut Work) {
        self.queued.push((bound, groups));
        self.params.extend(params);
        self.params.resize(self.queued.len() * PARAMS_BYTES as usize / 4, 0);
        work.dispatches += 1;
    }
}

impl Queue {
    pub fn new(device: Arc<Device>) -> Arc<Self> {
        let storage = |label| device.buffer(label, 64, Usage::STORAGE | Usage::COPY_SRC);
        let arena = (MAX_DISPATCHES as u64 + 1) * PARAMS_BYTES;
        let made = device.guard(|| {
            Ok(Fixtures {
                unread: storage("unread"),
                unwritten: storage("unwritten"),
                ticks: storage("ticks"),
                params: device.buffer("params", arena, Usage::UNIFORM | Usage::COPY_DST),
            })
        });
        let state = Mutex::new(State { fault: made.as_ref().err().cloned(), ..State::default() });
        let queue = Self { device, fixtures: made.ok(), state };
        let ticks = queue.fixtures.as_ref().map(|fixtures| Buffer::Made(fixtures.ticks.clone()));
        let tick = ticks.and_then(|ticks| queue.bind(Kernel::Tick, &[ticks]));
        queue.state().tick = tick;
        Arc::new(queue)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs wgpu calls unless the device has already failed.
    pub(super) fn attempt<T>(&self, calls: impl FnOnce() -> Result<T, String>) -> Option<T> {
        if self.state().fault.is_some() {
            return None;
        }
        self.device.guard(calls).map_err(|fault| self.fail(fault)).ok()
    }

    /// Stops the queue. The first cause is the one that is reported.
    pub(super) fn fail(&self, cause: String) {
        self.state().fault.get_or_insert(cause);
    }

    pub fn fault(&self) -> Option<Error> {
        let has_failed = self.state().fault.is_some();
        has_failed.then(|| self.error())
    }

    pub(super) fn error(&self) -> Error {
        Error::device(&self.device.name, self.state().fault.as_deref().unwrap_or_default())
    }

    pub(super) fn bind(&self, kernel: Kernel, buffers: &[Buffer]) -> Option<Bound> {
        let fixtures = self.fixtures.as_ref()?;
        self.attempt(|| {
            let pipeline = self.device.pipeline(kernel)?;
            let params = wgpu::BindingResource::Buffer(wgpu::BufferBinding {
                buffer: &fixtures.params,
                offset: 0,
                size: wgpu::BufferSize::new(PARAMS_BYTES),
            });
            let storage = buffers.iter().map(|buffer| match buffer {
                Buffer::Made(buffer) => buffer.as_entire_binding(),
                Buffer::Unread => fixtures.unread.as_entire_binding(),
                Buffer::Unwritten => fixtures.unwritten.as_entire_binding(),
            });
            let resources = std::iter::once(params).chain(storage).zip(0..);
            let entries: Vec<_> = resources
                .map(|(resource, binding)| wgpu::BindGroupEntry { binding, resource })
                .collect();
            let (label, layout) = (None, &pipeline.layout);
            let options = wgpu::BindGroupDescriptor { label, layout, entries: &entries };
            Ok(Arc::new((pipeline.compute, self.device.raw().create_bind_group(&options))))
        })
    }

    /// The bytes that one submission may read. They take about 100 ms on slow hardware, and systems
    /// reset a device that is busy for seconds.
    fn budget(&self) -> usize {
        if self.device.software { 1 << 28 } else { 1 << 31 }
    }

    /// Adds a dispatch that reads about this many `bytes`.
    pub(super) fn push(
        &self,
        bound: Bound,
        groups: usize,
        params: &[u32],
        bytes: usize,
        work: &mut Work,
    ) {
        // Even an empty dispatch takes time, and a slot of parameters.
        let bytes = bytes.max(self.budget() / MAX_DISPATCHES);
        if self.state().queued_bytes + bytes > self.budget() {
            self.submit(work);
        }
        let mut state = self.state();
        state.queued_bytes += bytes;
        state.push(bound, groups, params, work);
    }

    /// Writes `words` from `offset`, after all that is queued.
    pub(super) fn write(
        &self,
        buffer: &wgpu::Buffer,
        offset: usize,
        words: &[u32],
        work: &mut Work,
    ) {
        // wgpu runs writes before the next submission, so earlier steps must go first.
        self.submit(work);
        for (piece, words) in words.chunks(UPLOAD_PIECE / 4).enumerate() {
            let (at, bytes) = (4 * offset + piece * UPLOAD_PIECE, bytemuck::cast_slice(words));
            let before = self.state().staged_bytes;
            let staged = before + bytes.len();
            self.state().staged_bytes = staged;
            self.attempt(|| {
                self.device.queue().write_buffer(buffer, at as u64, bytes);
                // The copy then runs while the host prepares the next piece.
                if staged / UPLOAD_PIECE > before / UPLOAD_PIECE {
                    self.device.queue().submit([]);
                }
                Ok(())
            });
            if staged >= MAX_STAGED {
                self.wait();
            }
        }
    }

    /// Waits for all that has been submitted.
    pub(super) fn wait(&self) {
        self.attempt(|| self.device.wait());
        let mut state = self.state();
        (state.staged_bytes, state.submitted_bytes) = (0, 0);
    }

    /// Waits if more than one full submission may still be running.
    pub(super) fn catch_up(&self) {
        if self.state().submitted_bytes > self.budget() {
            self.wait();
        }
    }

    pub(super) fn submit(&self, work: &mut Work) {
        if !self.state().queued.is_empty() {
            self.submit_with(work, |_, _| {});
        }
    }

    /// Submits the queued dispatches, and after them what `finish` records. That is given the
    /// buffer that counts submissions, and this returns the count that it should then hold.
    pub(super) fn submit_with(
        &self,
        work: &mut Work,
        finish: impl FnOnce(&mut wgpu::CommandEncoder, &wgpu::Buffer),
    ) -> u32 {
        let mut state = self.state();
        if let Some(tick) = state.tick.clone().filter(|_| !state.queued.is_empty()) {
            state.push(tick, 1, &[], work);
            state.ticks = state.ticks.wrapping_add(1);
        }
        let (queued, params, ticks) =
            (take(&mut state.queued), take(&mut state.params), state.ticks);
        state.submitted_bytes += take(&mut state.queued_bytes);
        state.submissions += 1;
        work.submissions += 1;
        drop(state);
        let Some(fixtures) = &self.fixtures else { return ticks };
        self.attempt(|| {
            let mut encoder = self.device.raw().create_command_encoder(&Default::default());
            #[cfg(test)]
            let queued = self.inject_fault(queued, &mut encoder, &fixtures.unread);
            let mut pass = encoder.begin_compute_pass(&Default::default());
            for (slot, (bound, groups)) in queued.iter().enumerate() {
                pass.set_pipeline(&bound.0);
                pass.set_bind_group(0, &bound.1, &[slot as u32 * PARAMS_BYTES as u32]);
                let (width, height) = (GRID_WIDTH.min(*groups), groups.div_ceil(GRID_WIDTH));
                pass.dispatch_workgroups(width as u32, height as u32, 1);
            }
            drop(pass);
            finish(&mut encoder, &fixtures.ticks);
            let (queue, commands) = (self.device.queue(), encoder.finish());
            queue.write_buffer(&fixtures.params, 0, bytemuck::cast_slice(&params));
            queue.submit([commands]);
            Ok(())
        });
        ticks
    }

    #[cfg(test)]
    fn inject_fault(
        &self,
        queued: Vec<(Bound, usize)>,
        encoder: &mut wgpu::CommandEncoder,
        buffer: &wgpu::Buffer,
    ) -> Vec<(Bound, usize)> {
        use super::device::Fault;
        let due = self.device.injected_fault.filter(|&(at, _)| at <= self.state().submissions);
        match due.map(|due| due.1) {
            Some(Fault::Skip) => return Vec::new(),
            Some(Fault::Destroy) => self.device.raw().destroy(),
            Some(Fault::Invalid) => encoder.clear_buffer(buffer, 1 << 40, None),
            Some(Fault::Panic) => panic!("a panic inside wgpu"),
            None => {}
        }
        queued
    }
}
