//! Options that take lists, and the problems that their combinations make.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::error::{Result, check_weight, ensure};
use crate::problem::Problem;

/// One value of an option, or several for cross-validation to choose among.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged, expecting = "it must be a number, or a list of numbers")]
pub enum Values {
    /// Written as a number.
    One(f64),
    /// Written as a list.
    Several(Vec<f64>),
}

impl FromStr for Values {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let all: Result<Vec<_>, _> = text.split(',').map(|one| one.trim().parse()).collect();
        all.map(|all| if all.len() == 1 { Self::One(all[0]) } else { Self::Several(all) })
            .map_err(|_| "write a number, or for cv several with commas between them")
    }
}

impl Values {
    pub(super) fn all(&self) -> &[f64] {
        match self {
            Self::One(value) => std::slice::from_ref(value),
            Self::Several(all) => all,
        }
    }

    /// An empty list is refused when it is [added](Candidates::add).
    pub(super) fn first(&self) -> f64 {
        self.all().first().copied().unwrap_or(1.0)
    }
}

#[derive(Clone, Copy)]
pub(super) enum Setting {
    L1Ratio,
    Ridge,
    Relaxed,
    ConcaveGamma,
    /// Of the penalty at this place.
    Weight(usize),
}

#[derive(Clone)]
struct List {
    name: String,
    setting: Setting,
    values: Vec<f64>,
}

/// Every combination of the options that have lists. The last varies fastest.
#[derive(Clone, Default)]
pub(crate) struct Candidates(Vec<List>);

impl Setting {
    fn apply(self, problem: &mut Problem<'_>, value: f64) {
        match self {
            Self::L1Ratio => problem.l1_ratio = value,
            Self::Ridge => problem.ridge = value,
            Self::Relaxed => problem.stages.relaxed = value,
            Self::ConcaveGamma => {
                problem.stages.concave = problem.stages.concave.map(|own| own.with_gamma(value))
            }
            Self::Weight(at) => problem.penalties[at].weight = value,
        }
    }
}

impl Candidates {
    /// Adds an option of `problem`, if it has a list. Each is checked.
    pub(super) fn add(
        &mut self,
        problem: &Problem<'_>,
        name: &str,
        setting: Setting,
        values: &Values,
    ) -> Result<()> {
        let Values::Several(values) = values else { return Ok(()) };
        ensure!(!values.is_empty(), "the list for {name} is empty");
        let mut own = problem.clone();
        for (at, &value) in values.iter().enumerate() {
            ensure!(!values[..at].contains(&value), "the list for {name} has {value} twice");
            setting.apply(&mut own, value);
            own.check_options()?;
            check_weight(value, format_args!("a value of {name}"))?;
        }
        let copies = self.0.iter().filter(|list| list.name.starts_with(name)).count();
        let name = if copies > 0 { format!("{name}_{}", copies + 1) } else { name.into() };
        self.0.push(List { name, setting, values: values.clone() });
        Ok(())
    }

    pub fn has_lists(&self) -> bool {
        !self.0.is_empty()
    }

    pub fn count(&self) -> usize {
        self.0.iter().fold(1, |count, list| count.saturating_mul(list.values.len()))
    }

    /// The name and value of each such option in one candidate.
    pub fn values(&self, mut candidate: usize) -> Vec<(&str, f64)> {
        let mut values =
            Vec::from_iter(self.0.iter().rev().map(|List { name, values, .. }| {
                let own = values[candidate % values.len()];
                candidate /= values.len();
                (name.as_str(), own)
            }));
        values.reverse();
        values
    }

    /// The same in words.
    pub fn describe(&self, candidate: usize) -> String {
        Vec::from_iter(self.values(candidate).iter().map(|(name, value)| format!("{name} {value}")))
            .join(", ")
    }

    pub(super) fn problem<'a>(&self, mut problem: Problem<'a>, candidate: usize) -> Problem<'a> {
        self.0
            .iter()
            .zip(self.values(candidate))
            .for_each(|(list, (_, value))| list.setting.apply(&mut problem, value));
        problem
    }
}
