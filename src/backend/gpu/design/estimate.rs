//! Products in f32 for vectors that are on the host.

use futures::future::{TryFutureExt, try_join_all};

use super::MAX_SIDES;
use super::pieces::Direction;
use super::product::{Side, multiply};
use super::view::View;
use crate::backend::gpu::queue::Buffer;
use crate::backend::gpu::recorder::{Recorder, word};
use crate::error::Result;
use crate::vector::largest;

/// Starts A·v, or Aᵀ·v, for each of several views of one design. The future waits for them.
pub(crate) fn estimate(
    operands: &[(&View, &[f64])],
    transposed: bool,
) -> impl Future<Output = Result<Vec<Vec<f64>>>> + use<> {
    let direction = if transposed { Direction::Transposed } else { Direction::Forward };
    let start = |operands: &[(&View, &[f64])]| {
        // Each right-hand side is divided by its size, so that it is within the range of f32.
        let size = |v: &[f64]| Some(largest(v.iter().copied())).filter(|size| size.is_normal());
        let scales: Vec<f64> = operands.iter().map(|(_, v)| size(v).unwrap_or(1.0)).collect();
        let first = operands[0].0;
        let mut recorder = Recorder::new(&first.design.queue);
        let len = if transposed { first.features() } else { first.design.rows };
        let vectors = operands.iter().zip(&scales).map(|((_, v), scale)| {
            let words: Vec<u32> = v.iter().map(|v| word(v / scale)).collect();
            [recorder.filled("vector", &words), recorder.buffer("vector", len)]
        });
        let vectors: Vec<[Buffer; 2]> = vectors.collect();
        let sides = operands.iter().zip(&vectors);
        let sides = sides.map(|(&(view, _), [input, out])| Side { view, input, out, loss: None });
        multiply(&mut recorder, &Vec::from_iter(sides), direction);
        let read = recorder.read(&Vec::from_iter(vectors.iter().map(|[_, out]| (out, 0..len))));
        read.map_ok(move |values| {
            let product = |(side, scale): (usize, f64)| {
                Vec::from_iter(values[side * len..][..len].iter().map(|&v| scale * f64::from(v)))
            };
            Vec::from_iter(scales.into_iter().enumerate().map(product))
        })
    };
    try_join_all(Vec::from_iter(operands.chunks(MAX_SIDES).map(start)))
        .map_ok(|products| products.into_iter().flatten().collect())
}
