//! The null fit: the best point among the directions that no penalty touches. It is the solution
//! at λ_max and above. This file states it as a small problem of its own.

use std::sync::Arc;

use super::run::Run;
use crate::certificate::directions::Directions;
use crate::certificate::gap::{Certifier, Primal};
use crate::error::{Error, Result, ensure};
use crate::factor::Elimination;
use crate::method::algorithm::Point;
use crate::parameter::LAMBDAS;
use crate::problem::form::{Form, Outer};
use crate::problem::linear::Linear;
use crate::problem::scalar::Scalar;
use crate::problem::scaling::{MAX_NOISE, MIN_NOISE, equilibrate_rows};
use crate::progress::Interrupt;
use crate::shard::operator::Operator;
use crate::sparse::Csr;
use crate::storage::Matrix;
use crate::vector::norm;

pub(super) struct NullFit {
    /// Its objective leaves out what λ multiplies.
    pub at: Primal,
    /// The loss's dual there.
    pub u: Vec<f64>,
    pub interrupted: bool,
}

/// How to cancel a gradient with the duals that λ scales, and the directions where they cannot.
pub(super) fn elimination(form: &Form) -> Result<Elimination> {
    Elimination::new(&form.k, |i| form.h.weights[i] > 0.0, |j| form.g_at(j).l1 > 0.0)
        .ok_or_else(out_of_reach)
}

fn out_of_reach() -> Error {
    Error::input(format!(
        "λ_max is out of reach for this penalty matrix; give the grid with {LAMBDAS}"
    ))
}

/// The directions whose predictions are taken together, between polls of the interrupt.
const BLOCK: usize = 32;

/// The predictions of each direction, as rows. `None` if it is interrupted.
fn predictions(
    whole: &Certifier<'_>,
    directions: &Directions,
    interrupt: &Interrupt,
) -> Result<Option<Csr>> {
    let Certifier { form, operator, .. } = whole;
    if form.signal {
        let diagonal = Vec::from_iter(operator.diagonal().into_iter().step_by(form.responses));
        return Ok(Some(directions.columns.product(&Csr::diagonal(&diagonal))));
    }
    let mut rows = Csr::new(form.samples.len() / form.responses);
    for first in (0..directions.count()).step_by(BLOCK) {
        if first > 0 && whole.ranks().any(interrupt.is_due())? {
            return Ok(None);
        }
        let block =
            directions.predictions(operator, first..directions.count().min(first + BLOCK))?;
        for eta in block.col_iter() {
            rows.push(eta.iter().copied().enumerate().filter(|entry| entry.1 != 0.0));
        }
    }
    Ok(Some(rows))
}

/// The map from the small problem's variables, one for each direction, to those of the whole.
pub(super) struct Reduction(Csr);

impl Reduction {
    /// Also gives the small problem, and a start for it. `None` if it is interrupted, or if there
    /// are more directions than `limit`.
    pub fn new(
        whole: &Certifier<'_>,
        start: &[f64],
        limit: usize,
        interrupt: &Interrupt,
    ) -> Result<Option<(Self, Certifier<'static>, Point)>> {
        let Certifier { form, operator, .. } = whole;
        let (k, settled) = (form.responses, |v: usize| form.g_at(v).l1 > 0.0);
        let first = match Directions::known(form) {
            Some(known) => known,
            None => {
                Directions::find(form, &elimination(form)?, settled).ok_or_else(out_of_reach)?
            }
        };
        let columns = (first.count() <= limit).then(|| predictions(whole, &first, interrupt));
        let Some(mut columns) = columns.transpose()?.flatten() else { return Ok(None) };

        // Each direction is scaled so that its predictions have length 1. If they are only the rounding
        // of X, they are dropped, and only a ridge or a bound can move it.
        let (mut scales, mut lengths, mut noises) = (first.sizes(operator), Vec::new(), Vec::new());
        for (d, scale) in scales.iter_mut().enumerate() {
            let noise: f64 = first.columns.row(d).map(|(j, v)| v.abs() * operator.noise[j]).sum();
            let length = Some(norm(&columns.values[columns.span(d)])).filter(|&own| own > noise);
            *scale = length.unwrap_or(if *scale > 0.0 { *scale } else { 1.0 });
            lengths.push(f64::from(length.is_some()));
            noises.push(lengths[d] * (noise / *scale).clamp(MIN_NOISE, MAX_NOISE));
        }
        let mut directions = first.of_all_responses();
        let squares = |d: usize| norm(&directions.values[directions.span(d)]).powi(2);
        let start = directions.times(start).into_iter().enumerate();
        let start = start.map(|(d, share)| share * scales[d / k] / squares(d)).collect();
        directions.scale(|d, _| 1.0 / scales[d / k]);
        let root: Arc<[f64]> = form.samples.root.iter().copied().step_by(k).collect();
        columns.scale(|d, i| lengths[d] / (scales[d] * root[i]));
        let x = Linear::plain(Arc::new(Matrix::from_columns(&columns)));
        let mut operator = Operator::on_host(Linear { root, ..x }, k);
        (operator.lengths, operator.noise) = (lengths, noises);

        let reduction = Self(directions.transpose());
        let reduced = reduction.form(form)?;
        let start = Point::primal(&reduced, start);
        Ok(Some((reduction, Certifier::new(reduced, operator, interrupt)?, start)))
    }

    /// Ridge and bounds carry over: into g where they meet one direction, and otherwise as rows.
    fn form(&self, whole: &Form) -> Result<Form> {
        let (basis, count) = (&self.0, self.0.columns);
        let (mut g, mut k, mut h) = (vec![Scalar::FREE; count], Csr::new(count), Outer::default());
        let own = whole
            .g
            .iter()
            .enumerate()
            .map(|(j, g)| (Scalar { l1: 0.0, ..*g }, basis.row(j).collect()));
        let rows =
            whole.h.scalar_rows().map(|(i, scalar)| (scalar, basis.combination(whole.k.row(i))));
        for (f, row) in own.chain(rows).filter(|(f, _): &(_, Vec<_>)| *f != Scalar::FREE) {
            match row[..] {
                [] => {
                    ensure!(
                        f.clamp(0.0) == 0.0,
                        "the bounds keep penalised coefficients from 0, so there is no λ_max; give the grid with {LAMBDAS}"
                    );
                }
                [(d, factor)] => g[d] = g[d].plus(f.scaled(factor)),
                _ => {
                    k.push(row);
                    h.scalars.push(f);
                    h.weights.push(0.0);
                }
            }
        }
        let mut reduced = Form {
            g,
            k: Arc::new(k),
            h,
            responses: whole.responses,
            ..Form::of_loss(whole.samples.clone(), count)
        };
        equilibrate_rows(&mut reduced);
        Ok(reduced)
    }

    /// A point of the small problem as one of the whole. Each rank solved it alone, so all take the first one's.
    pub fn lifted(&self, whole: &Certifier<'_>, x: &[f64]) -> Result<Vec<f64>> {
        whole.ranks().broadcast(self.0.times(x))
    }

    /// The same for the null fit, with its dual.
    pub fn lift(
        &self,
        whole: &Certifier<'_>,
        solved: &Run<'_, '_>,
        interrupted: bool,
    ) -> Result<NullFit> {
        let (ranks, best) = (whole.ranks(), &solved.incumbent.best);
        ensure!(
            !ranks.any(solved.separates())?,
            "the unpenalised features alone separate the classes, so no λ gives a finite fit"
        );
        let u = solved
            .incumbent
            .dual
            .clone()
            .map_or_else(|| whole.form.samples.gradient(&best.eta), |dual| dual.1.u);
        let at = whole.evaluate(self.lifted(whole, &best.x)?, 0.0)?;
        Ok(NullFit { at, u: ranks.broadcast(u)?, interrupted: ranks.any(interrupted)? })
    }
}
