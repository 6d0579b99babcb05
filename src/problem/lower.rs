//! From a problem to its form, with the variables on the scale that the penalties see.

use std::sync::Arc;

use super::Problem;
use super::form::{Block, Form, Norm, Outer};
use super::loss::Samples;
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

/// Rows of K with their share of h, as penalties add them.
pub(crate) struct Rows {
    k: Csr,
    h: Outer,
}

impl Rows {
    fn new(columns: usize) -> Self {
        Self { k: Csr::new(columns), h: Outer::default() }
    }

    /// Adds `weight · |row · β|`.
    pub fn absolute(&mut self, weight: f64, row: impl IntoIterator<Item = (usize, f64)>) {
        self.block(weight, Norm::Q(2.0), [row]);
    }

    /// Adds `weight · ‖rows · β‖`.
    pub fn block<R>(&mut self, weight: f64, norm: Norm, rows: impl IntoIterator<Item = R>)
    where
        R: IntoIterator<Item = (usize, f64)>,
    {
        if weight > 0.0 {
            let start = self.k.rows();
            rows.into_iter().for_each(|row| self.k.push(row));
            self.h.weights.resize(self.k.rows(), weight);
            if self.k.rows() > start + 1 {
                self.h.blocks.push(Block { rows: start..self.k.rows(), norm });
            }
        }
    }

    fn tether(&mut self, tether: Scalar, row: impl IntoIterator<Item = (usize, f64)>) {
        self.h.tethers.resize(self.k.rows(), Scalar::PINNED);
        self.h.tethers.push(tether);
        self.h.weights.push(0.0);
        self.k.push(row);
    }
}

/// The members and weight of each latent group, and their exponent.
pub(crate) type Latent = (Vec<(Vec<usize>, f64)>, f64);

/// What the penalties of a problem add up to.
pub(crate) struct Stack {
    pub rows: Rows,
    /// The ℓ1 weight of each column.
    pub l1: Vec<f64>,
    pub latent: Vec<Latent>,
}

impl Stack {
    pub fn columns(&self) -> usize {
        self.l1.len()
    }
}

/// Lowers `problem`, leaving out what λ multiplies unless `penalised`.
///
/// Bounds stay on the data's scale until [`super::frame::Frame::apply`] moves them.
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
    let (own, tether) = match (separable, latent.is_empty()) {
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
    for j in (0..p).filter(|_| tether != Scalar::FREE) {
        match &expand {
            None => rows.tether(tether, [(j, 1.0)]),
            Some(e) if e.row(j).len() > 0 => rows.tether(tether, e.row(j)),
            Some(_) => {
                ensure!(
                    tether.clamp(0.0) == 0.0,
                    "column {} is in no latent group, so it is 0, which the bounds forbid",
                    j + 1
                );
            }
        }
    }
    let entries = rows.k.entries().max(rows.k.columns);
    ensure!(entries < MAX_INDEX, "the penalties have {entries} entries; the limit is {MAX_INDEX}");
    let samples =
        Samples::new(problem.loss, problem.y.clone(), &problem.weights, problem.loss_scale);
    Ok(Form {
        samples: Arc::new(samples),
        signal: problem.signal,
        expand: expand.map(Arc::new),
        g,
        k: Arc::new(rows.k),
        h: rows.h,
    })
}

/// Gives each latent group variables of its own, rewrites `rows` in them, and returns E.
fn expand(rows: &mut Rows, (groups, q): &Latent, p: usize) -> Csr {
    let features = rows.k.columns;
    let members = groups.iter().flat_map(|group| group.0.iter().copied()).chain(p..features);
    let expand = Csr::from_rows(features, members.map(|j| [(j, 1.0)])).transpose();
    rows.k = rows.k.product(&expand);
    let mut first = 0;
    for (members, weight) in groups {
        rows.block(*weight, Norm::Q(*q), (first..first + members.len()).map(|v| [(v, 1.0)]));
        first += members.len();
    }
    expand
}

/// The feature that each variable of a freshly lowered form belongs to.
pub(crate) fn feature_of_variables(form: &Form) -> Vec<u32> {
    let mut feature: Vec<u32> = (0..form.variables() as u32).collect();
    if let Some(expand) = &form.expand {
        (0..expand.rows()).for_each(|j| expand.row(j).for_each(|(v, _)| feature[v] = j as u32));
    }
    feature
}
