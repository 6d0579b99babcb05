//! Values on a grid, as pictures side by side. They are embedded as PNG, since a shape for each cell would take megabytes.

use base64::Engine;
use plotters::prelude::*;

use super::canvas::{COOL, INK, MUTED, WARM, zoom};
use super::page::{LINE, MARGIN, font, shown_at};
use super::text::{self, LARGE, SMALL, number};
use crate::error::{Error, Result};

/// The room for all pictures in a row, and the most for one.
const ROW_WIDTH: f64 = 840.0;
const MAX_SIDE: f64 = 400.0;
/// More slices than this would be too small to read, so they are thinned evenly.
const MOST_PICTURES: usize = 24;
/// Viewers that blur an enlarged picture then blur only its cells' edges.
const MIN_PIXELS: usize = 600;
const BAR: [f64; 2] = [14.0, 180.0];
const BAR_STEPS: usize = 255;

/// Signed values go from one colour through white to another, and others from black to white.
#[derive(Clone, Copy)]
struct Scale {
    ends: [f64; 2],
    is_signed: bool,
}

impl Scale {
    /// `share` runs from 0 to 1.
    fn colour(self, share: f64) -> [u8; 3] {
        let (far, share) = match self.is_signed {
            true => (if share < 0.5 { COOL } else { WARM }, (2.0 * share - 1.0).abs()),
            false => (BLACK, 1.0 - share),
        };
        [far.0, far.1, far.2].map(|part| (255.0 - share * f64::from(255 - part)).round() as u8)
    }

    fn share(self, value: f64) -> f64 {
        let [low, high] = self.ends.map(|end| end / 2.0);
        if high > low { (value / 2.0 - low) / (high - low) } else { 0.5 }
    }
}

/// An SVG element at this place and size in pixels, for shares on the scale, row after row.
fn picture(scale: Scale, shares: &[f64], width: usize, place: [f64; 4]) -> Result<String> {
    let height = shares.len() / width;
    let [across, down] = [width, height].map(|side| MIN_PIXELS.div_ceil(side));
    let line = |row: &[f64]| {
        Vec::from_iter(row.iter().flat_map(|&share| scale.colour(share).repeat(across)))
            .repeat(down)
    };
    let mut bytes = Vec::new();
    let mut encoder =
        png::Encoder::new(&mut bytes, (across * width) as u32, (down * height) as u32);
    encoder.set_color(png::ColorType::Rgb);
    let pixels = Vec::from_iter(shares.chunks(width).flat_map(line));
    let written = encoder
        .write_header()
        .and_then(|mut writer| writer.write_image_data(&pixels).and_then(|()| writer.finish()));
    written.map_err(|error| Error::input(format!("cannot draw the chart: {error}")))?;
    let ([x, y, width, height], data) =
        (place.map(zoom), base64::prelude::BASE64_STANDARD.encode(bytes));
    Ok(format!(
        r#"<image x="{x}" y="{y}" width="{width}" height="{height}" preserveAspectRatio="none" image-rendering="optimizeSpeed" xmlns:xlink="http://www.w3.org/1999/xlink" xlink:href="data:image/png;base64,{data}"/>"#
    ) + "\n")
}

/// Each picture has a caption and finite values, row after row. `is_signed` makes zero white.
pub(crate) fn image(
    title: &str,
    pictures: &[(String, Vec<f64>)],
    [rows, columns]: [usize; 2],
    is_signed: bool,
) -> Result<String> {
    let shown = Vec::from_iter(pictures.iter().step_by(pictures.len().div_ceil(MOST_PICTURES)));
    let values = || shown.iter().flat_map(|own| own.1.iter().copied());
    let [low, high] = [values().fold(f64::MAX, f64::min), values().fold(f64::MIN, f64::max)];
    let scale = Scale {
        ends: if is_signed { [low.min(-high), high.max(-low)] } else { [low, high] },
        is_signed,
    };
    let abreast =
        if shown.len() <= 4 { shown.len() } else { (shown.len() as f64).sqrt().ceil() as usize };
    let cell = MAX_SIDE.min(ROW_WIDTH / abreast as f64) / rows.max(columns) as f64;
    let [width, height] = [columns, rows].map(|side| (cell * side as f64).max(LINE));
    let top = MARGIN + 2.5 * LINE;
    let corner = |at: usize| {
        [
            MARGIN + (at % abreast) as f64 * (width + MARGIN),
            top + (at / abreast) as f64 * (height + 1.5 * LINE),
        ]
    };
    let bar = [corner(abreast - 1)[0] + width + MARGIN, top, BAR[0], BAR[1]];
    let size = [
        (bar[0] + 5.0 * LINE).max(2.0 * MARGIN + text::width(title, LARGE)),
        (corner(shown.len() - 1)[1] + height).max(top + BAR[1]) + MARGIN,
    ]
    .map(f64::ceil);

    let mut places =
        Vec::from_iter((0..shown.len()).map(corner).map(|[x, y]| [x, y, width, height]));
    let mut labels = vec![(title.to_owned(), LARGE, [MARGIN, MARGIN])];
    labels.extend(shown.iter().zip(&places).map(|(own, at)| {
        (text::shorten(&own.0, SMALL, width + MARGIN / 2.0), SMALL, [at[0], at[1] - 0.8 * LINE])
    }));
    let ticks =
        [(scale.ends[1], 0.0), (scale.ends[0].midpoint(scale.ends[1]), 0.5), (scale.ends[0], 1.0)];
    labels.extend(ticks.map(|(value, share)| {
        (number(value), SMALL, [bar[0] + BAR[0] + 6.0, top + share * BAR[1] - SMALL / 2.0])
    }));
    let mut elements = picture(
        scale,
        &Vec::from_iter((0..BAR_STEPS).rev().map(|step| step as f64 / (BAR_STEPS - 1) as f64)),
        1,
        bar,
    )?;
    for (own, &place) in shown.iter().zip(&places) {
        elements += &picture(
            scale,
            &Vec::from_iter(own.1.iter().map(|&value| scale.share(value))),
            columns,
            place,
        )?;
    }
    places.push(bar);

    let (mut svg, point) = (String::new(), |x: f64, y: f64| (zoom(x) as i32, zoom(y) as i32));
    let page =
        SVGBackend::with_string(&mut svg, (zoom(size[0]), zoom(size[1]))).into_drawing_area();
    let paint = || {
        page.fill(&WHITE)?;
        for (label, size, [x, y]) in labels {
            page.draw_text(&label, &font(size, &INK), point(x, y))?;
        }
        for [x, y, width, height] in places {
            page.draw(&Rectangle::new(
                [point(x, y), point(x + width, y + height)],
                MUTED.stroke_width(zoom(1.5)),
            ))?;
        }
        page.present()
    };
    paint().map_err(|error| Error::input(format!("cannot draw the chart: {error}")))?;
    drop(page);
    Ok(shown_at(&svg, size).replace("</svg>", &(elements + "</svg>")))
}

#[test]
fn cells_keep_their_places_and_zero_is_white() {
    let svg =
        image("", &[("<b>".into(), vec![2.0, 0.0, 0.0, 0.0, 0.0, -2.0])], [2, 3], true).unwrap();
    assert!(svg.contains("&lt;b&gt;"));
    let data = svg.rsplit("base64,").next().unwrap().split('"').next().unwrap();
    let bytes = base64::prelude::BASE64_STANDARD.decode(data).unwrap();
    let mut reader = png::Decoder::new(std::io::Cursor::new(bytes)).read_info().unwrap();
    let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
    let width = reader.next_frame(&mut pixels).unwrap().width as usize;
    let (pixels, rgb) = (pixels.as_chunks::<3>().0, |own: RGBColor| [own.0, own.1, own.2]);
    assert_eq!(
        [pixels[0], pixels[width - 1], pixels[pixels.len() - 1]],
        [rgb(WARM), [255; 3], rgb(COOL)]
    );
}
