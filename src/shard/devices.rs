//! Which devices a user asks for, and what then runs a shard.

use std::str::FromStr;
use std::sync::Arc;

use crate::backend::Shard;
use crate::backend::cpu::Cpu;
use crate::backend::gpu::Gpu;
use crate::backend::gpu::queue::Queue;
use crate::error::{Error, Result};

/// Where to solve. It parses from the words that `--device` takes.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Devices {
    /// Hardware GPUs where the work expected repays an upload, and otherwise the CPU.
    /// [`Fit::device_reason`](crate::Fit::device_reason) says which. If a GPU fails, the CPU
    /// finishes the fit.
    #[default]
    Auto,
    /// The native backend, in f64.
    Cpu,
    /// The best adapter, software included.
    Gpu,
    /// Every hardware adapter that works. Fits warn of any other.
    Gpus,
    /// One shard on each of these [`adapters`](crate::adapters). An index may repeat.
    Adapters(Vec<usize>),
    /// One shard on each of the application's own devices.
    Wgpu(Vec<(wgpu::Device, wgpu::Queue)>),
}

impl FromStr for Devices {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let index = |entry: &str| entry.trim().strip_prefix("gpu:")?.parse().ok();
        Ok(match text {
            "auto" => Self::Auto,
            "cpu" => Self::Cpu,
            "gpu" => Self::Gpu,
            "gpus" => Self::Gpus,
            _ => Self::Adapters(text.split(',').map(index).collect::<Option<_>>().ok_or_else(|| {
                Error::input(format!("{text:?} names no device; use auto, cpu, gpu, gpus or a list such as gpu:0,gpu:1"))
            })?),
        })
    }
}

/// What runs a shard during one call.
#[derive(Clone)]
pub(crate) enum Processor {
    Cpu,
    Gpu(Arc<Queue>),
}

impl Processor {
    pub fn queue(&self) -> Option<&Arc<Queue>> {
        match self {
            Self::Cpu => None,
            Self::Gpu(queue) => Some(queue),
        }
    }

    pub fn name(&self) -> &str {
        self.queue().map_or("cpu", |queue| &queue.device.name)
    }

    /// The spacing of its numbers at 1.
    pub fn epsilon(&self) -> f64 {
        self.queue().map_or(f64::EPSILON, |_| f32::EPSILON.into())
    }

    pub fn backend<'a>(&self) -> Shard<'a> {
        match self {
            Self::Cpu => Shard::Cpu(Cpu::default()),
            Self::Gpu(queue) => Shard::Gpu(Box::new(Gpu::new(queue))),
        }
    }
}
