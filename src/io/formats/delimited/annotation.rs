//! In a table with features in rows, what describes the features or samples and is not data.

use super::table::{Cells, Table};
use crate::io::data::names::{first_repeat, suggests_ids};
use crate::io::input::number::{self, is_number, is_word};

/// In fewer rows than this, a sample's values may all be whole by chance.
const MIN_ROWS: usize = 5;

/// A line that describes the samples.
#[derive(Clone)]
pub struct Metadata<'a> {
    pub title: String,
    pub row: &'a str,
    /// One for every column of the table.
    pub cells: Cells<'a>,
}

#[derive(Clone, Copy, PartialEq)]
enum Holds {
    Text,
    Nothing,
    WholeNumbers,
    Fractions,
}

fn holds(cells: &[&str]) -> Holds {
    let numbers = || cells.iter().filter(|cell| is_number(cell));
    match (cells.iter().filter(|cell| is_word(cell)).count(), numbers().count()) {
        (0, 0) => Holds::Nothing,
        (words, numbers) if words > numbers => Holds::Text,
        _ if numbers().all(|cell| number::index(cell).is_some()) => Holds::WholeNumbers,
        _ => Holds::Fractions,
    }
}

/// Those of the `columns` that describe the features: text, and before the samples also ids and positions.
pub fn columns(table: &Table, titles: &[String], columns: &[usize]) -> Vec<usize> {
    let rows = Vec::from_iter(table.sample().iter().map(|row| table.cells(row)));
    let cells =
        |column: usize| Vec::from_iter(rows.iter().filter_map(|row| Some(&**row.get(column)?)));
    let kinds = Vec::from_iter(columns.iter().map(|&column| holds(&cells(column))));
    let Some(last) =
        kinds.iter().rposition(|kind| matches!(kind, Holds::WholeNumbers | Holds::Fractions))
    else {
        return Vec::new();
    };
    let leading = kinds[..last].iter().take_while(|&&kind| kind != Holds::Fractions).count();
    let are_fractions = rows.len() >= MIN_ROWS && !kinds[leading..].contains(&Holds::WholeNumbers);
    let is_evident = |&at: &usize| {
        let mut numbers = cells(columns[at]);
        numbers.retain(|cell| is_number(cell));
        let are_ids = kinds[at] == Holds::WholeNumbers && first_repeat(&numbers).is_none();
        kinds[at] == Holds::Text
            || (are_ids && (are_fractions || suggests_ids(&titles[columns[at]])))
    };
    // pandas stores an index last.
    let is_index = |at: usize| {
        at == last
            && last > 0
            && kinds[at] == Holds::WholeNumbers
            && suggests_ids(&titles[columns[at]])
    };
    let end = (0..leading).rfind(is_evident).map_or(0, |at| at + 1);
    (0..columns.len())
        .filter(|&at| at < end || kinds[at] == Holds::Text || is_index(at))
        .map(|at| columns[at])
        .collect()
}
