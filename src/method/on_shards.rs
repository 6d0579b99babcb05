//! A first-order method with the engine that it runs on. It is built once, and started at each λ.

use std::sync::Arc;

use super::algorithm::{Algorithm, Iteration, Point, Residual, Steps};
use super::first_order::halpern::Halpern;
use super::first_order::proximal_gradient::ProximalGradient;
use super::options::{Kind, Method};
use super::paper::accelerated::Accelerated;
use super::paper::fbf::Fbf;
use super::paper::forward_backward::ForwardBackward;
use super::paper::pdhg::Pdhg;
use crate::error::Result;
use crate::problem::form::Form;
use crate::progress::Interrupt;
use crate::shard::engine::Engine;
use crate::shard::operator::Operator;
use crate::shard::placement::Placement;
use crate::shard::shards::Counts;
use crate::sparse::Csr;

/// The paper's iterations need no readback, so many share a submission. These limits on their
/// number and work keep a cancel from waiting long.
const MAX_BATCH: usize = 200;
const MAX_BATCH_WORK: f64 = 2e8;

/// Which first-order method to build.
#[derive(Clone)]
pub(crate) enum FirstOrder {
    /// With a bound on the loss's second derivative.
    ProximalGradient(f64),
    Halpern,
    /// With its matrix C, if it has one, and the horizon N of its schedule.
    Paper {
        method: Box<Method>,
        coupling: Option<Arc<Csr>>,
        horizon: usize,
    },
}

impl FirstOrder {
    pub fn name(&self) -> &'static str {
        match self {
            Self::ProximalGradient(_) => "proximal_gradient",
            Self::Halpern => "halpern_pdhg",
            Self::Paper { method, .. } => method.name(),
        }
    }

    /// Estimates what the method needs to know about the problem, and allocates its vectors.
    pub(super) fn build(&self, e: &mut Engine<'_>, form: &Form) -> Result<Box<dyn Iteration>> {
        let mut iteration: Box<dyn Iteration> = match self {
            &Self::ProximalGradient(smoothness) => {
                Box::new(ProximalGradient::new(e, form, smoothness))
            }
            Self::Halpern => Box::new(Halpern::new(e, form)?),
            Self::Paper { method, horizon, .. } => match method.kind {
                Kind::Accelerated | Kind::Stochastic => {
                    Box::new(Accelerated::new(e, form, method, *horizon)?)
                }
                Kind::Fbf => Box::new(Fbf::new(e, form, method)?),
                Kind::Pdhg => Box::new(Pdhg::new(e, form, method)?),
                Kind::ForwardBackward | Kind::Auto => {
                    Box::new(ForwardBackward::new(e, form, method)?)
                }
            },
        };
        if e.epsilon > f64::EPSILON {
            e.shards.dry_run(true);
            iteration.start(e, &Point::primal(form, vec![0.0; form.variables()]));
            iteration.dry_run(e)?;
            e.shards.dry_run(false);
        }
        Ok(iteration)
    }
}

pub(crate) struct OnShards<'a> {
    engine: Engine<'a>,
    iteration: Box<dyn Iteration>,
    batched: bool,
}

impl<'a> OnShards<'a> {
    pub fn new(
        method: &FirstOrder,
        form: &Form,
        operator: &Operator<'a>,
        placement: &Placement,
        interrupt: &Interrupt,
    ) -> Result<Self> {
        let coupling = match method {
            FirstOrder::Paper { coupling, .. } => coupling.as_ref(),
            FirstOrder::ProximalGradient(_) | FirstOrder::Halpern => None,
        };
        let mut engine = Engine::new(placement, form, Some(operator), coupling, interrupt)?;
        let iteration = method.build(&mut engine, form)?;
        engine.shards.fence()?;
        Ok(Self { engine, iteration, batched: matches!(method, FirstOrder::Paper { .. }) })
    }

    pub fn start(&mut self, lambda: f64, from: &Point) {
        self.engine.lambda = lambda;
        self.iteration.start(&mut self.engine, from);
    }

    pub fn steps(&self) -> Option<Steps> {
        self.iteration.steps()
    }
}

impl Algorithm for OnShards<'_> {
    fn advance(group: &mut [&mut Self], most: usize) -> Result<bool> {
        for Self { engine, iteration, batched } in group.iter_mut().map(|member| &mut **member) {
            let limit = engine.shards.counts.work + MAX_BATCH_WORK;
            for _ in 0..most.min(if *batched { MAX_BATCH } else { 1 }) {
                iteration.step(engine)?;
                engine.shards.counts.gradients += 1;
                if engine.shards.counts.work >= limit {
                    break;
                }
            }
            if *batched {
                engine.shards.submit();
            }
        }
        Ok(true)
    }

    fn point(&mut self) -> Result<Point> {
        self.iteration.point(&mut self.engine)
    }

    fn counts(&self) -> Counts {
        self.engine.shards.totals()
    }

    fn sequences(&mut self) -> Result<Option<[Vec<f64>; 2]>> {
        let Some([last, averaged]) = self.iteration.sequences() else { return Ok(None) };
        Ok(Some([self.engine.shards.read(last)?, self.engine.shards.read(averaged)?]))
    }

    fn residual(&self) -> Option<Residual> {
        self.iteration.residual()
    }
}
