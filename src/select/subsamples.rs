//! Random halves of the rows, in complementary pairs, and what can be selected on them.

use std::collections::BTreeMap;

use super::adaptive::adapted;
use super::folds::{Folds, MAX_REPEATS};
use super::lambdas::{Grid, Lambdas};
use super::path::null_paths;
use super::support::Support;
use crate::error::{Result, ensure};
use crate::parameter::{LAMBDAS, MAX_SELECTED};
use crate::problem::Problem;
use crate::problem::lower::{Style, lower};
use crate::problem::stages::Stages;
use crate::solve::settings::Call;

pub(crate) const DEFAULT_CUTOFF: f64 = 0.8;
/// On half the rows, noise is √2 times as large. So their grid begins this many times above λ_max.
const HEADROOM: f64 = 2.0;

/// Random halves of the rows, for [stability selection](crate::Solver::stability) and
/// [p-values](crate::Solver::significance).
#[derive(Clone, Debug)]
#[must_use]
pub struct Subsamples {
    pub(super) count: usize,
    pub(super) seed: u64,
    pub(super) groups: Option<Vec<usize>>,
    pub(super) max_selected: Option<usize>,
    pub(super) cutoff: f64,
}

/// What a selection is counted in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Unit {
    /// Groups, if the problem has any.
    Group,
    /// Otherwise features, if a penalty holds some at zero.
    Feature,
    /// Otherwise edges whose ends are not fused.
    Edge,
}

/// Writes `group`, `feature` or `edge`.
impl std::fmt::Display for Unit {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Group => "group",
            Self::Feature => "feature",
            Self::Edge => "edge",
        })
    }
}

impl Subsamples {
    /// So many halves, stratified by class or by event. The second of each two has the rows that the first lacks.
    pub fn random(count: usize, seed: u64) -> Self {
        Self { count, seed, groups: None, max_selected: None, cutoff: DEFAULT_CUTOFF }
    }

    /// One label per row, such as its patient. Rows with the same label stay in one half.
    pub fn by(self, labels: impl IntoIterator<Item = usize>) -> Self {
        Self { groups: Some(labels.into_iter().collect()), ..self }
    }

    /// The most [units](Unit) that one half may select. For stability, the default is the most at which one false
    /// selection is expected. For p-values, it is as many as the other half can test.
    pub fn max_selected(self, count: usize) -> Self {
        Self { max_selected: Some(count), ..self }
    }

    /// For stability, the share of the halves that must select a unit. The default is 0.8.
    pub fn cutoff(self, cutoff: f64) -> Self {
        Self { cutoff, ..self }
    }

    /// `name` is what the user calls the count.
    pub(super) fn folds(&self, name: &str) -> Result<Folds> {
        let (count, most) = (self.count, 2 * MAX_REPEATS);
        ensure!((1..=most).contains(&count), "{name} is {count}; it must be from 1 to {most}");
        ensure!(self.max_selected != Some(0), "{MAX_SELECTED} is 0; it must be at least 1");
        Ok(Folds::within(2, self.seed, self.groups.as_deref()).repeats(count.div_ceil(2)))
    }

    /// The weights of each half, in pairs.
    pub(super) fn halves(&self, folds: &Folds, problem: &Problem<'_>) -> Result<Vec<Vec<f64>>> {
        ensure!(problem.rows() > 1, "one sample cannot be halved");
        let assignment = folds
            .assign(problem)
            .map_err(|error| error.within("the rows cannot be halved: as two folds"))?;
        Ok((0..assignment.count).map(|half| assignment.split(problem, half).training).collect())
    }

    /// The problem on each of these halves, and a falling grid for them all.
    pub(super) fn prepare<'a>(
        &self,
        call: &Call<'_>,
        problem: &Problem<'a>,
        halves: &[Vec<f64>],
        lambdas: &Lambdas,
    ) -> Result<(Vec<Problem<'a>>, Vec<f64>)> {
        // A refit selects nothing new.
        let problem =
            Problem { stages: Stages { relaxed: 1.0, ..problem.stages }, ..problem.clone() };
        let mut grid = match lambdas.0 {
            Grid::Given(ref values) => {
                values.iter().copied().filter(|&value| value > 0.0).collect()
            }
            Grid::Geometric(..) => {
                let whole = adapted(call, std::slice::from_ref(&problem), self.groups.as_deref())?;
                let mut grid = lambdas
                    .below(null_paths(call, &whole)?[0].fits[0].lambda().max(f64::MIN_POSITIVE));
                let (top, count) = (grid[0], grid.len());
                let above = grid[1..]
                    .iter()
                    .map(|lambda| top * (top / lambda))
                    .take_while(|&lambda| lambda <= HEADROOM * top);
                let above = Vec::from_iter(above);
                grid.extend(if above.is_empty() && count > 1 {
                    vec![HEADROOM * top]
                } else {
                    above
                });
                grid
            }
        };
        ensure!(
            !grid.is_empty(),
            "{LAMBDAS} needs a value above 0, since nothing is selected without a penalty"
        );
        grid.sort_by(|a: &f64, b| b.total_cmp(a));
        grid.dedup();
        // Doubled, so that a summed loss keeps its size.
        let each = halves
            .iter()
            .map(|half| problem.with_weights(half.iter().map(|weight| 2.0 * weight).collect()));
        Ok((adapted(call, &Vec::from_iter(each), self.groups.as_deref())?.into_owned(), grid))
    }
}

/// The features, groups and edges of a problem.
pub(super) struct Selectable {
    pub unit: Unit,
    /// Per column, whether a penalty can hold it at zero.
    pub can_vanish: Vec<bool>,
    pub groups: Vec<(String, Vec<usize>)>,
    /// Ascending, and for each norm its place among them, if it is one.
    pub edges: Vec<(usize, usize)>,
    edge_of_norm: Vec<Option<u32>>,
}

impl Selectable {
    /// `None` if it has none that a penalty selects.
    pub fn new(problem: &Problem<'_>, style: Style) -> Result<Option<Self>> {
        let (form, mut can_vanish) = (lower(problem, style, true)?, vec![true; problem.columns()]);
        let (column, held) = (form.column_of_variables(), form.sparsifiable());
        for (&j, _) in column
            .iter()
            .zip(&held)
            .filter(|(j, held)| !**held && (**j as usize) < problem.columns())
        {
            can_vanish[j as usize] = false;
        }
        let weighted: Vec<_> = problem.weighted_penalties().collect();
        let groups = problem.groups();
        let ends = form.edges();
        let mut places = BTreeMap::from_iter(ends.iter().flatten().map(|&edge| (edge, 0)));
        places.values_mut().zip(0..).for_each(|(place, at)| *place = at);
        let unit = match () {
            () if groups.iter().any(|group| weighted[group.0].weight > 0.0) => Unit::Group,
            () if held.contains(&true) => Unit::Feature,
            () if !places.is_empty() => Unit::Edge,
            () => return Ok(None),
        };
        Ok(Some(Self {
            unit,
            can_vanish,
            groups: groups.into_iter().map(|(_, name, members)| (name.into(), members)).collect(),
            edge_of_norm: ends.iter().map(|edge| edge.map(|edge| places[&edge])).collect(),
            edges: places.into_keys().collect(),
        }))
    }

    /// How many units there are.
    pub fn count(&self) -> usize {
        match self.unit {
            Unit::Group => self.groups.len(),
            Unit::Feature => self.can_vanish.iter().filter(|&&can| can).count(),
            Unit::Edge => self.edges.len(),
        }
    }

    /// The edges that are not fused for some response.
    pub fn edges_of(&self, support: &Support) -> Vec<u32> {
        let mut edges =
            Vec::from_iter(support.norms.iter().filter_map(|norm| self.edge_of_norm[norm.0]));
        edges.sort_unstable();
        edges.dedup();
        edges
    }

    pub fn units_of(&self, support: &Support) -> Vec<u32> {
        match self.unit {
            Unit::Group => support.groups.clone(),
            Unit::Feature => {
                support.features.iter().copied().filter(|&j| self.can_vanish[j as usize]).collect()
            }
            Unit::Edge => self.edges_of(support),
        }
    }
}
