//! Tells a table's header and row names from its values.

use std::borrow::Cow;
use std::collections::HashSet;

use super::table::{Cells, Origin, Table};
use crate::io::data::missing::Missing;
use crate::io::data::names::{self, is_identifier};
use crate::io::input::number::{self, is_number, is_word};
use crate::io::message::{Parsed, show};
use crate::parameter::{CATEGORICAL, DROP, HEADER_LINE};

/// Fewer whole numbers than this may stand above fractions by chance.
const MIN_IDS: usize = 5;
/// Up to this many expected titles are sought one by one.
const MAX_SOUGHT: usize = 32;

/// What is known about a table before it is read.
#[derive(Clone, Copy, Default)]
pub struct Hints<'a> {
    /// One value a row is expected, perhaps after a name.
    pub one_column: bool,
    /// The first of two columns holds names, even if they are numbers.
    pub keyed: bool,
    /// The number of rows expected.
    pub rows: Option<usize>,
    /// Names of variables, whose columns are therefore not row names.
    pub variables: &'a [String],
    /// Whether variables run along the rows.
    pub transposed: bool,
    /// A first column with repeats is no error, whatever its title: it may go unused, or name the subjects of intervals.
    pub may_be_unused: bool,
    /// `None` for a file that the choice does not apply to.
    pub missing: Option<Missing>,
    pub threads: usize,
}

impl Hints<'_> {
    pub fn is_variable(&self, title: &str) -> bool {
        self.variables.iter().any(|name| names::same(name, title))
    }
}

#[derive(Clone)]
pub struct Header<'a> {
    pub row: &'a str,
    /// One for every column of the table.
    pub titles: Vec<String>,
}

/// Takes the header out of the rows, if there is one. The user may have said that it `is_first`.
pub fn take_header<'a>(
    table: &mut Table<'a>,
    hints: Hints,
    is_first: bool,
    notes: &mut Vec<String>,
) -> Parsed<Option<Header<'a>>> {
    let top = table.rows[0];
    let cells = table.cells(top);
    let short = cells.len() + 1 == table.width && (is_first || is_r_header(table, &cells));
    if !short {
        table.check_width(top)?;
    }
    let row = if short || is_first || is_header(table, &cells[..table.width], hints, notes) {
        table.rows.remove(0)
    } else if let Some(comment) = table.comment.filter(|row| table.check_width(row).is_ok()) {
        comment
    } else {
        return Ok(None);
    };
    let titles = short.then(String::new).into_iter().chain(table.fields(row).map(Cow::into_owned));
    Ok(Some(Header { row, titles: titles.take(table.width).collect() }))
}

/// Whether the first column, which has this title, names the rows. Names of variables may repeat.
pub fn has_row_names(
    table: &Table,
    title: Option<&str>,
    hints: Hints,
    notes: &mut Vec<String>,
) -> Parsed<bool> {
    if table.width == 1 || title.is_some_and(|title| hints.is_variable(title) && !hints.transposed)
    {
        return Ok(false);
    }
    let sample = table.sample();
    let words = sample.iter().filter(|row| is_word(&table.cell(row, 0))).count();
    let text = words * 2 > sample.len();
    let unnamed = matches!(title, Some("" | "Unnamed: 0"));
    let keyed = hints.keyed && table.width == 2;
    if !(text || unnamed || keyed || title.is_some_and(is_identifier)) {
        return Ok(false);
    }
    let cells = table.parse_rows(&table.rows, 1, |row, out: &mut [Cow<str>]| {
        out[0] = table.cell(row, 0);
        Ok(())
    })?;
    let repeat = names::first_repeat(&cells).filter(|_| !hints.transposed);
    let empty = cells.iter().position(|cell| cell.is_empty()).filter(|_| !hints.transposed);
    if !(text || unnamed || keyed) {
        // Only the title suggests names, so the column is data unless it is distinct integers.
        if repeat.is_some() || !cells.iter().all(|cell| cell.parse::<u64>().is_ok()) {
            return Ok(false);
        }
    } else if !(unnamed || keyed)
        && title.is_some_and(|title| hints.may_be_unused || !is_identifier(title))
        && (repeat.is_some() || empty.is_some())
    {
        // A factor, or remarks.
        return Ok(false);
    } else if let Some(at) = empty {
        return Err(format!(
            "{}: the row has no name; name it or remove it",
            table.place(table.rows[at], 0)
        ));
    } else if let Some((earlier, at)) = repeat {
        return Err(format!(
            "{}: {} is also on {}, so the column cannot name the rows; make the names unique, or name \
             it in {DROP} or {CATEGORICAL}",
            table.place(table.rows[at], 0),
            show(&cells[at]),
            table.line(table.rows[earlier])
        ));
    }
    let evident = unnamed
        || hints.one_column
        || (text && (hints.transposed || title.is_none_or(is_identifier)));
    if !evident {
        let title = show(title.unwrap_or_default());
        notes.push(format!("the first column, {title}, is read as row names and not as data"));
    }
    Ok(true)
}

/// Whether the cells are distinct whole numbers.
pub fn are_ids(cells: &[Cow<str>]) -> bool {
    cells.iter().all(|cell| cell.parse::<u64>().is_ok()) && names::first_repeat(cells).is_none()
}

/// Whether `top`, a row one cell short, is a header as R writes it: with nothing above row names.
fn is_r_header(table: &Table, top: &[Cow<str>]) -> bool {
    let below = &table.sample()[1..];
    let starts: Vec<_> = below.iter().map(|row| table.cell(row, 0)).collect();
    let row_names = below.iter().all(|row| row.starts_with('"'))
        || starts.iter().any(|cell| is_word(cell))
        || names::numbered_from(&starts).is_some();
    let quoted = table.rows[0].starts_with('"');
    row_names && top.iter().all(|cell| is_word(cell) || (quoted && !cell.is_empty()))
}

/// Whether the first row, `top`, names the columns. A guess that could be wrong adds a warning.
fn is_header(table: &Table, top: &[Cow<str>], hints: Hints, notes: &mut Vec<String>) -> bool {
    // A row that has all the expected names is the header, even if they are numbers.
    let expected =
        |cells: HashSet<&str>| hints.variables.iter().all(|name| cells.contains(&**name));
    if hints.variables.len() > 1 && expected(top.iter().map(|cell| &**cell).collect()) {
        return true;
    }
    let is_title = |(at, cell): (usize, &Cow<str>)| {
        is_word(cell) && hints.is_variable(cell) && !table.repeats_below(0, at)
    };
    let may_be_titled = !hints.transposed && hints.variables.len() <= MAX_SOUGHT;
    if table.text.origin == Origin::Parquet
        || (may_be_titled && top.iter().enumerate().any(is_title))
    {
        return true;
    }
    let below: Vec<Cells> = table.sample()[1..].iter().map(|row| table.cells(row)).collect();
    let Some(second) = below.first() else { return top.iter().all(|cell| !is_number(cell)) };
    let numeric = |column: usize| {
        let numbers = below.iter().filter(|row| row.get(column).is_some_and(|c| is_number(c)));
        numbers.count() * 2 >= below.len()
    };
    let guess = |notes: &mut Vec<String>| {
        notes.push(table.header_guess());
        true
    };
    let all_data = hints.rows == Some(table.rows.len());
    // pandas and R leave the cell above row names empty, but it could also be a missing value.
    let name_like = |row: &Cells| row.first().is_some_and(|c| is_word(c) || !c.contains('.'));
    if top.len() > 1 && top[0].is_empty() {
        let starts: Vec<_> = below.iter().filter_map(|row| row.first()).collect();
        if below.iter().all(name_like) && names::first_repeat(&starts).is_none() {
            return top[1..].iter().all(|cell| is_word(cell))
                || is_column_numbers(&top[1..])
                || guess(notes);
        }
    }
    if (0..top.len()).any(|column| is_word(&top[column]) && numeric(column)) {
        let named = |cell: &Cow<str>| !cell.starts_with(|c: char| c.is_ascii_digit() || c == '-');
        let doubtful = top.iter().any(|cell| is_number(cell)) || !top.iter().any(named);
        return !doubtful || guess(notes);
    }
    if !(0..top.len()).any(|column| is_number(&top[column]) || numeric(column)) {
        // A table of text holds labels. A label repeats further down, and a title does not.
        let last = top.len() - 1;
        let usual = ["y", "class", "label", "target", "fold"].contains(&&*top[last].to_lowercase());
        return is_word(&top[last]) && (usual || !all_data) && !table.repeats_below(0, last);
    }
    if all_data {
        return false;
    }
    if is_word(&top[0]) && are_ids(&top[1..]) {
        let are_whole = |row: &Cells| row.iter().skip(1).all(|cell| number::index(cell).is_some());
        if is_identifier(&top[0]) || (top.len() > MIN_IDS && !below.iter().any(are_whole)) {
            return guess(notes);
        }
    }
    // What is left is a header of numbers: quoted, or pandas' 0, 1, 2, or wavelengths.
    let skip = usize::from(is_word(&top[0]));
    let (top, second) = (&top[skip..], second.get(skip..).unwrap_or_default());
    let quoted = |row: &str| row.trim_end().ends_with('"');
    let fractions = second.iter().any(|cell| cell.contains(['.', ',']));
    let header = if top.len() == 1 && hints.one_column {
        top[0] == "0" && hints.rows == Some(table.rows.len() - 1)
    } else {
        (top.len() > 1 && is_column_numbers(top) && fractions)
            || (is_evenly_spaced(top) && !is_evenly_spaced(second))
    };
    let quoted = quoted(table.rows[0]) && !table.sample()[1..].iter().any(|row| quoted(row));
    if header || (quoted && top.iter().all(|cell| number::plain(cell).is_some())) {
        return guess(notes);
    }
    if top.len() > 2 && is_column_numbers(top) {
        let (line, text) = (table.line(table.rows[0]), show(table.rows[0]));
        notes.push(format!(
            "{line}, {text}, is read as data; if it is a header, say so with {HEADER_LINE}"
        ));
    }
    false
}

fn is_column_numbers(cells: &[Cow<str>]) -> bool {
    names::numbered_from(cells) == Some(0)
}

/// Whether the cells are eight or more numbers in equal steps.
fn is_evenly_spaced(cells: &[Cow<str>]) -> bool {
    let values: Option<Vec<f64>> = cells.iter().map(|cell| number::plain(cell)).collect();
    let Some(values) = values.filter(|values| values.len() >= 8) else { return false };
    let step = values[1] - values[0];
    values.windows(2).all(|pair| (pair[1] - pair[0] - step).abs() < 0.01 * step.abs())
}
