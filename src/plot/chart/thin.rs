//! Keeps files small by dropping what cannot be seen, or matters least.

use std::collections::BTreeSet;

use super::canvas::Point;

/// Keeps the ends and the extremes in each pixel column of a line that runs from left to right.
pub(super) fn line(points: &[Point]) -> Vec<Point> {
    let mut kept = Vec::new();
    for column in columns(points) {
        let by_height = |a: &usize, b: &usize| column[*a].1.total_cmp(&column[*b].1);
        let all = 0..column.len();
        let chosen =
            [Some(0), all.clone().min_by(by_height), all.clone().max_by(by_height), all.max()];
        let in_order: BTreeSet<usize> = chosen.into_iter().flatten().collect();
        kept.extend(in_order.into_iter().map(|index| column[index]));
    }
    kept
}

/// Splits points that run from left to right by their pixel column.
pub(super) fn columns(points: &[Point]) -> impl Iterator<Item = &[Point]> {
    points.chunk_by(|a, b| a.0.floor() == b.0.floor())
}

/// Vertical strokes through the centres of all squares of side `cell` that hold a point.
pub(super) fn cloud(points: &[Point], cell: f64) -> Vec<[Point; 2]> {
    let index = |position: f64| (position / cell).round() as i32;
    let held: BTreeSet<_> = points.iter().map(|&(x, y)| (index(x), index(y))).collect();
    let centre = |(column, row): (i32, i32)| (f64::from(column) * cell, f64::from(row) * cell);
    Vec::from_iter(held)
        .chunk_by(|above, below| (above.0, above.1 + 1) == *below)
        .map(|run| [centre(run[0]), centre(run[run.len() - 1])])
        .collect()
}

/// The indices of the finite, nonzero `values`, by falling magnitude.
pub(super) fn by_magnitude(values: &[f64]) -> Vec<usize> {
    let counts = |&index: &usize| values[index].is_finite() && values[index] != 0.0;
    let mut indices: Vec<usize> = (0..values.len()).filter(counts).collect();
    indices.sort_by(|&a, &b| values[b].abs().total_cmp(&values[a].abs()));
    indices
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thinned_line_keeps_its_spikes() {
        let mut points: Vec<Point> = (0..1000).map(|i| (f64::from(i) / 1000.0, 5.0)).collect();
        (points[300].1, points[700].1) = (9.0, 1.0);
        assert_eq!(line(&points), [0, 300, 700, 999].map(|index| points[index]));
    }

    #[test]
    fn a_cloud_joins_neighbours_and_keeps_outliers() {
        let points = [(0.1, 2.2), (0.2, 0.1), (0.0, 3.9), (0.3, 40.0), (2.0, 42.0)];
        let strokes = [[(0.0, 0.0), (0.0, 4.0)], [(0.0, 40.0); 2], [(2.0, 42.0); 2]];
        assert_eq!(cloud(&points, 2.0), strokes);
    }

    #[test]
    fn magnitudes_ignore_signs_zeros_and_non_numbers() {
        assert_eq!(by_magnitude(&[1.0, 0.0, -3.0, f64::NAN, 2.0, f64::INFINITY]), [2, 4, 0]);
    }
}
