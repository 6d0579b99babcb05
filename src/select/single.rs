//! A fit at one λ, and the λ at which a grid begins.

use super::adaptive::adapted;
use crate::error::{Error, Result, check_weight};
use crate::parameter::LAMBDA;
use crate::problem::Problem;
use crate::shard::auto::Fits;
use crate::solve::continuation::Continuation;
use crate::solve::fit::Fit;
use crate::solve::lambda_max::MAX_WORK;
use crate::solve::solver::Solver;

impl Solver {
    /// Fits `problem` at one λ.
    pub fn fit(&self, problem: &Problem<'_>, lambda: f64) -> Result<Fit> {
        check_weight(lambda, format_args!("{LAMBDA}"))?;
        self.run(lambda, Fits::ONE, |call| {
            let problem = &adapted(call, std::slice::from_ref(problem), None)?[0];
            let mut fits = Continuation::new(call, &[problem], lambda > 0.0)?
                .fit(&[lambda], &mut [call.settings.warm.clone()])?;
            call.explain_devices(&mut fits);
            Ok(fits.remove(0))
        })
    }

    /// The least λ at which every penalised term vanishes: exact where a closed form exists, and
    /// otherwise never too small. The search ends within 0.5% of it, after some tens of seconds, or
    /// at the time limit or a cancel; the first fit of a [`path`](Self::path) then warns with the
    /// range. It fails if it is stopped before it has fitted the unpenalised directions.
    ///
    /// With an ℓ1 ratio it is that of the penalties alone, over the ratio, or over 0.001 if that is more.
    pub fn lambda_max(&self, problem: &Problem<'_>) -> Result<f64> {
        let found = self.run(f64::INFINITY, Fits::ONE, |call| {
            let problem = &adapted(call, std::slice::from_ref(problem), None)?[0];
            Continuation::new(call, &[problem], true)?.lambda_max(0, MAX_WORK)
        })?;
        found.value.ok_or_else(|| Error::input(found.warning.unwrap_or_default()))
    }
}
