//! Makes the loss's dual orthogonal to the predictions of the unpenalised directions. No dual
//! point is feasible without that, since no penalty's dual can cancel a gradient along them.

use std::borrow::Cow;
use std::sync::OnceLock;

use faer::{ColRef, Mat};

use crate::error::Result;
use crate::factor::{Svd, svd};
use crate::problem::form::Form;
use crate::problem::loss::{Samples, Shape};
use crate::progress::Interrupt;
use crate::shard::operator::Operator;
use crate::sparse::Csr;
use crate::vector::{dot, norm};

/// The directions that are multiplied or factorised together, between polls of the interrupt.
const BLOCK: usize = 32;
/// Singular values below this, of columns of length 1, are rounding.
const RANK_CUTOFF: f64 = 1e-12;
/// A dual within the first share of orthogonal cannot be improved. Within the second it is accepted.
pub(super) const EXACT: f64 = 1e-14;
pub(super) const ENOUGH: f64 = 1e-11;

/// A·E·d for each row d of `directions`, as rows. `None` if it is interrupted.
pub(crate) fn predictions(
    form: &Form,
    operator: &Operator<'_>,
    directions: &Csr,
    interrupt: &Interrupt,
) -> Result<Option<Csr>> {
    if form.signal && form.expand.is_none() {
        return Ok(Some(directions.product(&Csr::diagonal(&operator.diagonal()))));
    }
    let mut rows = Csr::new(form.samples.len());
    for first in (0..directions.rows()).step_by(BLOCK) {
        if first > 0 && operator.placement.ranks.any(interrupt.is_due())? {
            return Ok(None);
        }
        let block = first..directions.rows().min(first + BLOCK);
        let block = Csr::from_rows(directions.columns, block.map(|d| directions.row(d)));
        for eta in operator.apply_directions(&form.directions_of_features(&block))?.col_iter() {
            rows.push(eta.iter().copied().enumerate().filter(|entry| entry.1 != 0.0));
        }
    }
    Ok(Some(rows))
}

pub(super) struct Unpenalised {
    /// The predictions of each direction.
    pub columns: Vec<Vec<f64>>,
    pub interrupt: Interrupt,
    /// A quadratic loss weighs the samples alike each time, so one factorisation serves.
    fixed: OnceLock<Option<Projector>>,
    basis: OnceLock<Option<Mat<f64>>>,
}

/// The columns with their rows multiplied by `roots`, then divided by their `lengths`. Each block
/// of them is made orthogonal to those before it, and factorised.
#[derive(Clone)]
struct Projector {
    roots: Vec<f64>,
    lengths: Vec<f64>,
    blocks: Vec<Svd>,
}

impl Unpenalised {
    pub fn new(predictions: &Csr, interrupt: Interrupt) -> Self {
        let columns = (0..predictions.rows()).map(|d| predictions.dense_row(d)).collect();
        Self { columns, interrupt, fixed: OnceLock::new(), basis: OnceLock::new() }
    }

    fn projector(&self, weights: impl Iterator<Item = f64>) -> Option<Projector> {
        let roots: Vec<f64> = weights.map(f64::sqrt).collect();
        let (mut lengths, mut blocks) = (Vec::new(), Vec::<Svd>::new());
        for columns in self.columns.chunks(BLOCK) {
            if !blocks.is_empty() && self.interrupt.is_due() {
                return None;
            }
            let mut block =
                Mat::from_fn(roots.len(), columns.len(), |i, c| roots[i] * columns[c][i]);
            for mut column in block.col_iter_mut() {
                let length = column.norm_l2().max(f64::MIN_POSITIVE);
                column /= faer::Scale(length);
                lengths.push(length);
            }
            // Twice, since once leaves rounding as large as the columns were.
            for earlier in blocks.iter().chain(&blocks) {
                block -= &earlier.left * (earlier.left.transpose() * &block);
            }
            blocks.push(svd(block.as_ref())?.truncated(RANK_CUTOFF));
        }
        Some(Projector { roots, lengths, blocks })
    }

    fn fixed(&self, samples: &Samples) -> &Option<Projector> {
        self.fixed
            .get_or_init(|| self.projector(samples.root.iter().map(|&root| f64::from(root > 0.0))))
    }

    /// An orthonormal basis of the columns' span. `None` if it is interrupted.
    pub fn basis(&self, samples: &Samples) -> Option<&Mat<f64>> {
        let join = || {
            let blocks = &self.fixed(samples).as_ref()?.blocks;
            let columns = Vec::from_iter(blocks.iter().flat_map(|svd| svd.left.col_iter()));
            Some(Mat::from_fn(samples.len(), columns.len(), |i, c| columns[c][i]))
        };
        self.basis.get_or_init(join).as_ref()
    }

    /// Whether each `⟨column, u⟩ + offset` is within this share of what a u of that `size` could give.
    pub fn is_within(&self, offsets: &[f64], u: &[f64], size: f64, share: f64) -> bool {
        self.columns.iter().zip(offsets).all(|(column, offset)| {
            (dot(column, u) + offset).abs() <= share * (norm(column) * size + offset.abs())
        })
    }

    /// The shortest u that cancels these offsets.
    pub fn shortest(&self, samples: &Samples, offsets: &[f64]) -> Vec<f64> {
        let mut u = vec![0.0; samples.len()];
        self.fixed(samples).iter().for_each(|projector| self.project(projector, offsets, &mut u));
        u
    }

    fn project(
        &self,
        Projector { roots, lengths, blocks }: &Projector,
        offsets: &[f64],
        u: &mut [f64],
    ) {
        for (block, svd) in blocks.iter().enumerate().cycle().take(2 * blocks.len()) {
            let columns = (block * BLOCK..).take(svd.right.nrows());
            let errors = Vec::from_iter(
                columns.map(|c| (dot(&self.columns[c], u) + offsets[c]) / lengths[c]),
            );
            let mut shares = svd.right.transpose() * ColRef::from_slice(&errors);
            shares.iter_mut().zip(&svd.values).for_each(|(share, value)| *share /= value);
            let change = &svd.left * shares;
            (0..u.len()).for_each(|i| u[i] -= roots[i] * change[i]);
        }
    }

    /// Moves u so that `⟨column, u⟩ + offset = 0` for each column, and says whether it got there.
    ///
    /// Each entry moves in proportion to its slack in the conjugate's domain. For the logistic
    /// loss that is a Newton step on the unpenalised coefficients.
    pub fn orthogonalise(&self, samples: &Samples, offsets: &[f64], u: &mut [f64]) -> bool {
        // Errors are relative to the first u, since the final one may be nothing but rounding.
        let size = norm(u);
        if self.is_within(offsets, u, size, EXACT) {
            return true;
        }
        // An entry with no slack may still move a little. The final scaling brings it back inside.
        let give = |u: f64| 1e-6 * u.abs() / size.max(f64::MIN_POSITIVE);
        let slacks = || samples.slacks(u).into_iter().zip(&*u).map(|(slack, &u)| slack + give(u));
        let projector = match samples.shape() {
            Shape::Quadratic => Cow::Borrowed(self.fixed(samples)),
            Shape::Smooth(_) | Shape::LocallySmooth | Shape::PiecewiseLinear | Shape::Norm => {
                Cow::Owned(self.projector(slacks()))
            }
        };
        let Some(projector) = &*projector else { return false };
        self.project(projector, offsets, u);
        self.is_within(offsets, u, size, ENOUGH)
    }
}
