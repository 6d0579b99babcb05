//! Finding adapters and opening devices on them.

use std::sync::OnceLock;

use wgpu::{Backend, DeviceType};

use super::device::{Device, lifecycle_lock};
use crate::error::{Error, Result};

/// A graphics adapter that can run the kernels.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Adapter {
    /// The N of `gpu:N`.
    pub index: usize,
    /// The driver's name for it.
    pub name: String,
    /// The graphics API: `vulkan`, `metal` or `dx12`.
    pub api: &'static str,
    /// `discrete`, `integrated`, `virtual`, `other` or `software`.
    pub kind: &'static str,
    /// The largest storage binding, in bytes.
    pub max_binding: u64,
    /// Its own memory in bytes, where the driver tells.
    pub memory: Option<u64>,
    handle: wgpu::Adapter,
}

/// The adapters of this machine, best first. A card under two graphics APIs is listed once.
pub fn adapters() -> Vec<Adapter> {
    static FOUND: OnceLock<Vec<Adapter>> = OnceLock::new();
    FOUND.get_or_init(find).clone()
}

/// The order of preference, and the name.
fn class(device_type: DeviceType) -> (u8, &'static str) {
    match device_type {
        DeviceType::DiscreteGpu => (0, "discrete"),
        DeviceType::IntegratedGpu => (1, "integrated"),
        DeviceType::VirtualGpu => (2, "virtual"),
        DeviceType::Other => (3, "other"),
        DeviceType::Cpu => (4, "software"),
    }
}

/// Twin cards cannot be told apart across APIs, so one API is chosen and all its adapters kept.
fn best_api(found: &[(Backend, DeviceType)]) -> Option<Backend> {
    [Backend::Vulkan, Backend::Metal, Backend::Dx12].into_iter().min_by_key(|&api| {
        let count = |rank| found.iter().filter(|a| a.0 == api && class(a.1).0 == rank).count();
        std::cmp::Reverse([0, 1, 2, 3, 4].map(count))
    })
}

fn find() -> Vec<Adapter> {
    let _lock = lifecycle_lock();
    let mut options = wgpu::InstanceDescriptor::new_without_display_handle();
    options.flags = wgpu::InstanceFlags::empty();
    // Without a threshold, drivers page to the host or lose the device, and do not refuse.
    options.memory_budget_thresholds.for_resource_creation = Some(97);
    let options = options.with_env();
    let backends = options.backends & wgpu::Backends::PRIMARY;
    let found = pollster::block_on(wgpu::Instance::new(options).enumerate_adapters(backends));
    let mut found: Vec<_> = found.into_iter().map(|handle| (handle.get_info(), handle)).collect();
    let kinds: Vec<_> = found.iter().map(|(info, _)| (info.backend, info.device_type)).collect();
    found.retain(|(info, _)| Some(info.backend) == best_api(&kinds));
    found.sort_by_key(|(info, _)| class(info.device_type).0);
    let describe = |(index, (info, handle)): (usize, (wgpu::AdapterInfo, wgpu::Adapter))| Adapter {
        index,
        api: info.backend.to_str(),
        kind: class(info.device_type).1,
        max_binding: handle.limits().max_storage_buffer_binding_size,
        memory: local_memory(&handle).filter(|_| info.device_type == DeviceType::DiscreteGpu),
        name: info.name,
        handle,
    };
    found.into_iter().enumerate().map(describe).collect()
}

/// wgpu does not report memory, so ask Vulkan for its largest device-local heap.
#[cfg(any(windows, target_os = "linux"))]
fn local_memory(adapter: &wgpu::Adapter) -> Option<u64> {
    // SAFETY: the query only reads, and the guard keeps the adapter alive while it does.
    let properties = unsafe {
        let hal = adapter.as_hal::<wgpu::hal::api::Vulkan>()?;
        let instance = hal.shared_instance().raw_instance();
        instance.get_physical_device_memory_properties(hal.raw_physical_device())
    };
    let heaps = properties.memory_heaps_as_slice().iter();
    heaps.filter(|heap| heap.flags.as_raw() & 1 != 0).map(|heap| heap.size).max()
}

#[cfg(not(any(windows, target_os = "linux")))]
fn local_memory(_: &wgpu::Adapter) -> Option<u64> {
    None
}

impl Adapter {
    /// Whether it is a GPU, and not a program that imitates one.
    pub fn is_hardware(&self) -> bool {
        self.kind != "software"
    }

    /// Opens a further device, with buffers of its own.
    pub(crate) fn open(&self) -> Result<Device> {
        let name = format!("gpu:{} {}", self.index, self.name);
        let offered = self.handle.limits();
        let options = wgpu::DeviceDescriptor {
            label: Some("proxsplit"),
            required_limits: wgpu::Limits {
                max_storage_buffer_binding_size: offered.max_storage_buffer_binding_size,
                max_buffer_size: offered.max_buffer_size,
                ..wgpu::Limits::default().or_worse_values_from(&offered)
            },
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        let opened = {
            let _lock = lifecycle_lock();
            pollster::block_on(self.handle.request_device(&options))
        };
        let (device, queue) = opened.map_err(|error| Error::device(&name, error))?;
        Device::new(name, device, queue, self.memory)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use DeviceType::{Cpu, DiscreteGpu};

    #[test]
    fn one_api_is_chosen_by_its_hardware() {
        let (vulkan, dx12) = (Backend::Vulkan, Backend::Dx12);
        let twins = [
            (dx12, DiscreteGpu),
            (dx12, DiscreteGpu),
            (vulkan, DiscreteGpu),
            (vulkan, DiscreteGpu),
        ];
        assert_eq!(best_api(&twins), Some(vulkan));
        assert_eq!(best_api(&[(vulkan, Cpu), (dx12, DiscreteGpu)]), Some(dx12));
        assert_eq!(best_api(&[(dx12, Cpu)]), Some(dx12));
    }

    #[test]
    fn vulkan_reports_a_heap() {
        let adapter = &adapters()[0];
        assert_eq!(local_memory(&adapter.handle).is_some(), adapter.api == "vulkan");
    }
}
