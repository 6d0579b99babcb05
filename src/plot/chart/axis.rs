//! Scales for plotters. Its own ranges overflow or loop on empty, tiny and huge spans, all of which fits
//! produce, so it only sees numbers near 1.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};
use plotters::coord::types::RangedCoordf64;

use super::text::{decimal, power_of_ten};

/// The room left beyond the data at each end, as a share of their span.
const PADDING: f64 = 0.04;

/// A logarithmic axis of fewer decades than this has too few powers of ten to label.
const MIN_DECADES: f64 = 2.0;

#[derive(Clone, Copy)]
enum Scale {
    /// Counts in units of 10^`exponent`, so that no difference overflows.
    Linear { exponent: i32, whole: bool },
    /// Counts in decades. `zero` is the place set aside for 0, if there is one.
    Log { zero: Option<f64> },
}

/// Maps values to shares of an axis's length.
#[derive(Clone, Copy)]
pub(super) struct Axis {
    scale: Scale,
    low: f64,
    high: f64,
}

impl Axis {
    /// A linear axis that covers the finite `values`.
    pub(super) fn linear(values: impl IntoIterator<Item = f64>) -> Self {
        let (low, high) = match extent(values) {
            None | Some((0.0, 0.0)) => (-1.0, 1.0),
            Some(extent) => extent,
        };
        let exponent = (low.abs().max(high.abs()).log10().floor() as i32).max(-323);
        let (low, high) = (low / unit(exponent), high / unit(exponent));
        // A span near rounding level would need labels of a dozen digits.
        let margin = if high - low < 1e-8 { 0.5 } else { PADDING * (high - low) };
        let scale = Scale::Linear { exponent, whole: false };
        Self { scale, low: low - margin, high: high + margin }
    }

    /// An axis for the positions 1 to `count`.
    pub(super) fn positions(count: usize) -> Self {
        let exponent = count.max(1).ilog10() as i32;
        let last = count.max(1) as f64;
        let margin = (0.015 * last).max(0.5);
        let (low, high) = ((1.0 - margin) / unit(exponent), (last + margin) / unit(exponent));
        Self { scale: Scale::Linear { exponent, whole: true }, low, high }
    }

    /// A logarithmic axis that covers the positive, finite `values`.
    pub(super) fn log(values: impl IntoIterator<Item = f64>) -> Self {
        let (low, high) = extent(values.into_iter().map(f64::log10)).unwrap_or((0.0, 1.0));
        let margin = if high - low < 1e-6 { 0.5 } else { PADDING * (high - low) };
        Self { scale: Scale::Log { zero: None }, low: low - margin, high: high + margin }
    }

    /// A logarithmic axis with a place of its own for 0, if that is among the `values`.
    pub(super) fn log_with_zero(values: &[f64]) -> Self {
        let axis = Self::log(values.iter().copied());
        if !values.contains(&0.0) {
            return axis;
        }
        let span = axis.high - axis.low;
        let zero = axis.low - 0.1 * span;
        Self { scale: Scale::Log { zero: Some(zero) }, low: zero - PADDING * span, ..axis }
    }

    /// Where `value` lies, from 0 to 1, if it is on the axis.
    pub(super) fn share(&self, value: f64) -> Option<f64> {
        let place = match self.scale {
            Scale::Linear { exponent, .. } => value / unit(exponent),
            Scale::Log { zero: Some(zero) } if value == 0.0 => zero,
            Scale::Log { .. } => value.log10(),
        };
        Some((place - self.low) / self.span()).filter(|share| (0.0..=1.0).contains(share))
    }

    /// The part of a logarithmic axis that is clear of the place for 0.
    fn decades(&self, zero: Option<f64>) -> Range<f64> {
        zero.map_or(self.low, |zero| zero + 0.085 * self.span())..self.high
    }

    /// The length of the axis in its own units, which are decades if it is logarithmic.
    pub(super) fn span(&self) -> f64 {
        self.high - self.low
    }
}

/// Its values are places in its own units.
impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, place: &f64, limit: (i32, i32)) -> i32 {
        RangedCoordf64::from(self.range()).map(place, limit)
    }

    fn range(&self) -> Range<f64> {
        self.low..self.high
    }

    fn key_points<H: KeyPointHint>(&self, hint: H) -> Vec<f64> {
        if hint.weight().allow_light_points() {
            return Vec::new();
        }
        let most = hint.max_num_points();
        let round = |range: Range<f64>, most: usize| RangedCoordf64::from(range).key_points(most);
        let is_whole = |value: f64| (value - value.round()).abs() < 1e-6;
        let zero = match self.scale {
            // Plotters' steps can fall just short of the last position.
            Scale::Linear { exponent, whole: true }
                if self.span() * unit(exponent) <= most as f64 =>
            {
                return (1..)
                    .map(|at| f64::from(at) / unit(exponent))
                    .take_while(|&place| place < self.high)
                    .collect();
            }
            Scale::Linear { exponent, whole } => {
                let mut places = round(self.range(), most);
                places.retain(|place| !whole || is_whole(place * unit(exponent)));
                return places;
            }
            Scale::Log { zero } => zero,
        };
        let range = self.decades(zero);
        let (span, first) = (range.end - range.start, range.start.floor());
        let mut places: Vec<f64> = if span >= MIN_DECADES {
            round(range.clone(), 2 * most).into_iter().filter(|&place| is_whole(place)).collect()
        } else if span >= 0.9 {
            let decade = |k| [1.0, 2.0, 5.0].map(|digit: f64| first + f64::from(k) + digit.log10());
            (0..3).flat_map(decade).collect()
        } else {
            let values = 10f64.powf(range.start - first)..10f64.powf(range.end - first);
            round(values, most).into_iter().map(|value| first + value.log10()).collect()
        };
        places.retain(|place| range.contains(place));
        zero.into_iter().chain(places).collect()
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, &place: &f64) -> String {
        let (mantissa, exponent) = match self.scale {
            Scale::Linear { exponent, .. } => (place, exponent),
            Scale::Log { zero } if zero == Some(place) => (0.0, 0),
            Scale::Log { zero } if self.high - self.decades(zero).start >= 1.2 * MIN_DECADES => {
                return power_of_ten(place.round() as i32);
            }
            Scale::Log { .. } => {
                // Rounding may leave a power of ten just below its place.
                let decade = (place + 1e-9).floor();
                (10f64.powf(place - decade), decade as i32)
            }
        };
        // Ten decimals show any step, and hide its rounding.
        let digits = format!("{:.10}", mantissa.abs());
        let decimals =
            digits.trim_end_matches('0').split_once('.').map_or(0, |parts| parts.1.len());
        decimal(if mantissa.abs() < 1e-10 { 0.0 } else { mantissa }, exponent, decimals as i32)
    }
}

fn unit(exponent: i32) -> f64 {
    10f64.powf(f64::from(exponent))
}

fn extent(values: impl IntoIterator<Item = f64>) -> Option<(f64, f64)> {
    let finite = values.into_iter().filter(|value| value.is_finite());
    finite.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}

#[cfg(test)]
mod tests {
    use plotters::coord::ranged1d::BoldPoints;

    use super::*;

    fn labels(axis: Axis) -> Vec<String> {
        axis.key_points(BoldPoints(7)).iter().map(|place| axis.format_ext(place)).collect()
    }

    #[test]
    fn ticks_are_round_numbers() {
        assert_eq!(labels(Axis::linear([-0.2, 0.65])), ["−0.2", "0", "0.2", "0.4", "0.6"]);
        assert_eq!(labels(Axis::linear([0.0, 2e-9]))[1], "0.5×10⁻⁹");
        assert_eq!(labels(Axis::positions(3)), ["1", "2", "3"]);
        assert_eq!(labels(Axis::log([1e-3, 1.0])), ["10⁻³", "10⁻²", "10⁻¹", "10⁰"]);
        assert_eq!(labels(Axis::log([0.1, 2.0])), ["0.1", "0.2", "0.5", "1", "2"]);
        assert_eq!(labels(Axis::log([30.0, 45.0])), ["30", "35", "40", "45"]);
    }

    #[test]
    fn a_tick_lies_where_its_value_does() {
        for axis in [Axis::linear([3.0, 470.0]), Axis::log([30.0, 45.0]), Axis::log([0.1, 2.0])] {
            for (place, label) in axis.key_points(BoldPoints(7)).into_iter().zip(labels(axis)) {
                let share = (place - axis.low) / axis.span();
                assert!((axis.share(label.parse().unwrap()).unwrap() - share).abs() < 1e-12);
            }
        }
    }

    #[test]
    fn any_two_numbers_get_an_axis_with_a_few_ticks() {
        let ends = [5e-324, 1e-300, 0.3, 1.0, 1.0 + 1e-15, 1.0 + 1e-7, 1.001, 9.0, 1e300, f64::MAX];
        for (a, b) in ends.into_iter().flat_map(|a| ends.map(|b| (a, b))) {
            for axis in [Axis::linear([a, b]), Axis::linear([-a, a, b]), Axis::log([a, b])] {
                assert!(axis.share(a).is_some() && axis.share(b).is_some(), "{a:e} {b:e}");
                assert!((2..=14).contains(&labels(axis).len()), "{a:e} {b:e}");
            }
        }
    }

    #[test]
    fn zero_is_on_a_log_axis_only_by_request() {
        let values = [1.0, 0.01, 0.0];
        assert_eq!(Axis::log(values).share(0.0), None);
        let axis = Axis::log_with_zero(&values);
        assert!(axis.share(0.0).unwrap() < axis.share(0.01).unwrap());
        assert_eq!(labels(axis)[..2], ["0", "0.01"]);
    }
}
