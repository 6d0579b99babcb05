//! Proximal Newton steps on a working set. They read the whole problem's columns, and need no copy
//! of it on the set.

use std::time::Instant;

use super::member::Member;
use crate::error::Result;
use crate::method::second_order::proximal_newton::{NAME, ProximalNewton, Solution, Subproblem};
use crate::shard::placement::Placement;
use crate::shard::shards::Counts;
use crate::solve::run::Run;

impl Member<'_> {
    /// Improves its point on these `variables`. `false` if the method has failed.
    pub fn take_newton_steps(&mut self, run: &mut Run<'_, '_>, variables: &[u32]) -> Result<bool> {
        let Run { instance, monitor, incumbent, .. } = run;
        let (whole, lambda, started) = (&instance.certifier, incumbent.lambda, Instant::now());
        monitor.enter(NAME, Placement::host().label());
        let on = Subproblem {
            form: &whole.form,
            operator: &whole.operator,
            variables,
            lambda,
            tolerance: self.tolerance,
            interrupt: &monitor.interrupt,
        };
        // A coefficient that the path's line carries past zero is likely to stop there.
        let mut x = vec![0.0; self.at.x.len()];
        for v in variables.iter().map(|&v| v as usize) {
            let start = incumbent.latest.x[v];
            x[v] = if start * self.at.x[v] < 0.0 && whole.form.g[v].l1 > 0.0 { 0.0 } else { start };
        }
        let method = self.newton.get_or_insert_with(ProximalNewton::new);
        let before = method.rounds;
        let solution = method.solve(&on, &mut x, monitor.remaining());
        let gradients = method.rounds - before;
        let work = (gradients * variables.len() * whole.form.samples.len()) as f64;
        let counts = Counts { gradients, work, ..Counts::default() };
        monitor.count(Counts::default(), counts, started.elapsed().as_secs_f64());
        let Some(Solution { eta, u }) = solution else { return Ok(false) };

        let at = whole.primal(x, eta, lambda)?;
        if !at.objective.is_finite() || whole.separates(&at, lambda) {
            return Ok(false);
        }
        let mut proof = whole.loss_dual(&at, Some(u))?;
        proof.gradient = whole.operator.apply_transposed_at(variables, &[&proof.u]);
        let gained = at.objective < (1.0 - incumbent.tolerance) * self.at.objective;
        self.trial.idle += usize::from(!gained && self.further.is_none());
        incumbent.latest.x.clone_from(&at.x);
        (self.at, self.proof, self.rounds) = (at, Some(proof), self.rounds + 1);
        Ok(true)
    }
}
