//! Where a problem's shards run, and which share of it each one holds.

use std::sync::Arc;

use super::devices::Processor;
use super::partition::{Partition, column_bytes};
use super::ranks::Ranks;
use crate::backend::gpu::design::{bytes_per_entry, can_stream};
use crate::backend::gpu::device::Device;
use crate::backend::gpu::queue::Queue;
use crate::error::{Error, Result};
use crate::parameter::{ON_CPU, ON_GPUS};
use crate::problem::form::{Form, Restriction};
use crate::storage::Matrix;
use crate::vector::gather;

/// A chunk of an X that is streamed takes one part in so many of the memory, within these words. With the partial sums,
/// that leaves this share for the vectors and a working set.
const CHUNK_ONE_IN: f64 = 64.0;
const CHUNK_WORDS: [usize; 2] = [1 << 10, 1 << 23];
const LEFT_BY_STREAM: f64 = 0.7;

#[derive(Clone)]
pub(crate) struct Placement {
    /// One for each of this rank's shards.
    pub(super) processors: Vec<Processor>,
    pub(super) partition: Arc<Partition>,
    /// One for each shard of any rank.
    pub names: Vec<String>,
    pub ranks: Ranks,
    /// For each of this rank's shards, the words of a chunk, if its share of X is streamed. It may be empty.
    pub(super) streams: Vec<Option<usize>>,
    /// The device that cannot hold its share, and why.
    shortage: Option<(String, String)>,
    /// The memory that is left on the fullest device of any rank, over what its share needs.
    pub spare: f64,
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
            streams: Vec::new(),
            shortage: None,
            spare: f64::INFINITY,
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
            Processor::Gpu(gpu) => {
                memory.get(at).or(memory.last()).copied().or(gpu.device.memory).unwrap_or(0) as f64
            }
        };
        let own: Vec<f64> = processors.iter().enumerate().map(capacity).collect();
        let names = ranks.gather_lines(processors.iter().map(Processor::name))?;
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
        let bytes = column_bytes(form, x);
        let partition = Partition::new(form, &bytes, &shares, first..first + own.len());
        for (at, &memory) in own.iter().enumerate().filter(|shard| *shard.1 > 0.0) {
            let columns = partition.columns_of(first + at..first + at + 1, bytes.len());
            let (needed, total): (f64, f64) =
                (gather(&bytes, &columns).iter().sum(), bytes.iter().sum());
            let of_x = bytes_per_entry(x) * x.entries_in(x.columns_among(&columns)) as f64;
            let left = LEFT_BY_STREAM * memory - (needed - of_x);
            if needed > memory && left > 0.0 && can_stream(x) {
                placement.streams.resize(own.len(), None);
                placement.streams[at] = Some(
                    ((memory / 4.0 / CHUNK_ONE_IN) as usize).clamp(CHUNK_WORDS[0], CHUNK_WORDS[1]),
                );
                placement.spare = placement.spare.min(left / needed);
                continue;
            }
            placement.spare = placement.spare.min(memory / needed - 1.0);
            if needed > memory {
                let message = format!(
                    "its share of the problem needs {needed:.0} bytes ({total:.0} in all) but it has {memory:.0}; \
                     use more GPUs ({ON_GPUS}), more machines (mpirun), or {ON_CPU}"
                );
                placement.shortage = Some((placement.processors[at].name().into(), message));
            }
        }
        let spare =
            ranks.gather_any(Ok(vec![placement.spare]))?.into_iter().fold(f64::INFINITY, f64::min);
        Ok(Self { partition: Arc::new(partition), spare, ..placement })
    }

    /// For the form on fewer variables. Whatever it keeps stays on its shard.
    pub fn restrict(&self, kept: &Restriction) -> Self {
        Self { partition: Arc::new(self.partition.restrict(kept)), ..self.clone() }
    }

    /// This rank's GPUs, if they can hold their shares.
    pub fn gpus(&self) -> Vec<&Arc<Queue>> {
        self.processors
            .iter()
            .filter_map(Processor::queue)
            .filter(|_| self.shortage.is_none())
            .collect()
    }

    /// This rank's first GPU alone if vectors of `len` entries fit its bindings, and otherwise the host.
    pub fn first_gpu(&self, len: usize) -> Self {
        let fits = self.gpus().first().is_some_and(|gpu| 32 * len as u64 <= gpu.device.max_binding);
        if fits { Self::single(self.processors[0].clone()) } else { Self::host() }
    }

    /// How many round trips to its cards last as long as the host's pass over so many entries. A software adapter
    /// stands for a card without latency.
    pub fn round_trips_in(&self, entries: f64) -> f64 {
        let each = self.gpus().into_iter().filter_map(|gpu| gpu.device.speeds);
        each.map(|own| 4.0 * entries / own.host_gradient / own.latency)
            .fold(f64::INFINITY, f64::min)
    }

    /// The GPU that holds the whole problem, if one does.
    pub fn sole_gpu(&self) -> Option<&Device> {
        self.gpus().first().filter(|_| self.names.len() == 1).map(|gpu| &*gpu.device)
    }

    /// Fails on every rank if a device of any cannot hold its share, or has had a fault.
    pub fn check(&self) -> Result<()> {
        let refusal = self.shortage.as_ref().map(|(device, why)| Error::device(device, why));
        let refusal = refusal.or_else(|| self.gpus().into_iter().find_map(|gpu| gpu.fault()));
        self.ranks.gather(refusal.map_or(Ok(Vec::new()), Err), 0).map(drop)
    }

    /// Whether the host sends one of this rank's GPUs its share of X for every product.
    pub fn is_streamed(&self) -> bool {
        self.streams.iter().any(Option::is_some)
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

    /// The columns, out of `count`, that this rank's shards hold.
    pub fn own_columns(&self, count: usize) -> Vec<u32> {
        self.partition.columns_of(self.partition.local.clone(), count)
    }

    /// The devices' names in one line, without repeats of a neighbour.
    pub fn label(&self) -> String {
        let mut names = self.names.clone();
        names.dedup();
        names.join(", ")
    }

    /// The same for a method that leaves part of each step to the host.
    pub fn label_with_host(&self) -> String {
        if self.has_gpu() {
            format!("{}, {}", self.label(), Self::host().label())
        } else {
            self.label()
        }
    }
}
