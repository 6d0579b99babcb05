//! Which variables want to leave zero, as a short prox step on all of them shows.

use crate::error::Result;
use crate::method::Point;
use crate::problem::form::Form;
use crate::solve::host_prox::HostProx;
use crate::vector::{largest, plus};

/// The step is short, so that it disturbs no variable that is already at its optimum.
const STEP: f64 = 0.01;

pub(super) struct Survey {
    /// How strongly each variable that is zero leaves zero. The members of a group share one
    /// value, so that they are chosen together.
    pub urges: Vec<f64>,
    /// The dual that the prox found.
    pub y: Vec<f64>,
}

pub(super) struct Surveyor<'a> {
    pub prox: HostProx<'a>,
    /// The dual steps of a prox that is not exact.
    pub steps: usize,
}

impl Surveyor<'_> {
    pub fn survey(
        &mut self,
        form: &Form,
        at: &Point,
        gradient: &[f64],
        lambda: f64,
    ) -> Result<Survey> {
        let x = &at.x;
        let trial = self.prox.run(&plus(x, -STEP, gradient), &at.y, STEP, lambda, self.steps)?;
        let mut urges = vec![f64::INFINITY; x.len()];
        let step = |j: u32| if x[j as usize] == 0.0 { trial.x[j as usize] } else { f64::INFINITY };
        for group in form.groups() {
            let inside = group.gauge(&form.h.weights, &trial.y) < (1.0 - 1e-9) * lambda;
            let members = form.k.pattern(group.rows);
            let squares = || members.iter().map(|&j| step(j).powi(2)).sum::<f64>();
            let size = if inside { 0.0 } else { (squares() / members.len() as f64).sqrt() };
            members.iter().for_each(|&j| urges[j as usize] = urges[j as usize].min(size));
        }
        let noise = 1e-9 * STEP * largest(trial.x.iter().copied());
        for ((urge, &x), &moved) in urges.iter_mut().zip(x).zip(&trial.x) {
            let size = if urge.is_infinite() { moved.abs() } else { *urge };
            *urge = if x == 0.0 && moved != 0.0 && size > noise { size } else { 0.0 };
        }
        Ok(Survey { urges, y: trial.y })
    }
}
