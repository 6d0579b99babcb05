//! A job on its data, and the names that its results go by.

use std::sync::Arc;

use super::candidates::Candidates;
use super::class_weights::ClassWeights;
use super::goal::Goal;
use super::optional::with;
use crate::error::{Error, Result};
use crate::io::Dataset;
use crate::io::message::show;
use crate::parameter::{FrontEnd, Warnings};
use crate::problem::builder::ProblemBuilder;
use crate::{Loss, Problem};

/// What makes the problem of each target.
#[derive(Clone)]
pub(super) struct Recipe<'a> {
    pub builder: ProblemBuilder<'a>,
    pub class_weights: Option<ClassWeights>,
}

impl<'a> Recipe<'a> {
    /// Every target is checked, and the first is taken.
    pub fn prepare(self, data: &'a Dataset, goal: Goal, seed: u64) -> Result<Prepared<'a>> {
        let recipe = (data.targets.len() > 1).then(|| Arc::new(self.clone()));
        (1..data.targets.len())
            .try_for_each(|target| self.clone().problem(data, target).map(drop))?;
        let (problem, (candidates, warnings)) = (self.problem(data, 0)?.into(), Default::default());
        Ok(Prepared {
            problem,
            data,
            target: 0,
            candidates,
            recipe,
            edges: None,
            goal,
            seed,
            warnings,
        })
    }

    pub fn problem(self, data: &Dataset, target: usize) -> Result<Problem<'a>> {
        let own = data.targets.get(target);
        let build = || {
            let mut problem =
                with(self.builder, own, |builder, own| own.apply(builder, data.weights()))
                    .build()?;
            if let Some(weights) = &self.class_weights {
                let numbers = Vec::from_iter(problem.classes.iter().map(f64::to_string));
                weights.apply(&mut problem, labels(data, target).unwrap_or(&numbers))?;
            }
            Ok(problem)
        };
        build().map_err(|error: Error| match own {
            Some(own) => error.within(format_args!("for the target {}", show(&own.name))),
            None => error,
        })
    }
}

fn labels(data: &Dataset, target: usize) -> Option<&[String]> {
    data.targets.get(target).map_or(data.labels(), |own| own.labels.as_deref())
}

/// A job on its data, both checked.
#[derive(Clone)]
pub struct Prepared<'a> {
    pub(crate) problem: Arc<Problem<'a>>,
    pub(crate) data: &'a Dataset,
    /// The place of the problem's y, if the data set has separate targets.
    pub(super) target: usize,
    pub(crate) candidates: Candidates,
    /// For the other targets, if there are any.
    pub(super) recipe: Option<Arc<Recipe<'a>>>,
    /// Those of its graph as they were given, if results go by them.
    pub(super) edges: Option<Vec<(usize, usize)>>,
    pub(crate) goal: Goal,
    pub(super) seed: u64,
    pub(super) warnings: Warnings,
}

impl Prepared<'_> {
    /// What came up before the solve.
    pub fn warnings(&self, front_end: FrontEnd) -> Vec<String> {
        self.warnings.worded(front_end)
    }

    pub(crate) fn labels(&self) -> Option<&[String]> {
        labels(self.data, self.target)
    }

    /// The name of its y, if each target has a model of its own.
    pub(crate) fn target(&self) -> Option<&str> {
        self.data.targets.get(self.target).map(|own| own.name.as_str())
    }

    /// The names of the columns of coefficients, if there are several.
    pub(crate) fn responses(&self) -> Option<&[String]> {
        if self.problem.loss == Loss::Multinomial { self.labels() } else { self.data.responses() }
    }

    /// Whether results have a place for an intercept, even if it is 0.
    pub(crate) fn has_intercept(&self) -> bool {
        self.problem.x.is_some() && !matches!(self.problem.loss, Loss::Cox(_))
    }

    /// The name of a coefficient, with that of its response if there are several.
    pub(crate) fn name_of(&self, at: usize) -> String {
        let columns = self.problem.columns();
        let feature = self.data.feature(at % columns);
        match self.responses() {
            Some(responses) => format!("{feature} ({})", responses[at / columns]),
            None => feature,
        }
    }
}
