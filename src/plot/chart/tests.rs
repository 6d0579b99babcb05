//! What every chart must withstand, and helpers that read a chart back.

use plotters::style::RGBColor;

use super::canvas::Point;
use super::*;

pub(super) fn names(count: usize) -> Vec<String> {
    (0..count).map(|index| format!("gene{index}")).collect()
}

/// The content of each text element, still escaped.
pub(super) fn texts(svg: &str) -> Vec<&str> {
    let lines: Vec<&str> = svg.lines().collect();
    lines.windows(2).filter(|pair| pair[0].starts_with("<text")).map(|pair| pair[1]).collect()
}

/// The corners of each line and polygon of one colour, in drawing order.
pub(super) fn shapes(svg: &str, RGBColor(red, green, blue): RGBColor) -> Vec<Vec<Point>> {
    let colour = format!("#{red:02X}{green:02X}{blue:02X}");
    svg.lines().filter(|line| line.contains(&colour)).filter_map(corners).collect()
}

fn attribute<'a>(element: &'a str, name: &str) -> Option<&'a str> {
    element.split_once(&format!(" {name}=\""))?.1.split('"').next()
}

fn corners(element: &str) -> Option<Vec<Point>> {
    let pairs = attribute(element, "points")?.split_whitespace();
    let corner = |(x, y): (&str, &str)| (x.parse().unwrap(), y.parse().unwrap());
    Some(pairs.filter_map(|pair| pair.split_once(',')).map(corner).collect())
}

/// Every chart, with `a` and `b` standing in for all of its numbers.
fn every_chart(a: &[f64], b: &[f64]) -> [String; 5] {
    let names = names(a.len());
    let first = |values: &[f64]| values.first().copied().unwrap_or(f64::NAN);
    let fits = vec![b; a.len().min(20)];
    let series = [("lv".to_owned(), a.iter().copied().zip(b.iter().copied()).collect())];
    [
        coefficients(&names, b),
        signal(a, b),
        path(&a[..fits.len()], &names, &fits, "", Some(1.0)),
        cv("", a, b, a, [first(a), first(b)]),
        convergence("Convergence", "Gap", &series, true),
    ]
    .map(Result::unwrap)
}

#[test]
fn the_page_widens_for_the_labels_of_an_axis() {
    let width = |name: &str| {
        let svg = coefficients(&[name.to_owned()], &[1.0]).unwrap();
        attribute(&svg, "width").unwrap().parse::<f64>().unwrap()
    };
    // No font has digits narrower than 5 pixels at this size.
    assert!(width(&"0".repeat(21)) > width("0") + 100.0);
}

fn noise(count: usize) -> Vec<f64> {
    (0..count).map(|index| ((index as f64).sin() * 43_758.545).fract()).collect()
}

#[test]
fn degenerate_numbers_stay_on_the_page() {
    let cases: [&[f64]; 9] = [
        &[0.0],
        &[7.0],
        &[-2.0, -1.0],
        &[f64::NAN],
        &[1.0, f64::INFINITY, f64::NEG_INFINITY, f64::NAN, 0.0, -0.0, 0.5],
        &[1e-300, 1e300, 1.0],
        &[f64::MAX, f64::MIN],
        &[5e-324, 0.0],
        &[1.0, 1.0 + f64::EPSILON],
    ];
    for count in [0, 1, 7, 50] {
        let cases = cases.map(|case| Vec::from_iter(case.iter().copied().cycle().take(count)));
        for (a, b) in cases.iter().flat_map(|a| cases.iter().map(move |b| (a, b))) {
            for svg in every_chart(a, b) {
                let view = attribute(&svg, "viewBox").unwrap().split(' ');
                let view: Vec<f64> = view.map(|number| number.parse().unwrap()).collect();
                // Plotters moves a stray point to the edge, so the edge counts as outside.
                let inside = |(x, y): Point| x > 0.0 && x < view[2] && y > 0.0 && y < view[3];
                assert!(svg.lines().filter_map(corners).flatten().all(inside), "{a:?} {b:?}");
                assert!(svg.ends_with("</svg>\n") && svg.len() < 100_000, "{a:?} {b:?}");
            }
        }
    }
}

#[test]
fn names_stay_text() {
    let name = "<b>&\"\0\u{1b}\u{FFFF}\u{202E}\nx".to_owned();
    let names = [name.clone(), "W".repeat(10_000)];
    let series = names.clone().map(|name| (name, vec![(1.0, 1.0)]));
    let charts = [
        coefficients(&names, &[1.0, 2.0]),
        path(&[1.0], &names, &[&[1.0, 2.0]], "", Some(1.0)),
        convergence(&names[1], &name, &series, false),
    ];
    for svg in charts.map(Result::unwrap) {
        assert!(texts(&svg).contains(&"&lt;b&gt;&amp;&quot;\u{FFFD}\u{FFFD}\u{FFFD}\u{FFFD} x"));
        assert!(!svg.contains(['\0', '\u{1b}', '\u{FFFF}']) && !svg.contains(&"W".repeat(80)));
    }
}

#[test]
fn large_inputs_give_small_files() {
    let values = noise(1_000_000);
    let positions: Vec<f64> = (1..=1_000_000).map(f64::from).collect();
    let fits: Vec<&[f64]> = values.chunks(5000).take(100).collect();
    let series = [("lv".to_owned(), positions.iter().copied().zip(values.clone()).collect())];
    let charts = [
        coefficients(&names(values.len()), &values),
        signal(&values, &values),
        signal(&values[..20_000], &values[..20_000]),
        path(&positions[..100], &names(5000), &fits, "", Some(1.0)),
        cv("", &positions, &values, &values, [1.0, 2.0]),
        convergence("Convergence", "Gap", &series, true),
    ];
    for (index, svg) in charts.map(Result::unwrap).iter().enumerate() {
        assert!(svg.len() < 1_000_000, "chart {index} has {} bytes", svg.len());
    }
}

#[test]
fn lengths_that_disagree_are_errors() {
    let charts = [
        coefficients(&names(1), &[1.0, 2.0]),
        signal(&[1.0], &[1.0, 2.0]),
        path(&[1.0], &names(1), &[&[1.0], &[2.0]], "", Some(1.0)),
        path(&[1.0], &names(1), &[&[1.0, 2.0]], "", Some(1.0)),
        cv("", &[1.0, 2.0], &[1.0, 2.0], &[1.0], [1.0, 1.0]),
    ];
    for chart in charts {
        let message = chart.unwrap_err().to_string();
        assert!(message.contains('1') && message.contains('2'), "{message}");
    }
}
