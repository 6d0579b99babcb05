//! The page around the data, which plotters lays out: title, notes, axes, grid and legend.

use plotters::coord::Shift;
use plotters::coord::ranged1d::{BoldPoints, Ranged, ValueFormatter};
use plotters::prelude::*;

use super::axis::Axis;
use super::canvas::{Canvas, GRID, INK, MUTED, Point, ZOOM, zoom};
use super::legend::{KEY_WIDTH, Key};
use super::text::{self, LARGE, MEDIUM, SMALL};
use crate::error::{Error, Result};

/// Of the rectangle that holds the data.
pub(super) const WIDTH: f64 = 600.0;
const HEIGHT: f64 = 360.0;
pub(super) const MARGIN: f64 = 16.0;
/// The height of a line of text, and of each name on an axis of names.
pub(super) const LINE: f64 = 20.0;
/// The widest name, on an axis or in the legend.
const NAME_ROOM: f64 = 250.0;
const MOST_TICKS: usize = 9;

/// Everything on a chart but its data.
#[derive(Default)]
pub(super) struct Page<'a> {
    pub(super) title: &'a str,
    pub(super) notes: Vec<String>,
    pub(super) x_title: &'a str,
    pub(super) y_title: &'a str,
    /// It lies beside the data, and hides none.
    pub(super) legend: Vec<(Key, String)>,
    /// Labels for the positions of the vertical axis, from the top down.
    pub(super) names: &'a [String],
}

/// Maps values to pixels from the top left corner of the data's rectangle.
pub(super) struct Frame {
    x: Axis,
    y: Axis,
    pub(super) height: f64,
}

/// The note that owns up to `count` values with no place on the axes, if there are any.
pub(super) fn left_out(count: usize) -> Option<String> {
    match count {
        0 => None,
        1 => Some("1 value has no place on these axes and is left out".to_owned()),
        _ => Some(format!("{count} values have no place on these axes and are left out")),
    }
}

/// Brings a zoomed picture back to its own size. Its view box stays zoomed.
pub(super) fn shown_at(svg: &str, [width, height]: [f64; 2]) -> String {
    let drawn = format!(r#"width="{}" height="{}""#, zoom(width), zoom(height));
    let shown = format!(
        r#"width="{width}" height="{height}" stroke-linecap="round" stroke-linejoin="round""#
    );
    svg.replacen(&drawn, &shown, 1)
}

pub(super) fn font(size: f64, colour: &RGBColor) -> TextStyle<'static> {
    /// Plotters divides every font size by this.
    const SHRINK: f64 = 1.24;
    ("Helvetica, Arial, sans-serif", size * ZOOM * SHRINK).into_font().color(colour)
}

fn widest(labels: impl IntoIterator<Item = String>) -> f64 {
    labels.into_iter().map(|label| text::width(&label, SMALL)).fold(0.0, f64::max)
}

impl Page<'_> {
    fn y_label(&self, y: Axis, place: &f64) -> String {
        let position = y.format_ext(place);
        let name = position
            .parse()
            .ok()
            .and_then(|at: usize| self.names.get(self.names.len().checked_sub(at)?));
        name.map_or(position, |name| text::shorten(name, SMALL, NAME_ROOM))
    }

    /// With the `data` on it, as SVG.
    pub(super) fn draw(mut self, frame: &Frame, data: Canvas) -> Result<String> {
        self.legend.iter_mut().for_each(|row| row.1 = text::shorten(&row.1, SMALL, NAME_ROOM));
        let x_labels = widest(
            frame
                .x
                .key_points(BoldPoints(MOST_TICKS))
                .iter()
                .map(|place| frame.x.format_ext(place)),
        );
        let ticks = [
            MOST_TICKS.min((WIDTH / (x_labels + LINE)) as usize),
            MOST_TICKS.max(2 * self.names.len()),
        ];
        let y_labels = widest(
            frame
                .y
                .key_points(BoldPoints(ticks[1]))
                .iter()
                .map(|place| self.y_label(frame.y, place)),
        );
        let labels = widest(self.legend.iter().map(|row| row.1.clone()));
        let legend = if self.legend.is_empty() { 0.0 } else { KEY_WIDTH + labels + 2.0 * MARGIN };
        let left = (y_labels + if self.y_title.is_empty() { MARGIN } else { 2.0 * LINE })
            .max(x_labels / 2.0);
        let top = LINE * (1.5 + self.notes.len() as f64);
        let width = (2.0 * MARGIN + left + WIDTH + legend.max(x_labels / 2.0)).ceil();
        let height =
            (2.0 * MARGIN + top + frame.height.max(LINE * self.legend.len() as f64) + 2.5 * LINE)
                .ceil();

        let mut svg = String::new();
        let area =
            SVGBackend::with_string(&mut svg, (zoom(width), zoom(height))).into_drawing_area();
        self.paint(area, frame, ticks, [left, top], data)
            .map_err(|error| Error::input(format!("cannot draw the chart: {error}")))?;
        Ok(shown_at(&svg, [width, height]))
    }

    fn paint<B: DrawingBackend>(
        &self,
        page: DrawingArea<B, Shift>,
        frame: &Frame,
        ticks: [usize; 2],
        [left, top]: [f64; 2],
        data: Canvas,
    ) -> Result<(), DrawingAreaErrorKind<B::ErrorType>> {
        page.fill(&WHITE)?;
        let margin = zoom(MARGIN);
        let (head, body) = page.margin(margin, margin, margin, margin).split_vertically(zoom(top));
        let title = (text::shorten(self.title, LARGE, WIDTH), font(LARGE, &INK));
        let notes = self.notes.iter().map(|note| (text::printable(note), font(SMALL, &MUTED)));
        for (line, (text, font)) in (0..).zip([title].into_iter().chain(notes)) {
            head.draw_text(&text, &font, (zoom(left) as i32, line * zoom(LINE) as i32))?;
        }
        let (plot, beside) = body.split_horizontally(zoom(left) + zoom(WIDTH));
        let mut chart = ChartBuilder::on(&plot.split_vertically(zoom(frame.height + 2.5 * LINE)).0)
            .x_label_area_size(zoom(2.5 * LINE))
            .y_label_area_size(zoom(left))
            .build_cartesian_2d(frame.x, frame.y)?;
        chart
            .configure_mesh()
            .x_labels(ticks[0])
            .y_labels(ticks[1])
            .y_label_formatter(&|place| self.y_label(frame.y, place))
            .x_desc(self.x_title)
            .y_desc(text::shorten(self.y_title, MEDIUM, frame.height + LINE))
            .label_style(font(SMALL, &INK))
            .axis_desc_style(font(MEDIUM, &INK))
            .bold_line_style(GRID.stroke_width(zoom(1.0)))
            .axis_style(MUTED.stroke_width(zoom(1.0)))
            .set_all_tick_mark_size(zoom(4.0))
            .draw()?;

        // Plotters keeps a legend within its chart, so it gets an empty one of its own.
        let mut keys = ChartBuilder::on(&beside).build_cartesian_2d(0..1, 0..1)?;
        for &(key, ref label) in &self.legend {
            let series = keys.draw_series(std::iter::empty::<Pixel<(i32, i32)>>())?;
            series.label(label).legend(move |origin| key.sample().at(origin));
        }
        keys.configure_series_labels()
            .position(SeriesLabelPosition::Coordinate(0, 0))
            .margin(zoom(MARGIN))
            .legend_area_size(zoom(KEY_WIDTH + MARGIN / 2.0))
            .label_font(font(SMALL, &INK))
            .draw()?;
        chart.plotting_area().strip_coord_spec().draw(&data)?;
        page.present()
    }
}

impl Frame {
    pub(super) fn new(x: Axis, y: Axis) -> Self {
        Self { x, y, height: HEIGHT }
    }

    /// With a row for each of so many names.
    pub(super) fn of_names(x: Axis, count: usize) -> Self {
        Self { x, y: Axis::positions(count), height: LINE * count.max(4) as f64 }
    }

    pub(super) fn x(&self, value: f64) -> Option<f64> {
        self.x.share(value).map(|share| share * WIDTH)
    }

    pub(super) fn y(&self, value: f64) -> Option<f64> {
        self.y.share(value).map(|share| (1.0 - share) * self.height)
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
}
