//! A form placed on a machine: the gradient, the products and the proxes that methods call.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use super::expression::{Also, Expression, Operator, Space, Vector};
use super::host::HostDesign;
use super::machine::{Machine, Shard};
use super::partition::Partition;
use super::ranks::Ranks;
use crate::backend::cpu::Cpu;
use crate::backend::{Id, Mask, Prox, Step};
use crate::error::Result;
use crate::problem::form::{Block, Form, Norm, Outer};
use crate::problem::loss::{Loss, Samples};
use crate::sparse::Csr;
use crate::vector::gather;

/// A sparse matrix and its transpose.
#[derive(Clone, Copy)]
pub(crate) struct Pair {
    pub forward: Operator,
    pub transposed: Operator,
}

/// Where a form should run.
pub(crate) struct Site<'a> {
    pub shards: Vec<Shard<'a>>,
    pub partition: Partition,
    pub ranks: Ranks,
}

impl Site<'_> {
    /// This process's CPU.
    pub fn native() -> Self {
        Self {
            shards: vec![Box::new(Cpu::default())],
            partition: Partition::single(),
            ranks: Ranks::default(),
        }
    }
}

pub(crate) struct Engine<'a> {
    machine: Machine<'a>,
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
    features: Space,
    /// E, with vectors of features for the input of A and the output of Aᵀ.
    expand: Option<(Pair, [Vector; 2])>,
    /// A, where X is the identity.
    diagonal: Option<Pair>,
    g: Option<Id>,
    clips: Option<Id>,
    tethers: Option<Id>,
    blocks: Option<Id>,
    /// The unit ball of the square-root loss.
    sphere: Option<Id>,
}

impl<'a> Deref for Engine<'a> {
    type Target = Machine<'a>;

    fn deref(&self) -> &Machine<'a> {
        &self.machine
    }
}

impl DerefMut for Engine<'_> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.machine
    }
}

fn pair(m: &mut Machine<'_>, matrix: &Arc<Csr>, out: Space, input: Space) -> Pair {
    let transposed = m.operator(Arc::new(matrix.transpose()), input, out);
    Pair { forward: m.operator(matrix.clone(), out, input), transposed }
}

/// Puts one record per index on the shards, unless there are none.
fn table<T: bytemuck::Pod>(m: &mut Machine<'_>, space: Space, records: &[T]) -> Option<Id> {
    let place = |shard: &mut Shard<'_>, indices: &[u32]| {
        let own = gather(records, indices);
        let numbers: &[f64] = bytemuck::cast_slice(&own);
        let id = shard.vector(numbers.len());
        shard.write(id, 0, numbers);
        id
    };
    (!records.is_empty()).then(|| m.on_each(space, place))
}

fn blocks(m: &mut Machine<'_>, space: Space, h: &Outer) -> Option<Id> {
    (!h.blocks.is_empty()).then(|| m.on_each(space, |shard, rows| shard.blocks(&h.select(rows))))
}

impl<'a> Engine<'a> {
    /// Uploads everything. Without a design, only K and the proxes work.
    pub fn new(
        site: Site<'a>,
        form: &Form,
        design: Option<&HostDesign<'a>>,
        coupling: Option<&Arc<Csr>>,
    ) -> Result<Self> {
        let Site { shards, partition, ranks } = site;
        let mut machine = Machine::new(shards, &partition, ranks);
        let (m, n) = (&mut machine, form.samples.len());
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
        let diagonal = signal
            .map(|a| pair(m, &Arc::new(Csr::diagonal(&a.part.diagonal())), samples, features));
        if let Some(design) = design.filter(|_| !form.signal) {
            m.on_each(features, |shard, own| {
                let place = |j: &u32| design.features.partition_point(|other| other < j) as u32;
                shard.set_design(&design.part, &own.iter().map(place).collect::<Vec<_>>());
            });
        }
        let Samples { loss, y, root } = &*form.samples;
        m.on_each(samples, |shard, own| {
            shard.set_samples(Arc::new(Samples {
                loss: *loss,
                y: gather(y, own),
                root: gather(root, own),
            }));
        });

        let mut limits = form.h.clip_limits();
        if limits.iter().all(|&limit| limit < 0.0) {
            limits.clear();
        }
        let sphere = (*loss == Loss::Sqrt).then(|| {
            let (weights, blocks) = (vec![1.0; n], vec![Block { rows: 0..n, norm: Norm::Q(2.0) }]);
            let ball = Outer { weights, blocks, tethers: Vec::new() };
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
            epsilon: m.epsilon()?,
            eta: m.vector(samples),
            spare: m.vector(rows),
            features,
            expand: expand.map(|pair| (pair, m.vectors(features))),
            diagonal,
            g: table(m, variables, &form.g),
            clips: table(m, rows, &limits),
            tethers: table(m, rows, &form.h.tethers),
            blocks: blocks(m, rows, &form.h),
            sphere,
            machine,
        };
        engine.fence()?;
        Ok(engine)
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
        self.machine.tally.products += 1;
        if let Some(a) = self.diagonal {
            return self.set(out, a.forward * x);
        }
        self.machine.run(self.samples, |_| Step::Forward { out: out.id, x: x.id });
        if self.is_sharded() {
            self.machine.sum_copies(out, self.features);
        }
    }

    /// `out ← (A·E)ᵀ·u`.
    pub fn adjoint(&mut self, out: Vector, u: Vector) {
        self.machine.tally.products += 1;
        self.contracted(out, |this, out| match this.diagonal {
            Some(a) => this.set(out, a.transposed * u),
            None => this.run(out.space, |_| Step::Adjoint { out: out.id, u: u.id }),
        });
    }

    /// `out ← ∇f(x)`.
    pub fn gradient(&mut self, out: Vector, x: Vector) {
        let eta = self.eta;
        if self.is_sharded() || self.diagonal.is_some() {
            self.forward(eta, x);
            self.run(eta.space, |_| Step::LossGradient(eta.id));
            return self.adjoint(out, eta);
        }
        let x = self.expanded(x);
        self.machine.tally.products += 2;
        self.contracted(out, |this, out| {
            this.run(out.space, |_| Step::Gradient { out: out.id, x: x.id, u: eta.id })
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
        self.assign(out, value, prox, also);
    }

    /// `out ← prox_{σh*}(value)`.
    pub fn dual_step(&mut self, out: Vector, value: Expression, sigma: f64, also: Option<Also>) {
        let lambda = self.lambda;
        let clip = self.clips.map_or(Prox::None, |limits| Prox::Clip { limits, lambda });
        if self.blocks.is_none() && self.tethers.is_none() {
            return self.assign(out, value, clip, also);
        }
        let y = if also.is_some() { self.spare } else { out };
        self.assign(y, value, clip, None);
        if let Some(table) = self.tethers {
            self.assign(
                y,
                y.into(),
                Prox::Scalar { table, step: sigma, lambda, conjugate: true },
                None,
            );
        }
        if let Some(blocks) = self.blocks {
            self.run(y.space, |_| Step::Project { y: y.id, blocks, lambda });
        }
        if also.is_some() {
            self.set_also(out, y, also);
        }
    }

    /// `out ← prox_{σℓ*}(value)`, for a dualised loss.
    pub fn loss_step(&mut self, out: Vector, value: Expression, sigma: f64) {
        self.set(out, value);
        self.run(out.space, |_| Step::LossProx { u: out.id, sigma });
        if let Some(blocks) = self.sphere {
            self.run(out.space, |_| Step::Project { y: out.id, blocks, lambda: 1.0 });
        }
    }

    /// What [`Self::mask`] needs to draw on the variables.
    pub fn labels(&mut self) -> Id {
        self.machine.on_each(self.variables, |shard, indices| shard.labels(indices))
    }

    /// Keeps each entry of `x` with probability `keep`, divided by it.
    pub fn mask(&mut self, x: Vector, labels: Id, key: u32, keep: f64) {
        self.run(x.space, |len| Step::Mask(Mask { vector: x.id, labels, len, key, keep }));
    }
}
