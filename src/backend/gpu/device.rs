//! An open device: its compiled pipelines, and the guard that turns its faults into errors.

use std::collections::HashMap;
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::kernel::{Kernel, Tile};
use super::memory::Heap;
use crate::error::{Error, Result};

/// The bytes of parameters that one dispatch gets, which is also the strictest alignment.
pub(super) const PARAMS_BYTES: u64 = 256;

/// Far beyond any submission of ours, so a device that takes longer has hung.
pub(super) const PATIENCE: Duration = Duration::from_secs(120);

/// Smaller buffers come out of blocks that wgpu already has, so they are not held to the budget.
const MIN_BUDGETED: u64 = 1 << 20;

/// Some drivers crash when devices are created or dropped at the same time.
pub(super) fn lifecycle_lock() -> MutexGuard<'static, ()> {
    static LOCK: Mutex<()> = Mutex::new(());
    LOCK.lock().unwrap_or_else(PoisonError::into_inner)
}

#[derive(Clone)]
pub(super) struct Pipeline {
    pub layout: wgpu::BindGroupLayout,
    pub compute: wgpu::ComputePipeline,
}

/// A fault that tests provoke at a given submission.
#[cfg(test)]
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Fault {
    Destroy,
    Invalid,
    Skip,
    Panic,
    /// The kernels write nothing, and the device seems sound.
    Miscompute,
}

pub(crate) struct Device {
    pub name: String,
    pub tile: Tile,
    /// The largest buffer that may be bound, in bytes.
    pub max_binding: u64,
    /// The bytes that one submission may read. They take about 100 ms on slow hardware, and systems
    /// reset a device that is busy for seconds.
    pub submission_bytes: usize,
    pub memory: Option<u64>,
    /// Its heap as it is now, if that is known.
    pub heap: Box<dyn Fn() -> Option<Heap> + Send + Sync>,
    handles: ManuallyDrop<Handles>,
    /// Runs before each write and submission.
    #[cfg(test)]
    pub on_work: Option<Box<dyn Fn() + Send + Sync>>,
    #[cfg(test)]
    pub injected_fault: Option<(u64, Fault)>,
}

struct Handles {
    pipelines: Mutex<HashMap<Kernel, Pipeline>>,
    device: wgpu::Device,
    queue: wgpu::Queue,
}

impl Drop for Device {
    fn drop(&mut self) {
        let _lock = lifecycle_lock();
        // SAFETY: nothing uses the handles after this, their only drop.
        unsafe { ManuallyDrop::drop(&mut self.handles) }
    }
}

impl Device {
    pub fn new(name: String, device: wgpu::Device, queue: wgpu::Queue) -> Result<Self> {
        let limits = device.limits();
        let buffers = limits.max_storage_buffers_per_shader_stage;
        let threads = limits.max_compute_invocations_per_workgroup;
        if buffers < 8 || threads < 256 {
            let message = format!(
                "it allows {buffers} storage buffers and {threads} threads a workgroup; \
                 the kernels need wgpu's default limits of 8 and 256"
            );
            return Err(Error::device(name, message));
        }
        let software = device.adapter_info().device_type == wgpu::DeviceType::Cpu;
        Ok(Self {
            name,
            tile: if software { Tile::SOFTWARE } else { Tile::HARDWARE },
            max_binding: limits
                .max_storage_buffer_binding_size
                .min(limits.max_buffer_size)
                .min(1 << 31),
            submission_bytes: if software { 1 << 28 } else { 1 << 31 },
            memory: None,
            heap: Box::new(|| None),
            handles: ManuallyDrop::new(Handles { pipelines: Mutex::default(), device, queue }),
            #[cfg(test)]
            on_work: None,
            #[cfg(test)]
            injected_fault: None,
        })
    }

    pub(super) fn raw(&self) -> &wgpu::Device {
        &self.handles.device
    }

    pub(super) fn queue(&self) -> &wgpu::Queue {
        &self.handles.queue
    }

    pub(super) fn buffer(
        &self,
        label: &str,
        size: u64,
        usage: wgpu::BufferUsages,
    ) -> Result<wgpu::Buffer, String> {
        if size >= MIN_BUDGETED && usage.contains(wgpu::BufferUsages::STORAGE) {
            (self.heap)().map_or(Ok(()), |heap| heap.admit(size))?;
        }
        let (label, mapped_at_creation) = (Some(label), false);
        let options = wgpu::BufferDescriptor { label, size, usage, mapped_at_creation };
        Ok(self.raw().create_buffer(&options))
    }

    /// Runs wgpu calls and returns the first error or panic among them as a message.
    ///
    /// Scopes leave an embedding application's own error handlers alone.
    pub(super) fn guard<T>(&self, calls: impl FnOnce() -> Result<T, String>) -> Result<T, String> {
        use wgpu::ErrorFilter::{Internal, OutOfMemory, Validation};
        let guarded = || {
            let internal = self.raw().push_error_scope(Internal);
            let validation = self.raw().push_error_scope(Validation);
            let memory = self.raw().push_error_scope(OutOfMemory);
            let result = calls();
            let errors =
                [memory, validation, internal].map(|scope| pollster::block_on(scope.pop()));
            match errors.into_iter().flatten().next() {
                Some(wgpu::Error::OutOfMemory { .. }) => Err("it ran out of memory".to_string()),
                Some(error) => {
                    Err(error.to_string().split_whitespace().collect::<Vec<_>>().join(" "))
                }
                None => result,
            }
        };
        catch_unwind(AssertUnwindSafe(guarded)).unwrap_or_else(|_| Err("its driver failed".into()))
    }

    /// Waits for all submitted work.
    pub(super) fn wait(&self) -> Result<(), String> {
        let timeout = Some(PATIENCE);
        // wgpu's own `poll` panics where the device is lost; the core's returns the error.
        let polled = match self.raw().as_core() {
            Some(core) => {
                let wait = wgpu::wgt::PollType::Wait { submission_index: None, timeout };
                core.poll(wait).map_err(|error| error.to_string())
            }
            None => {
                let wait = wgpu::PollType::Wait { submission_index: None, timeout };
                self.raw().poll(wait).map_err(|error| error.to_string())
            }
        };
        polled.map(drop).map_err(|error| format!("it was lost or stopped answering: {error}"))
    }

    pub(super) fn pipeline(&self, kernel: Kernel) -> Result<Pipeline, String> {
        let mut known = self.handles.pipelines.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(pipeline) = known.get(&kernel) {
            return Ok(pipeline.clone());
        }
        let pipeline = self.guard(|| Ok(self.compile(kernel)))?;
        Ok(known.entry(kernel).or_insert(pipeline).clone())
    }

    fn compile(&self, kernel: Kernel) -> Pipeline {
        let (device, label) = (self.raw(), kernel.label());
        let (label, (reads, writes)) = (Some(label.as_str()), kernel.bindings());
        let entry = |binding: u32| wgpu::BindGroupLayoutEntry {
            binding,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty: wgpu::BindingType::Buffer {
                ty: match binding {
                    0 => wgpu::BufferBindingType::Uniform,
                    _ => wgpu::BufferBindingType::Storage { read_only: binding <= reads },
                },
                has_dynamic_offset: binding == 0,
                min_binding_size: None,
            },
            count: None,
        };
        let entries: Vec<_> = (0..=reads + writes).map(entry).collect();
        let layout = device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor {
            label,
            entries: &entries,
        });
        let source = wgpu::ShaderSource::Wgsl(kernel.source().into());
        let module = device.create_shader_module(wgpu::ShaderModuleDescriptor { label, source });
        let compute = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label,
            layout: Some(&device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
                label,
                bind_group_layouts: &[Some(&layout)],
                immediate_size: 0,
            })),
            module: &module,
            entry_point: Some(kernel.entry()),
            compilation_options: wgpu::PipelineCompilationOptions {
                constants: &kernel.overrides(self.tile),
                zero_initialize_workgroup_memory: false,
            },
            cache: None,
        });
        Pipeline { layout, compute }
    }
}
