//! Overlapping and latent groups.

use super::stack::Stack;
use super::term::{ActiveGroup, Penalty, Term};
use crate::error::{Result, check_weight, ensure};
use crate::problem::form::Norm;
use crate::vector::{is_zero, q_norm};

/// Named sets of features, which may overlap.
///
/// Also made with `into()` from a `Vec` of member lists, or of names with member lists.
#[derive(Clone, Debug)]
#[must_use]
pub struct Groups {
    sets: Vec<(String, Vec<usize>)>,
    weights: Option<Vec<f64>>,
    norm: f64,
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
        Self { sets: sets.collect(), weights: None, norm: 2.0 }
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

    fn weighted(&self, by: f64) -> impl Iterator<Item = (&Vec<usize>, f64)> {
        self.sets.iter().enumerate().map(move |(g, (_, members))| {
            (members, by * self.weights.as_ref().map_or((members.len() as f64).sqrt(), |w| w[g]))
        })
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
        let detail = format!("{} groups, norm {}", self.groups.sets.len(), self.groups.norm);
        (if self.latent { "latent-groups" } else { "groups" }, detail)
    }

    fn check(&self, columns: usize, _: &mut Vec<String>) -> Result<()> {
        let Groups { sets, weights, norm } = &self.groups;
        ensure!(*norm > 1.0, "the group norm is {norm}; it must be above 1, or infinite");
        let count = weights.as_ref().map_or(sets.len(), Vec::len);
        ensure!(count == sets.len(), "there are {} groups but {count} group weights", sets.len());
        for ((name, _), (members, weight)) in sets.iter().zip(self.groups.weighted(1.0)) {
            check_weight(weight, format_args!("the weight of group {name:?}"))?;
            let last = members.last().copied().unwrap_or(0);
            ensure!(
                last < columns,
                "group {name:?} has feature {last}, but X has {columns} columns"
            );
        }
        Ok(())
    }

    fn lower(&self, weight: f64, stack: &mut Stack) {
        let (groups, q) = (self.groups.weighted(weight), self.groups.norm);
        if self.latent {
            stack.latent.push((groups.map(|(members, w)| (members.clone(), w)).collect(), q));
        } else {
            for (members, weight) in groups {
                stack.rows.block(weight, Norm::Q(q), members.iter().map(|&j| [(j, 1.0)]));
            }
        }
    }

    fn has_groups(&self) -> bool {
        true
    }

    fn active(&self, features: &[f64], mut variables: &[f64]) -> Vec<ActiveGroup> {
        let groups = self.groups.sets.iter().map(|(name, members)| {
            let norm = if self.latent {
                let own = variables.split_off(..members.len()).unwrap_or_default();
                if is_zero(own) { 0.0 } else { q_norm(own.iter().copied(), self.groups.norm) }
            } else {
                q_norm(members.iter().map(|&j| features[j]), self.groups.norm)
            };
            (name, norm)
        });
        let (kept, latent) = (groups.enumerate().filter(|(_, group)| group.1 > 0.0), self.latent);
        kept.map(|(index, (name, norm))| ActiveGroup { name: name.clone(), index, latent, norm })
            .collect()
    }
}
