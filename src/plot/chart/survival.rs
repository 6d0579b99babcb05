//! Survival curves, as steps.

use super::axis::Axis;
use super::canvas::{Canvas, FAINT};
use super::legend::{CURVE_WIDTH, Key, Style};
use super::page::{Frame, Page};
use super::thin;
use crate::error::Result;

/// Further curves are grey.
const NAMED: usize = 8;

/// Each curve has a name, and its value from each of some ascending times on. Before the first it is 1.
pub(crate) fn survival(
    title: &str,
    note: String,
    curves: &[(String, Vec<(f64, f64)>)],
) -> Result<String> {
    let times = curves.iter().flat_map(|curve| curve.1.iter().map(|step| step.0));
    let (mut canvas, frame) =
        (Canvas::default(), Frame::new(Axis::linear(times.chain([0.0])), Axis::linear([0.0, 1.0])));
    for (rank, (_, steps)) in curves.iter().enumerate().rev() {
        let mut level = 1.0;
        let corners = steps
            .iter()
            .flat_map(|&(time, next)| [(time, std::mem::replace(&mut level, next)), (time, next)]);
        let points = thin::line(&frame.points([(0.0, 1.0)].into_iter().chain(corners)));
        if rank < NAMED {
            // A marker would be read as a censored time.
            canvas.line(&points, CURVE_WIDTH, Style(rank).colour())
        } else {
            canvas.line(&points, 0.8, FAINT)
        }
    }
    let mut legend = Vec::from_iter(
        curves
            .iter()
            .zip(0..NAMED)
            .map(|(curve, rank)| (Key::Line(Style(rank).colour()), curve.0.clone())),
    );
    legend.extend(
        (curves.len() > NAMED)
            .then(|| (Key::Line(FAINT), format!("{} more", curves.len() - NAMED))),
    );
    Page {
        title,
        notes: vec![note],
        x_title: "Time",
        y_title: "Probability of surviving",
        legend,
        names: &[],
    }
    .draw(&frame, canvas)
}
