//! Ways to undo a penalty's shrinkage. Each takes a further fit, with a new weight for every [norm](super::norms).

use super::Problem;
use crate::error::{Result, ensure};
use crate::parameter::{ADAPTIVE, CONCAVE, CONCAVE_GAMMA, RELAXED};

/// A penalty that levels off, so that large effects are not shrunk. Each holds its γ: a norm above γ times
/// its weight times λ costs no more.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Concave {
    /// Zhang's minimax concave penalty. γ is above 1, and usually 3.
    Mcp(f64),
    /// Fan and Li's smoothly clipped absolute deviation. γ is above 2, and usually 3.7.
    Scad(f64),
}

impl Concave {
    /// The word that `--concave` takes.
    pub(crate) fn name(self) -> &'static str {
        if matches!(self, Self::Mcp(_)) { "mcp" } else { "scad" }
    }

    pub(crate) fn gamma(self) -> f64 {
        let (Self::Mcp(gamma) | Self::Scad(gamma)) = self;
        gamma
    }

    #[cfg(feature = "cli")]
    pub(crate) fn with_gamma(self, gamma: f64) -> Self {
        if matches!(self, Self::Mcp(_)) { Self::Mcp(gamma) } else { Self::Scad(gamma) }
    }

    /// Where its slope begins to fall, in multiples of the `threshold`.
    fn knee(self) -> f64 {
        f64::from(matches!(self, Self::Scad(_)))
    }

    /// Its slope at a norm's `value`, over that at 0. The `threshold` is λ times the norm's weight.
    pub(crate) fn slope(self, value: f64, threshold: f64) -> f64 {
        ((self.gamma() - value / threshold) / (self.gamma() - self.knee())).clamp(0.0, 1.0)
    }

    pub(crate) fn cost(self, value: f64, threshold: f64) -> f64 {
        let (value, knee) = (value.min(self.gamma() * threshold), self.knee());
        threshold * value
            - (value - knee * threshold).max(0.0).powi(2) / (2.0 * (self.gamma() - knee))
    }
}

/// In the order in which they apply.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Stages {
    pub is_adaptive: bool,
    pub concave: Option<Concave>,
    /// The penalised fit's share of the result. The refit has the rest.
    pub relaxed: f64,
}

impl Stages {
    pub const NONE: Self = Self { is_adaptive: false, concave: None, relaxed: 1.0 };

    /// Whether the result is something else than the optimum of a convex problem.
    pub fn follow_the_fit(self) -> bool {
        self.concave.is_some() || self.relaxed < 1.0
    }
}

impl Problem<'_> {
    pub(crate) fn lacks_first_fit(&self) -> bool {
        self.stages.is_adaptive && self.reweighting.is_none()
    }

    pub(super) fn check_stages(&self) -> Result<()> {
        let Stages { is_adaptive, concave, relaxed } = self.stages;
        ensure!(
            (0.0..=1.0).contains(&relaxed),
            "{RELAXED} is {relaxed}; it must be between 0 and 1"
        );
        if let Some(concave) = concave {
            let (gamma, least) = (concave.gamma(), concave.knee() + 1.0);
            ensure!(
                gamma > least && gamma.is_finite(),
                "{CONCAVE_GAMMA} is {gamma}; for {} it must be finite and above {least}",
                concave.name()
            );
        }
        let wanted =
            [(is_adaptive, ADAPTIVE), (concave.is_some(), CONCAVE), (relaxed < 1.0, RELAXED)];
        let Some((_, name)) = wanted.into_iter().find(|own| own.0) else { return Ok(()) };
        ensure!(
            self.weighted_penalties().any(|own| own.weight > 0.0),
            "{name} needs a penalty that selects, such as ℓ1, groups or a graph"
        );
        ensure!(
            self.penalties.iter().all(|own| own.term.describe().0 != "nuclear"),
            "{name} does not apply to the nuclear norm"
        );
        Ok(())
    }
}

#[test]
fn the_cost_is_the_integral_of_the_slope() {
    for concave in [Concave::Mcp(3.0), Concave::Scad(3.7)] {
        let mut integral = 0.0;
        for step in 0..3000 {
            integral += 0.5e-3 * concave.slope(1e-3 * (f64::from(step) + 0.5), 0.5);
            assert!((concave.cost(1e-3 * f64::from(step + 1), 0.5) - integral).abs() < 1e-9);
        }
    }
    // Far out they cost γλ²/2 and (γ + 1)λ²/2.
    assert_eq!([Concave::Mcp(3.0), Concave::Scad(4.0)].map(|own| own.cost(99.0, 2.0)), [6.0, 10.0]);
}
