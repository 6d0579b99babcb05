//! The coefficients along a grid of λ.

use plotters::style::RGBColor;

use super::axis::Axis;
use super::canvas::{Canvas, FAINT, MUTED};
use super::legend::{CURVE_WIDTH, Key, Style};
use super::page::{Frame, Page, left_out};
use super::text::number;
use super::thin;
use crate::error::{Result, ensure};

/// The curves that are named: without a chosen λ, and of those that are active at one.
const NAMED: [usize; 2] = [8, 15];
/// Limits on the unnamed curves, and on their points together. The rest merge into a band.
const MOST_CURVES: usize = 200;
const MOST_POINTS: usize = 30_000;
const BAND: RGBColor = RGBColor(0xDA, 0xDD, 0xE1);

/// A λ and the coefficients there.
type Fit<'a> = (f64, &'a [f64]);

/// Draws each coefficient against λ, and names the largest, or those that are active at the `chosen` λ.
/// `coefficients` has one slice per λ.
pub fn path(
    lambdas: &[f64],
    names: &[String],
    coefficients: &[&[f64]],
    y_title: &str,
    chosen: Option<f64>,
) -> Result<String> {
    let count = coefficients.len();
    ensure!(lambdas.len() == count, "{} values of lambda for {count} fits", lambdas.len());
    for fit in coefficients {
        ensure!(fit.len() == names.len(), "{} names for {} coefficients", names.len(), fit.len());
    }
    let x = Axis::log_with_zero(lambdas);
    let mut fits: Vec<Fit> = lambdas.iter().copied().zip(coefficients.iter().copied()).collect();
    fits.retain(|fit| x.share(fit.0).is_some());
    fits.sort_by(|a, b| a.0.total_cmp(&b.0));
    let values = || fits.iter().flat_map(|fit| fit.1).copied().filter(|value| value.is_finite());

    let ranked = thin::by_magnitude(&peaks(&fits, names.len()));
    let chosen = chosen.and_then(|lambda| {
        fits.iter().min_by(|a, b| (a.0 - lambda).abs().total_cmp(&(b.0 - lambda).abs()))
    });
    let active = chosen.map(|fit| thin::by_magnitude(fit.1));
    let mut named = active
        .clone()
        .filter(|active| !active.is_empty())
        .unwrap_or_else(|| ranked.iter().copied().take(NAMED[0]).collect());
    named.truncate(NAMED[1]);
    let others = Vec::from_iter(ranked.iter().copied().filter(|at| !named.contains(at)));
    let curves = MOST_CURVES.min(MOST_POINTS / fits.len().max(1));
    let (unnamed, merged) = others.split_at(others.len().min(curves));
    // The legend then lists the curves in their order there, or at their left ends.

    let marked = chosen
        .filter(|_| active.as_ref().is_some_and(|active| !active.is_empty()))
        .or(fits.first());
    marked.into_iter().for_each(|fit| named.sort_by(|&a, &b| fit.1[b].total_cmp(&fit.1[a])));

    let mut legend = Vec::from_iter(
        chosen.map(|fit| (Key::Dashes(7.0), format!("Chosen: λ = {}", number(fit.0)))),
    );
    for (rank, &feature) in named.iter().enumerate() {
        legend.push((Key::Curve(Style(rank)), names[feature].to_owned()));
    }
    if !others.is_empty() {
        legend.push((Key::Line(FAINT), format!("{} more", others.len())));
    }
    let mut notes = vec![format!("{} of {} nonzero at some λ", ranked.len(), names.len())];
    notes[0].extend(active.map(|active| format!(", and {} at the chosen one", active.len())));
    if !merged.is_empty() {
        notes[0].push_str(&format!("; the band holds the smallest {}", merged.len()));
    }
    notes.extend(left_out(count * names.len() - values().count()));
    let (mut canvas, frame) =
        (Canvas::default(), Frame::new(x, Axis::linear(values().chain([0.0]))));

    let curve = |j: usize| thin::line(&frame.points(fits.iter().map(|fit| (fit.0, fit.1[j]))));
    if !merged.is_empty() {
        band(&mut canvas, &frame, &fits, merged);
    }
    for &feature in unnamed {
        canvas.line(&curve(feature), 0.8, FAINT);
    }
    if let Some(x) = chosen.and_then(|fit| frame.x(fit.0)) {
        canvas.dashes((x, frame.height), (x, 0.0), 7.0, MUTED);
    }
    for (rank, &feature) in named.iter().enumerate() {
        let points = curve(feature);
        canvas.line(&points, CURVE_WIDTH, Style(rank).colour());
        if let Some(point) = marked.and_then(|fit| frame.point((fit.0, fit.1[feature]))) {
            Style(rank).mark(&mut canvas, point);
        }
    }
    let title = "Regularisation path";
    Page { title, notes, x_title: "λ", y_title, legend, names: &[] }.draw(&frame, canvas)
}

/// The largest finite magnitude of each coefficient.
fn peaks(fits: &[Fit], features: usize) -> Vec<f64> {
    let mut peaks = vec![0.0; features];
    for fit in fits {
        for (peak, value) in peaks.iter_mut().zip(fit.1).filter(|pair| pair.1.is_finite()) {
            *peak = value.abs().max(*peak);
        }
    }
    peaks
}

/// Shades the range that `features` cover at each λ.
fn band(canvas: &mut Canvas, frame: &Frame, fits: &[Fit], features: &[usize]) {
    let edge = |outermost: fn(f64, f64) -> f64| {
        thin::line(&frame.points(fits.iter().map(|&(lambda, values)| {
            let finite = features.iter().map(|&j| values[j]).filter(|value| value.is_finite());
            (lambda, finite.fold(f64::NAN, outermost))
        })))
    };
    canvas.area(edge(f64::max).into_iter().chain(edge(f64::min).into_iter().rev()).collect(), BAND);
}

#[cfg(test)]
mod tests {
    use super::super::tests::{names, shapes, texts};
    use super::*;

    #[test]
    fn the_order_of_the_grid_does_not_matter() {
        let fits: [&[f64]; 3] = [&[0.0, 0.0], &[1.0, 0.0], &[2.0, -1.0]];
        let sorted = path(&[1.0, 0.1, 0.0], &names(2), &fits, "", None).unwrap();
        let shuffled =
            path(&[0.1, 0.0, 1.0], &names(2), &[fits[1], fits[2], fits[0]], "", None).unwrap();
        assert_eq!(sorted, shuffled);
        assert_eq!(shapes(&sorted, Style(0).colour()).pop().unwrap().len(), 3, "λ = 0 is drawn");
    }

    #[test]
    fn the_curves_that_are_active_at_the_chosen_lambda_are_named_however_small() {
        let (mut chosen, mut late) = (vec![0.0; 30], vec![2.0; 30]);
        (chosen[29], late[29]) = (0.1, 0.2);
        let svg = path(&[1.0, 0.5, 0.1], &names(30), &[&[0.0; 30], &chosen, &late], "", Some(0.5))
            .unwrap();
        for text in ["gene29", "29 more", "Chosen: λ = 0.500"] {
            assert!(texts(&svg).contains(&text), "{text}");
        }
    }

    #[test]
    fn a_curve_is_named_for_its_peak_wherever_that_is() {
        let (mut early, mut late) = (vec![1.0; 300], vec![2.0; 300]);
        (early[250], late[250]) = (-9.0, 0.0);
        let svg = path(&[1.0, 0.1], &names(300), &[&early, &late], "", None).unwrap();
        assert!(texts(&svg).contains(&"gene250") && texts(&svg).contains(&"292 more"));
        assert_eq!(shapes(&svg, BAND).len(), 1);
    }
}
