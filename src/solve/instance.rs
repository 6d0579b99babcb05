//! A problem in the solver's form, with what is built for it once and serves every λ.

use crate::certificate::gap::Certifier;
use crate::error::Result;
use crate::method::algorithm::Point;
use crate::method::on_shards::{FirstOrder, OnShards};
use crate::progress::Interrupt;
use crate::shard::placement::Placement;

/// Where first-order steps run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Location {
    /// On the problem's own devices, which may be the CPU.
    Devices,
    /// On the CPU, to finish what GPUs began.
    Host,
}

pub(super) struct Instance<'a> {
    pub certifier: Certifier<'a>,
    pub method: FirstOrder,
    /// The last variables at a cold start, such as intercepts. The others are 0.
    pub start: Vec<f64>,
    /// The method on each [`Location`], once it has been needed there, and where it ran last.
    pub built: [Option<OnShards<'a>>; 2],
    pub last_location: Option<Location>,
    /// The gap per unit of the method's residual, from which the next gap is predicted.
    pub gap_per_residual: Option<f64>,
}

impl<'a> Instance<'a> {
    pub fn new(certifier: Certifier<'a>, method: FirstOrder) -> Self {
        Self {
            certifier,
            method,
            start: Vec::new(),
            built: [None, None],
            last_location: None,
            gap_per_residual: None,
        }
    }

    pub fn cold_start(&self) -> Point {
        let mut x = vec![0.0; self.certifier.form.variables()];
        x.iter_mut().rev().zip(self.start.iter().rev()).for_each(|(x, start)| *x = *start);
        Point::primal(&self.certifier.form, x)
    }

    pub fn placement(&self, location: Location) -> Placement {
        match location {
            Location::Devices => self.certifier.operator.placement.clone(),
            Location::Host => self.certifier.operator.placement.on_cpu(),
        }
    }

    /// Takes out the method, to be put back into `built` after use.
    pub fn take_method(
        &mut self,
        location: Location,
        interrupt: &Interrupt,
    ) -> Result<OnShards<'a>> {
        if let Some(built) = self.built[location as usize].take() {
            return Ok(built);
        }
        let (Certifier { form, operator, .. }, placement) =
            (&self.certifier, self.placement(location));
        OnShards::new(&self.method, form, operator, &placement, interrupt)
    }

    /// Gives up the GPUs for good.
    pub fn move_to_cpu(&mut self) {
        self.certifier.operator.placement = self.placement(Location::Host);
        (self.built, self.last_location) =
            ([self.built[Location::Host as usize].take(), None], None);
    }
}
