//! Opens the devices that a user asked for, and gives each call its processors.

use std::sync::{Arc, OnceLock};

use super::auto::{self, Rule};
use super::devices::{Devices, Processor};
use super::machine::Machine;
use crate::backend::check;
use crate::backend::gpu::adapter::{Adapter, adapters};
use crate::backend::gpu::device::Device;
use crate::backend::gpu::queue::Queue;
use crate::error::{Error, Result, ensure};

const MAX_SHARDS: usize = 256;

pub(crate) struct Opened {
    devices: Devices,
    machine: Machine,
    rule: Rule,
    /// Filled when they are first needed.
    gpus: OnceLock<Gpus>,
}

#[derive(Default)]
struct Gpus {
    open: Vec<Arc<Device>>,
    /// The name of each that could not be used, and why.
    failures: Vec<(String, String)>,
}

/// What one call runs on.
pub(crate) struct Choice {
    pub processors: Vec<Processor>,
    /// Why `auto` chose them.
    pub reason: Option<String>,
    pub warnings: Vec<String>,
}

/// Opens a device. Hardware is first checked, once in a process.
fn open(adapter: &Adapter) -> Result<Arc<Device>> {
    let device = Arc::new(adapter.open()?);
    if adapter.is_hardware() && adapter.passed.get().is_none() {
        check::briefly(&device)?;
        adapter.passed.get_or_init(|| ());
    }
    Ok(device)
}

fn adopt((at, (device, queue)): (usize, &(wgpu::Device, wgpu::Queue))) -> Result<Arc<Device>> {
    let info = device.adapter_info();
    let name = format!("device {at} on {}", info.name);
    let device = Arc::new(Device::new(name, device.clone(), queue.clone())?);
    if info.device_type != wgpu::DeviceType::Cpu {
        check::briefly(&device)?;
    }
    Ok(device)
}

fn missing(what: &str) -> Error {
    Error::device("gpu", format!("there is no {what}; install a driver, or use Devices::Cpu"))
}

impl Gpus {
    fn add(&mut self, opened: Result<Arc<Device>>) {
        match opened {
            Ok(device) => self.open.push(device),
            Err(Error::Device { device, message }) => self.failures.push((device, message)),
            Err(other) => self.failures.push(("gpu".into(), other.to_string())),
        }
    }

    /// Opens this rank's share of the `found` adapters that these devices stand for.
    fn new(
        devices: &Devices,
        machine: &Machine,
        found: &[Adapter],
        open: impl Fn(&Adapter) -> Result<Arc<Device>>,
    ) -> Self {
        let (mut gpus, has_hardware) = (Self::default(), found.iter().any(Adapter::is_hardware));
        let suits = |adapter: &&Adapter| match devices {
            Devices::Auto => auto::is_faster_than_cpu(adapter),
            Devices::Gpu => adapter.is_hardware() || !has_hardware,
            _ => adapter.is_hardware(),
        };
        let suitable: Vec<_> = found.iter().filter(suits).collect();
        match devices {
            Devices::Cpu => {}
            Devices::Adapters(indices) => indices.iter().for_each(|&at| gpus.add(open(&found[at]))),
            Devices::Wgpu(own) => own.iter().enumerate().for_each(|one| gpus.add(adopt(one))),
            Devices::Gpus => machine.share(&suitable).into_iter().for_each(|a| gpus.add(open(a))),
            // A slower kind would hold back the best, so it is tried only if none of those works.
            Devices::Auto | Devices::Gpu => {
                for peers in suitable.chunk_by(|a, b| a.kind == b.kind) {
                    for adapter in machine.share(peers) {
                        if gpus.open.is_empty() || matches!(devices, Devices::Auto) {
                            gpus.add(open(adapter));
                        }
                    }
                    if !gpus.open.is_empty() {
                        break;
                    }
                }
            }
        }
        gpus
    }
}

impl Opened {
    /// Opens any GPUs that are named. `auto` waits until a problem needs them.
    pub fn new(devices: Devices) -> Result<Self> {
        let count = match &devices {
            Devices::Adapters(indices) => indices.len(),
            Devices::Wgpu(handles) => handles.len(),
            _ => 1,
        };
        ensure!(count <= MAX_SHARDS, "{count} shards are too many; the limit is {MAX_SHARDS}");
        match &devices {
            Devices::Gpu | Devices::Adapters(_) if adapters().is_empty() => {
                return Err(missing("Vulkan, Metal or DX12 adapter"));
            }
            Devices::Gpus if !adapters().iter().any(Adapter::is_hardware) => {
                return Err(missing("hardware GPU"));
            }
            Devices::Adapters(indices) => {
                let last = adapters().len() - 1;
                for &index in indices {
                    ensure!(
                        index <= last,
                        "there is no gpu:{index}; the last adapter is gpu:{last}"
                    );
                }
            }
            _ => {}
        }
        ensure!(count > 0, "the list of devices is empty");
        let (machine, gpus) = (Machine::ALONE, OnceLock::new());
        let opened = Self { devices, machine, rule: auto::gpus_repaid, gpus };
        if !opened.is_auto() {
            opened.gpus()?;
        }
        Ok(opened)
    }

    /// These devices, as if the user had named them, or as if `auto` wanted them for every problem.
    pub fn given(open: Vec<Arc<Device>>, is_auto: bool) -> Self {
        Self {
            devices: if is_auto { Devices::Auto } else { Devices::Gpus },
            machine: Machine::ALONE,
            rule: |_, _| (usize::MAX, String::new()),
            gpus: Gpus { open, failures: Vec::new() }.into(),
        }
    }

    /// For a rank that shares its machine. GPUs that the user did not list are dealt out afresh.
    #[cfg(feature = "mpi")]
    pub fn shared(self: &Arc<Self>, machine: &Machine) -> Arc<Self> {
        let is_dealt = matches!(self.devices, Devices::Auto | Devices::Gpu | Devices::Gpus);
        if !is_dealt || machine.place == self.machine.place {
            return self.clone();
        }
        let (devices, machine) = (self.devices.clone(), machine.clone());
        Arc::new(Self { devices, machine, rule: self.rule, gpus: OnceLock::new() })
    }

    pub fn is_auto(&self) -> bool {
        matches!(self.devices, Devices::Auto)
    }

    /// Fails if a device that was listed cannot be used, or none of those that were asked for.
    fn gpus(&self) -> Result<&Gpus> {
        let Self { devices, machine, .. } = self;
        let gpus = self.gpus.get_or_init(|| {
            let needs_none = matches!(devices, Devices::Cpu | Devices::Wgpu(_));
            Gpus::new(devices, machine, &if needs_none { Vec::new() } else { adapters() }, open)
        });
        let is_listed = matches!(devices, Devices::Adapters(_) | Devices::Wgpu(_));
        match gpus.failures.first() {
            Some((device, why)) if is_listed || (gpus.open.is_empty() && !self.is_auto()) => {
                Err(Error::device(device, why))
            }
            _ => Ok(gpus),
        }
    }

    /// For a call that should make these `passes` over an X with so many stored `entries`.
    pub fn choose(&self, entries: usize, passes: &dyn Fn() -> f64) -> Result<Choice> {
        let ruling = self.is_auto().then(|| (self.rule)(entries, passes));
        let (most, mut reason) = ruling.map_or((usize::MAX, None), |(most, why)| (most, Some(why)));
        let none = Gpus::default();
        let Gpus { open, failures } = if most > 0 { self.gpus()? } else { &none };
        if self.is_auto() && most > 0 && open.is_empty() {
            reason = Some(why_none(failures.len(), &adapters()).into());
        }
        let processors = match &open[..open.len().min(most)] {
            [] => vec![Processor::Cpu],
            [gpu] => vec![Processor::Gpu(Queue::new(gpu.clone()))],
            gpus => gpus.iter().cloned().map(Queue::concurrent).map(Processor::Gpu).collect(),
        };
        let warnings = failures.iter().map(|(device, why)| format!("{device} is not used: {why}"));
        Ok(Choice { processors, reason, warnings: warnings.collect() })
    }
}

fn why_none(failures: usize, found: &[Adapter]) -> &'static str {
    if failures > 0 {
        "no GPU could be used"
    } else if found.iter().any(Adapter::is_hardware) {
        "an integrated GPU reads memory no faster than the CPU"
    } else {
        "there is no hardware GPU"
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What opens, and what fails, among adapters of these kinds. Those called `broken` fail.
    fn outcome(
        devices: Devices,
        machine: &Machine,
        listed: &[(&'static str, &str)],
    ) -> [String; 2] {
        let adapter = |(index, &(kind, name)): (usize, &(&'static str, &str))| {
            let mut adapter = adapters().swap_remove(0);
            (adapter.index, adapter.kind, adapter.name) = (index, kind, name.into());
            adapter
        };
        let found: Vec<_> = listed.iter().enumerate().map(adapter).collect();
        let gpus = Gpus::new(&devices, machine, &found, |adapter| match &*adapter.name {
            "broken" => Err(Error::device(format!("gpu:{}", adapter.index), "it would not open")),
            _ => adapter.open().map(Arc::new),
        });
        let open = gpus.open.iter().map(|gpu| &gpu.name[4..5]).collect();
        [open, gpus.failures.iter().map(|failure| &failure.0[4..5]).collect()]
    }

    #[test]
    fn a_bad_card_is_reported_and_the_good_ones_are_used() {
        let (card, broken) = (("discrete", "card"), ("discrete", "broken"));
        let (chip, software) = (("integrated", "chip"), ("software", "imitation"));
        let alone = |devices, listed: &[_]| outcome(devices, &Machine::ALONE, listed);
        let all = [broken, card, card, chip, software];
        assert_eq!(alone(Devices::Auto, &all), ["12", "0"]);
        assert_eq!(alone(Devices::Gpu, &all), ["1", "0"]);
        assert_eq!(alone(Devices::Gpus, &all), ["123", "0"]);
        assert_eq!(alone(Devices::Auto, &[broken, chip, software]), ["", "0"]);
        assert_eq!(alone(Devices::Auto, &[("integrated", "Apple M2")]), ["0", ""]);
        assert_eq!(alone(Devices::Gpu, &[broken, chip, software]), ["1", "0"]);
        assert_eq!(alone(Devices::Gpu, &[broken, software]), ["", "0"]);

        let second = Machine { place: (1, 2), ..Machine::ALONE };
        for (devices, expected) in
            [(Devices::Auto, "13"), (Devices::Gpu, "1"), (Devices::Gpus, "13")]
        {
            assert_eq!(outcome(devices, &second, &[card; 4]), [expected, ""]);
        }
    }

    #[test]
    fn auto_says_that_a_card_failed() {
        let mut opened = Opened::given(Vec::new(), true);
        opened.gpus.get_mut().unwrap().add(Err(Error::device("gpu:0 card", "it would not open")));
        let choice = opened.choose(1, &|| 1.0).unwrap();
        assert_eq!(choice.processors[0].name(), "cpu");
        assert_eq!(choice.warnings, ["gpu:0 card is not used: it would not open"]);
        assert_eq!(choice.reason.unwrap(), "no GPU could be used");
    }
}
