//! Trend filtering of a signal, by an active set of knots.
//!
//! Each step expands Σφᵢ to second order, takes one round of `knots` on that quadratic, and searches
//! the line to its result. For the squared loss the expansion is exact, and the whole step is taken.
//! ℓ1 and bounds have no such expansion, so an augmented Lagrangian smooths them.

use std::sync::Arc;

use super::knots::{Knot, Spline, Verdict, combine, hidden_violators, settle, variation};
use super::lagrangian::{Lagrangian, Smoothed};
use super::spline::{Basis, Quadratic};
use super::{Denoise, Dual, Estimate};
use crate::error::Result;
use crate::problem::differences::Trend;
use crate::problem::signal::Signal;
use crate::progress::Interrupt;
use crate::shard::shards::Counts;
use crate::vector::{largest, norm, plus, sum_over};

/// A step must achieve this share of the decrease that its slope promises.
const SUFFICIENT: f64 = 0.1;
const MAX_HALVINGS: usize = 40;
/// A change in the objective below this share of it may be rounding.
const ROUNDING: f64 = 1e-14;
/// The damping changes by this factor with each step, and stays above the least.
const DAMPING_FACTOR: f64 = 4.0;
const MIN_DAMPING: f64 = 1e-6;
/// A coefficient is taken to rest on a kink or a bound if it is within this many times the
/// furthest that a resting x is from its own.
const NEARLY_RESTING: f64 = 10.0;
/// The search for hidden violators holds the duals at 0 this many times the shortest possible
/// segment apart, or at least this many rows for each order. That grows by a factor with each round.
const SEGMENTS_PER_PART: f64 = 10.0;
const MIN_PART: usize = 4;
const PART_GROWTH: f64 = 3.0;
/// The polynomial takes Newton steps until one moves it by less than this share, or so many.
const SETTLED: f64 = 1e-10;
const MAX_POLYNOMIAL_STEPS: usize = 200;

pub(crate) struct ActiveSet<'s> {
    signal: Arc<Signal<'s>>,
    trend: Trend,
    basis: Basis,
    model: Quadratic,
    lambda: f64,
    x: Vec<f64>,
    knots: Vec<Knot>,
    /// x in the basis, if the last step was taken whole.
    coefficients: Option<Vec<f64>>,
    /// On the last round's spline.
    verdict: Option<Verdict>,
    /// The share of a secant's curvature that the expansion has at the least.
    damping: f64,
    lagrangian: Option<Lagrangian>,
    /// Knots for the next round to try, beside the violators.
    guesses: Vec<Knot>,
    /// How often the parts of the search for hidden violators have grown.
    growths: i32,
    counts: Counts,
    interrupt: Interrupt,
}

impl<'s> ActiveSet<'s> {
    pub fn new(signal: Arc<Signal<'s>>, trend: &Trend, interrupt: &Interrupt) -> Self {
        Self {
            trend: trend.clone(),
            basis: Basis::new(trend, signal.len()),
            model: Quadratic::default(),
            lambda: 0.0,
            x: vec![0.0; signal.len()],
            knots: Vec::new(),
            coefficients: None,
            verdict: None,
            damping: 1.0,
            growths: 0,
            guesses: Vec::new(),
            lagrangian: Lagrangian::new(&signal),
            counts: Counts::default(),
            interrupt: interrupt.clone(),
            signal,
        }
    }

    /// The best polynomial for a signal without ℓ1. If that was reached, also the least λ at which
    /// it is the solution.
    pub fn polynomial(mut self) -> (Estimate, Option<f64>) {
        let mut lambda_max = None;
        for _ in 0..MAX_POLYNOMIAL_STEPS {
            let before = self.x.clone();
            self.verdict = None;
            self.step();
            let change = largest(plus(&self.x, -1.0, &before));
            if self.is_exact() || change <= SETTLED * largest(before) {
                lambda_max = self
                    .verdict
                    .as_ref()
                    .filter(|verdict| verdict.rounding.is_finite())
                    .map(|verdict| verdict.largest_dual);
            }
            if lambda_max.is_some() || change == 0.0 || self.interrupt.is_due() {
                break;
            }
        }
        (self.estimate(), lambda_max)
    }

    /// Whether the expansion is Σφᵢ itself.
    fn is_exact(&self) -> bool {
        self.signal.is_quadratic && self.lagrangian.is_none()
    }

    /// x, shrunk into the bounds. Clamping would add kinks, each of which costs λ.
    fn estimate(&self) -> Estimate {
        let (mut x, mut variation, g) =
            (self.x.clone(), variation(&self.knots), self.signal.shared);
        if g.is_bounded() {
            let (low, high) =
                x.iter().fold((f64::MAX, f64::MIN), |(l, h), &x| (l.min(x), h.max(x)));
            let factor = (g.clamp(high) - g.clamp(low)) / (high - low).max(f64::MIN_POSITIVE);
            x.iter_mut().for_each(|x| *x = g.clamp(g.clamp(low) + factor * (*x - low)));
            variation *= factor;
        }
        Estimate { x, variation, knots: Some(self.knots.iter().map(|knot| knot.row).collect()) }
    }

    fn smoothed_at(&self, node: usize, x: f64) -> Option<Smoothed> {
        self.lagrangian.as_ref().map(|lagrangian| lagrangian.at(&self.signal, self.lambda, node, x))
    }

    /// Σφᵢ with ℓ1 and bounds smoothed, at this share of the way to `target`.
    fn smoothed(&self, share: f64, target: &[f64]) -> f64 {
        let Signal { loss, y, weights, shared, .. } = &*self.signal;
        sum_over(y.len(), |i| {
            let x = self.x[i] + share * (target[i] - self.x[i]);
            let rest = self.smoothed_at(i, x).map_or(0.0, |g| g.value);
            weights[i] * loss.value(y[i], x) + shared.ridge * x * x / 2.0 + rest
        })
    }

    fn expand(&mut self) {
        let signal = &*self.signal;
        let node = |i: usize| {
            let (x, y, weight) = (self.x[i], signal.y[i], signal.weights[i]);
            let (mut curvature, mut linear) = (weight, weight * y);
            if !signal.is_quadratic {
                let (slope, (low, high)) = (signal.loss.derivative(y, x), signal.loss.slopes(y));
                let own =
                    signal.loss.curvature((slope - low) * (high - slope) / (high - low).powi(2));
                let secant = (slope / (x - y)).abs().min(signal.smoothness);
                curvature = weight * own.max(self.damping * secant);
                linear = curvature * x - weight * slope;
            }
            if let Some(g) = self.smoothed_at(i, x) {
                (curvature, linear) = (curvature + g.curvature, linear + g.curvature * x - g.slope);
            }
            (curvature + signal.shared.ridge, linear)
        };
        let (curvature, linear) = (0..signal.len()).map(node).unzip();
        self.model = Quadratic { curvature, linear };
    }

    /// The slope of the objective towards a spline, and the expansion's change on arriving there.
    fn promise(&self, spline: &Spline) -> [f64; 2] {
        let (Quadratic { curvature, linear }, x) = (&self.model, &self.x);
        let step = |i: usize| spline.x[i] - x[i];
        let slope = sum_over(x.len(), |i| (curvature[i] * x[i] - linear[i]) * step(i))
            + self.lambda * (variation(&spline.knots) - variation(&self.knots));
        [slope, slope + sum_over(x.len(), |i| curvature[i] * step(i).powi(2)) / 2.0]
    }

    /// Searches at one scale in each round, from the finest to the coarsest and then again.
    fn hidden_violators(&mut self) -> Vec<Knot> {
        let Some(Verdict { y, inflow, .. }) = &self.verdict else { return Vec::new() };
        // A dual is order + 1 running sums of the inflow, and cannot reach λ in fewer rows than this.
        let (len, order) = (inflow.len(), self.trend.order);
        let rise =
            norm(inflow) / (len as f64).sqrt() * self.trend.spacing(len - 1, 0).powi(order as i32);
        let shortest = (self.lambda / rise).powf(1.0 / (order + 1) as f64);
        let finest = (SEGMENTS_PER_PART * shortest).max((MIN_PART * (order + 1)) as f64);
        for growths in [self.growths, 0] {
            let spacing = (finest * PART_GROWTH.powi(growths)).min(len as f64) as usize;
            let found = hidden_violators(
                &mut self.basis,
                &self.model,
                self.lambda,
                &self.knots,
                y,
                spacing,
            );
            if let Some(found) = found {
                self.growths = growths + 1;
                self.counts.work += 2.0 * self.basis.work();
                return found;
            }
        }
        Vec::new()
    }

    /// A spline that does not raise the expansion by more than `noise`, with its promise.
    fn round(&mut self, noise: f64) -> Option<(Spline, [f64; 2])> {
        let mut violators =
            self.verdict.as_ref().map_or(Vec::new(), |verdict| verdict.violators.clone());
        violators.sort_by(|a, b| b.1.total_cmp(&a.1));
        let hidden = self.hidden_violators();
        self.guesses.extend(hidden);
        for reach in [Some(self.trend.order + 1), None] {
            let mut knots = self.knots.clone();
            knots.extend(violators.iter().map(|violator| violator.0));
            knots.append(&mut self.guesses);
            knots.sort_by_key(|knot| knot.row);
            knots.dedup_by_key(|knot| knot.row);
            let (Self { basis, model, lambda, interrupt, .. }, mut fits) = (&mut *self, 0);
            let spline = settle(basis, model, *lambda, knots, reach, interrupt, &mut fits);
            self.counts.work += fits as f64 * self.basis.work();
            let promise = self.promise(spline.as_ref()?);
            if promise[1] < -noise || (reach.is_none() && promise[1].is_finite()) {
                return spline.zip(Some(promise));
            }
            violators.truncate(violators.len().div_ceil(4));
        }
        None
    }

    /// Returns whether a further step could gain anything.
    fn step(&mut self) -> bool {
        let is_exact = self.is_exact();
        if !is_exact || self.model.linear.is_empty() {
            self.expand();
        }
        self.counts.gradients += 1;
        self.coefficients = None;
        let before = self.smoothed(0.0, &self.x);
        let noise = ROUNDING * (before.abs() + self.lambda * variation(&self.knots));
        let Some((spline, [slope, gain])) = self.round(noise) else { return false };
        let verdict = spline.verdict(&self.basis, &self.model, self.lambda);
        let is_settled = verdict.violators.is_empty();
        let excess = (verdict.largest_dual - self.lambda).max(0.0) * variation(&spline.knots);
        self.verdict = Some(verdict);

        let penalty = self.lambda * (variation(&spline.knots) - variation(&self.knots));
        let suffices = |&share: &f64| {
            is_exact
                || self.smoothed(share, &spline.x) - before + share * penalty
                    <= SUFFICIENT * share * slope + noise
        };
        let shares = std::iter::successors(Some(1.0), |share| Some(share / 2.0));
        let Some(share) = shares.take(MAX_HALVINGS).find(suffices) else { return false };
        if share == 1.0 {
            (self.x, self.knots, self.coefficients) =
                (spline.x, spline.knots, Some(spline.coefficients));
            self.damping = (self.damping / DAMPING_FACTOR).max(MIN_DAMPING);
        } else {
            self.x.iter_mut().zip(&spline.x).for_each(|(x, to)| *x += share * (to - *x));
            self.knots = combine([(1.0 - share, &self.knots), (share, &spline.knots)]);
            self.damping = (self.damping * DAMPING_FACTOR).min(1.0);
        }
        if let Some(lagrangian) = self.lagrangian.as_mut().filter(|_| share == 1.0) {
            lagrangian.update(&self.signal, self.lambda, &self.x, excess - gain);
        }
        !(is_exact && is_settled)
    }
}

impl<'s> Denoise<'s> for ActiveSet<'s> {
    fn name(&self) -> &'static str {
        "active_set"
    }

    fn start(&mut self, lambda: f64, from: Option<&[f64]>) {
        (self.lambda, self.verdict) = (lambda, None);
        self.lagrangian.iter_mut().for_each(|lagrangian| lagrangian.loosen(1.0));
        // `from` is a spline only to rounding, which λ would multiply. So only its knots are tried.
        let jumps = from.map_or(Vec::new(), |x| self.trend.jumps(x));
        self.guesses = jumps.into_iter().map(|jump| Knot { size: 0.0, ..jump.into() }).collect();
    }

    fn retarget(&mut self, signal: Arc<Signal<'s>>, lambda: f64) {
        if let Some(lagrangian) = &mut self.lagrangian {
            let change = norm(&plus(&signal.y, -1.0, &self.signal.y)) / norm(&signal.y);
            lagrangian.loosen(change.max((lambda / self.lambda - 1.0).abs()));
        }
        (self.signal, self.lambda, self.model) = (signal, lambda, Quadratic::default());
    }

    fn advance(&mut self, _: usize) -> bool {
        self.step()
    }

    fn counts(&self) -> Counts {
        self.counts
    }

    fn point(&mut self) -> Result<(Estimate, Dual)> {
        let dual = match &self.verdict {
            Some(Verdict { inflow, largest_dual, rounding, .. }) => {
                let excess = (largest_dual / self.lambda).max(1.0);
                Dual { inflow: inflow.clone(), excess, rounding: *rounding }
            }
            None => Dual { inflow: vec![0.0; self.x.len()], excess: 1.0, rounding: 0.0 },
        };
        Ok((self.estimate(), dual))
    }

    fn duals(&self) -> Vec<f64> {
        let zeros = || vec![0.0; self.x.len() - self.trend.order - 1];
        self.verdict.as_ref().map_or_else(zeros, |verdict| verdict.y.clone())
    }

    /// Over a stretch where the trend rests on 0 or on a bound, so do the basis's coefficients.
    fn cleaned(&self, point: &Estimate) -> Option<Estimate> {
        self.lagrangian.as_ref()?;
        let Some(mut coefficients) = self.coefficients.clone() else {
            return Some(Estimate { variation: f64::INFINITY, ..point.clone() });
        };
        let apart =
            |(i, &x)| self.smoothed_at(i, x).filter(|g| g.curvature > 0.0).map(|g| x - g.nearest);
        let limit = NEARLY_RESTING * largest(self.x.iter().enumerate().filter_map(apart));
        let g = self.signal.shared;
        let rests = [g.lower, g.upper, if self.signal.l1.is_empty() { g.lower } else { 0.0 }];
        for c in &mut coefficients {
            *c = rests.into_iter().find(|rest| (*c - rest).abs() <= limit).unwrap_or(*c);
        }
        let (jumps, spline) = (self.basis.jumps(&coefficients), self.basis.evaluate(&coefficients));
        let x: Vec<f64> = spline.iter().map(|&x| g.snap(x, 8.0 * f64::EPSILON)).collect();
        let own = Vec::from_iter(self.knots.iter().map(|knot| knot.row).zip(jumps).map(Knot::from));
        let kinks = self.trend.jumps(&plus(&x, -1.0, &spline));
        let all = combine([(1.0, &own), (1.0, &Vec::from_iter(kinks.into_iter().map(Knot::from)))]);
        let rows = own.iter().filter(|knot| knot.size > 0.0).map(|knot| knot.row);
        Some(Estimate { x, variation: variation(&all), knots: Some(rows.collect()) })
    }
}
