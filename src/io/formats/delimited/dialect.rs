//! What the user has said of a table's spelling.

use crate::io::data::names::same;
use crate::io::input::number;

#[derive(Clone, Debug, Default)]
pub struct Dialect {
    /// Further marks of a missing value. Numbers are kept apart, since an id or a title may be one too.
    words: Vec<String>,
    numbers: Vec<f64>,
    /// From 1.
    pub header_line: Option<usize>,
}

impl Dialect {
    pub fn with_marks(marks: Vec<String>) -> Self {
        let numbers = marks.iter().filter_map(|mark| number::plain(mark)).collect();
        let words = marks.into_iter().filter(|mark| number::plain(mark).is_none()).collect();
        Self { words, numbers, header_line: None }
    }

    pub fn add_mark(&mut self, value: f64) {
        self.numbers.push(value);
    }

    pub fn words(&self) -> &[String] {
        &self.words
    }

    pub fn has_numbers(&self) -> bool {
        !self.numbers.is_empty()
    }

    pub fn is_mark(&self, value: f64) -> bool {
        self.numbers.contains(&value)
    }
}

/// A cell that is one of the `marks` reads as empty.
pub fn unmarked<'c>(cell: &'c str, marks: &[String]) -> &'c str {
    if marks.iter().any(|mark| same(mark, cell)) { "" } else { cell }
}
