//! Handles to sharded data, and the sums of them in which the methods are written.

use std::ops::{Add, Mul, Sub};

use crate::backend::Id;

/// A way to lay an index range over the shards.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Space(pub(super) usize);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Vector {
    pub id: Id,
    pub space: Space,
}

/// A sparse matrix between two spaces.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SparseMatrix(pub(super) usize);

/// A linear combination of vectors and at most one sparse product.
#[derive(Clone, Debug, Default)]
pub(crate) struct Expression {
    pub(super) terms: Vec<(f64, Vector)>,
    pub(super) product: Option<(f64, SparseMatrix, Vector)>,
}

impl Expression {
    /// Removes a vector's term, and returns its coefficient.
    pub(super) fn take(&mut self, vector: Vector) -> Option<f64> {
        let at = self.terms.iter().position(|term| term.1 == vector);
        at.map(|at| self.terms.remove(at).0)
    }
}

impl From<Vector> for Expression {
    fn from(vector: Vector) -> Self {
        Self { terms: vec![(1.0, vector)], product: None }
    }
}

impl Mul<Vector> for SparseMatrix {
    type Output = Expression;

    fn mul(self, input: Vector) -> Expression {
        Expression { terms: Vec::new(), product: Some((1.0, self, input)) }
    }
}

impl Mul<Expression> for f64 {
    type Output = Expression;

    fn mul(self, mut sum: Expression) -> Expression {
        sum.terms.iter_mut().for_each(|term| term.0 *= self);
        sum.product.iter_mut().for_each(|product| product.0 *= self);
        sum
    }
}

impl Mul<Vector> for f64 {
    type Output = Expression;

    fn mul(self, vector: Vector) -> Expression {
        self * Expression::from(vector)
    }
}

impl<Right: Into<Expression>> Add<Right> for Expression {
    type Output = Self;

    fn add(mut self, right: Right) -> Self {
        let right: Self = right.into();
        for (factor, vector) in right.terms {
            match self.terms.iter_mut().find(|term| term.1 == vector) {
                Some(term) => term.0 += factor,
                None => self.terms.push((factor, vector)),
            }
        }
        debug_assert!(self.product.is_none() || right.product.is_none());
        self.product = self.product.or(right.product);
        self
    }
}

impl<Right: Into<Expression>> Sub<Right> for Expression {
    type Output = Self;

    fn sub(self, right: Right) -> Self {
        self.add((-1.0).mul(right.into()))
    }
}

impl<Right: Into<Expression>> Add<Right> for Vector {
    type Output = Expression;

    fn add(self, right: Right) -> Expression {
        Expression::from(self) + right
    }
}

impl<Right: Into<Expression>> Sub<Right> for Vector {
    type Output = Expression;

    fn sub(self, right: Right) -> Expression {
        Expression::from(self) - right
    }
}

/// A second result of an assignment, at no extra pass:
/// `out ← new · (the result) + old · (what it replaces) + own · out`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Also {
    pub(super) out: Vector,
    pub(super) weights: [f64; 3],
}

impl Also {
    /// `out` gets the value that is replaced.
    pub fn keep_old(out: Vector) -> Option<Self> {
        Some(Self { out, weights: [0.0, 1.0, 0.0] })
    }

    /// `out ← new + momentum · (new − old)`.
    pub fn extrapolate(out: Vector, momentum: f64) -> Option<Self> {
        Some(Self { out, weights: [1.0 + momentum, -momentum, 0.0] })
    }

    /// `out ← (1 − share) · out + share · new`.
    pub fn blend(out: Vector, share: f64) -> Option<Self> {
        Some(Self { out, weights: [share, 0.0, 1.0 - share] })
    }
}

/// The two factors of an inner product.
pub(crate) type InnerProduct = (Expression, Expression);

pub(crate) fn inner(left: impl Into<Expression>, right: impl Into<Expression>) -> InnerProduct {
    (left.into(), right.into())
}

pub(crate) fn squared(vector: impl Into<Expression>) -> InnerProduct {
    let vector = vector.into();
    (vector.clone(), vector)
}
