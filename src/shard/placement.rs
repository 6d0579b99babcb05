//! Where a problem's shards run, and which share of it each one holds.

use std::sync::Arc;

use super::devices::Processor;
use super::partition::{Partition, feature_bytes};
use super::ranks::Ranks;
use crate::error::{Error, Result};
use crate::problem::form::Form;
use crate::problem::matrix::Matrix;
use crate::vector::gather;

#[derive(Clone)]
pub(crate) struct Placement {
    /// One for each of this rank's shards.
    pub(super) processors: Vec<Processor>,
    pub(super) partition: Arc<Partition>,
    /// One for each shard of any rank.
    pub names: Vec<String>,
    pub ranks: Ranks,
    /// The device that cannot hold its share, and why.
    shortage: Option<(String, String)>,
}

impl Placement {
    /// Everything on this process's CPU.
    pub fn host() -> Self {
        Self::single(Processor::Cpu)
    }

    pub fn single(processor: Processor) -> Self {
        Self {
            names: vec![processor.name().into()],
            processors: vec![processor],
            partition: Arc::new(Partition::single()),
            ranks: Ranks::default(),
            shortage: None,
        }
    }

    /// Splits a freshly lowered form, in proportion to the devices' memory where all of it is
    /// known. `memory` is what the user stated; its last value stands for any further GPUs.
    pub fn new(
        processors: Vec<Processor>,
        ranks: &Ranks,
        memory: &[u64],
        form: &Form,
        x: &Matrix<'_>,
    ) -> Result<Self> {
        let capacity = |(at, processor): (usize, &Processor)| match processor {
            Processor::Cpu => 0.0,
            Processor::Gpu(device) => {
                memory.get(at).or(memory.last()).copied().or(device.memory).unwrap_or(0) as f64
            }
        };
        let own: Vec<f64> = processors.iter().enumerate().map(capacity).collect();
        let names = shared_names(&processors, ranks)?;
        let counts = ranks.gather(Ok(vec![own.len() as f64]), ranks.count())?;
        let first = counts[..ranks.rank()].iter().sum::<f64>() as usize;
        let mut shares = ranks.gather(Ok(own.clone()), names.len())?;
        let mut placement = Self { processors, names, ranks: ranks.clone(), ..Self::host() };
        if shares == [0.0] {
            return Ok(placement);
        }
        if shares.contains(&0.0) {
            shares.fill(1.0);
        }
        let bytes = feature_bytes(form, x);
        let partition = Partition::new(form, &bytes, &shares, first..first + own.len());
        for (at, &memory) in own.iter().enumerate().filter(|shard| *shard.1 > 0.0) {
            let features = partition.features_of(first + at..first + at + 1, bytes.len());
            let (needed, total): (f64, f64) =
                (gather(&bytes, &features).iter().sum(), bytes.iter().sum());
            if needed > memory {
                let message = format!(
                    "its share of the problem needs {needed:.0} bytes ({total:.0} in all) but it has {memory:.0}; \
                     use more GPUs (Devices::Gpus), more machines (mpirun), or Devices::Cpu"
                );
                placement.shortage = Some((placement.processors[at].name().into(), message));
            }
        }
        Ok(Self { partition: Arc::new(partition), ..placement })
    }

    /// Fails on every rank if a device of any cannot hold its share.
    pub fn check_memory(&self) -> Result<()> {
        let refusal = self.shortage.as_ref().map(|(device, why)| Error::device(device, why));
        self.ranks.gather(refusal.map_or(Ok(Vec::new()), Err), 0).map(drop)
    }

    /// Whether any rank uses a GPU, and so works in f32.
    pub fn has_gpu(&self) -> bool {
        self.names.iter().any(|name| name != Processor::Cpu.name())
    }

    /// The spacing of numbers at 1 on the coarsest shard.
    pub fn epsilon(&self) -> f64 {
        if self.has_gpu() { f32::EPSILON.into() } else { f64::EPSILON }
    }

    /// The same problem without GPUs. Ranks keep their columns, so they keep their shards too.
    pub fn on_cpu(&self) -> Self {
        if self.ranks.count() == 1 {
            return Self::host();
        }
        Self {
            processors: vec![Processor::Cpu; self.processors.len()],
            names: vec![Processor::Cpu.name().into(); self.names.len()],
            shortage: None,
            ..self.clone()
        }
    }

    /// The features, out of `count`, that this rank's shards hold.
    pub fn own_features(&self, count: usize) -> Vec<u32> {
        self.partition.features_of(self.partition.local.clone(), count)
    }

    /// The devices' names in one line, without repeats of a neighbour.
    pub fn label(&self) -> String {
        let mut names = self.names.clone();
        names.dedup();
        names.join(", ")
    }
}

/// The names of every rank's processors. Ranks exchange only numbers, so each byte becomes one.
fn shared_names(processors: &[Processor], ranks: &Ranks) -> Result<Vec<String>> {
    let text: String =
        processors.iter().map(|processor| format!("{}\n", processor.name())).collect();
    let numbers = ranks.gather_any(Ok(text.bytes().map(f64::from).collect()))?;
    let bytes: Vec<u8> = numbers.into_iter().map(|byte| byte as u8).collect();
    Ok(String::from_utf8_lossy(&bytes).lines().map(String::from).collect())
}
