//! The named values that are largest, as bars against a threshold.

use super::axis::Axis;
use super::canvas::{COOL, Canvas, FAINT, INK};
use super::legend::Key;
use super::page::{Frame, LINE, Page};
use super::thin;
use crate::error::{Result, ensure};

/// All that pass are drawn up to the second count, and others up to the first.
const BARS: [usize; 2] = [20, 60];

/// `words` are the title, a note, what the values are and what the threshold is. The axis reaches at least `top`.
pub(crate) fn ranking(
    [title, note, x_title, line]: [&str; 4],
    names: &[String],
    values: &[f64],
    [threshold, top]: [f64; 2],
) -> Result<String> {
    ensure!(names.len() == values.len(), "{} names for {} values", names.len(), values.len());
    let (mut shown, passed) =
        (thin::by_magnitude(values), values.iter().filter(|&&value| value >= threshold).count());
    shown.truncate((passed + 1).clamp(BARS[0], BARS[1]));
    let notes = vec![
        note.into(),
        format!("{passed} of {} pass; the first {} are shown", values.len(), shown.len()),
    ];
    let axis = Axis::linear(shown.iter().map(|&at| values[at]).chain([0.0, threshold, top]));
    let (mut canvas, frame) = (Canvas::default(), Frame::of_names(axis, shown.len()));
    let zero = frame.x(0.0).unwrap_or_default();
    for (&at, place) in shown.iter().zip((1..=shown.len()).rev()) {
        let Some((tip, y)) = frame.point((values[at], place as f64)) else { continue };
        let (upper, lower) = (y - 0.34 * LINE, y + 0.34 * LINE);
        canvas.area(
            vec![(zero, upper), (tip, upper), (tip, lower), (zero, lower)],
            if values[at] >= threshold { COOL } else { FAINT },
        );
    }
    frame
        .x(threshold)
        .into_iter()
        .for_each(|x| canvas.dashes((x, frame.height), (x, 0.0), 7.0, INK));
    let (names, legend) = (
        &Vec::from_iter(shown.iter().map(|&at| names[at].clone())),
        vec![(Key::Dashes(7.0), line.into())],
    );
    Page { title, notes, x_title, y_title: "", legend, names }.draw(&frame, canvas)
}

#[test]
fn bars_fall_from_the_top_and_only_those_that_pass_are_coloured() {
    use super::tests::{names, shapes, texts};
    let svg =
        ranking(["", "", "", "Cutoff"], &names(4), &[0.45, 0.0, 0.9, 0.3], [0.8, 1.0]).unwrap();
    let (passed, others) = (shapes(&svg, COOL), shapes(&svg, FAINT));
    assert_eq!((passed.len(), others.len()), (1, 2));
    let length = |bar: &[(f64, f64)]| bar[1].0 - bar[0].0;
    assert!(
        (length(&passed[0]) / length(&others[0]) - 2.0).abs() < 0.01
            && passed[0][0].1 < others[0][0].1
    );
    assert!(texts(&svg).contains(&"gene2") && !texts(&svg).contains(&"gene1"));
}

#[test]
fn every_bar_has_its_name() {
    use super::tests::{names, texts};
    for count in 1..=BARS[1] {
        let svg = ranking([""; 4], &names(count), &vec![0.9; count], [0.8, 1.0]).unwrap();
        assert!(names(count).iter().all(|name| texts(&svg).contains(&name.as_str())), "{count}");
    }
}
