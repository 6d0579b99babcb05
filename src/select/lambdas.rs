//! The grid of a path.

use crate::error::{Result, check_weight, ensure};
use crate::parameter::{LAMBDA_MIN_RATIO, LAMBDAS};

const MAX_LAMBDAS: usize = 100_000;
pub(crate) const DEFAULT_LAMBDAS: usize = 100;
pub(crate) const DEFAULT_MIN_RATIO: f64 = 0.01;

/// The grid of a path. The default is 100 values from λ_max down to a hundredth of it.
#[derive(Clone, Debug)]
pub struct Lambdas(pub(super) Grid);

#[derive(Clone, Debug)]
pub(super) enum Grid {
    Geometric(usize, f64),
    Given(Vec<f64>),
}

impl Default for Lambdas {
    fn default() -> Self {
        Self::geometric(DEFAULT_LAMBDAS, DEFAULT_MIN_RATIO)
    }
}

impl Lambdas {
    /// `count` values in equal ratios from λ_max down to `min_ratio` times it.
    pub fn geometric(count: usize, min_ratio: f64) -> Self {
        Self(Grid::Geometric(count, min_ratio))
    }

    /// These values. They are fitted from the largest down, and returned in the order given.
    pub fn values(values: impl IntoIterator<Item = f64>) -> Self {
        Self(Grid::Given(values.into_iter().collect()))
    }

    pub(super) fn count(&self) -> usize {
        match &self.0 {
            Grid::Geometric(count, _) => *count,
            Grid::Given(values) => values.len(),
        }
    }

    /// Its values in the order given, with this λ_max.
    pub(super) fn below(&self, top: f64) -> Vec<f64> {
        match self.0 {
            Grid::Given(ref values) => values.clone(),
            Grid::Geometric(count, ratio) => {
                let steps = (count - 1).max(1) as f64;
                (0..count).map(|k| top * ratio.powf(k as f64 / steps)).collect()
            }
        }
    }

    /// The parameter that sets its smallest λ.
    pub(super) fn lower_end(&self) -> &'static str {
        match self.0 {
            Grid::Geometric(..) => LAMBDA_MIN_RATIO,
            Grid::Given(_) => LAMBDAS,
        }
    }

    pub(super) fn check(&self) -> Result<()> {
        match &self.0 {
            Grid::Geometric(_, ratio) => {
                ensure!(
                    *ratio > 0.0 && *ratio <= 1.0,
                    "{LAMBDA_MIN_RATIO} is {ratio}; it must be above 0 and at most 1"
                );
            }
            Grid::Given(values) => {
                values.iter().try_for_each(|&value| {
                    check_weight(value, format_args!("a value of {LAMBDAS}"))
                })?;
            }
        }
        let count = self.count();
        ensure!(
            (1..=MAX_LAMBDAS).contains(&count),
            "a path has 1 to {MAX_LAMBDAS} lambdas, not {count}"
        );
        Ok(())
    }
}

/// The indices of `values` from the largest down: those above 0, and then the zeros. Without
/// penalties a problem has another form, and another proof.
pub(super) fn descending(values: &[f64]) -> (Vec<usize>, Vec<usize>) {
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&a, &b| values[b].total_cmp(&values[a]));
    order.into_iter().partition(|&at| values[at] > 0.0)
}
