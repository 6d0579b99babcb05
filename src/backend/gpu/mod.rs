//! The wgpu backend. Everything on the device is f32.

pub(crate) mod adapter;
mod dense;
pub(crate) mod device;
pub(crate) mod kernel;
mod project;
mod recorder;
mod sparse;
mod sparse_design;
mod update;

use std::sync::Arc;

use super::{Backend, DOT_PRODUCTS, DOT_VECTORS, Dots, Id, Read, Step, Work};
use crate::error::Result;
use crate::problem::form::Outer;
use crate::problem::linear::{Linear, Reads};
use crate::problem::loss::{Properties, Samples};
use crate::sparse::Csr;
use dense::DenseDesign;
use device::Device;
use kernel::Kernel;
use recorder::{Buffer, Launch, Recorder, UNREAD, word, words};
use sparse::SparseMatrix;
use sparse_design::SparseDesign;

/// The workgroups that share one [`Dots`], and the most of those in one read.
const DOT_GROUPS: usize = 64;
const MAX_DOTS: usize = 16;

enum Design {
    Absent,
    Dense(DenseDesign),
    Sparse(Box<SparseDesign>),
}

/// What `receive` has to make of the numbers.
enum Pending {
    Values(usize),
    /// The workgroups of each [`Dots`].
    Dots(Vec<usize>),
}

pub(crate) struct Gpu {
    vectors: Vec<Buffer>,
    matrices: Vec<SparseMatrix>,
    blocks: Vec<project::Balls>,
    design: Design,
    /// The count of entries read, and what a product adds to it.
    reads: (Arc<Reads>, usize),
    /// The table of `loss.wgsl`, its length and the loss.
    samples: Option<(Buffer, usize, Properties)>,
    dots: Buffer,
    pending: Pending,
    recorder: Recorder,
}

impl Gpu {
    pub fn new(device: Arc<Device>) -> Self {
        let mut recorder = Recorder::new(device);
        let dots =
            (MAX_DOTS * DOT_GROUPS * DOT_PRODUCTS).min(recorder.device.max_binding as usize / 4);
        recorder.reserve_readback(dots);
        Self {
            vectors: Vec::new(),
            matrices: Vec::new(),
            blocks: Vec::new(),
            design: Design::Absent,
            reads: Default::default(),
            samples: None,
            dots: recorder.buffer("set of partial sums", dots),
            pending: Pending::Values(0),
            recorder,
        }
    }

    fn product(&mut self, transposed: bool, out: Id, input: Id) {
        let (recorder, out, input) = (&mut self.recorder, self.vectors[out], self.vectors[input]);
        if !recorder.dry_run {
            self.reads.0.on_device(self.reads.1);
        }
        match &self.design {
            Design::Absent => {}
            Design::Dense(design) => design.product(recorder, transposed, out, input),
            Design::Sparse(design) => design.product(recorder, transposed, out, input),
        }
    }

    fn loss(&mut self, kernel: fn(&'static str) -> Kernel, vector: Id, sigma: f64) {
        let Some((table, len, loss)) = self.samples else { return };
        let params = [len as u32, word(loss.parameter.unwrap_or(0.0)), word(sigma)];
        self.entrywise(kernel(loss.shader), [table, self.vectors[vector]], &params);
    }

    /// Runs a kernel whose first parameter is its length.
    fn entrywise(&mut self, kernel: Kernel, buffers: [Buffer; 2], params: &[u32]) {
        let threads = params[0] as usize;
        self.recorder.launch(Launch {
            kernel,
            buffers: &buffers,
            params,
            threads,
            bytes: 16 * threads,
        });
    }

    /// Writes partial sums from `offset`, and returns how many.
    fn dots(&mut self, dots: &Dots, offset: usize) -> usize {
        let group = self.recorder.device.tile.group as usize;
        let stretch = dots.len.div_ceil(DOT_GROUPS).max(16 * group);
        let groups = dots.len.div_ceil(stretch);
        // Unused places repeat the first vector, with weight 0.
        let vector = |at: usize| self.vectors[*dots.vectors.get(at).unwrap_or(&dots.vectors[0])];
        let buffers: Vec<_> = (0..DOT_VECTORS).map(vector).chain([self.dots]).collect();
        let mut params = vec![dots.len as u32, stretch as u32, offset as u32, 0];
        params.extend(words([dots.left, dots.right].as_flattened().as_flattened()));
        self.recorder.launch(Launch {
            kernel: Kernel::Dots { wide: dots.vectors.len() > 3 },
            buffers: &buffers,
            params: &params,
            threads: groups * group,
            bytes: 4 * dots.len * dots.vectors.len(),
        });
        groups
    }

    /// Only reads a vector's first `len` entries, a multiple of 2¹⁹; `out` takes one in 512.
    pub fn stream(&mut self, vector: Id, len: usize, out: Id) {
        const TRIPS: usize = 64;
        self.recorder.launch(Launch {
            kernel: Kernel::Stream,
            buffers: &[self.vectors[vector], self.vectors[out]],
            params: &[len as u32 / 4, TRIPS as u32],
            threads: len / (32 * TRIPS),
            bytes: 4 * len,
        });
    }
}

impl<'a> Backend<'a> for Gpu {
    fn epsilon(&self) -> f64 {
        f32::EPSILON.into()
    }

    fn vector(&mut self, len: usize) -> Id {
        self.vectors.push(self.recorder.buffer("vector", len));
        self.recorder.reserve_readback(len);
        self.vectors.len() - 1
    }

    fn labels(&mut self, labels: &[u32]) -> Id {
        self.vectors.push(self.recorder.filled("vector", labels));
        self.vectors.len() - 1
    }

    fn matrix(&mut self, matrix: Arc<Csr>) -> Id {
        self.matrices.push(SparseMatrix::new(&mut self.recorder, &matrix));
        self.matrices.len() - 1
    }

    fn blocks(&mut self, h: &Outer) -> Id {
        self.blocks.push(project::Balls::new(&mut self.recorder, h));
        self.blocks.len() - 1
    }

    fn set_design(&mut self, linear: &Linear<'a>, features: &[u32]) {
        let entries =
            linear.x.entries() / linear.x.columns.max(1) * linear.x.columns_among(features).len();
        linear.reads.on_host(entries);
        self.reads = (linear.reads.clone(), entries);
        self.design = if linear.x.is_sparse() {
            Design::Sparse(Box::new(SparseDesign::new(&mut self.recorder, linear, features)))
        } else {
            Design::Dense(DenseDesign::new(&mut self.recorder, linear, features))
        };
    }

    fn set_samples(&mut self, samples: Arc<Samples>) {
        let table: Vec<u32> =
            samples.root.iter().zip(&samples.y).flat_map(|(&r, &y)| [word(r), word(y)]).collect();
        let table = self.recorder.filled("table of samples", &table);
        self.samples = Some((table, samples.len(), samples.loss.properties()));
    }

    fn write(&mut self, vector: Id, offset: usize, values: &[f64]) {
        self.recorder.write(self.vectors[vector], offset, &words(values));
    }

    fn run(&mut self, step: &Step) {
        match *step {
            Step::Update(ref step) => {
                update::launch(&mut self.recorder, step, &self.vectors, &self.matrices)
            }
            Step::Forward { out, x } => self.product(false, out, x),
            Step::Adjoint { out, u } => self.product(true, out, u),
            Step::LossGradient(u) => self.loss(Kernel::LossGradient, u, 0.0),
            Step::Gradient { out, x, u } => {
                self.product(false, u, x);
                self.loss(Kernel::LossGradient, u, 0.0);
                self.product(true, out, u);
            }
            Step::LossProx { u, sigma } => self.loss(Kernel::LossProx, u, sigma),
            Step::Project { y, blocks, lambda } => {
                self.blocks[blocks].project(&mut self.recorder, self.vectors[y], lambda);
            }
            Step::Mask(mask) => {
                let params = [mask.len as u32, mask.key, mask.threshold(), word(mask.keep)];
                self.entrywise(
                    Kernel::Mask,
                    [self.vectors[mask.labels], self.vectors[mask.vector]],
                    &params,
                );
            }
        }
    }

    fn dry_run(&mut self, on: bool) {
        self.recorder.dry_run = on;
    }

    fn submit(&mut self) {
        self.recorder.submit();
    }

    fn request(&mut self, read: Read<'_>) {
        let (buffer, len, pending) = match read {
            Read::Fence => (UNREAD, 0, Pending::Values(0)),
            Read::Vector(vector, len) => (self.vectors[vector], len, Pending::Values(len)),
            Read::Dots(all) => {
                let mut groups = Vec::new();
                for dots in all {
                    groups.push(self.dots(dots, groups.iter().sum()));
                }
                (self.dots, DOT_PRODUCTS * groups.iter().sum::<usize>(), Pending::Dots(groups))
            }
        };
        self.recorder.request(buffer, 0, len);
        self.pending = pending;
    }

    fn receive(&mut self) -> Result<Vec<f64>> {
        let mut values = self.recorder.receive()?;
        match &self.pending {
            Pending::Values(len) => values.resize(*len, 0.0),
            Pending::Dots(groups) => {
                let mut partial = values.as_chunks::<DOT_PRODUCTS>().0.iter();
                let finish = |&groups: &usize| {
                    let add = |sum: [f64; DOT_PRODUCTS], part: &[f64; DOT_PRODUCTS]| {
                        std::array::from_fn(|k| sum[k] + part[k])
                    };
                    partial.by_ref().take(groups).fold([0.0; DOT_PRODUCTS], add)
                };
                values = groups.iter().flat_map(finish).collect();
            }
        }
        Ok(values)
    }

    fn work(&self) -> Work {
        self.recorder.work
    }
}
