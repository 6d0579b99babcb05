//! Shapes at fractional pixel positions, and their conversion to SVG.

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::text::printable;
use crate::error::{Error, Result};

/// A position in pixels from the top left corner.
pub(super) type Point = (f64, f64);

pub(super) const INK: RGBColor = RGBColor(0x22, 0x22, 0x22);
pub(super) const MUTED: RGBColor = RGBColor(0x66, 0x66, 0x66);
pub(super) const FAINT: RGBColor = RGBColor(0xB4, 0xB9, 0xC0);
pub(super) const GRID: RGBColor = RGBColor(0xEA, 0xEA, 0xEA);
pub(super) const COOL: RGBColor = RGBColor(0x00, 0x72, 0xB2);
pub(super) const WARM: RGBColor = RGBColor(0xD5, 0x5E, 0x00);

/// Plotters takes whole coordinates, which makes curves wobble, so it draws this much larger.
const ZOOM: f64 = 10.0;
/// Plotters divides every font size by this.
const FONT_SHRINK: f64 = 1.24;
const FONT_FAMILY: &str = "Helvetica, Arial, sans-serif";

/// How a text lies against its position, on which it is always centred vertically.
#[derive(Clone, Copy)]
pub(super) enum Align {
    Left,
    Centre,
    Right,
    /// Centred, and reading from bottom to top.
    Upright,
}

enum Shape {
    Line { points: Vec<Point>, width: f64 },
    Area { corners: Vec<Point> },
    Dot { centre: Point, radius: f64 },
    Text { text: String, at: Point, size: f64, align: Align },
}

/// A white page. Later shapes cover earlier ones.
pub(super) struct Canvas {
    size: Point,
    shapes: Vec<(Shape, RGBColor)>,
}

impl Canvas {
    pub(super) fn new(width: f64, height: f64) -> Self {
        Self { size: (width.ceil(), height.ceil()), shapes: Vec::new() }
    }

    pub(super) fn line(&mut self, points: &[Point], width: f64, colour: RGBColor) {
        match *points {
            [] => {}
            // A line through one point would be invisible.
            [only] => self.dot(only, width + 1.0, colour),
            _ => self.shapes.push((Shape::Line { points: points.to_vec(), width }, colour)),
        }
    }

    pub(super) fn dashes(&mut self, from: Point, to: Point, dash: f64, colour: RGBColor) {
        const GAP: f64 = 4.5;
        let length = (to.0 - from.0).hypot(to.1 - from.1);
        let along = |distance: f64| {
            let share = (distance / length).min(1.0);
            (from.0 + share * (to.0 - from.0), from.1 + share * (to.1 - from.1))
        };
        for index in 0..(length / (dash + GAP)).ceil() as u32 {
            let start = f64::from(index) * (dash + GAP);
            self.line(&[along(start), along(start + dash)], 1.2, colour);
        }
    }

    pub(super) fn area(&mut self, corners: Vec<Point>, colour: RGBColor) {
        self.shapes.push((Shape::Area { corners }, colour));
    }

    pub(super) fn dot(&mut self, centre: Point, radius: f64, colour: RGBColor) {
        self.shapes.push((Shape::Dot { centre, radius }, colour));
    }

    pub(super) fn text(
        &mut self,
        text: &str,
        at: Point,
        size: f64,
        align: Align,
        colour: RGBColor,
    ) {
        self.shapes.push((Shape::Text { text: printable(text), at, size, align }, colour));
    }

    pub(super) fn into_svg(self) -> Result<String> {
        let (width, height) = self.size;
        let zoomed = (zoom_length(width), zoom_length(height));
        let mut svg = String::new();
        self.paint(SVGBackend::with_string(&mut svg, zoomed).into_drawing_area())
            .map_err(|error| Error::input(format!("cannot draw the chart: {error}")))?;
        // The view box stays zoomed, so this brings the picture back to its own size.
        let drawn = format!(r#"width="{}" height="{}""#, zoomed.0, zoomed.1);
        let shown = format!(
            r#"width="{width}" height="{height}" stroke-linecap="round" stroke-linejoin="round""#
        );
        Ok(svg.replacen(&drawn, &shown, 1))
    }

    fn paint<B: DrawingBackend>(
        &self,
        page: DrawingArea<B, Shift>,
    ) -> Result<(), DrawingAreaErrorKind<B::ErrorType>> {
        let zoom_all = |points: &[Point]| points.iter().copied().map(zoom).collect::<Vec<_>>();
        page.fill(&WHITE)?;
        for (shape, colour) in &self.shapes {
            match shape {
                Shape::Line { points, width } => {
                    let stroke = colour.stroke_width(zoom_length(*width));
                    page.draw(&PathElement::new(zoom_all(points), stroke))?;
                }
                Shape::Area { corners } => page.draw(&Polygon::new(zoom_all(corners), colour))?,
                Shape::Dot { centre, radius } => {
                    page.draw(&Circle::new(zoom(*centre), zoom_length(*radius), colour.filled()))?;
                }
                Shape::Text { text, at, size, align } => {
                    page.draw_text(text, &text_style(*size, *align, colour), zoom(*at))?;
                }
            }
        }
        page.present()
    }
}

fn text_style(size: f64, align: Align, colour: &RGBColor) -> TextStyle<'static> {
    let (side, turn) = match align {
        Align::Left => (HPos::Left, FontTransform::None),
        Align::Centre => (HPos::Center, FontTransform::None),
        Align::Right => (HPos::Right, FontTransform::None),
        Align::Upright => (HPos::Center, FontTransform::Rotate270),
    };
    let font = (FONT_FAMILY, size * ZOOM * FONT_SHRINK).into_font();
    font.transform(turn).color(colour).pos(Pos::new(side, VPos::Center))
}

fn zoom((x, y): Point) -> (i32, i32) {
    ((x * ZOOM).round() as i32, (y * ZOOM).round() as i32)
}

fn zoom_length(length: f64) -> u32 {
    (length * ZOOM).round() as u32
}
