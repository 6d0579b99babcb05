//! The null fit: the best point among the directions that no penalty touches. It is the solution
//! at λ_max and above. This file states it as a small problem of its own.

use std::sync::Arc;

use super::instance::Instance;
use super::run::Run;
use crate::certificate::gap::{Certifier, Primal};
use crate::certificate::unpenalised::predictions;
use crate::error::{Error, Result, ensure};
use crate::factor::Elimination;
use crate::method::algorithm::Point;
use crate::problem::form::{Form, Outer};
use crate::problem::linear::Linear;
use crate::problem::matrix::Matrix;
use crate::problem::scalar::Scalar;
use crate::problem::scaling::equilibrate_rows;
use crate::progress::Interrupt;
use crate::shard::operator::Operator;
use crate::sparse::Csr;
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
    Elimination::new(&form.k, |i| form.h.weights[i] > 0.0, |j| form.g_at(j).l1 > 0.0).ok_or_else(
        || {
            Error::input(
                "λ_max is out of reach for this penalty matrix; give the grid with Lambdas::values",
            )
        },
    )
}

/// The map from the small problem's variables, one for each direction, to those of the whole.
pub(super) struct Reduction(Csr);

impl Reduction {
    /// Also gives the small problem, and a start for it. `None` if it is interrupted, or if there
    /// are more directions than `limit`.
    pub fn new(
        whole: &Instance<'_>,
        limit: usize,
        interrupt: &Interrupt,
    ) -> Result<Option<(Self, Certifier<'static>, Point)>> {
        let Certifier { form, operator, .. } = &whole.certifier;
        let mut directions = match &form.null_space {
            Some(known) => Csr::clone(known),
            None => elimination(form)?.directions,
        };
        let columns = (directions.rows() <= limit)
            .then(|| predictions(form, operator, &directions, interrupt));
        let Some(mut columns) = columns.transpose()?.flatten() else { return Ok(None) };

        // Each direction is scaled so that its predictions have length 1.
        let lengths = (0..columns.rows()).map(|d| norm(&columns.values[columns.span(d)]));
        let lengths: Vec<f64> =
            lengths.map(|length| if length > 0.0 { length } else { 1.0 }).collect();
        let squares = |d: usize| norm(&directions.values[directions.span(d)]).powi(2);
        let start = directions.times(&whole.cold_start().x).into_iter().zip(&lengths).enumerate();
        let start = start.map(|(d, (share, length))| share * length / squares(d)).collect();
        directions.scale(|d, _| 1.0 / lengths[d]);
        columns.scale(|d, i| 1.0 / (lengths[d] * form.samples.root[i]));
        let x = Linear::plain(Arc::new(Matrix::from_columns(&columns)));
        let operator = Operator::on_host(Linear { root: form.samples.root[..].into(), ..x }, 1);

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
                        "the bounds keep penalised coefficients from 0, so there is no λ_max; give the grid with Lambdas::values"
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
        let mut reduced =
            Form { g, k: Arc::new(k), h, ..Form::of_loss(whole.samples.clone(), count) };
        equilibrate_rows(&mut reduced);
        Ok(reduced)
    }

    /// The small problem's solution as a point of the whole. Each rank solved it alone, so all
    /// take the first one's.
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
        let at = whole.evaluate(ranks.broadcast(self.0.times(&best.x))?, 0.0)?;
        Ok(NullFit { at, u: ranks.broadcast(u)?, interrupted: ranks.any(interrupted)? })
    }
}
