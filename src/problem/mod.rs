//! What a user asks for, and its lowering to f, g, K and h.

pub(crate) mod columns;
pub(crate) mod differences;
pub(crate) mod expansion;
pub(crate) mod form;
pub(crate) mod linear;
pub(crate) mod loss;
pub(crate) mod lower;
pub(crate) mod matrix;
pub(crate) mod penalty;
pub(crate) mod scalar;
pub(crate) mod scaling;
pub(crate) mod signal;
pub(crate) mod structure;

use std::sync::Arc;

use crate::error::{Result, check_weight, ensure};
use crate::sparse::MAX_INDEX;
use loss::{Loss, LossScale};
use matrix::{Design, Matrix};
use penalty::term::Penalty;

/// Data, a loss and penalties: everything about a fit but λ.
///
/// The objective is `loss(y, Xβ + intercept) + λ Σ weight · penalty(β) + ridge / 2 · ‖β‖²`.
/// A problem borrows X, and its clones share it.
#[derive(Clone, Debug)]
pub struct Problem<'a> {
    /// `None` for a signal, whose X is the identity.
    pub(crate) x: Option<Arc<Matrix<'a>>>,
    pub(crate) y: Vec<f64>,
    pub(crate) weights: Vec<f64>,
    pub(crate) loss: Loss,
    pub(crate) loss_scale: LossScale,
    pub(crate) penalties: Vec<Penalty>,
    pub(crate) ridge: f64,
    pub(crate) lower: f64,
    pub(crate) upper: f64,
    pub(crate) intercept: bool,
    pub(crate) standardize: bool,
    /// For a classifier, the values of y that became −1 and +1.
    pub(crate) classes: Option<[f64; 2]>,
    pub(crate) warnings: Vec<String>,
}

impl<'a> Problem<'a> {
    /// Starts a problem with the squared loss, an intercept and no penalty.
    pub fn builder<'y>(
        x: impl Into<Design<'a>>,
        y: impl IntoIterator<Item = &'y f64>,
    ) -> ProblemBuilder<'a> {
        Self::start(Some(Arc::new(x.into().0)), y.into_iter().copied().collect())
    }

    fn start(x: Option<Arc<Matrix<'a>>>, y: Vec<f64>) -> ProblemBuilder<'a> {
        ProblemBuilder(Self {
            x,
            weights: vec![1.0; y.len()],
            y,
            loss: Loss::Squared,
            loss_scale: LossScale::Mean,
            penalties: Vec::new(),
            ridge: 0.0,
            lower: f64::NEG_INFINITY,
            upper: f64::INFINITY,
            intercept: true,
            standardize: false,
            classes: None,
            warnings: Vec::new(),
        })
    }

    /// Starts a denoising problem: X is the identity and there is no intercept.
    pub fn signal<'y>(y: impl IntoIterator<Item = &'y f64>) -> ProblemBuilder<'a> {
        Self::start(None, y.into_iter().copied().collect()).intercept(false)
    }

    /// The number of samples.
    pub fn rows(&self) -> usize {
        self.x.as_ref().map_or(self.y.len(), |x| x.rows)
    }

    /// The number of features.
    pub fn columns(&self) -> usize {
        self.x.as_ref().map_or(self.y.len(), |x| x.columns)
    }

    /// The entries that X stores.
    pub(crate) fn entries(&self) -> usize {
        self.x.as_ref().map_or(self.y.len(), |x| x.entries())
    }

    /// X, which for a signal is built at each call.
    pub(crate) fn design(&self) -> Arc<Matrix<'a>> {
        self.x.clone().unwrap_or_else(|| Arc::new(Matrix::identity(self.y.len())))
    }

    /// What was repaired on the way in, such as repeated edges.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    fn check_samples(&self) -> Result<()> {
        let (n, p) = (self.rows(), self.columns());
        ensure!(n > 0 && p > 0, "X is empty: it has {n} rows and {p} columns");
        ensure!(n.max(p) < MAX_INDEX, "X is {n} × {p}; each side must be under {MAX_INDEX}");
        ensure!(self.y.len() == n, "X has {n} rows but y has {} values", self.y.len());
        let count = self.weights.len();
        ensure!(count == n, "X has {n} rows but there are {count} sample weights");
        for (i, (y, w)) in self.y.iter().zip(&self.weights).enumerate() {
            ensure!(y.abs() < 1e150, "y is {y:e} in row {} (counting from 1)", i + 1);
            check_weight(*w, format_args!("the sample weight in row {}", i + 1))?;
        }
        ensure!(self.weights.iter().any(|&w| w > 0.0), "every sample weight is zero");
        Ok(())
    }

    fn check_options(&self) -> Result<()> {
        self.loss.function().check()?;
        check_weight(self.ridge, format_args!("the ridge"))?;
        let (lower, upper) = (self.lower, self.upper);
        ensure!(
            lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY,
            "no coefficient lies between the lower bound {lower} and the upper bound {upper}"
        );
        ensure!(self.x.is_some() || !self.intercept, "a signal without X has no intercept");
        ensure!(self.x.is_some() || !self.standardize, "there is no X to standardize");
        Ok(())
    }

    fn encode_classes(&mut self) -> Result<()> {
        let low = self.y.iter().copied().fold(f64::INFINITY, f64::min);
        let high = self.y.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        ensure!(low < high, "the {} loss needs two classes, but y is always {low}", self.loss);
        for (i, y) in self.y.iter_mut().enumerate() {
            ensure!(
                *y == low || *y == high,
                "the {} loss needs two classes, but y has {low}, {high} and, in row {}, {y}",
                self.loss,
                i + 1
            );
            *y = if *y == high { 1.0 } else { -1.0 };
        }
        self.classes = Some([low, high]);
        Ok(())
    }
}

/// Collects the parts of a [`Problem`]; [`build`](Self::build) checks them.
#[derive(Clone, Debug)]
#[must_use]
pub struct ProblemBuilder<'a>(Problem<'a>);

impl<'a> ProblemBuilder<'a> {
    /// Sets the loss. For a classifier y holds any two numbers, and the larger is the positive class.
    pub fn loss(mut self, loss: Loss) -> Self {
        self.0.loss = loss;
        self
    }

    /// Chooses between the weighted mean of the losses (the default) and their sum.
    pub fn loss_scale(mut self, scale: LossScale) -> Self {
        self.0.loss_scale = scale;
        self
    }

    /// Sets one weight per sample.
    pub fn weights<'w>(mut self, weights: impl IntoIterator<Item = &'w f64>) -> Self {
        self.0.weights = weights.into_iter().copied().collect();
        self
    }

    /// Adds a penalty to those already given.
    pub fn penalty(mut self, penalty: Penalty) -> Self {
        self.0.penalties.push(penalty);
        self
    }

    /// Adds `ridge / 2 · ‖β‖²`, which λ does not scale.
    pub fn ridge(mut self, ridge: f64) -> Self {
        self.0.ridge = ridge;
        self
    }

    /// Bounds every coefficient from below, on the data's own scale.
    pub fn lower(mut self, lower: f64) -> Self {
        self.0.lower = lower;
        self
    }

    /// Raises the lower bound to 0, if it is below that.
    pub fn nonnegative(mut self) -> Self {
        if self.0.lower < 0.0 {
            self.0.lower = 0.0;
        }
        self
    }

    /// Bounds every coefficient from above, on the data's own scale.
    pub fn upper(mut self, upper: f64) -> Self {
        self.0.upper = upper;
        self
    }

    /// Whether to fit an unpenalised intercept.
    pub fn intercept(mut self, intercept: bool) -> Self {
        self.0.intercept = intercept;
        self
    }

    /// Whether penalties and ridge apply to each coefficient times its column's standard deviation.
    pub fn standardize(mut self, standardize: bool) -> Self {
        self.0.standardize = standardize;
        self
    }

    /// Checks each part. A fit checks the values of X, which it reads anyway, and whether the
    /// penalties and bounds can go together.
    pub fn build(self) -> Result<Problem<'a>> {
        let mut problem = self.0;
        problem.check_samples()?;
        problem.check_options()?;
        if problem.loss.is_classifier() {
            problem.encode_classes()?;
        }
        for penalty in &problem.penalties {
            penalty.check(problem.columns(), &mut problem.warnings)?;
        }
        Ok(problem)
    }
}
