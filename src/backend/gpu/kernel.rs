//! The catalogue of shaders: each one's source files, bindings and compile-time options.

/// How work is laid over threads. One shader serves every shape.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Tile {
    /// Threads per workgroup.
    pub group: u32,
    /// Threads that share eight rows of a dense product.
    pub dense_lanes: u32,
    /// Whether eight rows of a dense matrix alternate in memory, four columns at a time.
    pub interleaved: bool,
    /// Entries that one thread of an update takes.
    pub repeat: u32,
    /// Threads that share a segment of a long sparse row.
    pub sparse_lanes: u32,
    /// A sparse row with more entries than this is cut into segments.
    pub long_row: usize,
}

impl Tile {
    /// Neighbouring threads read neighbouring memory.
    pub const HARDWARE: Self = Self {
        group: 256,
        dense_lanes: 256,
        interleaved: false,
        repeat: 1,
        sparse_lanes: 32,
        long_row: 64,
    };
    /// A thread is a SIMD lane, for which barriers are dear.
    pub const SOFTWARE: Self = Self {
        group: 256,
        dense_lanes: 1,
        interleaved: true,
        repeat: 8,
        sparse_lanes: 1,
        long_row: 256,
    };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Ball {
    L2,
    L1,
    Power,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Ending {
    None,
    Scalar,
    Conjugate,
    Clip,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Kernel {
    Gemv,
    GemvTransposed,
    PartialSums,
    Segments,
    Update {
        /// Whether it reads what it replaces.
        own: bool,
        terms: u8,
        product: bool,
        /// 1 or 2 if every row has that many entries, and otherwise 0.
        width: u8,
        long_rows: bool,
        second: bool,
        ending: Ending,
    },
    /// Whether there are more than three vectors.
    Dots {
        wide: bool,
    },
    /// Each with the source of its loss.
    LossGradient(&'static str),
    LossProx(&'static str),
    Mask,
    /// With an entry point of `project.wgsl`.
    Project(Ball, &'static str),
    Tick,
    Stream,
}

macro_rules! wgsl {
    ($($file:literal),+) => {
        concat!($(include_str!(concat!("../../../shaders/", $file, ".wgsl"))),+)
    };
}

impl Kernel {
    pub fn source(self) -> String {
        let shared = match self {
            Self::Gemv => wgsl!("grid", "team_sum", "dense", "gemv"),
            Self::GemvTransposed => wgsl!("grid", "dense", "gemv_transposed"),
            Self::PartialSums => wgsl!("grid", "partial_sums"),
            Self::Segments => wgsl!("grid", "team_sum", "spmv", "spmv_segments"),
            Self::Update { ending: Ending::Clip, .. } => {
                wgsl!("grid", "spmv", "update", "dual_update")
            }
            Self::Update { .. } => wgsl!("grid", "spmv", "update", "primal_update"),
            Self::Dots { .. } => wgsl!("grid", "team_sum", "dots"),
            Self::LossGradient(loss) => {
                return [wgsl!("grid", "loss", "loss_gradient"), loss].concat();
            }
            Self::LossProx(loss) => return [wgsl!("grid", "loss", "loss_prox"), loss].concat(),
            Self::Mask => wgsl!("grid", "mask"),
            Self::Project(Ball::L2, _) => wgsl!("grid", "project", "ball_l2"),
            Self::Project(Ball::L1, _) => wgsl!("grid", "project", "ball_l1"),
            Self::Project(Ball::Power, _) => wgsl!("grid", "project", "ball_power"),
            Self::Tick => wgsl!("grid", "tick"),
            Self::Stream => wgsl!("grid", "team_sum", "stream"),
        };
        shared.into()
    }

    /// A short name for a driver's messages and a profiler.
    pub fn label(self) -> String {
        format!("{self:?}").chars().take_while(char::is_ascii_alphanumeric).collect()
    }

    pub fn entry(self) -> &'static str {
        if let Self::Project(_, entry) = self { entry } else { "main" }
    }

    /// How many storage buffers it only reads, and how many more it writes.
    pub fn bindings(self) -> (u32, u32) {
        match self {
            Self::Gemv | Self::GemvTransposed | Self::Segments => (2, 1),
            Self::PartialSums
            | Self::LossGradient(_)
            | Self::LossProx(_)
            | Self::Mask
            | Self::Stream => (1, 1),
            Self::Update { .. } => (6, 2),
            Self::Dots { .. } => (6, 1),
            Self::Project(..) => (2, 2),
            Self::Tick => (0, 1),
        }
    }

    pub fn overrides(self, tile: Tile) -> Vec<(&'static str, f64)> {
        let mut values = vec![("GROUP", tile.group)];
        let interleaved = ("INTERLEAVED", tile.interleaved.into());
        match self {
            Self::Gemv => values.extend([("LANES", tile.dense_lanes), interleaved]),
            Self::GemvTransposed => values.push(interleaved),
            Self::Stream => values.push(("LANES", tile.dense_lanes)),
            Self::Segments => values.push(("LANES", tile.sparse_lanes)),
            Self::Dots { wide } => {
                values.extend([("LANES", tile.group), ("VECTORS", if wide { 6 } else { 3 })])
            }
            Self::Update { own, terms, product, width, long_rows, second, ending } => values
                .extend([
                    ("OWN", own.into()),
                    ("TERMS", terms.into()),
                    ("PRODUCT", product.into()),
                    ("WIDTH", width.into()),
                    ("REPEAT", tile.repeat),
                    ("LONG_ROWS", long_rows.into()),
                    ("SECOND", second.into()),
                    ("PROX", ending as u32),
                ]),
            _ => {}
        }
        values.into_iter().map(|(name, value)| (name, value.into())).collect()
    }
}
