//! The page around the data: title, notes, axes, grid and legend.

use super::axis::{Axis, Tick};
use super::canvas::{Align, Canvas, GRID, INK, MUTED, Point};
use super::legend::Legend;
use super::text::{self, LARGE, MEDIUM, SMALL};

const PLOT_WIDTH: f64 = 600.0;
const PLOT_HEIGHT: f64 = 360.0;
const MARGIN: f64 = 16.0;
const TICK: f64 = 5.0;
const NOTE_HEIGHT: f64 = 17.0;
/// The height given to each name on a vertical axis of names.
pub(super) const NAME_HEIGHT: f64 = 20.0;
const NAME_ROOM: f64 = 260.0;

/// What runs up the left side.
pub(super) enum Side<'a> {
    /// An axis and its title.
    Values(Axis, &'a str),
    /// One row per name. The last is at position 1, so they read from the top down.
    Names(&'a [String]),
}

/// Everything on a chart but its data.
pub(super) struct Layout<'a> {
    pub(super) title: &'a str,
    pub(super) notes: Vec<String>,
    pub(super) x: (Axis, &'a str),
    pub(super) y: Side<'a>,
    pub(super) legend: Legend,
}

/// The rectangle that holds the data.
pub(super) struct Frame {
    x: Axis,
    y: Axis,
    pub(super) left: f64,
    pub(super) right: f64,
    pub(super) top: f64,
    pub(super) bottom: f64,
}

/// The note that owns up to `count` values with no place on the axes, if there are any.
pub(super) fn left_out(count: usize) -> Option<String> {
    match count {
        0 => None,
        1 => Some("1 value has no place on these axes and is left out".to_owned()),
        _ => Some(format!("{count} values have no place on these axes and are left out")),
    }
}

impl Layout<'_> {
    /// Draws the page, ready for the data.
    pub(super) fn draw(self) -> (Canvas, Frame) {
        let (y, y_ticks, y_title, height) = match self.y {
            Side::Values(axis, title) => (axis, axis.ticks(8.0), Some(title), PLOT_HEIGHT),
            Side::Names(names) => {
                let axis = Axis::positions(names.len());
                (axis, name_ticks(axis, names), None, NAME_HEIGHT * names.len().max(4) as f64)
            }
        };
        let x_ticks = ticks_that_fit(self.x.0);
        let left = MARGIN + y_title.map_or(0.0, |_| 22.0) + widest(&y_ticks) + 2.0 * TICK;
        let left = left.max(widest(&x_ticks) / 2.0).round() + 0.5;
        let top = 44.5 + NOTE_HEIGHT * self.notes.len() as f64;
        let (right, bottom) = (left + PLOT_WIDTH, top + height);
        let frame = Frame { x: self.x.0, y, left, right, top, bottom };

        let legend = self.legend.size();
        let width = right + (legend.0 + MARGIN).max(widest(&x_ticks) / 2.0) + MARGIN;
        let mut canvas = Canvas::new(width, (bottom + 42.0).max(top + legend.1) + MARGIN);
        let title = text::shorten(self.title, LARGE, width - left - MARGIN);
        canvas.text(&title, (left, 24.0), LARGE, Align::Left, INK);
        for (index, note) in self.notes.iter().enumerate() {
            canvas.text(note, (left, 44.0 + NOTE_HEIGHT * index as f64), SMALL, Align::Left, MUTED);
        }
        canvas.text(self.x.1, ((left + right) / 2.0, bottom + 38.0), MEDIUM, Align::Centre, INK);
        if let Some(title) = y_title {
            let title = text::shorten(title, MEDIUM, height + 60.0);
            canvas.text(&title, (MARGIN + 5.0, (top + bottom) / 2.0), MEDIUM, Align::Upright, INK);
        }
        frame.draw_axes(&mut canvas, &x_ticks, &y_ticks);
        self.legend.draw(&mut canvas, (right + MARGIN, top));
        (canvas, frame)
    }
}

impl Frame {
    pub(super) fn x(&self, value: f64) -> Option<f64> {
        self.x.share(value).map(|share| self.across(share))
    }

    pub(super) fn y(&self, value: f64) -> Option<f64> {
        self.y.share(value).map(|share| self.up(share))
    }

    pub(super) fn point(&self, (x, y): (f64, f64)) -> Option<Point> {
        self.x(x).zip(self.y(y))
    }

    /// The pixels of those `values` that have a place on the axes.
    pub(super) fn points(&self, values: impl IntoIterator<Item = (f64, f64)>) -> Vec<Point> {
        values.into_iter().filter_map(|value| self.point(value)).collect()
    }

    /// The pixels of `values` set at the positions 1, 2, 3 and so on.
    pub(super) fn sequence(&self, values: &[f64]) -> Vec<Point> {
        self.points(values.iter().enumerate().map(|(index, &value)| ((index + 1) as f64, value)))
    }

    fn across(&self, share: f64) -> f64 {
        self.left + share * (self.right - self.left)
    }

    fn up(&self, share: f64) -> f64 {
        self.bottom - share * (self.bottom - self.top)
    }

    fn draw_axes(&self, canvas: &mut Canvas, x_ticks: &[Tick], y_ticks: &[Tick]) {
        let Self { left, right, top, bottom, .. } = *self;
        let length = |tick: &Tick| if tick.label.is_some() { TICK } else { TICK / 2.0 };
        for tick in x_ticks {
            let x = self.across(tick.share);
            if let Some(label) = &tick.label {
                canvas.line(&[(x, top), (x, bottom)], 1.0, GRID);
                canvas.text(label, (x, bottom + 16.0), SMALL, Align::Centre, INK);
            }
            canvas.line(&[(x, bottom), (x, bottom + length(tick))], 1.0, MUTED);
        }
        for tick in y_ticks {
            let y = self.up(tick.share);
            if let Some(label) = &tick.label {
                canvas.line(&[(left, y), (right, y)], 1.0, GRID);
                canvas.text(label, (left - TICK - 4.0, y + 1.0), SMALL, Align::Right, INK);
            }
            canvas.line(&[(left - length(tick), y), (left, y)], 1.0, MUTED);
        }
        canvas.line(&[(left, top), (left, bottom), (right, bottom)], 1.0, MUTED);
    }
}

fn name_ticks(axis: Axis, names: &[String]) -> Vec<Tick> {
    let tick = |(index, name): (usize, &String)| {
        let share = axis.share((names.len() - index) as f64)?;
        Some(Tick { share, label: Some(text::shorten(name, SMALL, NAME_ROOM)) })
    };
    names.iter().enumerate().filter_map(tick).collect()
}

/// Ticks for the horizontal axis, fewer where long labels would touch.
fn ticks_that_fit(axis: Axis) -> Vec<Tick> {
    const MOST: f64 = 9.0;
    axis.ticks((PLOT_WIDTH / (widest(&axis.ticks(MOST)) + 24.0)).min(MOST))
}

fn widest(ticks: &[Tick]) -> f64 {
    let labels = ticks.iter().filter_map(|tick| tick.label.as_deref());
    labels.map(|label| text::width(label, SMALL)).fold(0.0, f64::max)
}
