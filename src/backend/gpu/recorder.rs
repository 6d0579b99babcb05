//! Buffers, queued dispatches, submissions and readbacks on one device.

use std::collections::HashMap;
use std::mem::take;
use std::sync::{Arc, mpsc};

use wgpu::BufferUsages as Usage;

use super::device::{Device, PARAMS_BYTES, PATIENCE};
use super::kernel::Kernel;
use crate::backend::Work;
use crate::error::{Error, Result};

const MAX_DISPATCHES: usize = 1024;
const MAX_GRID: usize = 65_535;
/// wgpu stages a copy of every write, so large ones go in pieces of this many bytes.
pub(super) const UPLOAD_PIECE: usize = 1 << 22;
/// The readback buffer opens with the tick count.
const HEADER: u64 = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Buffer(usize);

/// Stand-ins for bindings that a kernel variant never touches.
pub(super) const UNREAD: Buffer = Buffer(0);
pub(super) const UNWRITTEN: Buffer = Buffer(1);
const TICKS: Buffer = Buffer(2);
const PARAMS: Buffer = Buffer(3);

/// The bits of the nearest finite f32, since shaders may assume that there are no infinities.
pub(super) fn word(value: f64) -> u32 {
    (value as f32).clamp(f32::MIN, f32::MAX).to_bits()
}

pub(super) fn words(values: &[f64]) -> Vec<u32> {
    values.iter().copied().map(word).collect()
}

/// One run of a kernel.
pub(super) struct Launch<'l> {
    pub kernel: Kernel,
    pub buffers: &'l [Buffer],
    pub params: &'l [u32],
    pub threads: usize,
    /// Roughly the memory that it reads, from which a submission's duration is judged.
    pub bytes: usize,
}

type Mapping = mpsc::Receiver<Result<(), wgpu::BufferAsyncError>>;

pub(super) struct Recorder {
    pub device: Arc<Device>,
    pub dry_run: bool,
    pub work: Work,
    fault: Option<String>,
    buffers: Vec<wgpu::Buffer>,
    readback: Option<Buffer>,
    bound: Vec<(wgpu::ComputePipeline, wgpu::BindGroup)>,
    bound_index: HashMap<(Kernel, Vec<Buffer>), usize>,
    /// The binding and the workgroups of each queued dispatch.
    queued: Vec<(usize, usize)>,
    params: Vec<u32>,
    queued_bytes: usize,
    staged_bytes: usize,
    ticks: u32,
    mapping: Option<(Mapping, u64)>,
}

impl Recorder {
    pub fn new(device: Arc<Device>) -> Self {
        let mut recorder = Self {
            device,
            dry_run: false,
            work: Work::default(),
            fault: None,
            buffers: Vec::new(),
            readback: None,
            bound: Vec::new(),
            bound_index: HashMap::new(),
            queued: Vec::new(),
            params: Vec::new(),
            queued_bytes: 0,
            staged_bytes: 0,
            ticks: 0,
            mapping: None,
        };
        for label in ["unread", "unwritten", "ticks"] {
            recorder.buffer(label, 1);
        }
        let arena = (MAX_DISPATCHES as u64 + 1) * PARAMS_BYTES;
        recorder.create("params", arena, Usage::UNIFORM | Usage::COPY_DST);
        recorder.reserve_readback(0);
        recorder.bind(Kernel::Tick, &[TICKS]);
        recorder
    }

    /// Runs wgpu calls unless the device has already failed.
    fn attempt<T>(&mut self, calls: impl FnOnce(&Self) -> Result<T, String>) -> Option<T> {
        if self.fault.is_some() {
            return None;
        }
        let result = self.device.guard(|| calls(self));
        result.map_err(|fault| self.fault = Some(fault)).ok()
    }

    fn create(&mut self, label: &str, size: u64, usage: Usage) -> Buffer {
        let options =
            wgpu::BufferDescriptor { label: Some(label), size, usage, mapped_at_creation: false };
        let id = Buffer(self.buffers.len());
        let buffer = self.attempt(|this| Ok(this.device.raw().create_buffer(&options)));
        self.buffers.extend(buffer);
        self.work.created += 1;
        id
    }

    /// Fails because something is too large for one shard.
    pub fn refuse(&mut self, why: String) {
        self.fault.get_or_insert(format!(
            "{why}; use more shards, as in Devices::Adapters(vec![0, 0]), or Devices::Cpu"
        ));
    }

    /// A zeroed storage buffer of this many 32-bit words, padded to a multiple of sixteen.
    pub fn buffer(&mut self, label: &str, words: usize) -> Buffer {
        let (size, limit) = (4 * words.max(1).next_multiple_of(16) as u64, self.device.max_binding);
        if size > limit {
            self.refuse(format!("a {label} needs {size} bytes but a binding holds {limit}"));
        }
        self.create(label, size, Usage::STORAGE | Usage::COPY_DST | Usage::COPY_SRC)
    }

    pub fn filled(&mut self, label: &str, words: &[u32]) -> Buffer {
        let buffer = self.buffer(label, words.len());
        self.write(buffer, 0, words);
        buffer
    }

    /// Makes sure that reads of this many words need no new buffer.
    pub fn reserve_readback(&mut self, words: usize) {
        let size = HEADER + 4 * words as u64;
        let current = self.readback.and_then(|buffer| self.buffers.get(buffer.0));
        if current.is_none_or(|buffer| buffer.size() < size) {
            current.inspect(|buffer| buffer.destroy());
            self.readback = Some(self.create("readback", size, Usage::MAP_READ | Usage::COPY_DST));
        }
    }

    pub fn write(&mut self, buffer: Buffer, offset: usize, words: &[u32]) {
        if self.dry_run {
            return;
        }
        // The queue runs writes before the next submission, so earlier steps must go first.
        self.submit();
        for (piece, words) in words.chunks(UPLOAD_PIECE / 4).enumerate() {
            self.staged_bytes += 4 * words.len();
            let drain = self.staged_bytes >= UPLOAD_PIECE;
            self.attempt(|this| {
                let (queue, at) = (this.device.queue(), 4 * offset + piece * UPLOAD_PIECE);
                queue.write_buffer(&this.buffers[buffer.0], at as u64, bytemuck::cast_slice(words));
                if drain {
                    queue.submit([]);
                    this.device.wait()?;
                }
                Ok(())
            });
            if drain {
                self.staged_bytes = 0;
            }
        }
    }

    fn bind(&mut self, kernel: Kernel, buffers: &[Buffer]) -> Option<usize> {
        let key = (kernel, buffers.to_vec());
        if let Some(&index) = self.bound_index.get(&key) {
            return Some(index);
        }
        let bound = self.attempt(|this| {
            let pipeline = this.device.pipeline(kernel)?;
            let params = wgpu::BindingResource::Buffer(wgpu::BufferBinding {
                buffer: &this.buffers[PARAMS.0],
                offset: 0,
                size: wgpu::BufferSize::new(PARAMS_BYTES),
            });
            let storage = buffers.iter().map(|buffer| this.buffers[buffer.0].as_entire_binding());
            let resources = std::iter::once(params).chain(storage).zip(0..);
            let entries: Vec<_> = resources
                .map(|(resource, binding)| wgpu::BindGroupEntry { binding, resource })
                .collect();
            let options = wgpu::BindGroupDescriptor {
                label: None,
                layout: &pipeline.layout,
                entries: &entries,
            };
            Ok((pipeline.compute, this.device.raw().create_bind_group(&options)))
        })?;
        self.work.created += 1;
        self.bound.push(bound);
        self.bound_index.insert(key, self.bound.len() - 1);
        Some(self.bound.len() - 1)
    }

    pub fn launch(&mut self, launch: Launch<'_>) {
        let groups = launch.threads.div_ceil(self.device.tile.group as usize);
        let bound = if groups > 0 { self.bind(launch.kernel, launch.buffers) } else { None };
        let Some(bound) = bound.filter(|_| !self.dry_run) else { return };
        // About 100 ms on slow hardware: systems reset a device that is busy for seconds.
        let budget = if self.device.software { 1 << 28 } else { 1 << 31 };
        if self.queued.len() == MAX_DISPATCHES || self.queued_bytes + launch.bytes > budget {
            self.submit();
        }
        self.queued_bytes += launch.bytes;
        self.enqueue(bound, groups, launch.params);
    }

    fn enqueue(&mut self, bound: usize, groups: usize, params: &[u32]) {
        self.queued.push((bound, groups));
        self.params.extend(params);
        self.params.resize(self.queued.len() * PARAMS_BYTES as usize / 4, 0);
        self.work.dispatches += 1;
    }

    pub fn submit(&mut self) {
        if !self.queued.is_empty() {
            self.send(|_, _| {});
        }
    }

    /// Submits the queued dispatches, and after them what `finish` records.
    fn send(&mut self, finish: impl FnOnce(&Self, &mut wgpu::CommandEncoder)) {
        if !self.queued.is_empty() {
            self.enqueue(0, 1, &[]);
            self.ticks = self.ticks.wrapping_add(1);
        }
        let (queued, params) = (take(&mut self.queued), take(&mut self.params));
        (self.queued_bytes, self.staged_bytes) = (0, 0);
        self.work.submissions += 1;
        self.attempt(|this| {
            let queue = this.device.queue();
            let mut encoder = this.device.raw().create_command_encoder(&Default::default());
            #[cfg(test)]
            let queued = this.inject_fault(queued, &mut encoder);
            let mut pass = encoder.begin_compute_pass(&Default::default());
            for (slot, &(bound, groups)) in queued.iter().enumerate() {
                let (pipeline, bind_group) = &this.bound[bound];
                pass.set_pipeline(pipeline);
                pass.set_bind_group(0, bind_group, &[slot as u32 * PARAMS_BYTES as u32]);
                let height = groups.div_ceil(MAX_GRID);
                pass.dispatch_workgroups(groups.div_ceil(height) as u32, height as u32, 1);
            }
            drop(pass);
            finish(this, &mut encoder);
            let commands = encoder.finish();
            // One submission runs while the next is recorded; more would only delay a cancel.
            this.device.wait()?;
            queue.write_buffer(&this.buffers[PARAMS.0], 0, bytemuck::cast_slice(&params));
            queue.submit([commands]);
            Ok(())
        });
    }

    /// Submits everything and starts to read `words` words from `offset`.
    pub fn request(&mut self, buffer: Buffer, offset: usize, words: usize) {
        let Some(readback) = self.readback.filter(|_| !self.dry_run) else { return };
        let (offset, bytes) = (4 * offset as u64, 4 * words as u64);
        self.send(|this, encoder| {
            let readback = &this.buffers[readback.0];
            encoder.copy_buffer_to_buffer(&this.buffers[TICKS.0], 0, readback, 0, 4);
            encoder.copy_buffer_to_buffer(&this.buffers[buffer.0], offset, readback, HEADER, bytes);
        });
        self.mapping = self.attempt(|this| {
            let (sender, mapping) = mpsc::channel();
            let done = move |result| drop(sender.send(result));
            this.buffers[readback.0].map_async(wgpu::MapMode::Read, ..HEADER + bytes, done);
            Ok((mapping, HEADER + bytes))
        });
    }

    pub fn receive(&mut self) -> Result<Vec<f64>> {
        let pending = self.mapping.take().zip(self.readback);
        let values = self.attempt(|this| {
            let Some(((mapping, size), readback)) = pending else { return Ok(Vec::new()) };
            this.device.wait()?;
            let mapped = mapping.recv_timeout(PATIENCE).ok().and_then(Result::ok);
            mapped.ok_or("it was lost or destroyed before its results could be read")?;
            let readback = &this.buffers[readback.0];
            let view = readback.get_mapped_range(..size).map_err(|error| error.to_string())?;
            let (header, body) = view.split_at(HEADER as usize);
            let ticks: u32 = bytemuck::pod_read_unaligned(&header[..4]);
            let values =
                body.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes).into()).collect();
            drop(view);
            readback.unmap();
            if ticks != this.ticks {
                return Err(format!(
                    "it ran {ticks} of {} submissions and reported no error",
                    this.ticks
                ));
            }
            Ok(values)
        });
        values.ok_or_else(|| {
            Error::device(&self.device.name, self.fault.as_deref().unwrap_or_default())
        })
    }

    #[cfg(test)]
    fn inject_fault(
        &self,
        queued: Vec<(usize, usize)>,
        encoder: &mut wgpu::CommandEncoder,
    ) -> Vec<(usize, usize)> {
        use super::device::Fault;
        let device = self.device.raw();
        let due = self.device.injected_fault.filter(|&(at, _)| at <= self.work.submissions);
        match due.map(|due| due.1) {
            Some(Fault::Skip) => return Vec::new(),
            Some(Fault::Destroy) => device.destroy(),
            Some(Fault::Invalid) => encoder.clear_buffer(&self.buffers[0], 1 << 40, None),
            Some(Fault::Panic) => panic!("a panic inside wgpu"),
            None => {}
        }
        queued
    }
}
