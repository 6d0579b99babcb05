//! The iterations, one to a file. They know an engine and no backend.

mod accelerated;
mod fbf;
mod forward_backward;
mod halpern;
pub(crate) mod interior;
mod mixing;
pub(crate) mod newton;
mod norms;
pub(crate) mod options;
mod pdhg;
pub(crate) mod prox;
mod restarted;
mod saddle;
mod schedules;
pub(crate) mod steps;
#[cfg(test)]
mod tests;

use crate::error::Result;
use crate::problem::form::Form;
use crate::schedule::engine::Engine;
use crate::schedule::expression::Vector;
use options::{Kind, Method};
use steps::Steps;

/// A primal and dual iterate on the host.
#[derive(Clone, Debug)]
pub(crate) struct Point {
    pub x: Vec<f64>,
    /// The dual of K's rows.
    pub y: Vec<f64>,
    /// The dual of the loss, where a method keeps one.
    pub u: Option<Vec<f64>>,
}

impl Point {
    pub fn primal(form: &Form, x: Vec<f64>) -> Self {
        Self { x, y: vec![0.0; form.k.rows()], u: None }
    }
}

/// How far a method's last step was from a fixed point.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Residual {
    /// Roughly proportional to the duality gap.
    pub size: f64,
    /// The step's length over the iterate's, which shows when rounding takes over.
    pub relative: f64,
}

pub(crate) trait Iteration: Send {
    /// Begins at `from`, for the engine's λ.
    fn start(&mut self, e: &mut Engine<'_>, from: &Point);

    /// One iteration, with one gradient or one product each with X and Xᵀ.
    fn step(&mut self, e: &mut Engine<'_>) -> Result<()>;

    /// Takes every branch of `step` once.
    fn rehearse(&mut self, e: &mut Engine<'_>) -> Result<()> {
        self.step(e)
    }

    fn point(&self, e: &mut Engine<'_>) -> Result<Point>;

    /// The last and the averaged primal iterate of the paper's methods.
    fn sequences(&self) -> Option<[Vector; 2]> {
        None
    }

    fn residual(&self) -> Option<Residual> {
        None
    }

    fn steps(&self) -> Option<Steps> {
        None
    }
}

/// Estimates what `method` needs to know about the problem, and allocates its vectors.
pub(crate) fn build(
    e: &mut Engine<'_>,
    form: &Form,
    method: &Method,
    horizon: usize,
) -> Result<Box<dyn Iteration>> {
    let mut iteration: Box<dyn Iteration> = match (method.kind, form.samples.loss.smoothness()) {
        (Kind::Auto, Some(curvature)) => Box::new(restarted::Restarted::new(e, form, curvature)),
        (Kind::Auto, None) => Box::new(halpern::Halpern::new(e, form)?),
        (Kind::ForwardBackward, _) => {
            Box::new(forward_backward::ForwardBackward::new(e, form, method)?)
        }
        (Kind::Accelerated | Kind::Stochastic, _) => {
            Box::new(accelerated::Accelerated::new(e, form, method, horizon)?)
        }
        (Kind::Fbf, _) => Box::new(fbf::Fbf::new(e, form, method)?),
        (Kind::Pdhg, _) => Box::new(pdhg::Pdhg::new(e, form, method)?),
    };
    e.rehearse(true);
    iteration.start(e, &Point::primal(form, vec![0.0; form.variables()]));
    iteration.rehearse(e)?;
    e.rehearse(false);
    Ok(iteration)
}
