//! The proof of how good a point is, in f64 on the host.
//!
//! Any (u, z, y) with `Aᵀu + z + Kᵀy = 0` bounds the optimum from below by
//! `−ℓ*(u) − g*(z) − h*(y)`. An iterate's duals nearly satisfy that; `balance` and `repair` make
//! them satisfy it, and a common scale then puts them in their domains.

pub(super) mod balance;
pub(super) mod elimination;
pub(super) mod repair;

use crate::error::Result;
use crate::method::Point;
use crate::problem::form::Form;
use crate::problem::loss::Loss;
use crate::schedule::host::HostDesign;
use crate::schedule::ranks::Ranks;
use crate::vector::{add, dot, norm, plus};
use balance::{Balancer, predictions};
use elimination::Elimination;
use repair::Duals;

/// Limits on the dense least-squares problem over the unpenalised directions.
const MAX_DIRECTIONS: usize = 2000;
const MAX_DIRECTION_ENTRIES: usize = 50_000_000;

/// A feasible point with its predictions and objective.
#[derive(Clone, Debug)]
pub(super) struct Evaluated {
    pub x: Vec<f64>,
    pub eta: Vec<f64>,
    pub objective: f64,
}

/// The loss's dual and its pull on the variables, `(A·E)ᵀu`.
#[derive(Clone, Debug)]
pub(super) struct Pull {
    pub u: Vec<f64>,
    pub gradient: Vec<f64>,
    /// Whether u is orthogonal to the unpenalised directions.
    pub balanced: bool,
}

pub(super) struct Proof {
    /// A lower bound on the optimum, if the problem allows one.
    pub bound: Option<f64>,
    /// The relative KKT residual.
    pub kkt: f64,
    /// The duals, after repair and before scaling.
    pub y: Vec<f64>,
    pub u: Vec<f64>,
}

pub(super) struct Certifier<'a> {
    pub form: Form,
    pub design: HostDesign<'a>,
    /// All who must reach the same verdict, even where they do not share out A.
    pub ranks: Ranks,
    /// How to cancel a residual, and the predictions of the unpenalised directions.
    repair: Option<(Elimination, Balancer)>,
    /// A's diagonal, where the loss's dual alone can cancel any residual.
    diagonal: Option<Vec<f64>>,
    bounded: bool,
    /// The loss at η = 0, and the length of its gradient: the scales of "small".
    pub null_loss: f64,
    null_pull: f64,
}

impl<'a> Certifier<'a> {
    pub fn new(form: Form, design: HostDesign<'a>, ranks: Ranks) -> Result<Self> {
        let samples = &form.samples;
        let direct = form.signal && form.expand.is_none() && !samples.loss.is_classifier();
        let diagonal =
            direct.then(|| design.part.diagonal()).filter(|diagonal| !diagonal.contains(&0.0));
        let counted = samples.root.iter().filter(|&&root| root > 0.0).count();
        let manageable = |elimination: &Elimination| {
            let count = elimination.directions.rows();
            count < counted.min(MAX_DIRECTIONS)
                && (count <= 4 || count * samples.len() <= MAX_DIRECTION_ENTRIES)
        };
        let repair =
            match diagonal.is_none().then(|| repair::eliminate(&form)).flatten().filter(manageable)
            {
                Some(elimination) => {
                    let columns = predictions(&form, &design, &elimination.directions)?;
                    Some((elimination, Balancer::new(columns)))
                }
                None => None,
            };
        let bounded = form.is_bounded();
        let zero = vec![0.0; samples.len()];
        let (null_loss, null_pull) = (samples.value(&zero), norm(&samples.gradient(&zero)));
        Ok(Self { form, design, ranks, repair, diagonal, bounded, null_loss, null_pull })
    }

    pub fn evaluate(&self, x: Vec<f64>, lambda: f64) -> Result<Evaluated> {
        self.evaluate_by(x, lambda, |features| self.design.forward(features))
    }

    fn evaluate_by(
        &self,
        mut x: Vec<f64>,
        lambda: f64,
        predict: impl FnOnce(&[f64]) -> Result<Vec<f64>>,
    ) -> Result<Evaluated> {
        let finite = x.iter().all(|x| x.is_finite());
        self.form.make_feasible(&mut x);
        let eta = predict(&self.form.to_features(&x))?;
        let mut evaluated = self.with_predictions(x, eta, lambda)?;
        if !finite || evaluated.objective.is_nan() {
            evaluated.objective = f64::INFINITY;
        }
        Ok(evaluated)
    }

    /// Evaluates x and takes its pull, or `None` if it is not finite. Both share one pass over X
    /// where the loss's gradient needs no balancing.
    pub fn inspect(
        &self,
        x: Vec<f64>,
        u: Option<Vec<f64>>,
        lambda: f64,
    ) -> Result<Option<(Evaluated, Pull)>> {
        // A centred intercept balances the squared loss from the start.
        let balancing = self.directions() > usize::from(self.form.samples.loss == Loss::Squared);
        let smooth = self.form.samples.loss.smoothness().is_some();
        let mut plain = None;
        let at = self.evaluate_by(x, lambda, |features| {
            if balancing || !smooth || u.is_some() || self.design.ranks.count() > 1 {
                return self.design.forward(features);
            }
            let (eta, gradient) = self.design.gradient(features);
            plain = Some((self.form.samples.gradient(&eta), self.form.to_variables(gradient)));
            Ok(eta)
        })?;
        if !at.objective.is_finite() {
            return Ok(None);
        }
        let mut pull = self.balanced(&at, u);
        pull.gradient = match plain {
            Some((u, gradient)) if u == pull.u => gradient,
            _ => self.adjoint(&pull.u)?,
        };
        Ok(Some((at, pull)))
    }

    /// Whether proofs come with a bound.
    pub fn has_gap(&self) -> bool {
        self.repair.is_some() || self.diagonal.is_some()
    }

    /// How many unpenalised directions the loss's dual must be orthogonal to.
    fn directions(&self) -> usize {
        self.repair
            .as_ref()
            .filter(|_| !self.bounded)
            .map_or(0, |(_, balancer)| balancer.columns.len())
    }

    pub fn with_predictions(&self, x: Vec<f64>, eta: Vec<f64>, lambda: f64) -> Result<Evaluated> {
        let [objective] =
            self.ranks.agree([self.form.samples.value(&eta) + self.form.penalty(&x, lambda)])?;
        Ok(Evaluated { x, eta, objective })
    }

    /// A pull that still lacks its gradient. Without a dual from the method, u is the loss's.
    pub fn balanced(&self, at: &Evaluated, u: Option<Vec<f64>>) -> Pull {
        let mut u = u.unwrap_or_else(|| self.form.samples.gradient(&at.eta));
        let balanced = match &self.repair {
            Some((_, balancer)) if !self.bounded => {
                balancer.balance(&self.form.samples, &vec![0.0; self.directions()], &mut u)
            }
            _ => false,
        };
        Pull { gradient: Vec::new(), u, balanced }
    }

    /// `(A·E)ᵀu`, which is one pass over X.
    pub fn adjoint(&self, u: &[f64]) -> Result<Vec<f64>> {
        Ok(self.form.to_variables(self.design.adjoint(u)?))
    }

    pub fn prove(&self, at: &Evaluated, pull: &Pull, y: Vec<f64>, lambda: f64) -> Result<Proof> {
        let (form, mut u) = (&self.form, pull.u.clone());
        let mut duals = Duals::new(form, &at.x, &pull.gradient, y, lambda);
        let kkt = self.kkt(at, pull, &duals, lambda);
        let feasible = if let Some(diagonal) = &self.diagonal {
            let residual = duals.residual.iter_mut().map(std::mem::take);
            u.iter_mut().zip(residual).zip(diagonal).for_each(|((u, r), d)| *u -= r / d);
            true
        } else if let Some((elimination, balancer)) = &self.repair {
            let mut balanced = pull.balanced;
            if self.bounded {
                // The duals of bounds push along unpenalised directions too, and u must answer them.
                let offsets =
                    elimination.directions.times(&plus(&duals.residual, -1.0, &pull.gradient));
                balanced = balancer.balance(&form.samples, &offsets, &mut u);
                if !offsets.is_empty() {
                    add(&mut duals.residual, 1.0, &self.adjoint(&plus(&u, -1.0, &pull.u))?);
                }
            }
            duals.repair(form, elimination, lambda);
            balanced
        } else {
            let [kkt] = self.ranks.agree([kkt])?;
            return Ok(Proof { bound: None, kkt, y: duals.y, u });
        };

        let outside = if lambda > 0.0 { duals.gauge(form, &at.x) / lambda } else { 0.0 };
        let alpha = (1.0 - 8.0 * f64::EPSILON) / outside.max(form.samples.gauge(&u)).max(1.0);
        let scaled: Vec<f64> = u.iter().map(|u| alpha * u).collect();
        let rounding: f64 = duals.residual.iter().zip(&at.x).map(|(r, x)| (r * x).abs()).sum();
        let value = -form.samples.conjugate(&scaled)
            - duals.conjugate(form, alpha, lambda)
            - 2.0 * rounding;
        // No loss or penalty is negative, so 0 is always a bound.
        let [bound, kkt] = self.ranks.agree([if feasible { value.max(0.0) } else { 0.0 }, kkt])?;
        Ok(Proof { bound: Some(bound), kkt, y: duals.y, u })
    }

    /// The larger of the stationarity residual and the slack in Fenchel's inequalities, relative.
    fn kkt(&self, at: &Evaluated, pull: &Pull, duals: &Duals, lambda: f64) -> f64 {
        let form = &self.form;
        let stationarity = norm(&duals.residual) / norm(&pull.gradient).max(0.01 * self.null_pull);
        let penalties = plus(&duals.residual, -1.0, &pull.gradient);
        let conjugates = form.samples.conjugate(&pull.u)
            + duals.conjugate(form, 1.0 - 8.0 * f64::EPSILON, lambda);
        let slack = at.objective + conjugates - dot(&pull.u, &at.eta) - dot(&penalties, &at.x);
        let slack = slack.abs() + dot(&duals.residual, &at.x).abs();
        stationarity.max(slack / at.objective.max(0.01 * self.null_loss))
    }

    /// Whether the logistic loss can be driven to 0, so that there is no optimum.
    pub fn separates(&self, at: &Evaluated, lambda: f64) -> bool {
        let form = &self.form;
        let apart = || form.samples.unweighted(&at.eta).all(|(_, y, eta)| y * eta > 0.0);
        let free = || !self.bounded && form.penalty(&at.x, lambda) == 0.0;
        form.samples.loss == Loss::Logistic
            && apart()
            && (free() || at.objective < 1e-12 * self.null_loss)
    }

    /// Zero, with the best intercept for it.
    pub fn cold_start(&self, intercept: Option<f64>) -> Point {
        let mut x = vec![0.0; self.form.variables()];
        if let Some((last, intercept)) = x.last_mut().zip(intercept) {
            *last = intercept;
        }
        Point::primal(&self.form, x)
    }
}
