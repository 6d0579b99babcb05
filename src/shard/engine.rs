//! A form on its shards: the gradient, the products and the proxes that methods call.

use std::sync::Arc;

use super::expression::{Also, Expression, Product, Space, SparseMatrix, Vector};
use super::operator::Operator;
use super::placement::Placement;
use super::shards::{STEP_WORK, Shard, Shards};
use crate::backend::{Id, Mask, Prox, Step};
use crate::error::Result;
use crate::problem::form::{Block, Form, Norm, Outer};
use crate::problem::loss::{Samples, Shape};
use crate::progress::Interrupt;
use crate::sparse::Csr;
use crate::vector::gather;

/// The work between two polls of the interrupt: some tens of milliseconds.
const POLL_WORK: f64 = 3e7;
/// A projection walks over its rows about this many times.
const PROJECTION_PASSES: usize = 4;

/// A sparse matrix and its transpose.
#[derive(Clone, Copy)]
pub(crate) struct Pair {
    pub forward: SparseMatrix,
    pub transposed: SparseMatrix,
}

pub(crate) struct Engine<'a> {
    pub shards: Shards<'a>,
    pub variables: Space,
    pub rows: Space,
    pub samples: Space,
    pub k: Pair,
    /// The paper's C, if it is not a multiple of K.
    pub coupling: Option<Pair>,
    pub lambda: f64,
    pub epsilon: f64,
    /// Spare vectors of samples and of rows, which any call may overwrite.
    pub eta: Vector,
    pub spare: Vector,
    interrupt: Interrupt,
    /// The work at which the interrupt is next polled.
    next_poll: f64,
    /// The entries of X. A gradient counts them once, as the CPU reads them.
    entries: f64,
    features: Space,
    /// E, with vectors of features for the input of A and the output of Aᵀ.
    expand: Option<(Pair, [Vector; 2])>,
    /// A, where X is the identity.
    diagonal: Option<Pair>,
    g: Option<Id>,
    clips: Option<Id>,
    scalars: Option<Id>,
    blocks: Option<Id>,
    /// The unit ball of the square-root loss.
    sphere: Option<Id>,
}

fn pair(m: &mut Shards<'_>, matrix: &Arc<Csr>, out: Space, input: Space) -> Pair {
    let transposed = m.matrix(Arc::new(matrix.transpose()), input, out);
    Pair { forward: m.matrix(matrix.clone(), out, input), transposed }
}

/// Puts one record per index on the shards, unless there are none.
fn table<T: bytemuck::Pod>(m: &mut Shards<'_>, space: Space, records: &[T]) -> Option<Id> {
    let place = |shard: &mut Shard<'_>, indices: &[u32]| {
        let own = gather(records, indices);
        let numbers: &[f64] = bytemuck::cast_slice(&own);
        let id = shard.vector(numbers.len());
        shard.write(id, 0, numbers);
        id
    };
    (!records.is_empty()).then(|| m.on_each(space, place))
}

fn blocks(m: &mut Shards<'_>, space: Space, h: &Outer) -> Option<Id> {
    (!h.blocks.is_empty()).then(|| m.on_each(space, |shard, rows| shard.blocks(&h.select(rows))))
}

impl<'a> Engine<'a> {
    /// Uploads everything. Without an operator, only K and the proxes work.
    pub fn new(
        placement: &Placement,
        form: &Form,
        design: Option<&Operator<'a>>,
        coupling: Option<&Arc<Csr>>,
        interrupt: &Interrupt,
    ) -> Result<Self> {
        let (mut shards, partition) = (Shards::new(placement), &placement.partition);
        let (m, n) = (&mut shards, form.samples.len());
        let variables = m.space(form.variables(), &partition.variables);
        let features = if form.expand.is_some() {
            m.space(form.features(), &partition.features)
        } else {
            variables
        };
        let rows = m.space(form.k.rows(), &partition.rows);
        let samples = m.space(n, &partition.samples);

        let k = pair(m, &form.k, rows, variables);
        let coupling = coupling.map(|c| pair(m, c, rows, variables));
        let expand = form.expand.as_ref().map(|e| pair(m, e, features, variables));
        let signal = design.filter(|_| form.signal);
        let diagonal =
            signal.map(|a| pair(m, &Arc::new(Csr::diagonal(&a.diagonal())), samples, features));
        if let Some(design) = design.filter(|_| !form.signal) {
            m.on_each(features, |shard, own| {
                let place = |j: &u32| design.features.partition_point(|other| other < j) as u32;
                shard.set_design(&design.part, &own.iter().map(place).collect::<Vec<_>>());
            });
        }
        let Samples { loss, y, root } = &*form.samples;
        m.on_each(samples, |shard, own| {
            shard.set_samples(Arc::new(Samples {
                loss: loss.clone(),
                y: gather(y, own),
                root: gather(root, own),
            }));
        });

        let mut limits = form.h.clip_limits();
        if limits.iter().all(|&limit| limit < 0.0) {
            limits.clear();
        }
        let sphere = (form.samples.shape() == Shape::Norm).then(|| {
            let (weights, blocks) = (vec![1.0; n], vec![Block { rows: 0..n, norm: Norm::Q(2.0) }]);
            let ball = Outer { weights, blocks, scalars: Vec::new() };
            let none = Outer::default();
            m.on_each(samples, |shard, own| {
                shard.blocks(if own.is_empty() { &none } else { &ball })
            })
        });
        let mut engine = Self {
            variables,
            rows,
            samples,
            k,
            coupling,
            lambda: 0.0,
            epsilon: placement.epsilon(),
            interrupt: interrupt.clone(),
            next_poll: POLL_WORK,
            entries: design.map_or(0.0, Operator::entries),
            eta: m.vector(samples),
            spare: m.vector(rows),
            features,
            expand: expand.map(|pair| (pair, m.vectors(features))),
            diagonal,
            g: table(m, variables, &form.g),
            clips: table(m, rows, &limits),
            scalars: table(m, rows, &form.h.scalars),
            blocks: blocks(m, rows, &form.h),
            sphere,
            shards,
        };
        engine.shards.fence()?;
        Ok(engine)
    }

    /// `out ← value`.
    pub fn set(&mut self, out: Vector, value: impl Into<Expression>) {
        self.set_also(out, value, None);
    }

    pub fn set_also(&mut self, out: Vector, value: impl Into<Expression>, also: Option<Also>) {
        self.shards.assign(out, value.into(), Prox::None, also);
    }

    /// Inner products, all with one readback per shard.
    pub fn dots<const N: usize>(&mut self, products: [Product; N]) -> Result<[f64; N]> {
        let sums = self.shards.dots(&products)?;
        Ok(std::array::from_fn(|k| sums[k]))
    }

    /// Whether a long loop should end now. All ranks get the same answer.
    pub fn is_interrupted(&mut self) -> bool {
        if self.shards.counts.work < self.next_poll {
            return false;
        }
        let due = self.shards.any(self.interrupt.is_due());
        if !due {
            self.next_poll = self.shards.counts.work + POLL_WORK;
        }
        due
    }

    fn count_products(&mut self, count: u64) {
        self.shards.counts.products += count;
        self.shards.counts.work += count as f64 * (STEP_WORK + self.entries / 2.0);
    }

    fn expanded(&mut self, x: Vector) -> Vector {
        let Some((e, [features, _])) = self.expand else { return x };
        self.set(features, e.forward * x);
        features
    }

    /// Runs `fill` on a vector of features, and brings the result to the variables in `out`.
    fn contracted(&mut self, out: Vector, fill: impl FnOnce(&mut Self, Vector)) {
        let Some((e, [_, features])) = self.expand else { return fill(self, out) };
        fill(self, features);
        self.set(out, e.transposed * features);
    }

    /// `out ← A·E·x`. Across shards, this is the one exchange of an n-vector.
    pub fn forward(&mut self, out: Vector, x: Vector) {
        let x = self.expanded(x);
        self.count_products(1);
        if let Some(a) = self.diagonal {
            return self.set(out, a.forward * x);
        }
        self.shards.run(self.samples, |_| Step::Forward { out: out.id, x: x.id });
        if self.shards.is_sharded() {
            self.shards.sum_copies(out, self.features);
        }
    }

    /// `out ← (A·E)ᵀ·u`.
    pub fn adjoint(&mut self, out: Vector, u: Vector) {
        self.count_products(1);
        self.contracted(out, |this, out| match this.diagonal {
            Some(a) => this.set(out, a.transposed * u),
            None => this.shards.run(out.space, |_| Step::Adjoint { out: out.id, u: u.id }),
        });
    }

    /// `out ← ∇f(x)`.
    pub fn gradient(&mut self, out: Vector, x: Vector) {
        let eta = self.eta;
        if self.shards.is_sharded() || self.diagonal.is_some() {
            self.forward(eta, x);
            self.shards.run(eta.space, |_| Step::LossGradient(eta.id));
            return self.adjoint(out, eta);
        }
        let x = self.expanded(x);
        self.count_products(2);
        self.contracted(out, |this, out| {
            this.shards.run(out.space, |_| Step::Gradient { out: out.id, x: x.id, u: eta.id })
        });
    }

    /// `out ← prox_{τg}(value)`.
    pub fn primal_step(&mut self, out: Vector, value: Expression, tau: f64, also: Option<Also>) {
        let lambda = self.lambda;
        let prox = self.g.map_or(Prox::None, |table| Prox::Scalar {
            table,
            step: tau,
            lambda,
            conjugate: false,
        });
        self.shards.assign(out, value, prox, also);
    }

    /// `out ← prox_{σh*}(value)`.
    pub fn dual_step(&mut self, out: Vector, value: Expression, sigma: f64, also: Option<Also>) {
        let lambda = self.lambda;
        let clip = self.clips.map_or(Prox::None, |limits| Prox::Clip { limits, lambda });
        if self.blocks.is_none() && self.scalars.is_none() {
            return self.shards.assign(out, value, clip, also);
        }
        let y = if also.is_some() { self.spare } else { out };
        self.shards.assign(y, value, clip, None);
        if let Some(table) = self.scalars {
            self.shards.assign(
                y,
                y.into(),
                Prox::Scalar { table, step: sigma, lambda, conjugate: true },
                None,
            );
        }
        if let Some(blocks) = self.blocks {
            self.shards.counts.work +=
                STEP_WORK + (PROJECTION_PASSES * self.shards.len(y.space)) as f64;
            self.shards.run(y.space, |_| Step::Project { y: y.id, blocks, lambda });
        }
        if also.is_some() {
            self.set_also(out, y, also);
        }
    }

    /// `out ← prox_{σℓ*}(value)`, for a dualised loss.
    pub fn loss_step(&mut self, out: Vector, value: Expression, sigma: f64) {
        self.set(out, value);
        self.shards.run(out.space, |_| Step::LossProx { u: out.id, sigma });
        if let Some(blocks) = self.sphere {
            self.shards.run(out.space, |_| Step::Project { y: out.id, blocks, lambda: 1.0 });
        }
    }

    /// What [`Self::mask`] needs to draw on the variables.
    pub fn labels(&mut self) -> Id {
        self.shards.on_each(self.variables, |shard, indices| shard.labels(indices))
    }

    /// Keeps each entry of `x` with probability `keep`, divided by it.
    pub fn mask(&mut self, x: Vector, labels: Id, key: u32, keep: f64) {
        self.shards.run(x.space, |len| Step::Mask(Mask { vector: x.id, labels, len, key, keep }));
    }
}
