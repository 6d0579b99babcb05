//! One value per row, feature or group: responses, labels, weights and folds.

use std::borrow::Cow;
use std::collections::BTreeSet;

use super::missing::{self, Missing};
use super::names::composed;
use crate::io::input::limits;
use crate::io::input::number::{self, DecimalMark};
use crate::io::message::{Parsed, show};
use crate::parameter::MISSING_MARKS;
use crate::problem::places::Places;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Numbers,
    /// Numbers that are not negative.
    Weights,
    /// Numbers or text, of which only equality and order matter.
    Labels,
    /// Numbers, or dates as days.
    Positions,
}

#[derive(Default)]
pub struct Vector {
    /// For labels that are text, positions in `levels`.
    pub values: Vec<f64>,
    /// The distinct labels in order, unless all are numbers.
    pub levels: Vec<String>,
    pub names: Option<Vec<String>>,
    /// The sides of the array that it was flattened from, if it was.
    pub shape: Option<Vec<usize>>,
    /// Its own, if it has one.
    pub title: String,
    pub places: Places,
}

impl Vector {
    pub fn from_numbers(
        values: Vec<f64>,
        kind: Kind,
        place: impl Fn(usize) -> String,
    ) -> Parsed<Self> {
        if kind == Kind::Weights
            && let Some(at) = values.iter().position(|&value| value < 0.0)
        {
            let (place, value) = (place(at), values[at]);
            return Err(format!("{place}: the weight {value} is negative; weights are 0 or more"));
        }
        Ok(Self { values, ..Self::default() })
    }

    pub fn from_labels(
        cells: &[Cow<str>],
        choice: Option<Missing>,
        place: impl Fn(usize) -> String,
    ) -> Parsed<Self> {
        // A dash may be a label, but not beside numbers.
        let mut present = cells.iter().filter(|cell| !number::is_placeholder(cell));
        let first = present.clone().next();
        let are_numbers = present.clone().any(|cell| Some(cell) != first)
            && present.all(|cell| number::is_number(cell));
        let is_missing = if are_numbers { number::is_placeholder } else { number::is_missing };
        if let Some(at) =
            cells.iter().position(|cell| is_missing(cell) && !missing::is_allowed(choice))
        {
            return Err(format!(
                "{}: {}",
                place(at),
                missing::why_not_a_number(&cells[at], choice)
            ));
        }
        let absent = |cell: &str| is_missing(cell).then_some(f64::NAN);
        // As numbers, 1, +1 and 1.0 are one label. TRUE and FALSE keep their spelling.
        let numbers = |mark| -> Option<Vec<f64>> {
            let digits = |cell: &str| cell.contains(|c: char| c.is_ascii_digit());
            cells
                .iter()
                .map(|cell| {
                    number::parse(cell, mark).filter(|_| digits(cell)).or_else(|| absent(cell))
                })
                .collect()
        };
        if let Some(values) = numbers(DecimalMark::Point).or_else(|| numbers(DecimalMark::Comma)) {
            return Self::from_numbers(values, Kind::Labels, place);
        }
        // `collect` would first copy every cell into a vector, repeats included.
        let mut distinct = BTreeSet::new();
        distinct.extend(cells.iter().map(|cell| composed(cell)));
        let levels = Vec::from_iter(distinct);
        let position = |cell: Cow<str>| levels.partition_point(|level| *level < cell);
        let mut values = Vec::new();
        limits::reserve(&mut values, cells.len())?;
        values.extend(
            cells.iter().map(|cell| absent(cell).unwrap_or(position(composed(cell)) as f64)),
        );
        Ok(Self {
            values,
            levels: levels.into_iter().map(String::from).collect(),
            ..Self::default()
        })
    }

    /// Keeps the values at these places, without their names. `None` is a missing one.
    pub fn pick(&mut self, places: impl Iterator<Item = Option<usize>> + Clone) {
        self.values = places.clone().map(|at| at.map_or(f64::NAN, |at| self.values[at])).collect();
        let numbers = &mut self.places.numbers;
        if !numbers.is_empty() {
            *numbers = places.map(|at| at.map_or(0, |at| numbers[at])).collect();
        }
        self.names = None;
    }

    /// Makes this label the first in order, if it has it.
    pub fn put_first(&mut self, label: &str) -> Option<()> {
        let (mut labels, places) = self.categories();
        let first = place_of(label, &labels)?;
        labels[..=first].rotate_right(1);
        for (value, place) in self.values.iter_mut().zip(places).filter(|own| !own.0.is_nan()) {
            *value = if place == first { 0 } else { place + usize::from(place < first) } as f64;
        }
        self.levels = labels;
        Some(())
    }

    /// For a label that may well stand for a missing value.
    pub fn doubt(&self) -> Option<String> {
        const DOUBTFUL: [&str; 7] =
            ["unknown", "unk", "not known", "not available", "missing", "n.a.", "n/d"];
        let is_doubtful =
            |label: &String| DOUBTFUL.iter().any(|own| label.eq_ignore_ascii_case(own));
        let label = self
            .levels
            .iter()
            .any(is_doubtful)
            .then(|| self.categories().0)?
            .into_iter()
            .find(is_doubtful)?;
        let column = if self.title.is_empty() {
            String::new()
        } else {
            format!(" of {}", show(&self.title))
        };
        Some(format!(
            "{} is read as a label{column} like any other; if it means missing, name it in {MISSING_MARKS}",
            show(&label)
        ))
    }

    /// The distinct labels in order, and each value's position among them. That of a missing one is 0.
    pub fn categories(&self) -> (Vec<String>, Vec<usize>) {
        // Adding zero makes -0 and 0 one label.
        let mut distinct: Vec<f64> = self.values.iter().map(|value| value + 0.0).collect();
        distinct.retain(|value| !value.is_nan());
        distinct.sort_unstable_by(f64::total_cmp);
        distinct.dedup();
        let label = |&value: &f64| match self.levels.get(value as usize) {
            Some(level) => level.clone(),
            None => value.to_string(),
        };
        let position = |&value: &f64| distinct.partition_point(|&other| other < value);
        (distinct.iter().map(label).collect(), self.values.iter().map(position).collect())
    }
}

/// That of a label among others. A number may be spelt in another way.
pub fn place_of(label: &str, known: &[String]) -> Option<usize> {
    let same_number = || {
        number::plain(label)
            .and_then(|value| known.iter().position(|own| number::plain(own) == Some(value)))
    };
    known.iter().position(|own| composed(own) == composed(label)).or_else(same_number)
}
