//! From a problem to its form, with the variables on the scale that the penalties see.

use std::sync::Arc;

use super::Problem;
use super::expansion::Expansion;
use super::form::{Form, Norm};
use super::penalty::stack::{Latent, Rows, Stack};
use super::scalar::Scalar;
use crate::error::{Result, ensure};
use crate::sparse::{Csr, MAX_INDEX};

/// Which shape of form a solver wants.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Style {
    /// Every penalty in K, only bounds in g, and no preconditioning.
    Paper,
    /// All that is separable in g, with centred columns and diagonal metrics.
    Preconditioned,
}

/// Lowers `problem`, leaving out what λ multiplies unless `penalised`.
///
/// Bounds stay on the data's scale until [`super::scaling::Scaling::apply`] moves them.
pub(crate) fn lower(problem: &Problem<'_>, style: Style, penalised: bool) -> Result<Form> {
    let p = problem.columns();
    let features = p + usize::from(problem.intercept);
    let mut stack = Stack { rows: Rows::new(features), l1: vec![0.0; p], latent: Vec::new() };
    problem.penalties.iter().for_each(|penalty| penalty.lower(&mut stack, penalised));
    let Stack { mut rows, mut l1, mut latent } = stack;
    ensure!(latent.len() < 2, "give all latent groups in one penalty, not in {}", latent.len());

    let separable = style == Style::Preconditioned && latent.is_empty();
    if !separable {
        l1.iter_mut().enumerate().for_each(|(j, l1)| rows.absolute(std::mem::take(l1), [(j, 1.0)]));
    }
    let bounds = Scalar { lower: problem.lower, upper: problem.upper, ..Scalar::FREE };
    let (own, scalar) = match (separable, latent.is_empty()) {
        (true, _) => (Scalar { ridge: problem.ridge, ..bounds }, Scalar::FREE),
        (false, true) => (bounds, Scalar { ridge: problem.ridge, ..Scalar::FREE }),
        (false, false) => (Scalar::FREE, Scalar { ridge: problem.ridge, ..bounds }),
    };
    let mut g: Vec<Scalar> = l1.iter().map(|&l1| Scalar { l1, ..own }).collect();
    g.resize(features, Scalar::FREE);
    if g.iter().all(|g| *g == Scalar::FREE) {
        g = Vec::new();
    }

    let expand = latent.pop().map(|latent| expand(&mut rows, &latent, p));
    for j in (0..p).filter(|_| scalar != Scalar::FREE) {
        match &expand {
            None => rows.scalar(scalar, [(j, 1.0)]),
            Some(e) if e.matrix.row(j).len() > 0 => rows.scalar(scalar, e.matrix.row(j)),
            Some(_) => {
                ensure!(
                    scalar.clamp(0.0) == 0.0,
                    "column {} is in no latent group, so it is 0, which the bounds forbid",
                    j + 1
                );
            }
        }
    }
    let entries = rows.k.entries().max(rows.k.columns);
    ensure!(entries < MAX_INDEX, "the penalties have {entries} entries; the limit is {MAX_INDEX}");
    let samples = problem.loss.samples(problem.y.clone(), &problem.weights, problem.loss_scale);
    let basis = match &problem.penalties[..] {
        [only] if penalised && only.weight > 0.0 => only.term.null_space(p),
        _ => None,
    };
    let null_space = basis.map(|basis| {
        let mut rows =
            Csr::from_rows(features, basis.into_iter().map(|row| row.into_iter().enumerate()));
        (p..features).for_each(|intercept| rows.push([(intercept, 1.0)]));
        Arc::new(rows)
    });
    Ok(Form {
        samples: Arc::new(samples),
        signal: problem.x.is_none(),
        expand,
        g,
        k: Arc::new(rows.k),
        h: rows.h,
        null_space,
    })
}

/// Gives each latent group variables of its own, rewrites `rows` in them, and returns E.
fn expand(rows: &mut Rows, (groups, q): &Latent, p: usize) -> Expansion {
    let features = rows.k.columns;
    let members = groups.iter().flat_map(|group| group.0.iter().copied()).chain(p..features);
    let expand = Expansion::new(members.map(|j| j as u32).collect(), features);
    rows.k = rows.k.product(&expand.matrix);
    let mut first = 0;
    for (members, weight) in groups {
        rows.block(*weight, Norm::Q(*q), (first..first + members.len()).map(|v| [(v, 1.0)]));
        first += members.len();
    }
    expand
}
