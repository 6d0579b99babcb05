//! Headers of several lines: descriptions above the titles, and units, codes or other titles below them.

use std::borrow::Cow;

use super::header::{Header, Hints};
use super::table::{Cells, Expected, Origin, Table, Text};
use crate::io::data::names::same;
use crate::io::input::number::{self, is_number, is_word};
use crate::io::message::{count, show};
use crate::parameter::HEADER_LINE;

/// The most lines below the titles that may belong to the header. TCGA and Qualtrics have two.
const MAX_BELOW: usize = 3;
/// So many rows of data show which columns hold numbers.
const WITNESSES: usize = 10;

/// Whether this line could be a header: it has only words, and none comes again in its column of the data.
pub fn has_titles(text: Text<'_>, line: usize) -> bool {
    let rest = text.at_line(line).filter(|_| text.origin != Origin::Parquet);
    let Some(table) = rest.and_then(|rest| Table::split(rest, Expected::Matrix, 1).ok()) else {
        return false;
    };
    let rows = Vec::from_iter(table.sample().iter().map(|row| table.cells(row)));
    let is_title = |(at, cell): (usize, &Cow<str>)| {
        cell.is_empty()
            || (is_word(cell)
                && rows.iter().skip(1 + MAX_BELOW).all(|row| row.get(at) != Some(cell)))
    };
    rows[0].iter().enumerate().all(is_title)
}

/// Leaves out the lines that begin with `#` above the header, as cBioPortal writes them. The last stays if it is the header.
pub fn skip_above(table: &mut Table<'_>) {
    let rows = Vec::from_iter(table.sample().iter().map(|row| table.cells(row)));
    let is_marked = |row: &&Cells| row[0].starts_with('#') && !number::is_missing(&row[0]);
    let (marked, rest) = rows.split_at(rows.iter().take_while(is_marked).count());
    let [next, below @ ..] = rest else { return };
    if marked.is_empty() || table.text.origin == Origin::Parquet {
        return;
    }
    let wide = marked.iter().filter(|row| row.iter().skip(1).any(|cell| !cell.is_empty())).count();
    let is_above_numbers = below.iter().take(WITNESSES).flatten().any(|cell| is_number(cell));
    let is_header =
        next.iter().all(|cell| is_word(cell) || cell.is_empty()) && (wide != 1 || is_above_numbers);
    if is_header || wide > 0 {
        table.rows.drain(..marked.len() - usize::from(!is_header));
    }
}

/// Takes out the lines below the header that belong to it. Unless the user chose the header, the line that has most of the
/// expected titles becomes it.
pub fn skip_below<'a>(
    table: &mut Table<'a>,
    header: &mut Header<'a>,
    hints: Hints,
    is_chosen: bool,
    notes: &mut Vec<String>,
) {
    let sample = table.sample().iter().take(MAX_BELOW + WITNESSES);
    let rows = Vec::from_iter(sample.map(|row| table.cells(row)));
    let lacks_numbers = |row: &&Cells| !row.iter().any(|cell| is_number(cell));
    let data = &rows
        [rows.iter().take(MAX_BELOW).take_while(lacks_numbers).count().max(1).min(rows.len())..];
    let is_last_but_data = hints.rows == Some(table.rows.len() - 1);
    let belongs = |row: &&Cells| {
        // TCGA's last line has the codes of its data elements.
        row[0].starts_with("CDE_ID:")
            || (lacks_numbers(row) && is_word(&row[0]) && same(&row[0], &header.titles[0]))
            || (data.len() > 1 && are_units(row, data, is_last_but_data))
    };
    let lines = rows[..rows.len() - 1].iter().take(MAX_BELOW).take_while(belongs).count();
    let mut left = Vec::from_iter(table.rows.drain(..lines));
    for (row, cells) in left.iter_mut().zip(&rows).filter(|_| !is_chosen) {
        let titles = Vec::from_iter(cells.iter().take(table.width).map(|cell| cell.to_string()));
        let expected =
            |titles: &[String]| titles.iter().filter(|title| hints.is_variable(title)).count();
        if titles.len() == table.width && expected(&titles) > expected(&header.titles) {
            *row = std::mem::replace(header, Header { row, titles }).row;
        }
    }
    notes.extend(left.first().map(|row| match lines {
        1 => {
            format!("left out {} as a row of units or other titles: {}", table.line(row), show(row))
        }
        _ => format!(
            "left out {} of the header, and took the titles from {}; {HEADER_LINE} chooses another",
            count(lines, "line"),
            table.line(header.row)
        ),
    }));
}

/// Whether a row has words, and no number, above the columns of numbers.
fn are_units(top: &Cells, data: &[Cells], is_one_too_many: bool) -> bool {
    let has_numbers = |&(at, _): &(usize, _)| {
        data.iter().any(|row| row.get(at).is_some_and(|cell| is_number(cell)))
    };
    let above = Vec::from_iter(top.iter().enumerate().filter(has_numbers).map(|own| own.1));
    // A dash says that a quantity has no unit.
    let is_dash = |cell: &str| cell == "-" && top[0].is_empty();
    let is_unit = |cell: &str| {
        is_dash(cell) || (is_word(cell) && !cell.starts_with(|c: char| c.is_ascii_digit()))
    };
    // A row with a name of its own, or one word above the only numbers, is more likely faulty data.
    let is_named = is_word(&data[0][0]) && top[0].contains(|c: char| c.is_ascii_digit());
    let is_evident =
        above.len() > 1 || is_one_too_many || top[0].is_empty() || top[0].starts_with(['(', '[']);
    let is_value = |cell: &str| is_number(cell) || (number::is_missing(cell) && !cell.is_empty());
    is_evident
        && !is_named
        && above.iter().any(|cell| is_unit(cell))
        && !above.iter().any(|cell| is_value(cell))
}
