//! How work is laid over threads, and the variants among which `devices --tune` chooses.

/// One shader serves every shape.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tile {
    /// Threads per workgroup.
    pub group: usize,
    /// The most threads that share a sum: a row of a product, or a block of a projection.
    pub lanes: usize,
    /// Whether such sums go through subgroups, and not only through workgroup memory.
    pub subgroups: bool,
    /// The invocations that a large product should keep in flight.
    pub occupancy: usize,
    /// The most that one dispatch reads of a dense X. A fast card idles between small chunks.
    pub chunk_mebibytes: usize,
    /// Whether eight rows of a dense matrix alternate in memory, four columns at a time.
    pub interleaved: bool,
    /// Strips of four columns that one thread of a transposed product takes: 1 or 4.
    pub strips: usize,
    /// Entries that one thread of an update takes.
    pub repeat: usize,
    /// A sparse row with more entries than this is cut into segments.
    pub long_row: usize,
    /// The entries of a segment for each lane of its team.
    pub lane_entries: usize,
    /// For the single kernel of proximal gradient: its threads per workgroup, the most variables or
    /// entries of K that one workgroup takes alone, and the workgroups that it wants past that.
    pub single_group: usize,
    pub single_alone: usize,
    pub single_spread: usize,
}

/// The kernels that a parameter affects, and by which it is judged.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Affects {
    Products,
    SingleKernel,
    Both,
}

/// A part of the tile that is tuned.
pub(crate) struct Parameter {
    pub name: &'static str,
    pub values: &'static [usize],
    pub affects: Affects,
    pub get: fn(&Tile) -> usize,
    pub set: fn(&mut Tile, usize),
}

macro_rules! parameter {
    ($field:ident, flag, $affects:ident) => {
        Parameter {
            name: stringify!($field),
            values: &[0, 1],
            affects: Affects::$affects,
            get: |tile| tile.$field.into(),
            set: |tile, value| tile.$field = value == 1,
        }
    };
    ($field:ident, $values:expr, $affects:ident) => {
        Parameter {
            name: stringify!($field),
            values: &$values,
            affects: Affects::$affects,
            get: |tile| tile.$field,
            set: |tile, value| tile.$field = value,
        }
    };
}

/// No binding holds more.
pub(crate) const MAX_CHUNK_MEBIBYTES: usize = 2048;

/// In the order in which they are tuned: the layout first, since the rest depends on it.
pub(crate) const PARAMETERS: [Parameter; 10] = [
    parameter!(interleaved, flag, Products),
    parameter!(chunk_mebibytes, [128, 512, MAX_CHUNK_MEBIBYTES], Products),
    parameter!(occupancy, [1 << 10, 1 << 16, 1 << 18, 1 << 20], Products),
    parameter!(subgroups, flag, Both),
    parameter!(lanes, [1, 32, 128], Products),
    parameter!(group, [64, 128, 256], Products),
    parameter!(strips, [1, 4], Products),
    parameter!(repeat, [1, 8], Products),
    parameter!(single_alone, [1 << 10, 1 << 12, 1 << 14], SingleKernel),
    parameter!(single_spread, [8, 64, 256], SingleKernel),
];

impl Tile {
    /// Neighbouring threads read neighbouring memory. A mid-range card needs some 50,000 of them
    /// in flight to reach its bandwidth. One workgroup does a stage on 4096 variables in about the
    /// time that a dispatch takes to start.
    ///
    /// No API promises that a subgroup is made of neighbours, so those wait until tuning has tried them.
    pub const HARDWARE: Self = Self {
        group: 256,
        lanes: 32,
        subgroups: false,
        occupancy: 1 << 16,
        chunk_mebibytes: 512,
        interleaved: false,
        strips: 1,
        repeat: 1,
        long_row: 32,
        lane_entries: 32,
        single_group: 256,
        single_alone: 1 << 12,
        single_spread: 256,
    };
    /// A thread is a SIMD lane. Barriers are dear for it, and it pays even for branches not taken.
    pub const SOFTWARE: Self = Self {
        group: 256,
        lanes: 1,
        subgroups: false,
        occupancy: 1 << 10,
        chunk_mebibytes: 128,
        interleaved: true,
        strips: 4,
        repeat: 8,
        long_row: 256,
        lane_entries: 128,
        single_group: 32,
        single_alone: 1 << 14,
        single_spread: 8,
    };

    pub fn default_for(info: &wgpu::AdapterInfo) -> Self {
        if info.device_type == wgpu::DeviceType::Cpu { Self::SOFTWARE } else { Self::HARDWARE }
    }

    /// Whether a device with these features can run it.
    pub fn suits(&self, features: wgpu::Features) -> bool {
        self.lanes <= self.group && (!self.subgroups || features.contains(wgpu::Features::SUBGROUP))
    }

    /// Both defaults, and then tiles for hardware that have every other value of every parameter
    /// between them. They use subgroups only where the device has those.
    #[cfg(test)]
    pub fn variants(features: wgpu::Features) -> Vec<Self> {
        let subgroups = features.contains(wgpu::Features::SUBGROUP);
        let wide = Self { lanes: 128, occupancy: 1 << 20, single_spread: 64, ..Self::HARDWARE };
        let narrow =
            Self { group: 64, occupancy: 1 << 18, single_alone: 1 << 10, ..Self::HARDWARE };
        vec![
            Self::SOFTWARE,
            Self::HARDWARE,
            Self {
                group: 128,
                subgroups,
                interleaved: true,
                repeat: 8,
                chunk_mebibytes: 2048,
                ..wide
            },
            Self { subgroups, strips: 4, chunk_mebibytes: 128, single_spread: 8, ..narrow },
        ]
    }
}

/// The greatest power of two up to `most`, or 1.
pub(super) fn lanes_up_to(most: usize) -> usize {
    1 << most.max(1).ilog2()
}

#[test]
fn the_tested_variants_have_every_value_that_tuning_may_choose() {
    let variants = Tile::variants(wgpu::Features::SUBGROUP);
    for Parameter { name, values, get, .. } in PARAMETERS {
        let mut tested = Vec::from_iter(variants.iter().map(get));
        tested.sort();
        tested.dedup();
        assert_eq!(tested, values, "{name}");
    }
}
