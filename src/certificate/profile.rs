//! Profiles out the unpenalised directions: minimises the loss over them by Newton's method.
//!
//! A loss that couples its samples has no conjugate in closed form. But at a true gradient
//! u = ∇f(η), f*(u) = ⟨u, η⟩ − f(η). So its dual cannot be projected, and η moves instead.

use faer::Mat;

use super::gap::LossDual;
use super::unpenalised::{ENOUGH, EXACT, Unpenalised};
use crate::factor::{solve_dense, times};
use crate::problem::loss::Samples;
use crate::vector::{dot, is_zero, largest, norm, plus};

/// Where the loss falls for ever along a ray, each step gains less than a digit.
pub(super) const MAX_STEPS: usize = 60;
const MAX_HALVINGS: usize = 60;
/// The loss is flat along some directions, so the Hessian's diagonal gains this share of its largest entry.
const DAMPING: f64 = 1e-12;
/// A rise in the loss below this share of its terms may be rounding.
const ROUNDING: f64 = 1e-13;
/// The Hessian is kept while each step cuts the gradient to this share.
const FAST: f64 = 0.01;

/// Minimises `f(η) − ⟨target, η⟩` as η moves along an orthonormal basis.
pub(super) struct Profile<'p> {
    samples: &'p Samples,
    basis: &'p Mat<f64>,
    target: Vec<f64>,
    pub hessian: Option<Mat<f64>>,
    pub eta: Vec<f64>,
    /// f and its gradient there.
    value: f64,
    u: Vec<f64>,
}

impl<'p> Profile<'p> {
    pub fn new(samples: &'p Samples, basis: &'p Mat<f64>, target: Vec<f64>, eta: Vec<f64>) -> Self {
        let (value, u) = (samples.value(&eta), samples.gradient(&eta));
        Self { samples, basis, target, hessian: None, eta, value, u }
    }

    fn slopes(&self) -> Vec<f64> {
        times(self.basis.transpose(), &plus(&self.u, -1.0, &self.target))
    }

    /// Takes a step. Returns the whole of Newton's, and the fall that its slope promised.
    pub fn step(&mut self) -> Option<(Vec<f64>, f64)> {
        let (samples, slopes) = (self.samples, self.slopes());
        let hessian = self.hessian.get_or_insert_with(|| {
            let mut hessian = samples.curvature(&self.eta, &self.u).gram(self.basis.as_ref());
            let damping = DAMPING * largest((0..slopes.len()).map(|c| hessian[(c, c)]));
            (0..slopes.len()).for_each(|c| hessian[(c, c)] += damping + f64::MIN_POSITIVE);
            hessian
        });
        let mut weights = Vec::from_iter(slopes.iter().map(|slope| -slope));
        solve_dense(hessian.as_ref(), &mut weights)?;
        let step = times(self.basis.as_ref(), &weights);
        let allowed = self.value + ROUNDING * (self.value + norm(&self.u) * norm(&self.eta));
        let shares = std::iter::successors(Some(1.0), |share| Some(share / 2.0));
        (self.eta, self.value) = shares.take(MAX_HALVINGS).find_map(|share| {
            let eta = plus(&self.eta, share, &step);
            let value = samples.value(&eta);
            (value - share * dot(&self.target, &step) <= allowed).then_some((eta, value))
        })?;
        self.u = samples.gradient(&self.eta);
        if norm(&self.slopes()) > FAST * norm(&slopes) {
            self.hessian = None;
        }
        Some((step, -dot(&slopes, &weights)))
    }

    fn into_dual(self, orthogonal: bool) -> LossDual {
        let conjugate = Some(dot(&self.u, &self.eta) - self.value);
        LossDual { u: self.u, conjugate, orthogonal, ..LossDual::default() }
    }
}

/// The loss's gradient at η, with the conjugate there.
pub(super) fn gradient(samples: &Samples, eta: &[f64]) -> LossDual {
    Profile::new(samples, &Mat::new(), Vec::new(), eta.to_vec()).into_dual(false)
}

impl Unpenalised {
    /// A gradient u of the loss near η, with `⟨column, u⟩ + offset = 0` for each column if it is marked orthogonal.
    pub fn profile(&self, samples: &Samples, offsets: &[f64], eta: &[f64]) -> LossDual {
        let Some(basis) = self.basis(samples) else { return gradient(samples, eta) };
        let target =
            if is_zero(offsets) { vec![0.0; eta.len()] } else { self.shortest(samples, offsets) };
        let mut profile = Profile::new(samples, basis, target, eta.to_vec());
        // A well-fitted row's gradient is a difference of terms near 1, and has their rounding.
        let size = norm(&profile.u).max(1e-4 * norm(&samples.weighted(&samples.y)));
        for done in 0..MAX_STEPS {
            let share = if done == 0 { EXACT } else { 0.1 * ENOUGH };
            let is_late = done > 3 && self.interrupt.is_due();
            if self.is_within(offsets, &profile.u, size, share)
                || is_late
                || profile.step().is_none()
            {
                break;
            }
        }
        let orthogonal = self.is_within(offsets, &profile.u, size, ENOUGH);
        profile.into_dual(orthogonal)
    }
}
