//! The best that one fit has found and proved so far. It outlives any device or method.

use super::certificate::{Certifier, Evaluated, Proof, Pull};
use super::cleanup::clean;
use crate::error::Result;
use crate::method::Point;

#[derive(Clone)]
pub(super) struct Ledger {
    pub lambda: f64,
    pub best: Evaluated,
    /// The best point that has exact zeros and fusions.
    pub cleaned: Option<Evaluated>,
    /// The last finite point that was examined, from which another method can go on.
    pub latest: Point,
    pub latest_objective: f64,
    pub bound: Option<f64>,
    witnessed: bool,
    /// The duals (y, u) behind the bound. They are large, so they are kept only if `witnessed`.
    pub witness: Option<(Vec<f64>, Vec<f64>)>,
    /// The KKT residual of the last point.
    pub kkt: f64,
    /// Below this, an objective is rounding and a gap relative to it means nothing.
    negligible: f64,
}

impl Ledger {
    /// Starts from the best of several points, which must not be none.
    pub fn open(
        certifier: &Certifier<'_>,
        starts: Vec<Point>,
        lambda: f64,
        epsilon: f64,
    ) -> Result<Self> {
        let mut best: Option<Self> = None;
        for start in starts {
            let at = certifier.evaluate(start.x.clone(), lambda)?;
            if best.as_ref().is_none_or(|best| at.objective < best.best.objective) {
                best = Some(Self::at(
                    certifier,
                    at.clone(),
                    Point { x: at.x, ..start },
                    lambda,
                    epsilon,
                ));
            }
        }
        best.ok_or_else(|| crate::Error::input("there is no point to start from"))
    }

    /// Has `at` as the point to beat, and goes on from `start`.
    pub fn at(
        certifier: &Certifier<'_>,
        at: Evaluated,
        start: Point,
        lambda: f64,
        epsilon: f64,
    ) -> Self {
        let rounding = 100.0 * epsilon;
        let smooth = certifier.form.samples.loss.smoothness().is_some();
        Self {
            lambda,
            latest: start,
            latest_objective: at.objective,
            best: at,
            cleaned: None,
            bound: None,
            witnessed: false,
            witness: None,
            kkt: f64::INFINITY,
            negligible: certifier.null_loss * if smooth { rounding * rounding } else { rounding },
        }
    }

    pub fn witnessed(self, witnessed: bool) -> Self {
        Self { witnessed, ..self }
    }

    /// The relative duality gap of a point with this objective.
    pub fn gap(&self, objective: f64) -> Option<f64> {
        if objective == 0.0 {
            return Some(0.0);
        }
        let bound = self.bound.filter(|_| objective > self.negligible)?;
        Some(((objective - bound) / objective).max(0.0))
    }

    /// What the tolerance is held against.
    pub fn error(&self, objective: f64) -> f64 {
        let behind = (objective - self.latest_objective) / objective.max(1e4 * self.negligible);
        self.gap(objective).unwrap_or(self.kkt.max(behind))
    }

    /// Whether the fit is done. It goes on for a while if only its structure is not exact.
    pub fn is_settled(&self, tolerance: f64) -> bool {
        let cleaned =
            self.cleaned.as_ref().is_some_and(|cleaned| self.error(cleaned.objective) <= tolerance);
        tolerance > 0.0 && (cleaned || self.error(self.best.objective) <= 1e-3 * tolerance)
    }

    /// The point to return: the cleaned one, unless that loses the tolerance or much accuracy.
    pub fn choice(&self, tolerance: f64) -> &Evaluated {
        let best = self.error(self.best.objective);
        let allowed = if best <= tolerance { tolerance } else { 1.1 * best };
        let close = |cleaned: &&Evaluated| {
            self.error(cleaned.objective) <= allowed
                && cleaned.objective <= self.best.objective * (1.0 + tolerance.max(1e-9))
        };
        self.cleaned.as_ref().filter(close).unwrap_or(&self.best)
    }

    /// Examines the best point, before any step is taken.
    pub fn examine_start(&mut self, certifier: &Certifier<'_>, tolerance: f64) -> Result<()> {
        let mut pull = certifier.balanced(&self.best, self.latest.u.clone());
        pull.gradient = certifier.adjoint(&pull.u)?;
        self.examine_latest(certifier, &self.best.clone(), &pull, tolerance)
    }

    /// Examines an iterate, and returns whether it is finite.
    pub fn examine(
        &mut self,
        certifier: &Certifier<'_>,
        Point { x, y, u }: Point,
        tolerance: f64,
    ) -> Result<bool> {
        if !y.iter().chain(u.iter().flatten()).all(|y| y.is_finite()) {
            return Ok(false);
        }
        let Some((at, pull)) = certifier.inspect(x, u.clone(), self.lambda)? else {
            return Ok(false);
        };
        self.latest = Point { x: at.x.clone(), y, u };
        self.examine_latest(certifier, &at, &pull, tolerance)?;
        Ok(true)
    }

    fn examine_latest(
        &mut self,
        certifier: &Certifier<'_>,
        at: &Evaluated,
        pull: &Pull,
        tolerance: f64,
    ) -> Result<()> {
        self.record(at, certifier.prove(at, pull, self.latest.y.clone(), self.lambda)?);
        if tolerance > 0.0 {
            self.try_cleaning(certifier, at, pull, tolerance)?;
        }
        Ok(())
    }

    pub fn record(&mut self, at: &Evaluated, proof: Proof) {
        (self.kkt, self.latest_objective) = (proof.kkt, at.objective);
        if proof.bound >= self.bound {
            (self.bound, self.witness) =
                (proof.bound, self.witnessed.then_some((proof.y, proof.u)));
        }
        if at.objective <= self.best.objective {
            self.best = at.clone();
        }
    }

    pub fn record_cleaned(&mut self, cleaned: Evaluated) {
        if cleaned.objective < self.best.objective {
            self.best = cleaned.clone();
        }
        if self
            .cleaned
            .as_ref()
            .is_none_or(|before| cleaned.objective <= before.objective * (1.0 + 1e-13))
        {
            self.cleaned = Some(cleaned);
        }
    }

    /// Evaluating a cleaned point is a pass over X, so that waits until it may end the fit.
    fn try_cleaning(
        &mut self,
        certifier: &Certifier<'_>,
        at: &Evaluated,
        pull: &Pull,
        tolerance: f64,
    ) -> Result<()> {
        let (x, rise) = clean(&certifier.form, &at.x, &self.latest.y, &pull.gradient, self.lambda);
        let hope = self.error(at.objective + rise.min(0.0));
        let [unchanged, hope] = certifier.ranks.agree([f64::from(x == at.x), hope])?;
        if unchanged == 1.0 {
            self.record_cleaned(at.clone());
        } else if hope <= (2.0 * tolerance).max(1e-3) {
            self.record_cleaned(certifier.evaluate(x, self.lambda)?);
        }
        Ok(())
    }
}
