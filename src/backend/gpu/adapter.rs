//! Finding adapters and opening devices on them.

use std::sync::{Arc, Mutex, PoisonError};

use wgpu::{AdapterInfo, Backend, Backends, DeviceType};

use super::device::Device;
use super::memory::{BUDGET_PERCENT, heap};
use super::tile::Tile;
use super::tuning::{Cache, Tuned};
use crate::backend::gpu::lifecycle::lifecycle_lock;
use crate::error::{Error, Result};

/// In the order of preference.
const APIS: [Backend; 3] = [Backend::Vulkan, Backend::Metal, Backend::Dx12];
/// Each is used where an adapter has it.
const OPTIONAL_FEATURES: wgpu::Features =
    wgpu::Features::SUBGROUP.union(wgpu::Features::TIMESTAMP_QUERY);

/// A graphics adapter that can run the kernels.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Adapter {
    /// The N of `gpu:N`.
    pub index: usize,
    /// The driver's name for it.
    pub name: String,
    /// The driver, with its version where it tells.
    pub driver: String,
    /// The graphics API: `vulkan`, `metal` or `dx12`.
    pub api: &'static str,
    /// `discrete`, `integrated`, `virtual`, `other` or `software`.
    pub kind: &'static str,
    /// The largest storage binding, in bytes.
    pub max_binding: u64,
    /// Its own memory in bytes, where the driver tells. For Apple's GPUs, their share of the system's.
    pub memory: Option<u64>,
    handle: wgpu::Adapter,
    /// The tiles with which it has passed the brief check in this process.
    pub(crate) passed: Arc<Mutex<Vec<Tile>>>,
}

/// The adapters of this machine, best first. A card with two drivers or graphics APIs is listed once.
pub fn adapters() -> Vec<Adapter> {
    // A driver's threads do not survive a fork, so a child finds its own. Dropping the parent's could hang.
    static FOUND: Mutex<Vec<(u32, Vec<Adapter>)>> = Mutex::new(Vec::new());
    let mut found = FOUND.lock().unwrap_or_else(PoisonError::into_inner);
    if found.last().is_none_or(|(process, _)| *process != std::process::id()) {
        found.push((std::process::id(), find()));
    }
    found[found.len() - 1].1.clone()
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
    APIS.into_iter().min_by_key(|&api| {
        let count = |rank| found.iter().filter(|a| a.0 == api && class(a.1).0 == rank).count();
        std::cmp::Reverse([0, 1, 2, 3, 4].map(count))
    })
}

/// Which adapters of one API are not an earlier one's card under another driver.
///
/// Vulkan's bus ids settle that. Without them, a model that two drivers list is taken to be the
/// same cards twice, and twins are those that one driver lists.
fn distinct(found: &[AdapterInfo]) -> Vec<bool> {
    let on_bus = |a: &AdapterInfo| a.backend == Backend::Vulkan && !a.device_pci_bus_id.is_empty();
    let same_model =
        |a: &AdapterInfo, b: &AdapterInfo| (a.vendor, a.device) == (b.vendor, b.device);
    let same_driver = |a: &AdapterInfo, b: &AdapterInfo| {
        (&a.driver, &a.driver_info) == (&b.driver, &b.driver_info)
    };
    // Each card, with the adapters that stand for it.
    let mut cards: Vec<Vec<&AdapterInfo>> = Vec::new();
    let is_new = found.iter().map(|a| {
        let same_card = |b: &&AdapterInfo| match on_bus(a) && on_bus(b) {
            true => a.device_pci_bus_id == b.device_pci_bus_id,
            false => same_model(a, b) && !same_driver(a, b),
        };
        let known = cards.iter().position(|card| card.iter().all(same_card));
        match known {
            Some(at) => cards[at].push(a),
            None => cards.push(vec![a]),
        }
        known.is_none()
    });
    is_new.collect()
}

fn options(api: Backend) -> wgpu::InstanceDescriptor {
    let mut options = wgpu::InstanceDescriptor::new_without_display_handle();
    options.flags = wgpu::InstanceFlags::empty();
    // This resets the thresholds, so it must come before them.
    let mut options = options.with_env();
    options.backends &= Backends::from(api);
    // On Vulkan, wgpu would hold staging buffers to the small heap that the host can map, and lose
    // the device when that is full. `Device::buffer` keeps the budget there.
    options.memory_budget_thresholds.for_resource_creation =
        (api != Backend::Vulkan).then_some(BUDGET_PERCENT);
    options
}

fn cards(api: Backend) -> Vec<(AdapterInfo, wgpu::Adapter)> {
    let options = options(api);
    let backends = options.backends & wgpu::Instance::enabled_backend_features();
    if backends.is_empty() {
        return Vec::new();
    }
    let handles = pollster::block_on(wgpu::Instance::new(options).enumerate_adapters(backends));
    let infos: Vec<_> = handles.iter().map(wgpu::Adapter::get_info).collect();
    let listed = distinct(&infos).into_iter().zip(infos.into_iter().zip(handles));
    listed.filter_map(|(is_new, card)| is_new.then_some(card)).collect()
}

fn find() -> Vec<Adapter> {
    let _lock = lifecycle_lock();
    let mut found: Vec<_> = APIS.into_iter().flat_map(cards).collect();
    let kinds: Vec<_> = found.iter().map(|(info, _)| (info.backend, info.device_type)).collect();
    found.retain(|(info, _)| Some(info.backend) == best_api(&kinds));
    found.sort_by_key(|(info, _)| class(info.device_type).0);
    let describe = |(index, (info, handle)): (usize, (AdapterInfo, wgpu::Adapter))| Adapter {
        index,
        api: info.backend.to_str(),
        kind: class(info.device_type).1,
        max_binding: handle.limits().max_storage_buffer_binding_size,
        memory: heap(&handle)
            .filter(|_| {
                info.device_type == DeviceType::DiscreteGpu || info.backend == Backend::Metal
            })
            .map(|heap| heap.size),
        driver: format!("{} {}", info.driver, info.driver_info).trim().into(),
        name: info.name,
        handle,
        passed: Arc::default(),
    };
    found.into_iter().enumerate().map(describe).collect()
}

impl Adapter {
    /// Whether it is a GPU, and not a program that imitates one.
    pub fn is_hardware(&self) -> bool {
        self.kind != "software"
    }

    pub(crate) fn features(&self) -> wgpu::Features {
        self.handle.features() & OPTIONAL_FEATURES
    }

    pub(crate) fn default_tile(&self) -> Tile {
        Tile::default_for(&self.handle.get_info())
    }

    pub(crate) fn cache(&self) -> Option<Cache> {
        Cache::of(&self.handle.get_info())
    }

    pub(crate) fn tuned(&self) -> Option<Tuned> {
        self.cache()?.load(self.features())
    }

    /// As [`open`](Self::open), whatever the cache says.
    pub(crate) fn open_with(&self, tile: Tile) -> Result<Arc<Device>> {
        let mut device = self.open()?;
        device.tile = tile;
        Ok(Arc::new(device))
    }

    /// Opens a further device, with buffers of its own.
    pub(crate) fn open(&self) -> Result<Device> {
        self.open_featuring(self.features())
    }

    pub(crate) fn open_featuring(&self, required_features: wgpu::Features) -> Result<Device> {
        let name = format!("gpu:{} {}", self.index, self.name);
        let offered = self.handle.limits();
        let options = wgpu::DeviceDescriptor {
            label: Some("proxsplit"),
            required_features,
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
        let (mut device, handle) = (Device::new(name, device, queue)?, self.handle.clone());
        (device.memory, device.heap) = (self.memory, Box::new(move || heap(&handle)));
        Ok(device)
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
    fn a_card_with_two_drivers_counts_once_and_twins_twice() {
        let sample = adapters()[0].handle.get_info();
        let kept = |backend, listed: &[(u32, &str, &str)]| {
            let info = |&(device, driver, bus): &(u32, &str, &str)| AdapterInfo {
                backend,
                device,
                driver: driver.into(),
                device_pci_bus_id: bus.into(),
                ..sample.clone()
            };
            distinct(&Vec::from_iter(listed.iter().map(info)))
        };
        let vulkan = |listed| kept(Backend::Vulkan, listed);
        assert_eq!(vulkan(&[(1, "a", "03:00"), (1, "b", "03:00")]), [true, false]);
        assert_eq!(vulkan(&[(1, "a", "03:00"), (1, "a", "03:00")]), [true, false]);
        assert_eq!(vulkan(&[(1, "a", "03:00"), (1, "b", "04:00")]), [true, true]);
        assert_eq!(vulkan(&[(1, "a", "03:00"), (1, "b", ""), (2, "b", "")]), [true, false, true]);
        let twins = [(1, "a", ""), (1, "b", ""), (1, "b", ""), (1, "a", "")];
        assert_eq!(vulkan(&twins), [true, false, true, false]);
        // DX12 gives twins one bus id.
        assert_eq!(kept(Backend::Dx12, &[(1, "a", "03:00"), (1, "a", "03:00")]), [true, true]);
    }

    #[test]
    fn every_api_has_someone_to_keep_its_budget() {
        let threshold = |api| options(api).memory_budget_thresholds.for_resource_creation;
        assert_eq!([Backend::Dx12, Backend::Vulkan].map(threshold), [Some(97), None]);
        let adapter = &adapters()[0];
        assert_eq!((adapter.open().unwrap().heap)().is_some(), adapter.api != "dx12");
    }
}
