//! A sparse A on the device: the stored entries, plus a rank-one term for centre and intercept.

use super::recorder::{Buffer, Recorder};
use super::sparse::SparseMatrix;
use super::update;
use crate::backend::{Prox, Update};
use crate::problem::linear::Linear;
use crate::sparse::Csr;
use crate::sparse::MAX_INDEX;
use crate::vector::places;

/// `stored + column · row`.
struct Direction {
    len: usize,
    /// The stored entries, then the row and the column if the rank-one term is not zero.
    matrices: Vec<SparseMatrix>,
}

pub(super) struct SparseDesign {
    /// A, then Aᵀ.
    directions: [Direction; 2],
    number: Buffer,
}

impl SparseDesign {
    pub fn new(recorder: &mut Recorder, a: &Linear<'_>, features: &[u32]) -> Self {
        let (n, root) = (a.x.rows, &a.root);
        // A column with no zeros can have a mean that dwarfs its spread, so it is centred in f64.
        let counts = a.x.entries_by_column();
        let entries: usize = a.x.columns_among(features).iter().map(|&j| counts[j as usize]).sum();
        if entries >= MAX_INDEX {
            recorder
                .refuse(format!("its share of X has {entries} entries; the limit is {MAX_INDEX}"));
            return Self::new(recorder, a, &[]);
        }
        let inside = |j: usize| if counts[j] == n { a.centre[j] } else { 0.0 };
        let place = places(a.features(), features);
        let (lines, len) = if a.x.by_rows { (n, features.len()) } else { (features.len(), n) };
        let mut stored = Csr::new(len);
        a.x.for_each(|i, j, value| {
            let Some(k) = place[j].map(|k| k as usize) else { return };
            let (line, at) = if a.x.by_rows { (i, k) } else { (k, i) };
            stored.starts.resize(line + 1, stored.entries() as u32);
            stored.indices.push(at as u32);
            stored.values.push(root[i] * a.gain[j] * (value - inside(j)));
        });
        stored.starts.resize(lines + 1, stored.entries() as u32);
        let mut stored = [stored.transpose(), stored];
        if a.x.by_rows {
            stored.reverse();
        }

        let shift = |j: usize| a.gain[j] * a.centre.get(j).map_or(1.0, |centre| inside(j) - centre);
        let shifts = features.iter().map(|&j| shift(j as usize)).enumerate().filter(|e| e.1 != 0.0);
        let shifts = Csr::from_rows(features.len(), [shifts]);
        let roots = Csr::from_rows(n, [root.iter().copied().enumerate()]);
        let directions = [(&stored[0], &shifts, &roots), (&stored[1], &roots, &shifts)].map(
            |(stored, row, column)| {
                let mut matrices = vec![SparseMatrix::new(recorder, stored)];
                if shifts.entries() > 0 {
                    matrices
                        .extend([row, &column.transpose()].map(|m| SparseMatrix::new(recorder, m)));
                }
                Direction { len: stored.rows(), matrices }
            },
        );
        Self { directions, number: recorder.buffer("number", 1) }
    }

    /// `out = A · input`, or with Aᵀ.
    pub fn product(&self, recorder: &mut Recorder, transposed: bool, out: Buffer, input: Buffer) {
        let Direction { len, matrices } = &self.directions[usize::from(transposed)];
        let vectors = [out, input, self.number];
        // Each is the output, its length, its own coefficient and the input.
        let steps = [(0, *len, None, 1), (2, 1, None, 1), (0, *len, Some(1.0), 2)];
        for (matrix, (out, len, own, input)) in steps.into_iter().enumerate().take(matrices.len()) {
            let product = Some((1.0, matrix, input));
            let step =
                Update { out, len, own, terms: [None; 2], product, prox: Prox::None, second: None };
            update::launch(recorder, &step, &vectors, matrices);
        }
    }
}
