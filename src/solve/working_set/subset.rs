//! The problem on some of the variables, with its own copy of their columns.

use crate::error::Result;
use crate::method::Point;
use crate::problem::form::Restriction;
use crate::solve::certificate::{Certifier, Evaluated};
use crate::solve::fit::Status;
use crate::solve::ledger::Ledger;
use crate::solve::task::Task;
use crate::solve::watch::Watch;
use crate::vector::{gather, scatter};

pub(super) struct Subset<'a> {
    pub variables: Vec<u32>,
    /// For each variable of the whole, whether it is one of those.
    pub holds: Vec<bool>,
    rows: Vec<u32>,
    task: Task<'a>,
}

/// A subset's solution as a point of the whole.
pub(super) struct Solution {
    pub status: Status,
    pub at: Evaluated,
    /// The loss's dual that proves it.
    pub u: Option<Vec<f64>>,
}

impl<'a> Subset<'a> {
    /// `None` if the variables reach more than half of the columns. It takes over the memory of
    /// the subset `before`, since fresh pages cost more than the copy.
    pub fn new(
        whole: &Certifier<'a>,
        variables: Vec<u32>,
        before: Option<Self>,
    ) -> Result<Option<Self>> {
        let Restriction { form, features, rows } = whole.form.restrict(&variables);
        if features.len() > whole.form.features() / 2 {
            return Ok(None);
        }
        let gap_per_residual = before.as_ref().and_then(|before| before.task.gap_per_residual);
        let memory = before.and_then(|before| before.task.into_matrix());
        let task = Task::native(form, whole.design.part.select(&features, memory))?;
        let mut holds = vec![false; whole.form.variables()];
        variables.iter().for_each(|&j| holds[j as usize] = true);
        Ok(Some(Self { variables, holds, rows, task: Task { gap_per_residual, ..task } }))
    }

    /// Writes the exact `(A·E)ᵀu` of its own variables into that of the whole.
    pub fn fill_in(&self, gradient: &mut [f64], u: &[f64]) -> Result<()> {
        scatter(gradient, &self.variables, &self.task.certifier.adjoint(u)?);
        Ok(())
    }

    /// Improves on `at`, from the ledger's latest point, whose y it replaces.
    pub fn solve(
        &mut self,
        at: &Evaluated,
        ledger: &mut Ledger,
        tolerance: f64,
        watch: &mut Watch,
    ) -> Result<Solution> {
        let narrow = |x: &[f64]| gather(x, &self.variables);
        let at = Evaluated { x: narrow(&at.x), eta: at.eta.clone(), objective: at.objective };
        let from =
            Point { x: narrow(&ledger.latest.x), y: gather(&ledger.latest.y, &self.rows), u: None };
        let mut own =
            Ledger::at(&self.task.certifier, at, from, ledger.lambda, f64::EPSILON).witnessed(true);
        watch.partial = true;
        let status = self.task.solve(&mut own, tolerance, watch)?;
        watch.partial = false;

        let choice = own.choice(tolerance).clone();
        let mut x = vec![0.0; self.holds.len()];
        scatter(&mut x, &self.variables, &choice.x);
        let (y, u) = own.witness.unzip();
        scatter(&mut ledger.latest.y, &self.rows, &y.unwrap_or(own.latest.y));
        Ok(Solution { status, at: Evaluated { x, ..choice }, u })
    }
}
