//! What every kind of penalty provides, and the public handle to one.

use std::fmt::Debug;
use std::sync::Arc;

use super::stack::Scope;
use super::stack::Stack;
use crate::error::{Result, check_weight};
use crate::problem::differences::Differences;

/// A group that a fit kept.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ActiveGroup {
    /// The group's name.
    pub name: String,
    /// Its place among the [`Groups`](crate::Groups) of its penalty, from 0.
    pub index: usize,
    /// Whether that penalty is [`Penalty::latent_groups`].
    pub latent: bool,
    /// The norm of its coefficients, or of its latent part, as the penalty measures it.
    pub norm: f64,
    /// The place of its penalty in the problem.
    pub(crate) penalty: usize,
}

impl ActiveGroup {
    /// Its place among all the [problem's groups](crate::Problem::groups).
    pub(crate) fn place_among(&self, groups: &[(usize, &str, Vec<usize>)]) -> usize {
        groups.partition_point(|group| group.0 < self.penalty) + self.index
    }
}

pub(crate) trait Term: Debug + Send + Sync {
    /// The penalty's flag without its dashes, and what else a reader of a model needs to know.
    fn describe(&self) -> (&'static str, String);

    fn check(&self, scope: Scope<'_>, warnings: &mut Vec<String>) -> Result<()>;

    fn lower(&self, weight: f64, stack: &mut Stack<'_>);

    /// Whether `active` and `knots` can find anything. Their arguments are costly to make at each λ of a path.
    fn has_groups(&self) -> bool {
        false
    }

    fn has_knots(&self) -> bool {
        false
    }

    /// Each group's name and penalised columns.
    fn groups(&self, _: Scope<'_>) -> Vec<(&str, Vec<usize>)> {
        Vec::new()
    }

    /// The sides of the image or volume that it takes the penalised columns for.
    #[cfg(feature = "plot")]
    fn shape(&self) -> Option<&[usize]> {
        None
    }

    /// The groups that are not zero, given the features and variables on the penalties' scale.
    fn active(&self, _: Scope<'_>, _features: &[f64], _variables: &[f64]) -> Vec<ActiveGroup> {
        Vec::new()
    }

    /// The columns at which a trend's pieces meet, given one response's coefficients on that scale.
    fn knots(&self, _: Scope<'_>, _coefficients: &[f64]) -> Vec<usize> {
        Vec::new()
    }

    /// Its shape, if it has differences that a method of their own can take. All columns are penalised.
    fn differences(&self, _columns: usize) -> Option<Differences> {
        None
    }

    /// A well-conditioned basis of the coefficients that cost nothing, where one found from the
    /// rows of K would be ill-conditioned. It has an entry for each penalised column.
    fn null_space(&self, _: Scope<'_>) -> Option<Vec<Vec<f64>>> {
        None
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
    pub(super) fn new(term: impl Term + 'static) -> Self {
        Self { term: Arc::new(term), weight: 1.0 }
    }

    /// Multiplies this penalty, relative to the others; the default is 1.
    pub fn weight(mut self, weight: f64) -> Self {
        self.weight = weight;
        self
    }

    pub(crate) fn check(&self, scope: Scope<'_>, warnings: &mut Vec<String>) -> Result<()> {
        check_weight(self.weight, format_args!("the {} weight", self.term.describe().0))?;
        self.term.check(scope, warnings)
    }

    pub(crate) fn lower(&self, stack: &mut Stack<'_>, penalised: bool) {
        self.term.lower(if penalised { self.weight } else { 0.0 }, stack);
    }
}
