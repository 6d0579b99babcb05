//! Where a queue's time goes: the host's waits by its own clock, and the kernels by the device's.
//!
//! With debug logging for [`TARGET`], each call reports them. `benches/card.py` reads those lines.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use wgpu::BufferUsages as Usage;

use super::device::Device;
use super::kernel::Kernel;
use crate::backend::gpu::device::MAX_DISPATCHES;

const TARGET: &str = "proxsplit::timing";
/// One before and one after each dispatch of a submission, and its tick.
const TIMESTAMPS: u32 = 2 * (MAX_DISPATCHES as u32 + 1);
const TIMESTAMP_BYTES: u64 = wgpu::QUERY_SIZE as u64;

/// What keeps the host from its own work.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Delay {
    /// Finding and opening devices, and compiling kernels.
    StartUp,
    Upload,
    Wait,
}

impl Delay {
    fn log(self, seconds: f64) {
        log::debug!(target: TARGET, "{self:?} {seconds:.6}");
    }

    /// Logs the time of something that no queue does.
    pub fn during<T>(self, job: impl FnOnce() -> T) -> T {
        let (started, result) = (Instant::now(), job());
        self.log(started.elapsed().as_secs_f64());
        result
    }
}

/// Which stretches of a queue's work get timestamps.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Timed {
    Nothing,
    /// With the gaps between their dispatches.
    Submissions,
    /// Each by itself, for the log.
    Dispatches,
}

impl Timed {
    pub fn as_logged() -> Self {
        match log::log_enabled!(target: TARGET, log::Level::Debug) {
            true => Self::Dispatches,
            false => Self::Nothing,
        }
    }
}

pub(super) struct Timing {
    timed: Timed,
    /// The timestamps, and the buffer that they are resolved into. `None` without that feature.
    queries: Option<(wgpu::QuerySet, wgpu::Buffer)>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    delays: [f64; 3],
    /// Timestamps on their way to the host, with the first kernel of each pass.
    pending: Vec<(wgpu::Buffer, Vec<Kernel>)>,
    spare: Vec<wgpu::Buffer>,
    /// By that kernel's label, the passes and their seconds.
    kernels: BTreeMap<String, (u64, f64)>,
}

impl Timing {
    pub fn new(device: &Device, timed: Timed) -> Self {
        let make = || {
            let (label, ty) = (None, wgpu::QueryType::Timestamp);
            let options = wgpu::QuerySetDescriptor { label, ty, count: TIMESTAMPS };
            let resolved = Self::buffer(device, Usage::QUERY_RESOLVE | Usage::COPY_SRC)?;
            Ok((device.raw().create_query_set(&options), resolved))
        };
        let can =
            timed != Timed::Nothing && device.features.contains(wgpu::Features::TIMESTAMP_QUERY);
        let queries = can.then(|| device.guard(make).ok()).flatten();
        Self { timed, queries, state: Mutex::default() }
    }

    fn buffer(device: &Device, usage: Usage) -> Result<wgpu::Buffer, String> {
        device.buffer("timestamps", u64::from(TIMESTAMPS) * TIMESTAMP_BYTES, usage)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Counts a job's time, less the delays that are counted within it.
    pub fn delayed<T>(&self, delay: Delay, job: impl FnOnce() -> T) -> T {
        let (started, before) = (Instant::now(), self.state().delays.iter().sum::<f64>());
        let result = job();
        let delays = &mut self.state().delays;
        let within = delays.iter().sum::<f64>() - before;
        delays[delay as usize] += (started.elapsed().as_secs_f64() - within).max(0.0);
        result
    }

    /// The most dispatches in one compute pass.
    pub fn pass_len(&self) -> usize {
        if self.timed == Timed::Dispatches && self.queries.is_some() { 1 } else { usize::MAX }
    }

    pub fn around(&self, pass: u32) -> Option<wgpu::ComputePassTimestampWrites<'_>> {
        self.queries.as_ref().map(|(query_set, _)| wgpu::ComputePassTimestampWrites {
            query_set,
            beginning_of_pass_write_index: Some(2 * pass),
            end_of_pass_write_index: Some(2 * pass + 1),
        })
    }

    /// Sends the timestamps of passes that began with these kernels to the host.
    pub fn resolve(
        &self,
        device: &Device,
        encoder: &mut wgpu::CommandEncoder,
        kernels: impl ExactSizeIterator<Item = Kernel>,
    ) -> Result<(), String> {
        let count = 2 * kernels.len() as u32;
        let Some((queries, resolved)) = self.queries.as_ref().filter(|_| count > 0) else {
            return Ok(());
        };
        let mut state = self.state();
        let fresh = || Self::buffer(device, Usage::MAP_READ | Usage::COPY_DST);
        let readback = state.spare.pop().map_or_else(fresh, Ok)?;
        encoder.resolve_query_set(queries, 0..count, resolved, 0);
        encoder.copy_buffer_to_buffer(
            resolved,
            0,
            &readback,
            0,
            u64::from(count) * TIMESTAMP_BYTES,
        );
        encoder.map_buffer_on_submit(&readback, wgpu::MapMode::Read, .., drop);
        state.pending.push((readback, kernels.collect()));
        Ok(())
    }

    /// Adds up the timestamps, once the device has been waited for.
    pub fn collect(&self, device: &Device) {
        let State { pending, spare, kernels: totals, .. } = &mut *self.state();
        pending.retain(|(readback, kernels)| {
            let Ok(view) = readback.get_mapped_range(..) else { return true };
            let seconds = 1e-9 * f64::from(device.queue().get_timestamp_period());
            for (kernel, ends) in kernels.iter().zip(view.chunks(2 * TIMESTAMP_BYTES as usize)) {
                let [begun, ended]: [u64; 2] = bytemuck::pod_read_unaligned(ends);
                let total = totals.entry(kernel.label()).or_default();
                *total = (total.0 + 1, total.1 + seconds * ended.saturating_sub(begun) as f64);
            }
            drop(view);
            readback.unmap();
            spare.push(readback.clone());
            false
        });
    }

    /// Of all the kernels that have been waited for. It stays 0 without timestamps.
    pub fn kernel_seconds(&self) -> f64 {
        self.state().kernels.values().map(|total| total.1).sum()
    }
}

impl Drop for Timing {
    fn drop(&mut self) {
        if self.timed == Timed::Dispatches {
            let State { delays, kernels, .. } = &*self.state();
            for delay in [Delay::StartUp, Delay::Upload, Delay::Wait] {
                delay.log(delays[delay as usize]);
            }
            for (label, (count, seconds)) in kernels {
                log::debug!(target: TARGET, "Kernel {seconds:.6} {label} {count}");
            }
        }
    }
}
