//! The calls that can keep a thread waiting for a device: writes, submissions and readbacks.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock, mpsc};

use wgpu::BufferUsages as Usage;

use super::device::MAX_DISPATCHES;
use super::device::{Device, PARAMS_BYTES, PATIENCE};
use super::pipeline::Pipeline;
use super::timing::{Delay, Timed, Timing};
use crate::error::Error;

/// The workgroups in a row of a folded grid, as `grid.wgsl` has it.
const GRID_WIDTH: usize = 1024;
/// wgpu stages a copy of every write, so large ones go in pieces of this many bytes.
const UPLOAD_PIECE: usize = 1 << 22;
/// Staged copies are freed only by a wait, which comes after this many bytes.
pub(super) const MAX_STAGED: usize = 16 * UPLOAD_PIECE;
/// A readback buffer opens with the count of submissions, in this many bytes.
pub(super) const HEADER: u64 = 16;

/// A pipeline with its buffers.
pub(super) type Bound = Arc<(Arc<Pipeline>, wgpu::BindGroup)>;

/// Some words of a buffer.
pub(super) type Span = (wgpu::Buffer, Range<usize>);

#[derive(Default)]
pub(super) struct Submission {
    /// Some words that the host has written to a mapped buffer, and where they go first.
    pub upload: Option<(Span, wgpu::Buffer)>,
    /// Each dispatch with its number of workgroups.
    pub dispatches: Vec<(Bound, usize)>,
    pub params: Vec<u32>,
    /// A readback buffer, and the words that are then copied to it.
    pub copies: Option<(wgpu::Buffer, Vec<Span>)>,
}

pub(super) struct Fixtures {
    pub unread: wgpu::Buffer,
    pub unwritten: wgpu::Buffer,
    /// The count of `tick.wgsl`.
    pub ticks: wgpu::Buffer,
    /// A slot of parameters for each dispatch of a submission.
    pub params: wgpu::Buffer,
}

pub(super) struct Submitter {
    /// `None` if the device failed before they were made.
    pub fixtures: Option<Fixtures>,
    /// The first cause, which is the one that is reported.
    pub fault: OnceLock<String>,
    pub timing: Timing,
    staged_bytes: AtomicUsize,
    #[cfg(test)]
    submissions: std::sync::atomic::AtomicU64,
    /// Last, so that the device outlives the buffers.
    device: Arc<Device>,
}

impl Submitter {
    pub fn new(device: Arc<Device>, timed: Timed) -> Self {
        let storage = |label| device.buffer(label, 64, Usage::STORAGE | Usage::COPY_SRC);
        let arena = (MAX_DISPATCHES as u64 + 1) * PARAMS_BYTES;
        let made = device.guard(|| {
            Ok(Fixtures {
                unread: storage("unread")?,
                unwritten: storage("unwritten")?,
                ticks: storage("ticks")?,
                params: device.buffer("params", arena, Usage::UNIFORM | Usage::COPY_DST)?,
            })
        });
        Self {
            timing: Timing::new(&device, timed),
            device,
            fault: made.as_ref().err().cloned().map_or_else(OnceLock::new, OnceLock::from),
            fixtures: made.ok(),
            staged_bytes: AtomicUsize::new(0),
            #[cfg(test)]
            submissions: Default::default(),
        }
    }

    /// Runs wgpu calls unless the device has already failed.
    pub fn attempt<T>(&self, calls: impl FnOnce() -> Result<T, String>) -> Option<T> {
        if self.fault.get().is_some() {
            return None;
        }
        self.device.guard(calls).map_err(|fault| self.fault.set(fault)).ok()
    }

    pub fn error(&self) -> Error {
        let cause = self.fault.get().map_or("its thread has ended", String::as_str);
        Error::device(&self.device.name, cause)
    }

    /// Writes `words` from `offset`, after all that has been submitted.
    pub fn write(&self, buffer: &wgpu::Buffer, offset: usize, words: &[u32]) {
        #[cfg(test)]
        self.device.on_work.iter().for_each(|hook| hook());
        for (piece, words) in words.chunks(UPLOAD_PIECE / 4).enumerate() {
            let (at, bytes) = (4 * offset + piece * UPLOAD_PIECE, bytemuck::cast_slice(words));
            let before = self.staged_bytes.fetch_add(bytes.len(), Relaxed);
            let staged = before + bytes.len();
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
    pub fn wait(&self) {
        self.timing.delayed(Delay::Wait, || self.drain());
    }

    /// The same, where the time counts as the caller's.
    pub fn drain(&self) {
        self.attempt(|| self.device.wait().map(|()| self.timing.collect(&self.device)));
        self.staged_bytes.store(0, Relaxed);
    }

    pub fn submit(&self, Submission { upload, dispatches, params, copies }: Submission) {
        let Some(fixtures) = &self.fixtures else { return };
        self.attempt(|| {
            let mut encoder = self.device.raw().create_command_encoder(&Default::default());
            #[cfg(test)]
            let dispatches = self.doctor(dispatches, &mut encoder, &fixtures.unread);
            if let Some(((mapped, words), to)) = &upload {
                mapped.unmap();
                encoder.copy_buffer_to_buffer(mapped, 0, to, 0, 4 * words.len() as u64);
                encoder.map_buffer_on_submit(mapped, wgpu::MapMode::Write, .., drop);
            }
            self.encode(&mut encoder, &dispatches)?;
            if let Some((readback, parts)) = &copies {
                encoder.copy_buffer_to_buffer(&fixtures.ticks, 0, readback, 0, 4);
                let mut at = HEADER;
                for (buffer, words) in parts {
                    let (offset, bytes) = (4 * words.start as u64, 4 * words.len() as u64);
                    encoder.copy_buffer_to_buffer(buffer, offset, readback, at, bytes);
                    at += bytes;
                }
            }
            let (queue, commands) = (self.device.queue(), encoder.finish());
            queue.write_buffer(&fixtures.params, 0, bytemuck::cast_slice(&params));
            // Some drivers hold this call until earlier work is done.
            let delay = if upload.is_some() { Delay::Upload } else { Delay::Wait };
            self.timing.delayed(delay, || queue.submit([commands]));
            Ok(())
        });
    }

    fn encode(
        &self,
        encoder: &mut wgpu::CommandEncoder,
        dispatches: &[(Bound, usize)],
    ) -> Result<(), String> {
        let (passes, mut offset) = (dispatches.chunks(self.timing.pass_len()), 0);
        for (own, at) in passes.clone().zip(0..) {
            let options = wgpu::ComputePassDescriptor {
                label: None,
                timestamp_writes: self.timing.around(at),
            };
            let mut pass = encoder.begin_compute_pass(&options);
            let mut current = None;
            for (bound, groups) in own {
                if current.replace(Arc::as_ptr(&bound.0)) != Some(Arc::as_ptr(&bound.0)) {
                    let compiled = || self.device.compiled(&bound.0);
                    pass.set_pipeline(match bound.0.is_compiled() {
                        true => compiled()?,
                        false => self.timing.delayed(Delay::StartUp, compiled)?,
                    });
                }
                pass.set_bind_group(0, &bound.1, &[offset]);
                let (width, height) = (GRID_WIDTH.min(*groups), groups.div_ceil(GRID_WIDTH));
                pass.dispatch_workgroups(width as u32, height as u32, 1);
                offset += PARAMS_BYTES as u32;
            }
        }
        self.timing.resolve(&self.device, encoder, passes.map(|own| own[0].0.0.kernel))
    }

    /// Waits for the `words` that a submission copied, which should have counted up to `ticks`.
    pub fn receive(&self, readback: &wgpu::Buffer, words: usize, ticks: u32) -> Option<Vec<f32>> {
        let ((sender, mapped), size) = (mpsc::channel(), HEADER + 4 * words as u64);
        self.attempt(|| {
            readback.map_async(wgpu::MapMode::Read, ..size, move |done| drop(sender.send(done)));
            Ok(())
        });
        self.wait();
        self.attempt(|| {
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
        })
    }

    #[cfg(test)]
    fn doctor(
        &self,
        dispatches: Vec<(Bound, usize)>,
        encoder: &mut wgpu::CommandEncoder,
        buffer: &wgpu::Buffer,
    ) -> Vec<(Bound, usize)> {
        use super::device::Fault;
        self.device.on_work.iter().for_each(|hook| hook());
        let count = 1 + self.submissions.fetch_add(1, Relaxed);
        match self.device.injected_fault.filter(|&(at, _)| at <= count).map(|due| due.1) {
            Some(Fault::Skip) => return Vec::new(),
            Some(Fault::Destroy) => self.device.raw().destroy(),
            Some(Fault::Invalid) => encoder.clear_buffer(buffer, 1 << 40, None),
            Some(Fault::Panic) => panic!("a panic inside wgpu"),
            Some(Fault::Miscompute) => return dispatches.into_iter().rev().take(1).collect(),
            None => {}
        }
        dispatches
    }
}
