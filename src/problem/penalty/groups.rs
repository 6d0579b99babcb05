//! Overlapping and latent groups.

use std::borrow::Cow;

use super::stack::{Sets, Stack};
use super::term::{ActiveGroup, Penalty, Term};
use crate::error::{Result, check_weight, ensure};
use crate::problem::penalty::stack::Scope;
use crate::vector::{is_zero, q_norm, which};

/// Named sets of features, which may overlap.
///
/// Also made with `into()` from a `Vec` of member lists, or of names with member lists.
#[derive(Clone, Debug)]
#[must_use]
pub struct Groups {
    sets: Vec<(String, Vec<usize>)>,
    weights: Option<Vec<f64>>,
    norm: f64,
    standardize: bool,
}

impl Groups {
    /// Takes each group's name and members. A member listed twice counts once.
    pub fn new<N: Into<String>, M: IntoIterator<Item = usize>>(
        sets: impl IntoIterator<Item = (N, M)>,
    ) -> Self {
        let sets = sets.into_iter().map(|(name, members)| {
            let mut members: Vec<usize> = members.into_iter().collect();
            members.sort_unstable();
            members.dedup();
            (name.into(), members)
        });
        Self { sets: sets.collect(), weights: None, norm: 2.0, standardize: false }
    }

    /// Sets the q of ‖β_g‖_q: above 1, or infinity. The default is 2.
    pub fn norm(mut self, q: f64) -> Self {
        self.norm = q;
        self
    }

    /// Sets one weight per group, in place of the square root of its size. 0 means unpenalised.
    pub fn weights(mut self, weights: impl IntoIterator<Item = f64>) -> Self {
        self.weights = Some(weights.into_iter().collect());
        self
    }

    /// Whether a group costs its weight times the weighted population standard deviation of X_g β_g,
    /// as in grpreg. The fit then does not depend on how a group's columns are coded. It needs q = 2.
    pub fn standardize(mut self, standardize: bool) -> Self {
        self.standardize = standardize;
        self
    }

    /// Each group's penalised members, and its weight.
    fn weighted(&self, scope: Scope<'_>) -> impl Iterator<Item = (Cow<'_, [usize]>, f64)> {
        self.sets.iter().enumerate().map(move |(g, (_, all))| {
            let members: Cow<'_, [usize]> = match scope.unpenalised {
                [] => all.into(),
                _ => all.iter().copied().filter(|&j| scope.is_penalised(j)).collect(),
            };
            let weight = self.weights.as_ref().map_or((members.len() as f64).sqrt(), |w| w[g]);
            (members, weight)
        })
    }

    /// The columns in no group, unless a penalised one is in two.
    fn complement(&self, scope: Scope<'_>) -> Option<Vec<usize>> {
        let mut is_taken = vec![false; scope.columns];
        let mut take = |&j: &usize| !std::mem::replace(&mut is_taken[j], true);
        let are_disjoint = self.weighted(scope).all(|(members, _)| members.iter().all(&mut take));
        are_disjoint.then(|| (0..scope.columns).filter(|&j| !is_taken[j]).collect())
    }
}

impl From<Vec<Vec<usize>>> for Groups {
    fn from(sets: Vec<Vec<usize>>) -> Self {
        Self::new(sets.into_iter().enumerate().map(|(g, set)| (format!("group{}", g + 1), set)))
    }
}

impl<N: Into<String>> From<Vec<(N, Vec<usize>)>> for Groups {
    fn from(sets: Vec<(N, Vec<usize>)>) -> Self {
        Self::new(sets)
    }
}

#[derive(Debug)]
struct GroupTerm {
    groups: Groups,
    latent: bool,
}

impl Penalty {
    /// Σ w_g ‖β_g‖. A feature is zero as soon as one of its groups is.
    pub fn groups(groups: impl Into<Groups>) -> Self {
        Self::new(GroupTerm { groups: groups.into(), latent: false })
    }

    /// The least Σ w_g ‖v_g‖ over parts v_g, each within its group, that sum to β.
    /// A feature is kept as soon as one of its groups is, and is 0 if it is in none.
    pub fn latent_groups(groups: impl Into<Groups>) -> Self {
        Self::new(GroupTerm { groups: groups.into(), latent: true })
    }
}

impl Term for GroupTerm {
    fn describe(&self) -> (&'static str, String) {
        let Groups { sets, norm, standardize, .. } = &self.groups;
        let detail = format!("{} groups, norm {norm}", sets.len())
            + if *standardize { ", standardised" } else { "" };
        (if self.latent { "latent-groups" } else { "groups" }, detail)
    }

    fn check(&self, scope: Scope<'_>, warnings: &mut Vec<String>) -> Result<()> {
        let (Groups { sets, weights, norm, standardize }, columns) = (&self.groups, scope.columns);
        ensure!(!standardize || scope.has_x, "there is no X to standardize the groups by");
        ensure!(
            !standardize || *norm == 2.0,
            "standardised groups need the group norm 2, not {norm}"
        );
        ensure!(*norm > 1.0, "the group norm is {norm}; it must be above 1, or infinite");
        let count = weights.as_ref().map_or(sets.len(), Vec::len);
        ensure!(count == sets.len(), "there are {} groups but {count} group weights", sets.len());
        for ((name, _), (members, weight)) in sets.iter().zip(self.groups.weighted(scope)) {
            check_weight(weight, format_args!("the weight of group {name:?}"))?;
            let last = members.last().copied().unwrap_or(0);
            ensure!(
                last < columns,
                "group {name:?} has feature {last}, but X has {columns} columns"
            );
        }
        if self.latent {
            let mut is_held = vec![true; columns];
            let grouped = sets.iter().flat_map(|set| &set.1).chain(scope.unpenalised);
            grouped.filter(|&&j| j < columns).for_each(|&j| is_held[j] = false);
            let held = which(columns, |j| is_held[j]);
            warnings.extend(held.first().map(|first| match held.len() {
                1 => format!("feature {} (counting from 1) is in no latent group, so it is held at 0", first + 1),
                count => format!(
                    "{count} features are in no latent group, so they are held at 0; the first is feature {} (counting from 1)",
                    first + 1
                ),
            }));
        }
        Ok(())
    }

    fn lower(&self, weight: f64, stack: &mut Stack<'_>) {
        let (Self { groups, latent }, scope) = (self, stack.scope);
        let each = groups.weighted(scope).map(|(members, w)| (members.into_owned(), weight * w));
        let standardized = groups.standardize.then_some(stack.penalty);
        let sets = Sets { groups: each.collect(), q: groups.norm, standardized };
        // Disjoint groups are latent ones, beside which the other columns are free.
        let needs_variables = groups.standardize && stack.may_orthonormalise;
        let free = match latent {
            true => Some(scope.unpenalised.to_vec()),
            false => needs_variables.then(|| groups.complement(scope)).flatten(),
        };
        match free {
            Some(free) => stack.latent.push((sets, free)),
            None => stack.add_groups(sets, false),
        }
    }

    fn has_groups(&self) -> bool {
        true
    }

    fn groups(&self, scope: Scope<'_>) -> Vec<(&str, Vec<usize>)> {
        let each = self.groups.sets.iter().zip(self.groups.weighted(scope));
        each.map(|((name, _), (members, _))| (name.as_str(), members.into_owned())).collect()
    }

    fn active(
        &self,
        scope: Scope<'_>,
        features: &[f64],
        mut variables: &[f64],
    ) -> Vec<ActiveGroup> {
        let (k, names) = (scope.responses, self.groups.sets.iter().map(|set| &set.0));
        let groups = names.zip(self.groups.weighted(scope)).map(|(name, (members, _))| {
            let norm = if self.latent {
                let own = variables.split_off(..k * members.len()).unwrap_or_default();
                if is_zero(own) { 0.0 } else { q_norm(own.iter().copied(), self.groups.norm) }
            } else {
                q_norm(
                    members.iter().flat_map(|&j| &features[j * k..][..k]).copied(),
                    self.groups.norm,
                )
            };
            (name, norm)
        });
        let (kept, latent) = (groups.enumerate().filter(|(_, group)| group.1 > 0.0), self.latent);
        kept.map(|(index, (name, norm))| ActiveGroup {
            name: name.clone(),
            index,
            latent,
            norm,
            penalty: 0,
        })
        .collect()
    }
}
