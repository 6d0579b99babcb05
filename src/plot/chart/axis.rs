//! Scales and their ticks.
//!
//! Plotters' own ranges overflow or loop on empty, tiny and huge spans, all of which fits produce.

use super::text::{decimal, power_of_ten};

/// The room left beyond the data at each end, as a share of their span.
const PADDING: f64 = 0.04;

/// A mark on an axis.
pub(super) struct Tick {
    /// From 0 at the low end to 1 at the high end.
    pub(super) share: f64,
    /// Minor ticks have none.
    pub(super) label: Option<String>,
}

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
        self.share_of_place(match self.scale {
            Scale::Linear { exponent, .. } => value / unit(exponent),
            Scale::Log { zero: Some(zero) } if value == 0.0 => zero,
            Scale::Log { .. } => value.log10(),
        })
    }

    /// The length of the axis in its own units, which are decades if it is logarithmic.
    pub(super) fn span(&self) -> f64 {
        self.high - self.low
    }

    /// Ticks from low to high, about `most` of them labelled at most.
    pub(super) fn ticks(&self, most: f64) -> Vec<Tick> {
        let marks = match self.scale {
            Scale::Linear { exponent, whole } => {
                let least_step = if whole { 1.0 / unit(exponent) } else { 0.0 };
                even_marks(self.low, self.high, exponent, (self.span() / most).max(least_step))
            }
            Scale::Log { zero: None } => log_marks(self.low, self.high, most),
            Scale::Log { zero: Some(zero) } => {
                let mut marks = vec![(zero, Some("0".to_owned()))];
                marks.extend(log_marks(zero + 0.085 * self.span(), self.high, most));
                marks
            }
        };
        let tick = |(place, label)| Some(Tick { share: self.share_of_place(place)?, label });
        marks.into_iter().filter_map(tick).collect()
    }

    fn share_of_place(&self, place: f64) -> Option<f64> {
        Some((place - self.low) / self.span()).filter(|share| (0.0..=1.0).contains(share))
    }
}

/// A place in an axis's own units, and its label.
type Mark = (f64, Option<String>);

fn unit(exponent: i32) -> f64 {
    10f64.powf(f64::from(exponent))
}

fn extent(values: impl IntoIterator<Item = f64>) -> Option<(f64, f64)> {
    let finite = values.into_iter().filter(|value| value.is_finite());
    finite.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}

/// The least of 1, 2 or 5 times a power of ten that reaches `least`, and that power.
fn round_step(least: f64) -> (f64, i32) {
    let power = least.log10().floor() as i32;
    let mut steps = [1.0, 2.0, 5.0].into_iter().map(|digit| digit * unit(power));
    steps.find(|&step| step >= 0.999 * least).map_or((unit(power + 1), power + 1), |s| (s, power))
}

fn multiples(low: f64, high: f64, step: f64) -> impl Iterator<Item = f64> {
    ((low / step).ceil() as i64..=(high / step).floor() as i64).map(move |k| k as f64 * step)
}

fn even_marks(low: f64, high: f64, exponent: i32, least_step: f64) -> Vec<Mark> {
    let (step, power) = round_step(least_step);
    multiples(low, high, step).map(|at| (at, Some(decimal(at, exponent, -power)))).collect()
}

fn log_marks(low: f64, high: f64, most: f64) -> Vec<Mark> {
    let span = high - low;
    let first = low.floor() as i32;
    if span < 0.9 {
        // So short a range may hold no round power at all.
        let [from, to] = [low, high].map(|end| 10f64.powf(end - f64::from(first)));
        let marks = even_marks(from, to, first, (to - from) / most.min(6.0));
        return marks.into_iter().map(|(at, text)| (at.log10() + f64::from(first), text)).collect();
    }
    // Powers have short labels, so more of them fit.
    let stride = round_step((span / (1.4 * most)).max(1.0)).0.round() as i32;
    let last_digit = if span <= 8.0 { 9 } else { 1 };
    let mut marks = Vec::new();
    for power in (first..=high.floor() as i32).filter(|power| power % stride == 0) {
        for digit in 1..=last_digit {
            let label = match digit {
                1 | 2 | 5 if span < 2.5 => Some(decimal(f64::from(digit), power, 0)),
                1 => Some(power_of_ten(power)),
                _ => None,
            };
            marks.push((f64::from(power) + f64::from(digit).log10(), label));
        }
    }
    marks.retain(|mark| mark.0 >= low);
    marks
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(axis: Axis) -> Vec<String> {
        axis.ticks(7.0).into_iter().filter_map(|tick| tick.label).collect()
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
            for Tick { share, label } in axis.ticks(7.0) {
                let Some(label) = label else { continue };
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
                assert!((2..=11).contains(&labels(axis).len()), "{a:e} {b:e}");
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
