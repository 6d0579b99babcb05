//! What every kind of storage implements.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use faer::Mat;

use crate::error::Result;
use crate::sparse::Csr;

/// A matrix's shape, and its order in memory.
#[derive(Clone, Copy)]
pub(crate) struct Layout {
    pub rows: usize,
    pub columns: usize,
    /// Whether a line is a row, and not a column.
    pub by_rows: bool,
}

/// What plans go by, in place of the kind of storage.
#[derive(Clone, Copy)]
pub(crate) struct Properties {
    pub layout: Layout,
    /// The entries that it stores, and the bytes that a pass over them reads.
    pub entries: usize,
    pub bytes: usize,
    /// The bytes that a copy of all its columns allocates.
    pub copied: usize,
    /// The spacing of its numbers at 1.
    pub epsilon: f64,
    /// Whether any entry can be found without reading the rest of its line.
    pub has_random_access: bool,
}

/// The weighted mean and population variance of each column. A constant column has variance 0.
#[derive(Clone, Debug, Default)]
pub(crate) struct Moments {
    pub mean: Vec<f64>,
    pub variance: Vec<f64>,
}

/// `diag(root) · (X·β + shift)` is wanted for each row β of `betas`, and its entry of `shifts`.
#[derive(Clone, Copy)]
pub(crate) struct Combinations<'d> {
    pub betas: &'d Csr,
    pub shifts: &'d [f64],
    pub root: &'d [f64],
}

/// A way to store X. Lists of lines may be in any order.
pub(crate) trait Storage: Sync {
    fn properties(&self) -> Properties;

    /// Where its values lie in memory, and its indices if it has any.
    fn address(&self) -> [usize; 2];

    /// The entries that these lines store.
    fn entries(&self, lines: &[u32]) -> usize;

    fn entries_by_column(&self) -> Vec<usize>;

    /// The product of each line with each of `xs`, line by line. Returns the entries read.
    fn dots(&self, lines: &[u32], xs: &[&[f64]], out: &mut [f64]) -> usize;

    /// `sum += Σ factors[i] · line i`, for each set of factors. Their sums lie end to end.
    fn add(&self, lines: &[u32], factors: &[&[f64]], sums: &mut [f64]);

    /// `sum += Σ factor(i, line i · x) · line i`. By default this reads the lines twice.
    fn fused(
        &self,
        lines: &[u32],
        x: &[f64],
        factor: &mut dyn FnMut(usize, f64) -> f64,
        sum: &mut [f64],
    ) {
        let (mut products, mut factors) =
            (vec![0.0; lines.len()], vec![0.0; self.properties().layout.lines().0]);
        self.dots(lines, &[x], &mut products);
        for (line, product) in lines.iter().map(|&line| line as usize).zip(products) {
            factors[line] = factor(line, product);
        }
        self.add(lines, &[&factors], sum);
    }

    /// The products of all lines with each of many vectors, or else the sums of all lines with each as their
    /// factors. `None` unless it has a faster way to those than `dots` and `add`.
    fn wide_product(&self, _along_lines: bool, _vs: &[&[f64]]) -> Option<Vec<Vec<f64>>> {
        None
    }

    /// A line with all its zeros.
    fn written_out(&self, line: usize) -> Vec<f64>;

    /// Visits each stored entry of these rows as (row, column, value).
    fn for_each_in(&self, rows: Range<usize>, visit: &mut dyn FnMut(usize, usize, f64));

    /// The row and column of a NaN or infinity.
    fn first_not_finite(&self) -> Option<(usize, usize)>;

    /// Under `weights` that sum to 1.
    fn moments(&self, weights: &[f64]) -> Moments;

    /// The same for several sets of weights with any sum, if it can take them all in one pass.
    fn moments_together(&self, _weights: &[&[f64]]) -> Option<Vec<Moments>> {
        None
    }

    /// For lines that are rows: the predictions as columns, if it can skip the columns that they do not use.
    fn directions(&self, _: Combinations<'_>) -> Option<Mat<f64>> {
        None
    }

    /// A storage whose passes can fail, such as one that streams from a file, keeps its first fault for
    /// this. The products are then of no use, and nothing is proved or predicted from them.
    fn check(&self) -> Result<()> {
        Ok(())
    }
}

/// The copies that a storage makes of itself. Lists of columns ascend.
pub(super) trait Copies {
    /// The same kind, borrowing nothing.
    type Owned;

    /// These columns, in its own layout. It overwrites an `earlier` copy where it can.
    fn select(&self, columns: &[u32], earlier: Option<Self::Owned>) -> Self::Owned;

    /// For lines that are rows: these columns as lines, after those of an `earlier` such copy.
    fn transpose(&self, columns: &[u32], earlier: Option<Self::Owned>) -> Self::Owned;

    /// With a shift taken from the stored entries of each column. `None` if its numbers have too few
    /// digits to need one.
    fn shifted(&self, shifts: &[f64]) -> Option<Self::Owned>;
}

impl Layout {
    /// The number of lines, and their length.
    pub fn lines(self) -> (usize, usize) {
        self.orient(self.rows, self.columns)
    }

    /// A row and a column as a line and a place along it, or the reverse.
    pub fn orient<T>(self, first: T, second: T) -> (T, T) {
        if self.by_rows { (first, second) } else { (second, first) }
    }
}

/// How many entries of X, or of copies of its columns, have been read.
#[derive(Debug, Default)]
pub(crate) struct Reads {
    host: AtomicU64,
    device: AtomicU64,
}

impl Reads {
    pub fn on_host(&self, entries: usize) {
        self.host.fetch_add(entries as u64, Relaxed);
    }

    pub fn on_device(&self, entries: usize) {
        self.device.fetch_add(entries as u64, Relaxed);
    }

    /// The host's count and the devices'.
    pub fn totals(&self) -> [f64; 2] {
        [&self.host, &self.device].map(|count| count.load(Relaxed) as f64)
    }
}
