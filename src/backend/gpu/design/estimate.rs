//! Products in f32 for vectors that are on the host.

use super::MAX_SIDES;
use super::pieces::Direction;
use super::product::{Side, multiply};
use super::view::View;
use crate::backend::gpu::queue::Buffer;
use crate::backend::gpu::recorder::{Recorder, word};
use crate::error::Result;
use crate::vector::largest;

/// A product that a device has been asked for.
pub(crate) struct Estimate {
    recorders: Vec<Recorder>,
    /// What each right-hand side was divided by.
    scales: Vec<f64>,
}

impl Estimate {
    /// Starts A·v, or Aᵀ·v, for each of several views of one design.
    pub fn request(operands: &[(&View, &[f64])], transposed: bool) -> Self {
        let direction = if transposed { Direction::Transposed } else { Direction::Forward };
        let size = |v: &[f64]| Some(largest(v.iter().copied())).filter(|size| size.is_normal());
        let scales: Vec<f64> = operands.iter().map(|(_, v)| size(v).unwrap_or(1.0)).collect();
        let start = |(operands, scales): (&[(&View, &[f64])], &[f64])| {
            let first = operands[0].0;
            let mut recorder = Recorder::new(&first.design.queue);
            let len = if transposed { first.features() } else { first.design.rows };
            let vectors = operands.iter().zip(scales).map(|((_, v), scale)| {
                let words: Vec<u32> = v.iter().map(|v| word(v / scale)).collect();
                [recorder.filled("vector", &words), recorder.buffer("vector", len)]
            });
            let vectors: Vec<[Buffer; 2]> = vectors.collect();
            let sides = operands.iter().zip(&vectors);
            let sides =
                sides.map(|(&(view, _), [input, out])| Side { view, input, out, loss: None });
            multiply(&mut recorder, &Vec::from_iter(sides), direction);
            recorder.request(&Vec::from_iter(vectors.iter().map(|[_, out]| (out, 0..len))));
            recorder
        };
        let recorders =
            operands.chunks(MAX_SIDES).zip(scales.chunks(MAX_SIDES)).map(start).collect();
        Self { recorders, scales }
    }

    /// Waits for the products.
    pub fn receive(self) -> Result<Vec<Vec<f64>>> {
        let mut products = Vec::new();
        for (mut recorder, scales) in self.recorders.into_iter().zip(self.scales.chunks(MAX_SIDES))
        {
            let values = recorder.receive()?;
            let len = values.len() / scales.len();
            for (side, scale) in scales.iter().enumerate() {
                products.push(
                    values[side * len..][..len].iter().map(|&v| scale * f64::from(v)).collect(),
                );
            }
        }
        Ok(products)
    }
}
