//! One user of a [`Queue`]: the buffers that it makes, its bind groups, and its readbacks.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, mpsc};

use wgpu::BufferUsages as Usage;

use super::device::PATIENCE;
use super::kernel::{Kernel, Tile};
use super::queue::{Bound, Buffer, Queue};
use crate::backend::Work;
use crate::error::Result;

/// The readback buffer opens with the count of submissions.
const HEADER: u64 = 16;

/// The bits of the nearest finite f32, since shaders may assume that there are no infinities.
#[inline(always)]
pub(super) fn word(value: f64) -> u32 {
    (value as f32).clamp(f32::MIN, f32::MAX).to_bits()
}

pub(super) fn words(values: &[f64]) -> Vec<u32> {
    values.iter().copied().map(word).collect()
}

/// One run of a kernel.
pub(super) struct Launch<'l> {
    pub kernel: Kernel,
    pub buffers: &'l [&'l Buffer],
    pub params: &'l [u32],
    pub threads: usize,
    /// Roughly the memory that it reads, from which a submission's duration is judged.
    pub bytes: usize,
}

/// A read that is under way.
struct Request {
    mapped: mpsc::Receiver<Result<(), wgpu::BufferAsyncError>>,
    size: u64,
    ticks: u32,
}

pub(super) struct Recorder {
    pub queue: Arc<Queue>,
    pub tile: Tile,
    /// The most 32-bit words in one buffer.
    pub capacity: usize,
    pub dry_run: bool,
    pub work: Work,
    bound: HashMap<(Kernel, Vec<Buffer>), Bound>,
    readback: Option<wgpu::Buffer>,
    request: Option<Request>,
}

impl Recorder {
    pub fn new(queue: &Arc<Queue>) -> Self {
        Self {
            queue: queue.clone(),
            tile: queue.device.tile,
            capacity: queue.device.max_binding as usize / 4,
            dry_run: false,
            work: Work::default(),
            bound: HashMap::new(),
            readback: None,
            request: None,
        }
    }

    fn create(&mut self, label: &str, size: u64, usage: Usage) -> Option<wgpu::Buffer> {
        self.work.created += 1;
        self.queue.attempt(|| Ok(self.queue.device.buffer(label, size, usage)))
    }

    /// Fails because something is too large for one shard.
    pub fn refuse(&self, why: String) {
        self.queue.fail(format!(
            "{why}; use more shards, as in Devices::Adapters(vec![0, 0]), or Devices::Cpu"
        ));
    }

    /// A zeroed storage buffer of this many 32-bit words, padded to a multiple of sixteen.
    pub fn buffer(&mut self, label: &str, words: usize) -> Buffer {
        let (size, limit) = (4 * words.max(1).next_multiple_of(16), 4 * self.capacity);
        if size > limit {
            self.refuse(format!("a {label} needs {size} bytes but a binding holds {limit}"));
        }
        let usage = Usage::STORAGE | Usage::COPY_DST | Usage::COPY_SRC;
        self.create(label, size as u64, usage).map_or(Buffer::Unread, Buffer::Made)
    }

    pub fn filled(&mut self, label: &str, words: &[u32]) -> Buffer {
        let buffer = self.buffer(label, words.len());
        self.write(&buffer, 0, words);
        buffer
    }

    /// Makes sure that reads of this many words need no new buffer.
    pub fn reserve_readback(&mut self, words: usize) {
        let size = HEADER + 4 * words as u64;
        if self.readback.as_ref().is_none_or(|buffer| buffer.size() < size) {
            self.readback = self.create("readback", size, Usage::MAP_READ | Usage::COPY_DST);
        }
    }

    pub fn write(&mut self, buffer: &Buffer, offset: usize, words: &[u32]) {
        if let (Buffer::Made(buffer), false) = (buffer, self.dry_run) {
            self.queue.write(buffer, offset, words, &mut self.work);
        }
    }

    pub fn launch(&mut self, launch: Launch<'_>) {
        let groups = launch.threads.div_ceil(self.tile.group as usize);
        if groups == 0 {
            return;
        }
        let key = (launch.kernel, Vec::from_iter(launch.buffers.iter().copied().cloned()));
        let bound = self.bound.get(&key).cloned().or_else(|| {
            let bound = self.queue.bind(key.0, &key.1)?;
            self.work.created += 1;
            Some(self.bound.entry(key).or_insert(bound).clone())
        });
        if let Some(bound) = bound.filter(|_| !self.dry_run) {
            self.queue.push(bound, groups, launch.params, launch.bytes, &mut self.work);
        }
    }

    pub fn submit(&mut self) {
        self.queue.submit(&mut self.work);
    }

    /// Submits everything, and starts to read these words of each buffer.
    pub fn request(&mut self, parts: &[(&Buffer, Range<usize>)]) {
        let words = parts.iter().map(|part| part.1.len()).sum();
        self.reserve_readback(words);
        let Some(readback) = self.readback.as_ref().filter(|_| !self.dry_run) else { return };
        let ticks = self.queue.submit_with(&mut self.work, |encoder, ticks| {
            encoder.copy_buffer_to_buffer(ticks, 0, readback, 0, 4);
            let mut at = HEADER;
            for (buffer, words) in parts {
                let (offset, bytes) = (4 * words.start as u64, 4 * words.len() as u64);
                if let Buffer::Made(buffer) = buffer {
                    encoder.copy_buffer_to_buffer(buffer, offset, readback, at, bytes);
                }
                at += bytes;
            }
        });
        self.request = self.queue.attempt(|| {
            let ((sender, mapped), size) = (mpsc::channel(), HEADER + 4 * words as u64);
            readback.map_async(wgpu::MapMode::Read, ..size, move |done| drop(sender.send(done)));
            Ok(Request { mapped, size, ticks })
        });
    }

    /// Waits for the last request. A dry run gets nothing.
    pub fn receive(&mut self) -> Result<Vec<f32>> {
        let pending = self.request.take().zip(self.readback.as_ref());
        if pending.is_some() {
            self.queue.wait();
        }
        let values = self.queue.attempt(|| {
            let Some((Request { mapped, size, ticks }, readback)) = pending else {
                return Ok(Vec::new());
            };
            let mapped = mapped.recv_timeout(PATIENCE).ok().and_then(Result::ok);
            mapped.ok_or("it was lost or destroyed before its results could be read")?;
            let view = readback.get_mapped_range(..size).map_err(|error| error.to_string())?;
            let (header, body) = view.split_at(HEADER as usize);
            let counted: u32 = bytemuck::pod_read_unaligned(&header[..4]);
            let values = bytemuck::pod_collect_to_vec(body);
            drop(view);
            readback.unmap();
            if counted != ticks {
                return Err(format!(
                    "it ran {counted} of {ticks} submissions and reported no error"
                ));
            }
            Ok(values)
        });
        values.ok_or_else(|| self.queue.error())
    }
}
