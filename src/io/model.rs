//! The model file: versioned JSON that restores every coefficient bit for bit.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::dataset::Dataset;
use super::matching::lookup::Lookup;
use super::message::count;
use super::write::write_atomically;
use crate::error::{Error, Result, ensure};
use crate::problem::Problem;
use crate::problem::loss::{Loss, LossScale};
use crate::problem::matrix::Design;
use crate::select::path::FitPath;
use crate::select::predict::checked;
use crate::solve::fit::Fit;
use crate::solve::warm::WarmStart;

const FORMAT: &str = "proxsplit-model";
const VERSION: u64 = 1;

/// A fit with all that prediction needs, which can be saved and loaded.
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Model(Contents);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Contents {
    format: String,
    format_version: u64,
    loss: String,
    /// Huber's δ, or the quantile.
    loss_parameter: Option<f64>,
    loss_scale: String,
    penalties: Vec<Term>,
    ridge: f64,
    lower: Option<f64>,
    upper: Option<f64>,
    standardize: bool,
    fit_intercept: bool,
    /// The negative class, then the positive one.
    labels: Option<[String; 2]>,
    features: Vec<String>,
    named_features: bool,
    #[serde(flatten)]
    chosen: Solution,
    path: Vec<Solution>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Term {
    name: String,
    weight: f64,
    detail: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Solution {
    lambda: f64,
    status: String,
    objective: Option<f64>,
    gap: Option<f64>,
    intercept: f64,
    coefficients: Vec<f64>,
}

/// What every version of the file begins with.
#[derive(Deserialize)]
struct Header {
    format: String,
    format_version: u64,
}

/// JSON has no infinities.
fn finite(value: f64) -> Option<f64> {
    value.is_finite().then_some(value)
}

impl From<&Fit> for Solution {
    fn from(fit: &Fit) -> Self {
        Self {
            lambda: fit.lambda(),
            status: fit.status().to_string(),
            objective: finite(fit.objective()),
            gap: fit.gap().and_then(finite),
            intercept: fit.intercept(),
            coefficients: fit.coefficients().to_vec(),
        }
    }
}

impl Contents {
    fn loss(&self) -> Option<Loss> {
        let is_stored = |loss: &Loss| {
            let properties = loss.properties();
            properties.name == self.loss
                && (properties.parameter.is_none() || self.loss_parameter.is_some())
        };
        Loss::all(self.loss_parameter.unwrap_or_default()).into_iter().find(is_stored)
    }

    fn check(&self) -> Result<(), String> {
        let features = self.features.len();
        let mut counts =
            self.path.iter().chain([&self.chosen]).map(|solution| solution.coefficients.len());
        if let Some(count) = counts.find(|&count| count != features) {
            return Err(format!("the model has {features} features but {count} coefficients"));
        }
        let name = super::message::show(&self.loss);
        match self.loss().map(|loss| (loss.is_classifier(), self.labels.is_some())) {
            None => Err(format!("the loss {name} is unknown, or lacks its parameter")),
            Some((true, false)) => Err(format!("a model of the loss {name} needs two labels")),
            Some((false, true)) => Err(format!("a model of the loss {name} has no labels")),
            Some(_) => Ok(()),
        }
    }

    fn checked(self) -> Result<Model> {
        self.check().map(|()| Model(self)).map_err(Error::input)
    }
}

impl Model {
    /// Records a fit of `problem`. Its features are called x1, x2, … until they are given names.
    pub fn new(problem: &Problem<'_>, fit: &Fit) -> Self {
        let describe = |penalty: &crate::Penalty| {
            let (name, detail) = penalty.term.describe();
            Term { name: name.into(), weight: penalty.weight, detail }
        };
        Self(Contents {
            format: FORMAT.into(),
            format_version: VERSION,
            loss: problem.loss.to_string(),
            loss_parameter: problem.loss.properties().parameter,
            loss_scale: if problem.loss_scale == LossScale::Mean { "mean" } else { "sum" }.into(),
            penalties: problem.penalties.iter().map(describe).collect(),
            ridge: problem.ridge,
            lower: finite(problem.lower),
            upper: finite(problem.upper),
            standardize: problem.standardize,
            fit_intercept: problem.intercept,
            labels: problem.classes.map(|classes| classes.map(|class| class.to_string())),
            features: (1..=problem.columns()).map(|j| format!("x{j}")).collect(),
            named_features: false,
            chosen: fit.into(),
            path: Vec::new(),
        })
    }

    /// Takes the feature names and class labels of the data that it was fitted to.
    pub fn named_after(self, data: &Dataset) -> Result<Self> {
        let labels = data.labels.clone().or(self.0.labels.clone());
        Contents {
            features: data.features().to_vec(),
            named_features: data.named,
            labels,
            ..self.0
        }
        .checked()
    }

    /// Names the features, by which prediction then finds its columns.
    pub fn with_features(self, names: &[String]) -> Result<Self> {
        Contents { features: names.to_vec(), named_features: true, ..self.0 }.checked()
    }

    /// Names the negative and the positive class.
    pub fn with_labels(self, labels: &[String]) -> Result<Self> {
        ensure!(labels.len() == 2, "a classifier has two labels, not {}", labels.len());
        Contents { labels: labels.first_chunk().cloned(), ..self.0 }.checked()
    }

    /// Also keeps the fits of a path, for [`at_lambda`](Self::at_lambda).
    pub fn with_path(self, path: &FitPath) -> Result<Self> {
        Contents { path: path.fits().iter().map(Into::into).collect(), ..self.0 }.checked()
    }

    /// The model at another λ of its path, given to within 0.1%.
    pub fn at_lambda(mut self, lambda: f64) -> Result<Self> {
        let distance = |solution: &&Solution| (solution.lambda - lambda).abs();
        let nearest = self
            .0
            .path
            .iter()
            .min_by(|a, b| distance(a).total_cmp(&distance(b)))
            .unwrap_or(&self.0.chosen);
        ensure!(
            distance(&nearest) <= 1e-3 * nearest.lambda,
            "the model has no fit at λ = {lambda}; the nearest is {}",
            nearest.lambda
        );
        self.0.chosen = nearest.clone();
        Ok(self)
    }

    /// Writes the file, or leaves an earlier one whole.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        self.0.check().map_err(Error::input)?;
        let mut text =
            serde_json::to_vec_pretty(&self.0).map_err(|error| Error::input(error.to_string()))?;
        text.push(b'\n');
        write_atomically(path.as_ref(), &text)
    }

    /// Reads a file of this or any earlier format version.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let failure = |message: String| Error::File { path: path.as_ref().into(), message };
        let text = std::fs::read_to_string(&path)
            .map_err(|error| failure(format!("cannot read the model: {error}")))?;
        let text = text.trim_start_matches('\u{feff}');
        let header: Header = serde_json::from_str(text)
            .map_err(|error| failure(format!("this is not a proxsplit model: {error}")))?;
        if header.format != FORMAT {
            return Err(failure(format!(
                "this is a {:?} file, not a proxsplit model",
                header.format
            )));
        }
        if header.format_version > VERSION {
            let version = header.format_version;
            return Err(failure(format!(
                "its format version {version} is newer than this proxsplit reads ({VERSION}); upgrade proxsplit"
            )));
        }
        if header.format_version == 0 {
            return Err(failure("the model is damaged: there is no format version 0".into()));
        }
        let contents: Contents = serde_json::from_str(text)
            .map_err(|error| failure(format!("the model is damaged: {error}")))?;
        contents.check().map_err(failure)?;
        Ok(Self(contents))
    }

    /// The λ of the fit.
    pub fn lambda(&self) -> f64 {
        self.0.chosen.lambda
    }

    /// One per feature, on the data's own scale.
    pub fn coefficients(&self) -> &[f64] {
        &self.0.chosen.coefficients
    }

    /// The intercept, or 0 if none was fitted.
    pub fn intercept(&self) -> f64 {
        self.0.chosen.intercept
    }

    /// The features' names.
    pub fn features(&self) -> &[String] {
        &self.0.features
    }

    /// Whether those names came from the user.
    pub(super) fn has_feature_names(&self) -> bool {
        self.0.named_features
    }

    /// The linear predictor for each row of `x`, whose columns are the features in order.
    pub fn predict<'a>(&self, x: impl Into<Design<'a>>) -> Result<Vec<f64>> {
        checked(x.into().0, self.coefficients(), self.intercept())
    }

    /// A start for a fit to `data`. Where both have names, the coefficients are matched by them,
    /// and the fit warns of any feature that the model lacks.
    pub fn warm_start(&self, data: &Dataset) -> WarmStart {
        if !(self.0.named_features && data.named) {
            return self.into();
        }
        let lookup = Lookup::new(self.features());
        let found: Vec<_> =
            data.features().iter().map(|name| lookup.find(name).ok().flatten()).collect();
        let coefficients = found.iter().map(|at| at.map_or(0.0, |at| self.coefficients()[at]));
        let absent = found.iter().filter(|at| at.is_none()).count();
        WarmStart {
            coefficients: coefficients.collect(),
            intercept: self.intercept(),
            warning: (absent > 0)
                .then(|| format!("the warm start lacks {}, taken as 0", count(absent, "feature"))),
        }
    }

    /// For a classifier, the negative and the positive class.
    pub fn labels(&self) -> Option<&[String]> {
        self.0.labels.as_ref().map(|labels| &labels[..])
    }

    /// For a classifier, the class that a linear predictor stands for.
    pub fn label(&self, predictor: f64) -> Option<&str> {
        self.0.labels.as_ref().map(|labels| labels[usize::from(predictor > 0.0)].as_str())
    }

    /// For the logistic loss, the probability of the positive class.
    pub fn probability(&self, predictor: f64) -> Option<f64> {
        self.0.loss()?.probability(predictor)
    }
}

impl From<&Model> for WarmStart {
    fn from(model: &Model) -> Self {
        Self::new(model.coefficients(), model.intercept())
    }
}
