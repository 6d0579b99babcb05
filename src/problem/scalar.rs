//! The convex function of one number that covers ℓ1, ridge and bounds.

/// `φ(x) = λ·l1·|x| + ridge·x²/2` on `[lower, upper]`.
#[derive(Clone, Copy, Debug, PartialEq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Scalar {
    pub l1: f64,
    pub ridge: f64,
    pub lower: f64,
    pub upper: f64,
}

fn shrink(v: f64, by: f64) -> f64 {
    v - v.max(-by).min(by)
}

impl Scalar {
    /// φ = 0.
    pub const FREE: Self =
        Self { l1: 0.0, ridge: 0.0, lower: f64::NEG_INFINITY, upper: f64::INFINITY };

    /// φ* = 0, so the conjugate's prox changes nothing.
    pub const PINNED: Self = Self { l1: 0.0, ridge: 0.0, lower: 0.0, upper: 0.0 };

    pub fn is_bounded(self) -> bool {
        self.lower.is_finite() || self.upper.is_finite()
    }

    /// The function `x ↦ φ(factor · x)`.
    pub fn scaled(self, factor: f64) -> Self {
        let (a, b) = (self.lower / factor, self.upper / factor);
        let (l1, ridge) = (self.l1 * factor.abs(), self.ridge * factor * factor);
        Self { l1, ridge, lower: a.min(b), upper: a.max(b) }
    }

    /// The sum of two such functions.
    pub fn plus(self, other: Self) -> Self {
        let (lower, upper) = (self.lower.max(other.lower), self.upper.min(other.upper));
        Self { l1: self.l1 + other.l1, ridge: self.ridge + other.ridge, lower, upper }
    }

    pub fn clamp(self, x: f64) -> f64 {
        x.max(self.lower).min(self.upper)
    }

    /// Clamps, and moves an x within this relative distance of a bound onto it.
    pub fn snap(self, x: f64, distance: f64) -> f64 {
        let near = |bound: &f64| (x / bound - 1.0).abs() <= distance;
        self.clamp([self.lower, self.upper].into_iter().find(near).unwrap_or(x))
    }

    /// Whether x is on a bound, or on the kink of ℓ1.
    pub fn rests_at(self, x: f64) -> bool {
        x == self.lower || x == self.upper || (x == 0.0 && self.l1 > 0.0)
    }

    /// The value at a point between the bounds.
    pub fn value(self, x: f64, lambda: f64) -> f64 {
        lambda * self.l1 * x.abs() + self.ridge * x * x / 2.0
    }

    #[inline]
    pub fn prox(self, v: f64, step: f64, lambda: f64) -> f64 {
        self.clamp(shrink(v, step * lambda * self.l1) / (1.0 + step * self.ridge))
    }

    /// The prox of the conjugate, by Moreau's identity.
    pub fn conjugate_prox(self, v: f64, step: f64, lambda: f64) -> f64 {
        v - step * self.prox(v / step, 1.0 / step, lambda)
    }

    /// The nearest point to z at which the conjugate is finite.
    pub fn into_conjugate_domain(self, z: f64, lambda: f64) -> f64 {
        let open = |bound: f64| self.ridge == 0.0 && bound.is_infinite();
        let z = if open(self.upper) { z.min(lambda * self.l1) } else { z };
        if open(self.lower) { z.max(-lambda * self.l1) } else { z }
    }

    pub fn conjugate(self, z: f64, lambda: f64) -> f64 {
        let excess = shrink(z, lambda * self.l1);
        let x = self.clamp(if excess == 0.0 { 0.0 } else { excess / self.ridge });
        if x.is_finite() { z * x - self.value(x, lambda) } else { f64::INFINITY }
    }

    /// The subgradient at x that is nearest to `wanted`.
    pub fn subgradient(self, x: f64, wanted: f64, lambda: f64) -> f64 {
        let (smooth, kink) = (self.ridge * x, lambda * self.l1);
        let low = smooth + if x > 0.0 { kink } else { -kink };
        let high = smooth + if x < 0.0 { -kink } else { kink };
        let wanted = if x > self.lower { wanted.max(low) } else { wanted };
        if x < self.upper { wanted.min(high) } else { wanted }
    }
}
