//! The duality gap.
//!
//! Any (u, z, y) with `Aᵀu + z + Kᵀy = 0` bounds the optimum from below by
//! `−ℓ*(u) − g*(z) − h*(y)`. An iterate's duals nearly satisfy that. `unpenalised` and `repair`
//! make them satisfy it, and a common scale then puts them in their domains.

use super::repair::{Duals, eliminate};
use super::unpenalised::{Unpenalised, predictions};
use crate::error::Result;
use crate::factor::Elimination;
use crate::method::algorithm::Point;
use crate::problem::form::Form;
use crate::problem::loss::Shape;
use crate::progress::Interrupt;
use crate::shard::operator::Operator;
use crate::shard::ranks::Ranks;
use crate::vector::{add, dot, norm, plus};

/// The predictions of the unpenalised directions are stored and factorised as a dense matrix.
/// These limits on its columns and entries keep that to 400 MB and some seconds.
pub(crate) const MAX_DIRECTIONS: usize = 2000;
const MAX_DIRECTION_ENTRIES: usize = 50_000_000;
/// Duals are scaled by at most this, so that rounding cannot leave them outside their domains.
const INSIDE: f64 = 1.0 - 8.0 * f64::EPSILON;

/// A feasible point with its predictions and objective.
#[derive(Clone, Debug)]
pub(crate) struct Primal {
    pub x: Vec<f64>,
    pub eta: Vec<f64>,
    pub objective: f64,
}

/// A dual u of the loss, with `(A·E)ᵀu`.
#[derive(Clone, Debug, Default)]
pub(crate) struct LossDual {
    pub u: Vec<f64>,
    pub gradient: Vec<f64>,
    /// How far off each entry of the gradient may be; empty if all are exact. Only variables that
    /// ℓ1 or a group can hold at zero may have an error.
    pub errors: Vec<f64>,
    /// Whether u is orthogonal to the predictions of the unpenalised directions.
    pub orthogonal: bool,
}

pub(crate) struct Certificate {
    /// A lower bound on the optimum, if the problem allows one.
    pub bound: Option<f64>,
    /// The relative KKT residual.
    pub kkt: f64,
    /// The duals, after repair and before scaling.
    pub y: Vec<f64>,
    pub u: Vec<f64>,
}

/// How a dual point is made feasible.
enum Feasibility {
    /// A is this diagonal, so u alone can cancel any residual.
    Diagonal(Vec<f64>),
    /// u takes the part along the unpenalised directions, and the penalties' duals the rest.
    Repair(Box<Elimination>, Unpenalised),
    /// There is no gap, only a KKT residual.
    OutOfReach,
}

/// A form with its operator, ready to evaluate points and to bound their distance from optimal.
pub(crate) struct Certifier<'a> {
    pub form: Form,
    pub operator: Operator<'a>,
    feasibility: Feasibility,
    bounded: bool,
    /// The loss at η = 0, and the length of its gradient: the scales of "small".
    pub null_loss: f64,
    null_gradient: f64,
}

impl Feasibility {
    fn new(form: &Form, operator: &Operator<'_>, interrupt: Interrupt) -> Result<Self> {
        let samples = &form.samples;
        // A classifier's dual has a narrow domain, which it would leave if it took the residual.
        if form.signal && form.expand.is_none() && !samples.loss.properties().predictor.is_class() {
            let diagonal = operator.diagonal();
            if !diagonal.contains(&0.0) {
                return Ok(Self::Diagonal(diagonal));
            }
        }
        let Some(elimination) = eliminate(form) else { return Ok(Self::OutOfReach) };
        let (count, rows) =
            (elimination.directions.rows(), samples.root.iter().filter(|&&root| root > 0.0));
        if count >= rows.count().min(MAX_DIRECTIONS)
            || (count > 4 && count * samples.len() > MAX_DIRECTION_ENTRIES)
        {
            return Ok(Self::OutOfReach);
        }
        Ok(match predictions(form, operator, &elimination.directions, &interrupt)? {
            Some(rows) => Self::Repair(Box::new(elimination), Unpenalised::new(&rows, interrupt)),
            None => Self::OutOfReach,
        })
    }
}

impl<'a> Certifier<'a> {
    pub fn new(form: Form, operator: Operator<'a>, interrupt: &Interrupt) -> Result<Self> {
        let feasibility = Feasibility::new(&form, &operator, interrupt.with_grace())?;
        let (samples, zero) = (&form.samples, vec![0.0; form.samples.len()]);
        let (null_loss, null_gradient) = (samples.value(&zero), norm(&samples.gradient(&zero)));
        Ok(Self {
            bounded: form.is_bounded(),
            form,
            operator,
            feasibility,
            null_loss,
            null_gradient,
        })
    }

    /// All who must reach the same verdict.
    pub fn ranks(&self) -> &Ranks {
        &self.operator.placement.ranks
    }

    /// Whether certificates come with a bound.
    pub fn has_gap(&self) -> bool {
        !matches!(self.feasibility, Feasibility::OutOfReach)
    }

    /// Moves x inside the bounds and evaluates it. The objective is infinite if x is not finite.
    pub fn evaluate(&self, mut x: Vec<f64>, lambda: f64) -> Result<Primal> {
        let finite = x.iter().all(|x| x.is_finite());
        self.form.make_feasible(&mut x);
        let eta = self.operator.apply(&self.form.to_features(&x))?;
        let at = self.primal(x, eta, lambda)?;
        Ok(if finite { at } else { Primal { objective: f64::INFINITY, ..at } })
    }

    /// A feasible x whose predictions are known.
    pub fn primal(&self, x: Vec<f64>, eta: Vec<f64>, lambda: f64) -> Result<Primal> {
        let [sum] =
            self.ranks().agree([self.form.samples.value(&eta) + self.form.penalty(&x, lambda)])?;
        Ok(Primal { x, eta, objective: if sum.is_nan() { f64::INFINITY } else { sum } })
    }

    /// Evaluates an iterate of each of several problems over one X, and takes its loss's dual.
    pub fn inspect(batch: &[(&Self, &Point)], lambda: f64) -> Result<Vec<(Primal, LossDual)>> {
        let mut xs: Vec<_> = batch.iter().map(|(_, point)| point.x.clone()).collect();
        batch.iter().zip(&mut xs).for_each(|((this, _), x)| this.form.make_feasible(x));
        let inputs: Vec<_> =
            batch.iter().zip(&xs).map(|((this, _), x)| this.form.to_features(x)).collect();
        let (etas, mut plain) = match batch {
            [(this, Point { u: None, .. })] if this.keeps_gradient() => {
                let (eta, gradient) = this.operator.gradient(&this.form.samples, &inputs[0])?;
                (vec![eta], Some(this.form.to_variables(gradient)))
            }
            _ => {
                let operands =
                    batch.iter().zip(&inputs).map(|((this, _), x)| (&this.operator, &x[..]));
                (Operator::apply_all(&Vec::from_iter(operands))?, None)
            }
        };
        let mut results = Vec::new();
        for (((this, point), x), eta) in batch.iter().zip(xs).zip(etas) {
            let at = this.primal(x, eta, lambda)?;
            let dual = this.loss_dual(&at, point.u.clone())?;
            let gradient = plain.take().filter(|_| dual.u == this.form.samples.gradient(&at.eta));
            results.push((at, LossDual { gradient: gradient.unwrap_or_default(), ..dual }));
        }
        let duals = batch.iter().zip(&mut results).map(|((this, _), (_, dual))| (*this, dual));
        Self::add_gradients(duals.filter(|(_, dual)| dual.gradient.is_empty()).collect())?;
        Ok(results)
    }

    /// Whether the loss's gradient can usually serve as its dual unchanged, so that one pass over X
    /// gives both products. A quadratic loss's is orthogonal to a centred intercept.
    fn keeps_gradient(&self) -> bool {
        let directions = self.directions().map_or(0, |unpenalised| unpenalised.columns.len());
        self.operator.is_whole()
            && self.form.samples.is_smooth()
            && directions <= usize::from(self.form.samples.shape() == Shape::Quadratic)
    }

    /// What u must be orthogonal to. With bounds that is known only once their duals are.
    fn directions(&self) -> Option<&Unpenalised> {
        match &self.feasibility {
            Feasibility::Repair(_, unpenalised) if !self.bounded => Some(unpenalised),
            Feasibility::Repair(..) | Feasibility::Diagonal(_) | Feasibility::OutOfReach => None,
        }
    }

    fn orthogonalise(&self, against: &Unpenalised, offsets: &[f64], u: &mut [f64]) -> Result<bool> {
        Ok(!self.ranks().any(!against.orthogonalise(&self.form.samples, offsets, u))?)
    }

    /// The method's own dual u, or else the loss's gradient, as yet without `(A·E)ᵀu`.
    pub fn loss_dual(&self, at: &Primal, u: Option<Vec<f64>>) -> Result<LossDual> {
        let mut u = u.unwrap_or_else(|| self.form.samples.gradient(&at.eta));
        let orthogonal = match self.directions() {
            Some(against) => {
                self.orthogonalise(against, &vec![0.0; against.columns.len()], &mut u)?
            }
            None => false,
        };
        Ok(LossDual { u, orthogonal, ..LossDual::default() })
    }

    /// Gives each dual its `(A·E)ᵀu`, all in one pass over X.
    pub fn add_gradients(batch: Vec<(&Self, &mut LossDual)>) -> Result<()> {
        let operands: Vec<_> =
            batch.iter().map(|(this, dual)| (&this.operator, &dual.u[..])).collect();
        let gradients = Operator::apply_transposed_all(&operands)?;
        for ((this, dual), gradient) in batch.into_iter().zip(gradients) {
            (dual.gradient, dual.errors) = (this.form.to_variables(gradient), Vec::new());
        }
        Ok(())
    }

    pub fn certify(
        &self,
        at: &Primal,
        dual: &LossDual,
        y: Vec<f64>,
        lambda: f64,
    ) -> Result<Certificate> {
        let (form, mut u) = (&self.form, dual.u.clone());
        let mut duals = Duals::new(form, &at.x, &dual.gradient, y, lambda);
        let [kkt] = self.ranks().agree([self.kkt(at, dual, &duals, lambda)])?;
        let mut feasible = dual.orthogonal;
        match &self.feasibility {
            Feasibility::Diagonal(diagonal) => {
                let residual = duals.residual.iter_mut().map(std::mem::take);
                u.iter_mut().zip(residual).zip(diagonal).for_each(|((u, r), d)| *u -= r / d);
                feasible = true;
            }
            Feasibility::Repair(elimination, unpenalised) => {
                if self.bounded {
                    // The duals of bounds act along unpenalised directions too, and u must cancel them.
                    let offsets =
                        elimination.directions.times(&plus(&duals.residual, -1.0, &dual.gradient));
                    feasible = self.orthogonalise(unpenalised, &offsets, &mut u)?;
                    if !offsets.is_empty() {
                        let change = self.operator.apply_transposed(&plus(&u, -1.0, &dual.u))?;
                        add(&mut duals.residual, 1.0, &form.to_variables(change));
                    }
                }
                duals.repair(form, elimination, lambda);
            }
            Feasibility::OutOfReach => {
                return Ok(Certificate { bound: None, kkt, y: duals.y, u });
            }
        }

        let mut gauge = if lambda > 0.0 { duals.gauge(form, &at.x) } else { 0.0 };
        if !dual.errors.is_empty() {
            gauge = gauge.max(duals.uncertain_gauge(form, &dual.errors));
        }
        let alpha = INSIDE / (gauge / lambda).max(form.samples.gauge(&u)).max(1.0);
        let scaled: Vec<f64> = u.iter().map(|u| alpha * u).collect();
        let rounding: f64 = duals.residual.iter().zip(&at.x).map(|(r, x)| (r * x).abs()).sum();
        let value = -form.samples.conjugate(&scaled)
            - duals.conjugate(form, alpha, lambda)
            - 2.0 * rounding;
        // No loss or penalty is negative, so 0 is always a bound.
        let [bound] = self.ranks().agree([if feasible { value.max(0.0) } else { 0.0 }])?;
        Ok(Certificate { bound: Some(bound), kkt, y: duals.y, u })
    }

    /// The larger of the stationarity residual and the slack in Fenchel's inequalities, relative.
    fn kkt(&self, at: &Primal, dual: &LossDual, duals: &Duals, lambda: f64) -> f64 {
        let form = &self.form;
        let stationarity =
            norm(&duals.residual) / norm(&dual.gradient).max(0.01 * self.null_gradient);
        let penalties = plus(&duals.residual, -1.0, &dual.gradient);
        let conjugates = form.samples.conjugate(&dual.u) + duals.conjugate(form, INSIDE, lambda);
        let slack = at.objective + conjugates - dot(&dual.u, &at.eta) - dot(&penalties, &at.x);
        let slack = slack.abs() + dot(&duals.residual, &at.x).abs();
        stationarity.max(slack / at.objective.max(0.01 * self.null_loss))
    }

    /// Whether the classes are separated at no cost in penalty, so that there is no optimum.
    pub fn separates(&self, at: &Primal, lambda: f64) -> bool {
        let free = || !self.bounded && self.form.penalty(&at.x, lambda) == 0.0;
        self.form.samples.are_separated_by(&at.eta)
            && (free() || at.objective < 1e-12 * self.null_loss)
    }
}
