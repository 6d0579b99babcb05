//! What becomes of missing values. Until that is done, they are NaN.

use crate::io::input::number;
use crate::parameter::{MISSING, MISSING_MARKS};

/// What a [`Reader`](crate::io::Reader) does with missing values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Missing {
    /// Refuses them.
    #[default]
    Error,
    /// Leaves out their rows. A signal keeps the node, with weight 0.
    Drop,
    /// Fills in the mean of their column, in X or in a signal. Other missing values are treated as by `Drop`.
    Mean,
}

/// Follows the other remedies in an error.
pub fn remedy(applies: bool) -> String {
    if applies { format!(", or set {MISSING} to drop or mean") } else { String::new() }
}

pub fn is_allowed(choice: Option<Missing>) -> bool {
    matches!(choice, Some(Missing::Drop | Missing::Mean))
}

/// With the remedy, if the file has that choice.
pub fn why_not_a_number(cell: &str, choice: Option<Missing>) -> String {
    let mark = (choice.is_some() && number::is_word(cell))
        .then(|| format!(", or if it means missing name it in {MISSING_MARKS}"));
    number::why_not_a_number(cell)
        + &remedy(choice.is_some() && number::is_placeholder(cell))
        + &mark.unwrap_or_default()
}

/// The mean of the values that are there, or NaN if none is.
pub fn mean(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let present = values.filter(|value| !value.is_nan());
    let count = present.clone().count() as f64;
    present.map(|value| value / count).reduce(|a, b| a + b).unwrap_or(f64::NAN)
}
