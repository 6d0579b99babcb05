//! Choosing λ: paths, cross-validation and prediction.

pub(crate) mod concordance;
pub(crate) mod cv;
pub(crate) mod folds;
pub(crate) mod path;
pub(crate) mod predict;
pub(crate) mod score;
