//! The last two fits of a path, and the line through them along which the next one begins.

use crate::method::algorithm::Point;
use crate::problem::loss::Samples;
use crate::vector::for_each_nonzero;

/// Further along the line than this many times the last step, its errors may outgrow its use.
const MAX_RATIO: f64 = 2.0;

pub(super) struct Solved {
    pub lambda: f64,
    pub point: Point,
    /// Its predictions, and their loss.
    pub eta: Vec<f64>,
    pub loss: f64,
}

#[derive(Default)]
pub(super) struct Extrapolation {
    before: Option<Solved>,
    pub last: Option<Solved>,
}

impl Extrapolation {
    pub fn push(&mut self, solved: Solved) {
        self.before = self.last.replace(solved);
    }

    /// The last two fits, and the step from the last to λ over the step between them.
    fn line(&self, lambda: f64) -> Option<(&Solved, &Solved, f64)> {
        let (before, last) = self.before.as_ref().zip(self.last.as_ref())?;
        let ratio = (lambda - last.lambda) / (last.lambda - before.lambda);
        ratio.is_finite().then_some((before, last, ratio))
    }

    /// The last fit, with its dual inside the balls of λ.
    pub fn resumed(&self, lambda: f64) -> Option<Point> {
        let last = self.last.as_ref()?;
        let y = last.point.y.iter().map(|y| y * (lambda / last.lambda).min(1.0)).collect();
        Some(Point { y, x: last.point.x.clone(), u: last.point.u.clone() })
    }

    /// The point of the line at λ, with the zeros of the last fit.
    pub fn predicted(&self, lambda: f64) -> Option<Point> {
        let ((before, last, ratio), mut point) = self.line(lambda).zip(self.resumed(lambda))?;
        for_each_nonzero(&last.point.x, |v| point.x[v] += ratio * (point.x[v] - before.point.x[v]));
        Some(point)
    }

    /// Whether the last two fits differ, and λ is so near that the prediction needs no check.
    pub fn is_reliable_at(&self, lambda: f64) -> bool {
        self.line(lambda).is_some_and(|(before, last, ratio)| {
            ratio > 0.0 && ratio <= MAX_RATIO && before.point.x != last.point.x
        })
    }

    /// The x of the line at λ.
    pub fn x(&self, lambda: f64) -> Option<Vec<f64>> {
        let (before, last, ratio) = self.line(lambda)?;
        Some(beyond(&before.point.x, &last.point.x, ratio))
    }

    /// Its predictions.
    pub fn eta(&self, lambda: f64) -> Option<Vec<f64>> {
        let (before, last, ratio) = self.line(lambda)?;
        Some(beyond(&before.eta, &last.eta, ratio))
    }

    /// The loss's gradient there.
    pub fn dual(&self, samples: &Samples, lambda: f64) -> Option<Vec<f64>> {
        Some(samples.gradient(&self.eta(lambda)?))
    }
}

/// The point past `last` by this ratio of the step to it.
pub(super) fn beyond(before: &[f64], last: &[f64], ratio: f64) -> Vec<f64> {
    last.iter().zip(before).map(|(last, before)| last + ratio * (last - before)).collect()
}
