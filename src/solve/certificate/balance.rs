//! Makes the loss's dual orthogonal to what the unpenalised directions predict.

use std::borrow::Cow;
use std::sync::OnceLock;

use faer::{ColRef, Mat};

use crate::error::Result;
use crate::factor::{Svd, svd};
use crate::problem::form::Form;
use crate::problem::loss::{Loss, Samples};
use crate::schedule::host::HostDesign;
use crate::sparse::Csr;
use crate::vector::{dot, norm};

/// A·E·d for each row d of `directions`.
pub(crate) fn predictions(
    form: &Form,
    design: &HostDesign<'_>,
    directions: &Csr,
) -> Result<Vec<Vec<f64>>> {
    let predict = |row: usize| {
        let mut direction = vec![0.0; directions.columns];
        directions.add_row(&mut direction, 1.0, row);
        design.forward(&form.to_features(&direction))
    };
    (0..directions.rows()).map(predict).collect()
}

/// The predictions of the unpenalised directions.
pub(super) struct Balancer {
    pub columns: Vec<Vec<f64>>,
    /// The squared loss gives every entry the same room each time, so one factorisation serves.
    fixed: OnceLock<Option<Projector>>,
}

/// The columns, weighted by the roots of the rooms and brought to length 1, factored.
#[derive(Clone)]
struct Projector {
    roots: Vec<f64>,
    lengths: Vec<f64>,
    svd: Svd,
}

impl Balancer {
    pub fn new(columns: Vec<Vec<f64>>) -> Self {
        Self { columns, fixed: OnceLock::new() }
    }

    fn projector(&self, rooms: impl Iterator<Item = f64>) -> Option<Projector> {
        let (columns, roots) = (&self.columns, rooms.map(f64::sqrt).collect::<Vec<_>>());
        let length = |column: &Vec<f64>| {
            column.iter().zip(&roots).map(|(a, r)| (a * r).powi(2)).sum::<f64>().sqrt()
        };
        let lengths: Vec<f64> = columns
            .iter()
            .map(length)
            .map(|length| if length > 0.0 { length } else { 1.0 })
            .collect();
        let scaled =
            Mat::from_fn(roots.len(), columns.len(), |i, c| roots[i] * columns[c][i] / lengths[c]);
        Some(Projector { svd: svd(scaled.as_ref())?, roots, lengths })
    }

    /// Moves u so that `⟨column, u⟩ + offset = 0` for each column, and says whether it got there.
    ///
    /// Each entry moves in proportion to its room in the conjugate's domain. For a smooth loss that
    /// is a Newton step on the unpenalised coefficients.
    pub fn balance(&self, samples: &Samples, offsets: &[f64], u: &mut [f64]) -> bool {
        let columns = &self.columns;
        let error = |u: &[f64], c: usize| dot(&columns[c], u) + offsets[c];
        // Against the first size, since the balanced u may be nothing but rounding.
        let size = norm(u);
        let allowed: Vec<f64> = columns
            .iter()
            .zip(offsets)
            .map(|(column, offset)| norm(column) * size + offset.abs())
            .collect();
        let within = |u: &[f64], share: f64| {
            (0..columns.len()).all(|c| error(u, c).abs() <= share * allowed[c])
        };
        if within(u, 1e-14) {
            return true;
        }
        // An entry at the far end of its domain may still move a little: the final scaling mends that.
        let room =
            |i: usize| samples.slack(i, u[i]) + 1e-6 * u[i].abs() / size.max(f64::MIN_POSITIVE);
        let projector = match samples.loss {
            Loss::Squared => Cow::Borrowed(
                self.fixed
                    .get_or_init(|| self.projector((0..u.len()).map(|i| samples.slack(i, 0.0)))),
            ),
            _ => Cow::Owned(self.projector((0..u.len()).map(room))),
        };
        let Some(Projector { roots, lengths, svd }) = &*projector else { return false };
        for _ in 0..2 {
            let errors: Vec<f64> = (0..columns.len()).map(|c| error(u, c) / lengths[c]).collect();
            let mut shares = svd.right.transpose() * ColRef::from_slice(&errors);
            shares.iter_mut().zip(&svd.values).for_each(|(share, &value)| {
                *share = if value > 1e-12 { *share / value } else { 0.0 }
            });
            let change = &svd.left * shares;
            u.iter_mut()
                .zip(roots)
                .zip(change.iter())
                .for_each(|((u, root), change)| *u -= root * change);
        }
        within(u, 1e-11)
    }
}
