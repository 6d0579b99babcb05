//! A dense X in f32 or f64, by rows or by columns.

mod band;
mod copy;
mod directions;
mod moments;
mod sides;
mod sweep;
mod wide;

use std::borrow::Cow;
use std::ops::Range;

use faer::Mat;
use ndarray::ArrayView2;

use super::interface::{Combinations, Copies, Layout, Moments, Properties, Storage};
use crate::vector::which;
use band::Float;
pub(super) use directions::are_scattered;
use sweep::Lines;

#[derive(Clone)]
pub(crate) struct Dense<'a, T: Float> {
    pub layout: Layout,
    pub values: Cow<'a, [T]>,
}

impl<'a, T: Float> From<ArrayView2<'a, T>> for Dense<'a, T> {
    /// Only a view with gaps in memory is copied.
    fn from(x: ArrayView2<'a, T>) -> Self {
        let (rows, columns) = x.dim();
        let (by_rows, values) = match (x.to_slice(), x.reversed_axes().to_slice()) {
            (Some(values), _) => (true, Cow::Borrowed(values)),
            (_, Some(values)) => (false, Cow::Borrowed(values)),
            _ => (true, x.iter().copied().collect()),
        };
        Self { layout: Layout { rows, columns, by_rows }, values }
    }
}

impl<T: Float> Dense<'_, T> {
    fn lines(&self) -> Lines<'_, T> {
        Lines { values: &self.values, len: self.layout.lines().1 }
    }
}

impl<T: Float> Storage for Dense<'_, T> {
    fn properties(&self) -> Properties {
        let (entries, bytes) = (self.values.len(), size_of_val(&*self.values));
        Properties {
            layout: self.layout,
            entries,
            bytes,
            copied: bytes,
            epsilon: T::EPSILON,
            has_random_access: true,
        }
    }

    fn address(&self) -> [usize; 2] {
        [self.values.as_ptr().addr(), 0]
    }

    fn entries(&self, lines: &[u32]) -> usize {
        self.lines().len * lines.len()
    }

    fn entries_by_column(&self) -> Vec<usize> {
        vec![self.layout.rows; self.layout.columns]
    }

    fn dots(&self, lines: &[u32], xs: &[&[f64]], out: &mut [f64]) -> usize {
        self.lines().dots(lines, xs, out)
    }

    fn add(&self, lines: &[u32], factors: &[&[f64]], sums: &mut [f64]) {
        self.lines().add(lines, factors, sums);
    }

    fn fused(
        &self,
        lines: &[u32],
        x: &[f64],
        factor: &mut dyn FnMut(usize, f64) -> f64,
        sum: &mut [f64],
    ) {
        self.lines().fused(lines, x, factor, sum);
    }

    fn wide_product(&self, along_lines: bool, vs: &[&[f64]]) -> Option<Vec<Vec<f64>>> {
        wide::product(self.lines(), along_lines, vs)
    }

    fn written_out(&self, line: usize) -> Vec<f64> {
        self.lines().line(line).iter().map(|&value| value.into()).collect()
    }

    fn for_each_in(&self, rows: Range<usize>, visit: &mut dyn FnMut(usize, usize, f64)) {
        let (lines, along) = self.layout.orient(rows, 0..self.layout.columns);
        for line in lines {
            for (at, &value) in along.clone().zip(&self.lines().line(line)[along.clone()]) {
                let (row, column) = self.layout.orient(line, at);
                visit(row, column, value.into());
            }
        }
    }

    fn first_not_finite(&self) -> Option<(usize, usize)> {
        let place = self.values.iter().position(|&value| !value.into().is_finite())?;
        Some(self.layout.orient(place / self.lines().len, place % self.lines().len))
    }

    fn moments(&self, weights: &[f64]) -> Moments {
        moments::of_rows(self.properties(), self.lines(), &which(weights.len(), |_| true), weights)
    }

    fn moments_together(&self, weights: &[&[f64]]) -> Option<Vec<Moments>> {
        moments::by_blocks(self.properties(), self.lines(), weights)
    }

    fn directions(&self, directions: Combinations<'_>) -> Option<Mat<f64>> {
        Some(directions::by_rows(self.lines(), directions))
    }
}

impl<T: Float> Copies for Dense<'_, T> {
    type Owned = Dense<'static, T>;

    fn select(&self, columns: &[u32], earlier: Option<Self::Owned>) -> Self::Owned {
        let memory = earlier.map(|own| own.values.into_owned()).unwrap_or_default();
        let values = copy::select(self.layout, &self.values, columns, memory).into();
        Dense { layout: Layout { columns: columns.len(), ..self.layout }, values }
    }

    fn transpose(&self, columns: &[u32], earlier: Option<Self::Owned>) -> Self::Owned {
        let held = earlier.as_ref().map_or(0, |own| own.layout.columns);
        let mut values = earlier.map(|own| own.values.into_owned()).unwrap_or_default();
        copy::append(&mut values, &self.values, self.layout.columns, columns);
        let layout =
            Layout { rows: self.layout.rows, columns: held + columns.len(), by_rows: false };
        Dense { layout, values: values.into() }
    }

    fn shifted(&self, shifts: &[f64]) -> Option<Self::Owned> {
        let (layout, len, shifted) = (self.layout, self.lines().len, T::SHIFTED?);
        let each = |(at, &value)| shifted(value, shifts[layout.orient(at / len, at % len).1]);
        Some(Dense { layout, values: self.values.iter().enumerate().map(each).collect() })
    }
}
