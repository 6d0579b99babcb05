//! The prox of a whole form, on the host.

use crate::error::Result;
use crate::method::Point;
use crate::method::prox::InnerProx;
use crate::problem::form::Form;
use crate::schedule::engine::{Engine, Site};
use crate::schedule::expression::Vector;

pub(super) struct HostProx<'a> {
    engine: Engine<'a>,
    prox: InnerProx,
    vectors: [Vector; 2],
}

impl HostProx<'_> {
    pub fn new(form: &Form) -> Result<Self> {
        let mut engine = Engine::new(Site::native(), form, None, None)?;
        let (prox, variables) = (InnerProx::new(&mut engine, form), engine.variables);
        Ok(Self { vectors: engine.vectors(variables), prox, engine })
    }

    pub fn is_exact(&self) -> bool {
        self.prox.exact
    }

    /// Takes `count` dual steps from y towards the prox of τ(g + h∘K) at `centre`.
    pub fn run(
        &mut self,
        centre: &[f64],
        y: &[f64],
        tau: f64,
        lambda: f64,
        count: usize,
    ) -> Result<Point> {
        let (e, [x, input]) = (&mut self.engine, self.vectors);
        e.lambda = lambda;
        e.write(input, centre);
        e.write(self.prox.y, y);
        self.prox.run(e, x, &input.into(), tau, count);
        Ok(Point { x: e.read(x)?, y: e.read(self.prox.y)?, u: None })
    }
}
