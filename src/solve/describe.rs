//! A finished fit in the user's terms.

use super::fit::{Fit, Iterate, Status, Work};
use super::incumbent::Incumbent;
use super::instance::Instance;
use super::monitor::Monitor;
use super::settings::Call;
use crate::certificate::gap::Primal;
use crate::clusters::Clusters;
use crate::error::Result;
use crate::method::algorithm::{Algorithm, Steps};
use crate::problem::Problem;
use crate::problem::form::Form;
use crate::problem::penalty::term::ActiveGroup;
use crate::problem::scaling::Scaling;
use crate::vector::for_each_nonzero;

pub(super) struct Describer<'d, 'a> {
    pub problem: &'d Problem<'a>,
    pub scaling: &'d Scaling,
    pub instance: &'d mut Instance<'a>,
    /// As [`unpenalised`] counts them.
    pub unpenalised: usize,
}

/// The part of a [`Fit`] that depends on how it was solved.
pub(super) struct Description {
    pub result: Iterate,
    pub gap: Option<f64>,
    pub residual: f64,
    pub devices: Vec<String>,
    pub groups: Vec<ActiveGroup>,
    /// In the order of their first members.
    pub clusters: Vec<Vec<usize>>,
    pub knots: Vec<usize>,
    pub unpenalised: usize,
    pub sequences: Option<[Iterate; 2]>,
    pub steps: Option<Steps>,
}

impl Description {
    pub fn into_fit(mut self, status: Status, mut monitor: Monitor, work: Work) -> Fit {
        self.clusters.sort_by_key(|set| std::cmp::Reverse(set.len()));
        Fit {
            status,
            lambda: monitor.now.lambda,
            result: self.result,
            gap: self.gap,
            residual: self.residual,
            iterations: monitor.now.iteration,
            devices: self.devices,
            device_reason: None,
            groups: self.groups,
            clusters: self.clusters,
            knots: self.knots,
            unpenalised: self.unpenalised,
            sequences: self.sequences,
            steps: self.steps,
            phases: monitor.phases().to_vec(),
            work,
            history: monitor.history,
            counters: monitor.counters,
            warnings: monitor.warnings,
            seconds: monitor.started.elapsed().as_secs_f64(),
        }
    }
}

/// The knots of all the problem's trends, given the features on the penalties' scale.
pub(super) fn knots(problem: &Problem<'_>, features: &[f64]) -> Vec<usize> {
    let each = problem.penalties.iter().flat_map(|penalty| penalty.term.knots(features));
    let mut knots: Vec<usize> = each.collect();
    knots.sort();
    knots.dedup();
    knots
}

/// The passes over X that a call has made so far, on all ranks.
pub(crate) fn work(call: &Call<'_>, problem: &Problem<'_>) -> Result<Work> {
    let totals = call.settings.ranks.sum(Ok(call.resident.reads.totals().into()), 2)?;
    let entries = problem.entries().max(1) as f64;
    Ok(Work { host_passes: totals[0] / entries, device_passes: totals[1] / entries })
}

/// How many of the first `columns` features have a variable that λ does not reach.
pub(super) fn unpenalised(form: &Form, columns: usize) -> usize {
    let mut reached: Vec<bool> = (0..form.variables()).map(|j| form.g_at(j).l1 > 0.0).collect();
    form.h.parts().for_each(|part| {
        form.k.pattern(part.rows).iter().for_each(|&j| reached[j as usize] = true)
    });
    let mut free = vec![false; form.features()];
    form.feature_of_variables()
        .iter()
        .zip(reached)
        .for_each(|(&j, reached)| free[j as usize] |= !reached);
    free[..columns].iter().filter(|&&free| free).count()
}

impl Describer<'_, '_> {
    /// The fit whose answer is the incumbent's best point.
    pub fn describe(self, monitor: &Monitor, incumbent: &Incumbent) -> Result<Description> {
        let (lambda, at) = (incumbent.lambda, &incumbent.best);
        let location = self.instance.last_location.filter(|_| monitor.counters.check_points > 0);
        let method = location.and_then(|location| self.instance.built[location as usize].as_mut());
        let steps = method.as_ref().and_then(|method| method.steps());
        let sequences = method.map(Algorithm::sequences).transpose()?.flatten();
        let certifier = &self.instance.certifier;
        let describe = |x| certifier.evaluate(x, lambda).map(|at| self.iterate(&at));
        let sequences = sequences.map(|[last, averaged]| {
            describe(last).and_then(|last| Ok([last, describe(averaged)?]))
        });
        Ok(Description {
            result: self.iterate(at),
            gap: incumbent.gap(at.objective),
            residual: incumbent.kkt,
            devices: certifier.operator.placement.names.clone(),
            groups: self.groups(&at.x),
            clusters: self.clusters(&at.x),
            knots: self.knots(&at.x),
            unpenalised: self.unpenalised,
            sequences: sequences.transpose()?,
            steps,
        })
    }

    fn iterate(&self, at: &Primal) -> Iterate {
        let features = self.instance.certifier.form.to_features(&at.x);
        let (coefficients, intercept) = self.scaling.coefficients(&features);
        Iterate { coefficients, intercept, objective: at.objective }
    }

    fn groups(&self, x: &[f64]) -> Vec<ActiveGroup> {
        if !self.problem.penalties.iter().any(|penalty| penalty.term.has_groups()) {
            return Vec::new();
        }
        let (form, unit) = (&self.instance.certifier.form, &self.scaling.unit);
        let mut variables = vec![0.0; x.len()];
        for_each_nonzero(x, |v| variables[v] = x[v] * unit[form.feature_of(v)]);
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

    fn knots(&self, x: &[f64]) -> Vec<usize> {
        let form = &self.instance.certifier.form;
        if !self.problem.penalties.iter().any(|penalty| penalty.term.has_knots()) {
            return Vec::new();
        }
        let mut features = form.to_features(x);
        features.iter_mut().zip(&self.scaling.unit).for_each(|(feature, unit)| *feature *= unit);
        knots(self.problem, &features[..self.problem.columns()])
    }

    /// The features joined by rows on two of them, where they are equal.
    fn clusters(&self, x: &[f64]) -> Vec<Vec<usize>> {
        let (form, unit) = (&self.instance.certifier.form, &self.scaling.unit);
        if form.k.has_single_entries() {
            return Vec::new();
        }
        let (feature, values) = (form.feature_of_variables(), form.to_features(x));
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
        clusters.sets()
    }
}
