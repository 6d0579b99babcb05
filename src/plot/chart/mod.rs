//! Charts as SVG text, from plain slices.
//!
//! A value with no place on its axis, such as a NaN, is left out and counted in a note on the
//! chart. The only error is a pair of slices whose lengths disagree.

mod axis;
mod canvas;
mod coefficients;
mod convergence;
mod cv;
mod image;
mod legend;
mod page;
mod path;
mod ranking;
mod signal;
#[cfg(feature = "cli")]
mod surface;
mod survival;
#[cfg(test)]
mod tests;
mod text;
mod thin;

pub(crate) use coefficients::coefficients;
pub(crate) use convergence::convergence;
pub use cv::cv;

pub(crate) use image::image;
pub use path::path;
pub(crate) use ranking::ranking;
pub(crate) use signal::signal;
#[cfg(feature = "cli")]
pub(crate) use surface::surface;
pub(crate) use survival::survival;

/// Named curves of (iteration, distance from the best objective) on log-log axes, with guides for
/// 1/k and 1/k².
pub fn rates(title: &str, series: &[(String, Vec<(f64, f64)>)]) -> crate::Result<String> {
    convergence(title, "relative distance from the best objective", series, true)
}
