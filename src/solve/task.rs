//! One form with all that solves it: its certifier, its stage and, on the CPU, the finishers.

use std::sync::Arc;

use super::certificate::Certifier;
use super::driver::{Runner, drive};
use super::fit::Status;
use super::ledger::Ledger;
use super::stage::{Recipe, Stage};
use super::watch::Watch;
use crate::error::Result;
use crate::method::interior::{self, Interior};
use crate::method::newton::{self, Newton};
use crate::method::options::{Kind, Method};
use crate::problem::form::Form;
use crate::problem::linear::Linear;
use crate::problem::matrix::Matrix;
use crate::schedule::engine::Site;
use crate::schedule::host::HostDesign;
use crate::schedule::ranks::Ranks;

/// The first-order method gets the price of this many Newton steps before they take over, so the
/// wrong choice costs a bounded factor either way.
const NEWTON_STEPS: f64 = 100.0;
/// Likewise this share of an interior-point solve, whose price is far more certain.
const INTERIOR_SHARE: f64 = 0.25;

/// Interior-point steps do not improve on this gap.
const INTERIOR_FLOOR: f64 = 1e-10;

/// A second-order method on the host, for what first-order steps do not finish.
#[derive(Clone, Copy, Debug)]
enum Finisher {
    Interior,
    Newton,
}

impl Finisher {
    /// Those within reach, with what first-order steps may spend if it is the first. A second
    /// follows at once where the first gives up.
    fn of(form: &Form, lambda: f64) -> Vec<(Self, f64)> {
        let interior = interior::cost(form).filter(|_| lambda > 0.0);
        let interior = interior.map(|price| (Self::Interior, INTERIOR_SHARE * price));
        let newton = newton::cost(form).map(|price| (Self::Newton, NEWTON_STEPS * price));
        interior.into_iter().chain(newton).collect()
    }

    /// `None` if it gives up.
    fn run(
        self,
        certifier: &Certifier<'_>,
        ledger: &mut Ledger,
        tolerance: f64,
        watch: &mut Watch,
    ) -> Result<Option<Status>> {
        log::debug!("switching to {self:?} steps");
        let (Certifier { form, design, .. }, lambda) = (certifier, ledger.lambda);
        let start = ledger.latest.clone();
        let mut runner: Box<dyn Runner> = match self {
            Self::Interior if ledger.error(ledger.best.objective) < INTERIOR_FLOOR => {
                return Ok(None);
            }
            Self::Interior => Box::new(Interior::new(form, design, lambda, &ledger.best.x)),
            Self::Newton => Box::new(Newton::new(form, design, lambda, &ledger.latest)?),
        };
        let status = drive(&mut *runner, certifier, ledger, tolerance, &mut None, watch)?;
        let status = status.filter(|status| match status {
            Status::PrecisionLimit => false,
            Status::Diverged => certifier.separates(&ledger.best, lambda),
            _ => true,
        });
        if status.is_none() {
            ledger.latest = start;
        }
        Ok(status)
    }
}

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
            certifier: Certifier::new(form, HostDesign::whole(linear), Ranks::default())?,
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
        let finishing = native && self.recipe.method.kind == Kind::Auto && tolerance > 0.0;
        let finishers = if finishing { Finisher::of(&certifier.form, lambda) } else { Vec::new() };
        stage.budget = finishers.first().map_or(f64::INFINITY, |first| first.1);
        stage.start(lambda, &ledger.latest);
        let mut status =
            drive(stage, certifier, ledger, tolerance, &mut self.gap_per_residual, watch)?;
        for (finisher, _) in finishers {
            if matches!(status, None | Some(Status::PrecisionLimit)) {
                status = finisher.run(certifier, ledger, tolerance, watch)?.or(status);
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
