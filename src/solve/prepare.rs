//! From a problem to a framed form, split over the shards of all ranks.

use std::sync::Arc;

use super::Solver;
use super::certificate::Certifier;
use super::devices::Place;
use super::stage::Recipe;
use super::task::Task;
use crate::error::{Error, Result};
use crate::problem::Problem;
use crate::problem::form::Form;
use crate::problem::frame::Frame;
use crate::problem::linear::Linear;
use crate::problem::lower::lower;
use crate::schedule::engine::Site;
use crate::schedule::host::{HostDesign, shared_moments};
use crate::schedule::partition::{Partition, feature_bytes};
use crate::schedule::ranks::Ranks;
use crate::vector::gather;

/// Where a problem's shards are.
pub(super) struct Plan {
    pub places: Vec<Place>,
    /// Of every rank's shards.
    pub names: Vec<String>,
    partition: Partition,
    ranks: Ranks,
    /// Why the shards cannot hold the problem, if they cannot.
    shortage: Option<(String, String)>,
}

impl Plan {
    fn new(places: Vec<Place>, ranks: &Ranks) -> Result<Self> {
        let text: String = places.iter().map(|place| format!("{}\n", place.name())).collect();
        let text = ranks.gather_any(Ok(text.bytes().map(f64::from).collect()))?;
        let text =
            String::from_utf8_lossy(&text.iter().map(|&byte| byte as u8).collect::<Vec<_>>())
                .into_owned();
        let names = text.lines().map(String::from).collect();
        Ok(Self {
            places,
            names,
            partition: Partition::single(),
            ranks: ranks.clone(),
            shortage: None,
        })
    }

    /// Whether all of the problem is on this process's CPU.
    pub fn is_native(&self) -> bool {
        self.names.len() == 1 && self.places[0].0.is_none()
    }

    /// Hands the partition over. Only ranks need it again, to retreat.
    pub fn site<'a>(&mut self) -> Result<Site<'a>> {
        let fits = self
            .shortage
            .as_ref()
            .map_or(Ok(Vec::new()), |(device, message)| Err(Error::device(device, message)));
        self.ranks.gather(fits, 0)?;
        let shards = self.places.iter().map(Place::shard).collect();
        let kept =
            if self.ranks.count() > 1 { self.partition.clone() } else { Partition::single() };
        Ok(Site {
            shards,
            partition: std::mem::replace(&mut self.partition, kept),
            ranks: self.ranks.clone(),
        })
    }

    /// Moves every shard to the CPU. Ranks keep their columns, so they keep their shards too.
    pub fn retreat(&mut self) -> Result<()> {
        let alone = self.ranks.count() == 1;
        let plan =
            Self::new(vec![Place::CPU; if alone { 1 } else { self.places.len() }], &self.ranks)?;
        *self = if alone { plan } else { Self { partition: self.partition.clone(), ..plan } };
        Ok(())
    }

    /// Splits the features, in proportion to the devices' memory where all of it is known.
    fn split(&mut self, form: &Form, problem: &Problem<'_>, given: &[u64]) -> Result<()> {
        let memory = |at: usize| {
            let device = self.places[at].0.as_ref()?;
            given.get(at).or(given.last()).copied().or(device.memory)
        };
        let own: Vec<f64> =
            (0..self.places.len()).map(|at| memory(at).unwrap_or(0) as f64).collect();
        let counts = self.ranks.gather(Ok(vec![own.len() as f64]), self.ranks.count())?;
        let first = counts[..self.ranks.rank()].iter().sum::<f64>() as usize;
        let mut shares = self.ranks.gather(Ok(own.clone()), self.names.len())?;
        if shares == [0.0] {
            return Ok(());
        }
        if shares.contains(&0.0) {
            shares.fill(1.0);
        }
        let bytes = feature_bytes(form, &problem.x);
        self.partition = Partition::new(form, &bytes, &shares, first..first + own.len());
        for (at, &memory) in own.iter().enumerate().filter(|shard| *shard.1 > 0.0) {
            let features = self.partition.features_of(first + at..first + at + 1, bytes.len());
            let (needed, total): (f64, f64) =
                (gather(&bytes, &features).iter().sum(), bytes.iter().sum());
            if needed > memory {
                let message = format!(
                    "its share of the problem needs {needed:.0} bytes ({total:.0} in all) but it has {memory:.0}; \
                     use more GPUs (--device gpus), more machines (mpirun), or --device cpu"
                );
                self.shortage = Some((self.places[at].name().into(), message));
            }
        }
        Ok(())
    }
}

/// Everything that fits at any λ > 0 share, or else at λ = 0 if not `penalised`.
pub(super) fn prepare<'a>(
    solver: &Solver,
    problem: &Problem<'a>,
    penalised: bool,
) -> Result<(Plan, Frame, Task<'a>)> {
    let (method, ranks, p) = (&solver.method, &solver.ranks, problem.columns());
    let mut form = lower(problem, method.style(), penalised)?;
    method.check(&form)?;
    let coupling = method.checked_coupling(&form, p)?;
    let mut plan = Plan::new(solver.devices.places(problem.x.entries() / ranks.count()), ranks)?;
    plan.split(&form, problem, &solver.memory)?;

    // From here on a rank touches only its own columns. A signal has none to share out.
    let (total, shared) =
        (form.features(), if problem.signal { Ranks::default() } else { ranks.clone() });
    let own =
        if shared.count() > 1 { plan.partition.local.clone() } else { 0..plan.partition.shards };
    let features = plan.partition.features_of(own, total);
    let columns = problem.x.columns_among(&features);
    let x = if columns.len() == p {
        problem.x.clone()
    } else {
        Arc::new(problem.x.select(columns, None))
    };
    let moments = shared_moments(&x, columns, p, &problem.weights, &shared)?;
    let frame = Frame::apply(&mut form, problem, &moments, method.style());
    let (centre, gain) = (gather(&frame.centre, columns), gather(&frame.gain, &features));
    let part = Linear { x, centre, gain, samples: form.samples.clone() };
    let design = HostDesign { part, features, total, ranks: shared };
    let recipe = Recipe { method: method.clone(), coupling, horizon: solver.iteration_limit() };
    Ok((
        plan,
        frame,
        Task {
            certifier: Certifier::new(form, design, ranks.clone())?,
            stage: None,
            recipe,
            gap_per_residual: None,
        },
    ))
}
