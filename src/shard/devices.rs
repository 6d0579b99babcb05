//! Which devices a user asks for, and the shards that this gives a problem.

use std::str::FromStr;
use std::sync::{Arc, OnceLock};

use super::resident::Resident;
use crate::backend::Shard;
use crate::backend::cpu::Cpu;
use crate::backend::gpu::Gpu;
use crate::backend::gpu::adapter::{Adapter, adapters};
use crate::backend::gpu::device::Device;
use crate::error::{Error, Result, ensure};

/// `auto` gives each GPU at least this many stored entries; below it, dispatches and uploads
/// outweigh the bandwidth.
const ENTRIES_PER_GPU: usize = 1 << 25;
const MAX_SHARDS: usize = 256;

/// Where to solve. It parses from the words that `--device` takes.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Devices {
    /// Hardware GPUs where the problem is big enough to gain, and otherwise the CPU. If a GPU
    /// fails or f32 cannot reach the tolerance, the CPU finishes the fit.
    #[default]
    Auto,
    /// The native backend, in f64.
    Cpu,
    /// The best adapter, software included.
    Gpu,
    /// Every hardware adapter.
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
    Gpu(Arc<Resident>),
}

impl Processor {
    pub fn gpu(device: Arc<Device>) -> Self {
        Self::Gpu(Arc::new(Resident::new(device)))
    }

    pub fn resident(&self) -> Option<&Resident> {
        match self {
            Self::Cpu => None,
            Self::Gpu(resident) => Some(resident),
        }
    }

    pub fn name(&self) -> &str {
        self.resident().map_or("cpu", |resident| &resident.queue.device.name)
    }

    pub fn backend<'a>(&self) -> Shard<'a> {
        match self {
            Self::Cpu => Shard::Cpu(Cpu::default()),
            Self::Gpu(resident) => Shard::Gpu(Box::new(Gpu::new(&resident.queue))),
        }
    }
}

/// The opened form of [`Devices`]. No GPUs means the CPU.
pub(crate) enum Opened {
    Named(Vec<Arc<Device>>),
    /// The hardware, opened when a problem first needs it, and the least entries for each GPU.
    Auto(OnceLock<Vec<Arc<Device>>>, usize),
}

fn open<'d>(chosen: impl Iterator<Item = &'d Adapter>) -> Result<Vec<Arc<Device>>> {
    chosen.map(|adapter| adapter.open().map(Arc::new)).collect()
}

impl Opened {
    pub fn new(devices: Devices) -> Result<Self> {
        let missing = |what: &str| {
            Error::device(
                "gpu",
                format!("there is no {what}; install a driver, or use Devices::Cpu"),
            )
        };
        let count = match &devices {
            Devices::Adapters(indices) => indices.len(),
            Devices::Wgpu(handles) => handles.len(),
            _ => 1,
        };
        ensure!(count <= MAX_SHARDS, "{count} shards are too many; the limit is {MAX_SHARDS}");
        let gpus = match devices {
            Devices::Auto => return Ok(Self::Auto(OnceLock::new(), ENTRIES_PER_GPU)),
            Devices::Cpu => return Ok(Self::Named(Vec::new())),
            Devices::Gpu | Devices::Adapters(_) if adapters().is_empty() => {
                return Err(missing("Vulkan, Metal or DX12 adapter"));
            }
            Devices::Gpu => open(adapters().iter().take(1))?,
            Devices::Gpus if !adapters().iter().any(Adapter::is_hardware) => {
                return Err(missing("hardware GPU"));
            }
            Devices::Gpus => open(adapters().iter().filter(|adapter| adapter.is_hardware()))?,
            Devices::Adapters(indices) => {
                let found = adapters();
                for index in &indices {
                    ensure!(
                        *index < found.len(),
                        "there is no gpu:{index}; the last adapter is gpu:{}",
                        found.len() - 1
                    );
                }
                open(indices.iter().map(|&index| &found[index]))?
            }
            Devices::Wgpu(handles) => {
                let adopt = |(at, (device, queue)): (usize, (wgpu::Device, _))| {
                    let name = format!("device {at} on {}", device.adapter_info().name);
                    Device::new(name, device, queue, None).map(Arc::new)
                };
                handles.into_iter().enumerate().map(adopt).collect::<Result<_>>()?
            }
        };
        ensure!(!gpus.is_empty(), "the list of devices is empty");
        Ok(Self::Named(gpus))
    }

    /// The processors for an X with this many stored entries.
    pub fn processors(&self, entries: usize) -> Vec<Processor> {
        let hardware = || {
            // An integrated GPU would hold back discrete ones, which are listed first.
            let found = adapters();
            let peers = found
                .iter()
                .filter(|adapter| adapter.is_hardware() && adapter.kind == found[0].kind);
            open(peers).inspect_err(|error| log::warn!("{error}")).unwrap_or_default()
        };
        let gpus = match self {
            Self::Named(gpus) => &gpus[..],
            Self::Auto(_, least) if entries < *least => &[],
            Self::Auto(opened, least) => {
                let gpus = opened.get_or_init(hardware);
                &gpus[..gpus.len().min(entries / least)]
            }
        };
        if gpus.is_empty() {
            vec![Processor::Cpu]
        } else {
            gpus.iter().cloned().map(Processor::gpu).collect()
        }
    }
}
