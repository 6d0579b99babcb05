//! One form with all that solves it: its certifier, its stage and, on the CPU, the finisher.

use std::sync::Arc;

use super::certificate::Certifier;
use super::driver::drive;
use super::fit::Status;
use super::ledger::Ledger;
use super::stage::{Recipe, Stage};
use super::watch::Watch;
use crate::error::Result;
use crate::method::newton::{self, Newton};
use crate::method::options::{Kind, Method};
use crate::problem::form::Form;
use crate::problem::linear::Linear;
use crate::problem::matrix::Matrix;
use crate::schedule::engine::Site;
use crate::schedule::host::HostDesign;

/// The first-order method gets the price of this many Newton steps before they take over, so the
/// wrong choice costs a bounded factor either way.
const NEWTON_STEPS: f64 = 100.0;

pub(super) struct Task<'a> {
    pub certifier: Certifier<'a>,
    /// Without one, a stage is made on this process's CPU when it is first needed.
    pub stage: Option<Stage<'a>>,
    pub recipe: Recipe,
    /// The gap per unit of the method's residual, by which a check point is timed to succeed.
    pub gap_per_residual: Option<f64>,
}

impl<'a> Task<'a> {
    /// For the default solver on this process's CPU.
    pub fn native(form: Form, linear: Linear<'a>) -> Result<Self> {
        let recipe = Recipe { method: Method::auto(), coupling: None, horizon: 0 };
        Ok(Self {
            certifier: Certifier::new(form, HostDesign::whole(linear))?,
            stage: None,
            recipe,
            gap_per_residual: None,
        })
    }

    /// X, unless something else still holds it.
    pub fn into_matrix(self) -> Option<Matrix<'a>> {
        drop(self.stage);
        Arc::into_inner(self.certifier.design.part.x)
    }

    /// Goes on from the ledger's latest point.
    pub fn solve(
        &mut self,
        ledger: &mut Ledger,
        tolerance: f64,
        watch: &mut Watch,
    ) -> Result<Status> {
        let (certifier, lambda) = (&self.certifier, ledger.lambda);
        let stage = match &mut self.stage {
            Some(stage) => stage,
            none => none.insert(Stage::new(Site::native(), certifier, &self.recipe)?),
        };
        let native = stage.engine.epsilon == f64::EPSILON && !stage.engine.is_sharded();
        let finisher = native && self.recipe.method.kind == Kind::Auto && tolerance > 0.0;
        let price = finisher.then(|| newton::cost(&certifier.form)).flatten();
        stage.budget = price.map_or(f64::INFINITY, |price| NEWTON_STEPS * price);
        stage.start(lambda, &ledger.latest);
        let mut status =
            drive(stage, certifier, ledger, tolerance, &mut self.gap_per_residual, watch)?;

        if price.is_some() && matches!(status, None | Some(Status::PrecisionLimit)) {
            log::debug!("switching to Newton steps");
            let mut newton =
                Newton::new(&certifier.form, &certifier.design, lambda, &ledger.latest)?;
            match drive(&mut newton, certifier, ledger, tolerance, &mut None, watch)? {
                None | Some(Status::PrecisionLimit) => {}
                Some(Status::Diverged) if !certifier.separates(&ledger.best, lambda) => {}
                done => status = done,
            }
        }
        if status.is_none() {
            log::debug!("returning to first-order steps");
            stage.budget = f64::INFINITY;
            ledger.latest.x.clone_from(&ledger.best.x);
            stage.start(lambda, &ledger.latest);
            status = drive(stage, certifier, ledger, tolerance, &mut self.gap_per_residual, watch)?;
        }
        Ok(status.unwrap_or(Status::PrecisionLimit))
    }
}
