//! A fit's coefficients as a paper reports them.

use std::collections::HashMap;

use crate::problem::Problem;
use crate::solve::fit::Fit;
use crate::vector::nonzeros;

/// A coefficient that is not zero.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Effect {
    /// Its column, from 0.
    pub feature: usize,
    /// Its response or class, from 0.
    pub response: usize,
    /// For one unit of the feature.
    pub coefficient: f64,
    /// For one standard deviation of it, among the rows of the fit. A signal has none.
    pub standardized: Option<f64>,
    /// The odds, rate or hazard ratio for one unit and for one deviation, under the logistic, Poisson or Cox loss.
    pub ratios: Option<[f64; 2]>,
    /// The names of the groups that have the feature, and of those among them that the fit kept.
    pub groups: Vec<String>,
    /// Largest first.
    pub active_groups: Vec<String>,
}

impl Fit {
    /// The coefficient at this place, times its column's deviation.
    pub(crate) fn standardized(&self, at: usize) -> Option<f64> {
        let deviations = &self.answer.deviations;
        Some(self.coefficients()[at] * deviations[at.checked_rem(deviations.len())?])
    }

    /// Those of a fit of `problem`, largest first by their standardised size. They are shrunk unless it is
    /// [relaxed](crate::ProblemBuilder::relaxed).
    pub fn effects(&self, problem: &Problem<'_>) -> Vec<Effect> {
        let (p, groups) = (self.coefficients().len() / self.intercepts().len(), problem.groups());
        let has_ratio = problem.loss.ratio_name().is_some();
        let mut holders = HashMap::<usize, Vec<usize>>::new();
        groups.iter().enumerate().for_each(|(at, group)| {
            group.2.iter().for_each(|&j| holders.entry(j).or_default().push(at))
        });

        let ranks = HashMap::<usize, usize>::from_iter(
            self.active_groups().iter().map(|own| own.place_among(&groups)).zip(0..),
        );
        let effect = |at: u32| {
            let (at, names) = (at as usize, |places: &[usize]| {
                places.iter().map(|&at| groups[at].1.into()).collect()
            });
            let (coefficient, standardized) = (self.coefficients()[at], self.standardized(at));
            let all = holders.get(&(at % p)).map_or(&[][..], Vec::as_slice);
            let mut active =
                Vec::from_iter(all.iter().copied().filter(|group| ranks.contains_key(group)));
            active.sort_by_key(|group| ranks[group]);
            let ratios =
                standardized.filter(|_| has_ratio).map(|own| [coefficient.exp(), own.exp()]);
            Effect {
                feature: at % p,
                response: at / p,
                coefficient,
                standardized,
                ratios,
                groups: names(all),
                active_groups: names(&active),
            }
        };
        let mut effects = Vec::from_iter(nonzeros(self.coefficients()).into_iter().map(effect));
        let size = |own: &Effect| own.standardized.unwrap_or(own.coefficient).abs();
        effects.sort_by(|a, b| size(b).total_cmp(&size(a)));
        effects
    }
}
