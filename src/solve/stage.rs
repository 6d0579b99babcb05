//! The runners: a method on its shards, and the two finishers.

use std::sync::Arc;
use std::time::Instant;

use super::certificate::Certifier;
use super::driver::{Pace, Runner};
use super::watch::Watch;
use crate::error::Result;
use crate::method::interior::Interior;
use crate::method::newton::Newton;
use crate::method::options::{Kind, Method};
use crate::method::{self, Iteration, Point, Residual};
use crate::schedule::engine::{Engine, Site};
use crate::schedule::machine::Tally;
use crate::sparse::Csr;

/// What a stage is built from, besides its problem and place.
#[derive(Clone)]
pub(super) struct Recipe {
    pub method: Method,
    pub coupling: Option<Arc<Csr>>,
    pub horizon: usize,
}

/// A form on its shards with a method ready to run, at any λ.
pub(super) struct Stage<'a> {
    pub engine: Engine<'a>,
    pub iteration: Box<dyn Iteration>,
    kind: Kind,
    /// The entries that a product with X reads, and a step on the other vectors.
    costs: (f64, f64),
    /// In the same units, what it may still spend before it gives way.
    pub budget: f64,
}

impl<'a> Stage<'a> {
    pub fn new(site: Site<'a>, certifier: &Certifier<'a>, recipe: &Recipe) -> Result<Self> {
        let Certifier { form, design, .. } = certifier;
        let mut engine = Engine::new(site, form, Some(design), recipe.coupling.as_ref())?;
        let iteration = method::build(&mut engine, form, &recipe.method, recipe.horizon)?;
        engine.fence()?;
        let entries = design.ranks.sum(Ok(vec![design.part.x.entries() as f64]), 1)?[0];
        let costs = (entries / 2.0, 2.0 * (form.k.entries() + form.variables()) as f64 + 1000.0);
        Ok(Self { engine, iteration, kind: recipe.method.kind, costs, budget: f64::INFINITY })
    }

    pub fn start(&mut self, lambda: f64, from: &Point) {
        self.engine.lambda = lambda;
        self.iteration.start(&mut self.engine, from);
    }

    fn since(&self, before: Tally) -> Tally {
        let now = self.engine.tally();
        Tally {
            dispatches: now.dispatches - before.dispatches,
            submissions: now.submissions - before.submissions,
            readbacks: now.readbacks - before.readbacks,
            bytes: now.bytes - before.bytes,
            created: now.created - before.created,
            products: now.products - before.products,
        }
    }
}

impl Runner for Stage<'_> {
    fn advance(&mut self, most: usize, watch: &mut Watch) -> Result<bool> {
        // Many iterations share a submission, but not so many that a cancel has to wait.
        let batch = if self.kind == Kind::Auto {
            1
        } else {
            (2e9 / (self.costs.0 + 10.0 * self.costs.1)) as usize
        };
        let (count, before) = (most.min(batch.clamp(1, 200)), self.engine.tally());
        let started = Instant::now();
        (0..count).try_for_each(|_| self.iteration.step(&mut self.engine))?;
        if self.kind != Kind::Auto {
            self.engine.submit();
        }
        let spent = self.since(before);
        watch.now.iteration += count;
        watch.counters.seconds += started.elapsed().as_secs_f64();
        watch.counters.dispatches += spent.dispatches;
        watch.counters.submissions += spent.submissions;
        watch.counters.readbacks += spent.readbacks;
        watch.counters.bytes_moved += spent.bytes;
        watch.counters.objects_created += spent.created;
        watch.counters.x_products += spent.products;
        self.budget -=
            spent.products as f64 * self.costs.0 + spent.dispatches as f64 * self.costs.1;
        Ok(self.budget > 0.0)
    }

    fn point(&mut self, watch: &mut Watch) -> Result<Point> {
        let (before, started) = (self.engine.tally(), Instant::now());
        self.engine.fence()?;
        watch.counters.seconds += started.elapsed().as_secs_f64();
        let point = self.iteration.point(&mut self.engine);
        watch.counters.check_points += 1;
        watch.counters.check_point_bytes += self.since(before).bytes;
        point
    }

    fn sequences(&mut self) -> Result<Option<[Vec<f64>; 2]>> {
        let Some([last, averaged]) = self.iteration.sequences() else { return Ok(None) };
        Ok(Some([self.engine.read(last)?, self.engine.read(averaged)?]))
    }

    fn residual(&self) -> Option<Residual> {
        self.iteration.residual()
    }

    fn pace(&self) -> Pace {
        let (wait, patience) = match self.kind {
            Kind::Auto => ((24, 0.5), Some((8, 5000))),
            // Noise hides its progress.
            Kind::Stochastic => ((50, 0.2), None),
            _ => ((50, 0.2), Some((4, 2000))),
        };
        Pace { epsilon: self.engine.epsilon, wait, patience }
    }
}

impl Runner for Newton<'_> {
    fn advance(&mut self, _: usize, watch: &mut Watch) -> Result<bool> {
        let taken = Newton::advance(self, watch.remaining());
        watch.now.iteration += taken.unwrap_or(0);
        Ok(taken.is_some())
    }

    fn point(&mut self, watch: &mut Watch) -> Result<Point> {
        watch.counters.check_points += 1;
        Ok(Newton::point(self))
    }

    fn pace(&self) -> Pace {
        Pace { epsilon: f64::EPSILON, wait: (1, 0.0), patience: Some((2, 300)) }
    }
}

impl Runner for Interior<'_> {
    fn advance(&mut self, _: usize, watch: &mut Watch) -> Result<bool> {
        let taken = Interior::advance(self);
        watch.now.iteration += taken.unwrap_or(0);
        Ok(taken.is_some())
    }

    fn point(&mut self, watch: &mut Watch) -> Result<Point> {
        watch.counters.check_points += 1;
        Ok(Interior::point(self))
    }

    fn pace(&self) -> Pace {
        Pace { epsilon: f64::EPSILON, wait: (1, 0.0), patience: None }
    }
}
