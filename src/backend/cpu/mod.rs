//! The native backend. Vectors are f64; X stays in the user's precision and memory.

mod band;
mod dense;
pub(crate) mod design;
mod dots;
pub(crate) mod mask;
pub(crate) mod moments;
pub(crate) mod project;
mod sparse;
mod threads;
mod update;

use std::mem::take;
use std::sync::Arc;

use super::{Backend, Id, Read, Step, Work};
use crate::error::Result;
use crate::problem::form::Outer;
use crate::problem::linear::Linear;
use crate::problem::loss::Samples;
use crate::sparse::Csr;

#[derive(Default)]
pub(crate) struct Cpu<'a> {
    vectors: Vec<Vec<f64>>,
    matrices: Vec<sparse::Sparse>,
    blocks: Vec<project::Balls>,
    design: Option<Linear<'a>>,
    samples: Option<Arc<Samples>>,
    dry_run: bool,
    requested: Vec<f64>,
    steps: u64,
}

impl Cpu<'_> {
    /// `out ← product(A, input)`.
    fn apply(&mut self, out: Id, input: Id, product: impl FnOnce(&Linear<'_>, &[f64]) -> Vec<f64>) {
        if let Some(design) = &self.design {
            let result = product(design, &self.vectors[input]);
            self.vectors[out][..result.len()].copy_from_slice(&result);
        }
    }
}

impl<'a> Backend<'a> for Cpu<'a> {
    fn epsilon(&self) -> f64 {
        f64::EPSILON
    }

    fn vector(&mut self, len: usize) -> Id {
        self.vectors.push(vec![0.0; len]);
        self.vectors.len() - 1
    }

    fn labels(&mut self, labels: &[u32]) -> Id {
        self.vectors.push(labels.iter().map(|&label| label.into()).collect());
        self.vectors.len() - 1
    }

    fn matrix(&mut self, matrix: Arc<Csr>) -> Id {
        self.matrices.push(sparse::Sparse::new(matrix));
        self.matrices.len() - 1
    }

    fn blocks(&mut self, h: &Outer) -> Id {
        self.blocks.push(project::Balls::new(h));
        self.blocks.len() - 1
    }

    fn set_design(&mut self, linear: &Linear<'a>, features: &[u32]) {
        self.design = Some(linear.select(features, None));
    }

    fn set_samples(&mut self, samples: Arc<Samples>) {
        self.samples = Some(samples);
    }

    fn write(&mut self, vector: Id, offset: usize, values: &[f64]) {
        if !self.dry_run {
            self.vectors[vector][offset..][..values.len()].copy_from_slice(values);
        }
    }

    fn run(&mut self, step: &Step) {
        if self.dry_run {
            return;
        }
        self.steps += 1;
        match (step, &self.samples.clone()) {
            (Step::Update(update), _) => update::run(update, &mut self.vectors, &self.matrices),
            (&Step::Forward { out, x }, _) => {
                self.apply(out, x, |a, x| design::forward(&[(a, x)]).remove(0))
            }
            (&Step::Adjoint { out, u }, _) => {
                self.apply(out, u, |a, u| design::transposed(&[(a, u)]).remove(0))
            }
            (&Step::Gradient { out, x, .. }, Some(samples)) => {
                self.apply(out, x, |a, x| design::gradient(a, samples, x).1)
            }
            (&Step::Project { y, blocks, lambda }, _) => {
                self.blocks[blocks].project(&mut self.vectors[y], lambda);
            }
            (Step::Mask(mask), _) => mask::run(mask, &mut self.vectors),
            (&Step::LossGradient(u), Some(samples)) => {
                let eta = &mut self.vectors[u][..samples.len()];
                eta.copy_from_slice(&samples.gradient(eta));
            }
            (&Step::LossProx { u, sigma }, Some(samples)) => {
                samples.conjugate_prox(&mut self.vectors[u], sigma);
            }
            (Step::Gradient { .. } | Step::LossGradient(_) | Step::LossProx { .. }, None) => {}
        }
    }

    fn dry_run(&mut self, on: bool) {
        self.dry_run = on;
    }

    fn submit(&mut self) {}

    fn request(&mut self, read: Read<'_>) {
        self.requested = match read {
            Read::Vector(vector, len) => self.vectors[vector][..len].to_vec(),
            Read::Dots(all) => all.iter().flat_map(|dots| dots::run(dots, &self.vectors)).collect(),
            Read::Fence => Vec::new(),
        };
    }

    fn receive(&mut self) -> Result<Vec<f64>> {
        Ok(take(&mut self.requested))
    }

    fn work(&self) -> Work {
        Work { dispatches: self.steps, ..Work::default() }
    }
}
