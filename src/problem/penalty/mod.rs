//! Penalties. Each kind checks itself and adds its rows to K.

mod differences;
pub(crate) mod general;
mod graph;
pub(crate) mod groups;
mod l1;

use std::fmt::Debug;
use std::sync::Arc;

use super::check_weight;
use super::lower::Stack;
use crate::error::Result;
use groups::ActiveGroup;

pub(crate) trait Term: Debug + Send + Sync {
    /// The penalty's flag without its dashes, and what else a reader of a model needs to know.
    fn describe(&self) -> (&'static str, String);

    fn check(&self, columns: usize, warnings: &mut Vec<String>) -> Result<()>;

    fn lower(&self, weight: f64, stack: &mut Stack);

    /// The groups that are not zero, given the features and variables on the penalties' scale.
    fn active(&self, _features: &[f64], _variables: &[f64]) -> Vec<ActiveGroup> {
        Vec::new()
    }
}

/// One term of `λ Σ weight · penalty(β)`. Features are counted from 0.
///
/// [`ProblemBuilder::build`](crate::ProblemBuilder::build) checks the arguments.
#[derive(Clone, Debug)]
#[must_use]
pub struct Penalty {
    pub(crate) term: Arc<dyn Term>,
    pub(crate) weight: f64,
}

impl Penalty {
    fn new(term: impl Term + 'static) -> Self {
        Self { term: Arc::new(term), weight: 1.0 }
    }

    /// Multiplies this penalty, relative to the others; the default is 1.
    pub fn weight(mut self, weight: f64) -> Self {
        self.weight = weight;
        self
    }

    pub(crate) fn check(&self, columns: usize, warnings: &mut Vec<String>) -> Result<()> {
        check_weight(self.weight, format_args!("the {} weight", self.term.describe().0))?;
        self.term.check(columns, warnings)
    }

    pub(crate) fn lower(&self, stack: &mut Stack, penalised: bool) {
        self.term.lower(if penalised { self.weight } else { 0.0 }, stack);
    }
}
