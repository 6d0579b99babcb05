//! A solver's point in the user's terms.

use super::certificate::{Certifier, Evaluated};
use super::cleanup::Clusters;
use super::fit::Iterate;
use crate::error::Result;
use crate::problem::Problem;
use crate::problem::form::Form;
use crate::problem::frame::Frame;
use crate::problem::lower::feature_of_variables;
use crate::problem::penalty::groups::ActiveGroup;

pub(super) struct Describer<'d, 'a> {
    pub problem: &'d Problem<'a>,
    pub frame: &'d Frame,
    pub certifier: &'d Certifier<'a>,
    pub lambda: f64,
}

/// How many of the first `columns` features have a variable that λ does not reach.
pub(super) fn unpenalised(form: &Form, columns: usize) -> usize {
    let mut reached: Vec<bool> = (0..form.variables()).map(|j| form.g_at(j).l1 > 0.0).collect();
    form.h.parts().for_each(|part| {
        form.k.pattern(part.rows).iter().for_each(|&j| reached[j as usize] = true)
    });
    let mut free = vec![false; form.features()];
    feature_of_variables(form)
        .iter()
        .zip(reached)
        .for_each(|(&j, reached)| free[j as usize] |= !reached);
    free[..columns].iter().filter(|&&free| free).count()
}

impl Describer<'_, '_> {
    pub fn iterate(&self, at: &Evaluated) -> Iterate {
        let (coefficients, intercept) =
            self.frame.coefficients(&self.certifier.form.to_features(&at.x));
        Iterate { coefficients, intercept, objective: at.objective }
    }

    pub fn iterates(&self, [last, averaged]: [Vec<f64>; 2]) -> Result<[Iterate; 2]> {
        let describe = |x| self.certifier.evaluate(x, self.lambda).map(|at| self.iterate(&at));
        Ok([describe(last)?, describe(averaged)?])
    }

    pub fn groups(&self, x: &[f64]) -> Vec<ActiveGroup> {
        let (form, unit) = (&self.certifier.form, &self.frame.unit);
        let variables: Vec<f64> =
            x.iter().zip(feature_of_variables(form)).map(|(x, j)| x * unit[j as usize]).collect();
        let features = form.to_features(&variables);
        let mut groups: Vec<_> = self
            .problem
            .penalties
            .iter()
            .flat_map(|p| p.term.active(&features, &variables))
            .collect();
        groups.sort_by(|a, b| b.norm.total_cmp(&a.norm));
        groups
    }

    /// The features joined by rows on two of them, where they are equal.
    pub fn clusters(&self, x: &[f64]) -> Vec<Vec<usize>> {
        let (form, unit) = (&self.certifier.form, &self.frame.unit);
        if form.k.has_single_entries() {
            return Vec::new();
        }
        let (feature, values) = (feature_of_variables(form), form.to_features(x));
        let mut clusters = Clusters::new(values.len());
        for row in 0..form.k.rows() {
            let mut touched = form.k.row(row).map(|(v, _)| feature[v] as usize);
            if let Some(i) = touched.next()
                && let Some(j) = touched.find(|&j| j != i)
                && touched.all(|other| other == i || other == j)
                && values[i] * unit[i] == values[j] * unit[j]
            {
                clusters.tie(i, j, 1.0);
            }
        }
        let mut members: Vec<(usize, usize)> =
            (0..values.len()).map(|j| (clusters.find(j).0, j)).collect();
        members.sort_unstable();
        let runs = members.chunk_by(|a, b| a.0 == b.0).filter(|run| run.len() > 1);
        let mut sets: Vec<Vec<usize>> =
            runs.map(|run| run.iter().map(|member| member.1).collect()).collect();
        sets.sort_by_key(|set| (std::cmp::Reverse(set.len()), set[0]));
        sets
    }
}
