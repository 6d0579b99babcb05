//! The lasso.

use super::stack::Stack;
use super::term::{Penalty, Term};
use crate::error::{Result, check_weight, ensure};

#[derive(Debug)]
struct L1(Option<Vec<f64>>);

impl Penalty {
    /// Σ |βⱼ|.
    pub fn l1() -> Self {
        Self::new(L1(None))
    }

    /// Σ wⱼ |βⱼ|, with one weight per feature. Weight 0 leaves a feature out.
    pub fn weighted_l1(weights: impl IntoIterator<Item = f64>) -> Self {
        Self::new(L1(Some(weights.into_iter().collect())))
    }
}

impl Term for L1 {
    fn describe(&self) -> (&'static str, String) {
        ("l1", if self.0.is_some() { "with feature weights" } else { "" }.into())
    }

    fn check(&self, columns: usize, _: &mut Vec<String>) -> Result<()> {
        let Some(weights) = &self.0 else { return Ok(()) };
        let count = weights.len();
        ensure!(count == columns, "X has {columns} columns but there are {count} feature weights");
        let check = |(j, &weight)| check_weight(weight, format_args!("the weight of feature {j}"));
        weights.iter().enumerate().try_for_each(check)
    }

    fn lower(&self, weight: f64, stack: &mut Stack) {
        for (j, l1) in stack.l1.iter_mut().enumerate() {
            *l1 += weight * self.0.as_ref().map_or(1.0, |weights| weights[j]);
        }
    }
}
