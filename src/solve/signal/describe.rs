//! A finished fit of a signal in the user's terms.

use std::sync::Arc;

use super::best::Best;
use crate::clusters::Labelling;
use crate::problem::Problem;
use crate::problem::differences::{Differences, Edges};
use crate::problem::scalar::Scalar;
use crate::problem::signal::Signal;
use crate::solve::describe::knots;
use crate::solve::fit::Description;
use crate::solve::fit::Iterate;
use crate::solve::record::Status;
use crate::solve::settings::Call;

pub(in crate::solve) struct Denoised {
    pub status: Status,
    pub result: Iterate,
    pub bound: f64,
    gap: Option<f64>,
    pub residual: f64,
    knots: Option<Vec<usize>>,
    edges: Option<Arc<Edges>>,
    unpenalised: usize,
}

/// The sets of two or more nodes that edges join, and that are equal in x.
fn clusters(edges: &Edges, x: &[f64]) -> Vec<Vec<usize>> {
    if !edges.is_chain() {
        return edges.components(|_, i, j, _| x[i] == x[j]).sets();
    }
    let mut end = 0;
    let runs = x.chunk_by(|a, b| a == b).filter_map(|run| {
        end += run.len();
        (run.len() > 1).then(|| Vec::from_iter(end - run.len()..end))
    });
    runs.collect()
}

impl Denoised {
    /// An exact fit has a `residual` in place of its gap.
    pub(super) fn new(
        problem: &Problem<'_>,
        signal: &Signal<'_>,
        status: Status,
        best: Best,
        residual: Option<f64>,
    ) -> Self {
        let objective = best.answer().map_or(f64::INFINITY, |answer| answer.objective);
        let (gap, bound, unit) = (best.gap_at(objective), best.bound, signal.objective_unit);
        let answer = best.into_answer().map(|answer| answer.estimate).unwrap_or_default();
        let (mut coefficients, mut knots, mut edges) = (answer.x, answer.knots, None);
        match &signal.differences {
            Differences::Edges(own) => edges = Some(own.clone()),
            Differences::Trend(trend) => {
                knots.iter_mut().flatten().for_each(|row| *row = trend.knot(*row))
            }
        }
        let mut unpenalised = 0;
        if let Some(Edges::Graph(trails)) = edges.as_deref() {
            let is_free = |&i: &usize| trails.slots.span(i).is_empty() && signal.g(i).l1 == 0.0;
            unpenalised = (0..signal.len()).filter(is_free).count();
        }
        // Adding even 0 turns −0 into 0, and snapping undoes the rounding of the offset.
        coefficients.iter_mut().for_each(|x| *x += signal.offset);
        let bounds = Scalar { lower: problem.lower, upper: problem.upper, ..Scalar::FREE };
        if bounds.is_bounded() {
            coefficients.iter_mut().for_each(|x| *x = bounds.snap(*x, 8.0 * f64::EPSILON));
        }
        Self {
            status,
            result: Iterate {
                coefficients,
                intercept: 0.0,
                intercepts: vec![0.0],
                objective: unit * objective,
            },
            bound: unit * bound,
            gap: residual.is_none().then_some(gap),
            residual: residual.unwrap_or(gap),
            knots,
            edges,
            unpenalised,
        }
    }

    pub fn describe(self, call: &Call<'_>, problem: &Problem<'_>) -> Description {
        let (x, processors) =
            (&self.result.coefficients, call.choice.get().map(|own| &own.processors));
        Description {
            gap: self.gap,
            residual: self.residual,
            devices: processors.into_iter().flatten().map(|one| one.name().into()).collect(),
            groups: Vec::new(),
            norms: Vec::new(),
            deviations: Arc::default(),
            clusters: self.edges.map_or(Vec::new(), |edges| clusters(&edges, x)),
            knots: self.knots.unwrap_or_else(|| knots(problem, x)),
            unpenalised: self.unpenalised,
            sequences: None,
            deviances: None,
            baseline: Vec::new(),
            steps: None,
            result: self.result,
        }
    }
}
