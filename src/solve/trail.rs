//! The last two fits of a path, and the line through them along which the next one begins.

use crate::method::Point;
use crate::problem::loss::Samples;
use crate::vector::plus;

/// Further along the line than this many times the last step, its errors may outgrow its use.
const MAX_REACH: f64 = 2.0;

pub(super) struct Solved {
    pub lambda: f64,
    pub point: Point,
    /// Its predictions.
    pub eta: Vec<f64>,
}

#[derive(Default)]
pub(super) struct Trail {
    before: Option<Solved>,
    pub last: Option<Solved>,
}

impl Trail {
    pub fn push(&mut self, solved: Solved) {
        self.before = self.last.replace(solved);
    }

    /// The last two fits, and how many times the step between them it takes on to λ.
    fn line(&self, lambda: f64) -> Option<(&Solved, &Solved, f64)> {
        let (before, last) = self.before.as_ref().zip(self.last.as_ref())?;
        let reach = (lambda - last.lambda) / (last.lambda - before.lambda);
        reach.is_finite().then_some((before, last, reach))
    }

    /// The last fit, with its dual inside the balls of λ.
    pub fn resumed(&self, lambda: f64) -> Option<Point> {
        let last = self.last.as_ref()?;
        let y = last.point.y.iter().map(|y| y * (lambda / last.lambda).min(1.0)).collect();
        Some(Point { y, x: last.point.x.clone(), u: last.point.u.clone() })
    }

    /// The point of the line at λ, with the zeros of the last fit.
    pub fn ahead(&self, lambda: f64) -> Option<Point> {
        let ((before, _, reach), mut point) = self.line(lambda).zip(self.resumed(lambda))?;
        let pairs = point.x.iter_mut().zip(&before.point.x).filter(|pair| *pair.0 != 0.0);
        pairs.for_each(|(x, before)| *x += reach * (*x - before));
        Some(point)
    }

    /// Whether the solution is on the move, and λ so near that the line needs no check.
    pub fn leads_to(&self, lambda: f64) -> bool {
        self.line(lambda).is_some_and(|(before, last, reach)| {
            reach > 0.0 && reach <= MAX_REACH && before.point.x != last.point.x
        })
    }

    /// The loss's gradient on the line at λ.
    pub fn dual(&self, samples: &Samples, lambda: f64) -> Option<Vec<f64>> {
        let (before, last, reach) = self.line(lambda)?;
        Some(samples.gradient(&plus(&last.eta, reach, &plus(&last.eta, -1.0, &before.eta))))
    }
}
