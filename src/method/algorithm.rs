//! What every algorithm offers to the loop that drives it.

use crate::backend::Product;
use crate::error::Result;
use crate::problem::form::Form;
use crate::shard::engine::Engine;
use crate::shard::expression::Vector;
use crate::shard::shards::Counts;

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
    /// The step's length in units of its rounding error. Near 1, steps are mostly noise.
    pub over_rounding: f64,
}

/// The norms that one of the paper's methods estimated, and the steps that it took.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Steps {
    /// L, the Lipschitz constant of the loss's gradient; 0 if the loss is dualised.
    pub lipschitz: f64,
    /// ‖K‖, with X among its rows if the loss is dualised.
    pub k_norm: f64,
    /// τ; for a schedule, its last value.
    pub tau: f64,
    /// σ; for a schedule, its last value.
    pub sigma: f64,
    /// ρ; for a schedule, its last value.
    pub relax: f64,
}

/// An algorithm that has been started at one λ.
pub(crate) trait Algorithm: Send {
    /// Takes at most `most` gradients in each of several problems over the same X, and returns
    /// soon enough for a cancel. `false` means that no further step is possible.
    fn advance(group: &mut [&mut Self], most: usize) -> Result<bool>;

    fn point(&mut self) -> Result<Point>;

    fn counts(&self) -> Counts;

    /// The last and the averaged primal iterate of the paper's methods.
    fn sequences(&mut self) -> Result<Option<[Vec<f64>; 2]>> {
        Ok(None)
    }

    fn residual(&self) -> Option<Residual> {
        None
    }

    /// For a method whose duals never reach their bounds: y, with those that tend to one put on it.
    fn settled_dual(&self) -> Option<Vec<f64>> {
        None
    }
}

/// A first-order method, written as steps of an [`Engine`] so that it runs on any device.
pub(super) trait Iteration: Send {
    /// Begins at `from`, for the engine's λ.
    fn start(&mut self, e: &mut Engine<'_>, from: &Point);

    /// Goes on with an iteration until it needs a product with X, and returns that; `served` have
    /// been taken so far. In this way several fits can share each read of X. `None` ends the iteration.
    fn resume(&mut self, e: &mut Engine<'_>, served: usize) -> Result<Option<Product<Vector>>>;

    /// One iteration, with one gradient or one product each with X and Xᵀ.
    fn step(&mut self, e: &mut Engine<'_>) -> Result<()> {
        for served in 0.. {
            let Some(product) = self.resume(e, served)? else { break };
            Engine::multiply(&mut [(e, product)]);
        }
        Ok(())
    }

    /// The iterations until it next has a residual. `None` if it never has one.
    fn until_residual(&self) -> Option<usize> {
        None
    }

    /// Takes every branch of `step` once, so that a GPU creates all that it needs before the loop.
    fn dry_run(&mut self, e: &mut Engine<'_>) -> Result<()> {
        self.step(e)
    }

    fn point(&mut self, e: &mut Engine<'_>) -> Result<Point>;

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
