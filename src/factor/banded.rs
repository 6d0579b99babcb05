//! Cholesky's method for a symmetric band matrix.

/// A pivot below this share of its row's scale is rounding, and is raised to that.
const MIN_PIVOT: f64 = 1e-12;

/// Solves in place. Row j of `band` holds the `width` entries from the diagonal rightwards, and
/// `scales` their usual size. Where the matrix is singular, the solution is finite but not to be
/// trusted, and it returns `false`.
pub(crate) fn solve_banded(
    band: &mut [f64],
    width: usize,
    scales: &[f64],
    rhs: &mut [f64],
) -> bool {
    let (len, mut is_regular) = (rhs.len(), true);
    for j in 0..len {
        let (row, below) = band[j * width..].split_at_mut(width);
        is_regular &= row[0] > MIN_PIVOT * scales[j];
        row[0] = 1.0 / row[0].max(MIN_PIVOT * scales[j]);
        for (d, other) in (1..width).zip(below.chunks_exact_mut(width)) {
            let factor = row[d] * row[0];
            other.iter_mut().zip(&row[d..]).for_each(|(entry, above)| *entry -= factor * above);
            rhs[j + d] -= factor * rhs[j];
        }
    }
    for (j, row) in band.chunks_exact(width).enumerate().rev() {
        let known: f64 = row[1..].iter().zip(&rhs[j + 1..]).map(|(entry, x)| entry * x).sum();
        rhs[j] = (rhs[j] - known) * row[0];
    }
    is_regular
}
