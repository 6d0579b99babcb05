//! A table of values with its header and row names, seen as samples by variables.

use std::borrow::Cow;
use std::collections::HashSet;

use ndarray::Array2;

use super::table::{Cells, Layout, Table};
use crate::io::data::names;
use crate::io::input::number::{self, DecimalMark, is_number, is_word};
use crate::io::message::{Parsed, show};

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
    /// Some columns may hold text. A first column with repeats is then one of them, where it would
    /// otherwise be refused as row names that are not unique.
    pub may_hold_text: bool,
    pub threads: usize,
}

pub struct Sheet<'a> {
    table: Table<'a>,
    /// The header's row, and a name for every column of the table.
    header: Option<(&'a str, Vec<String>)>,
    /// 1 if the first column names the rows, else 0.
    name_columns: usize,
    mark: DecimalMark,
    /// Whether variables run along the rows.
    pub transposed: bool,
}

impl<'a> Sheet<'a> {
    pub fn new(text: &'a str, hints: Hints, notes: &mut Vec<String>) -> Parsed<Self> {
        let layout = if hints.one_column { Layout::Column } else { Layout::Matrix };
        let table = Table::split(text, layout, hints.threads)?.trimmed(layout, notes);
        let mut sheet = Self {
            table,
            header: None,
            name_columns: 0,
            mark: DecimalMark::Point,
            transposed: false,
        };
        sheet.take_header(hints, notes)?;
        if sheet.table.rows.is_empty() {
            return Err("the file has a header but no rows of data".into());
        }
        sheet.name_columns = usize::from(sheet.has_row_names(hints, notes)?);
        sheet.mark = sheet.table.decimal_mark(|column| column >= sheet.name_columns, notes)?;
        if sheet.table.width == 1
            && hints.rows != Some(sheet.table.rows.len())
            && let Some(row) = sheet.table.after_gap()
        {
            notes.push(format!(
                "skipped the empty row above line {}, and any later ones; if they are missing \
                 values, fill them in",
                sheet.table.line(row)
            ));
        }
        Ok(sheet)
    }

    fn take_header(&mut self, hints: Hints, notes: &mut Vec<String>) -> Parsed<()> {
        let table = &mut self.table;
        let top = table.rows[0];
        let cells = table.cells(top);
        let short = cells.len() + 1 == table.width && is_r_header(table, &cells);
        if !short {
            table.check_width(top)?;
        }
        let row = if short || is_header(table, &cells[..table.width], hints, notes) {
            table.rows.remove(0)
        } else if let Some(comment) = table.comment.filter(|row| table.check_width(row).is_ok()) {
            comment
        } else {
            return Ok(());
        };
        let corner = short.then(String::new);
        let names = corner.into_iter().chain(table.fields(row).map(Cow::into_owned));
        self.header = Some((row, names.take(table.width).collect()));
        Ok(())
    }

    fn has_row_names(&self, hints: Hints, notes: &mut Vec<String>) -> Parsed<bool> {
        let table = &self.table;
        let title = self.header.as_ref().map(|(_, names)| names[0].as_str());
        let is_variable = |title: &str| hints.variables.iter().any(|name| names::same(name, title));
        if table.width == 1 || title.is_some_and(is_variable) {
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
        let repeat = names::first_repeat(&cells);
        if !(text || unnamed || keyed) {
            // Only the title suggests names, so the column is data unless it is distinct integers.
            if repeat.is_some() || !cells.iter().all(|cell| cell.parse::<u64>().is_ok()) {
                return Ok(false);
            }
        } else if hints.may_hold_text && !unnamed && title.is_some() && repeat.is_some() {
            return Ok(false);
        } else if let Some(at) = cells.iter().position(|cell| cell.is_empty()) {
            return Err(format!("{}: the row has no name", table.place(table.rows[at], 0)));
        } else if let Some((earlier, at)) = repeat {
            return Err(format!(
                "{}: {} is also on line {}, so the column cannot name the rows; make the names \
                 unique, or code or remove a column of text",
                table.place(table.rows[at], 0),
                show(&cells[at]),
                table.line(table.rows[earlier])
            ));
        }
        let evident = unnamed || hints.one_column || (text && title.is_none_or(is_identifier));
        if !evident {
            let title = show(title.unwrap_or_default());
            notes.push(format!("the first column, {title}, is read as row names and not as data"));
        }
        Ok(true)
    }

    /// The numbers of samples and variables.
    pub fn shape(&self) -> (usize, usize) {
        let (rows, columns) = (self.table.rows.len(), self.table.width - self.name_columns);
        if self.transposed { (columns, rows) } else { (rows, columns) }
    }

    pub fn variable_names(&self) -> Parsed<Option<Vec<String>>> {
        if self.transposed { self.row_names() } else { self.column_names() }
    }

    pub fn sample_names(&self) -> Parsed<Option<Vec<String>>> {
        if self.transposed { self.column_names() } else { self.row_names() }
    }

    fn row_names(&self) -> Parsed<Option<Vec<String>>> {
        let name = |row, out: &mut [String]| {
            out[0] = self.table.cell(row, 0).into_owned();
            Ok(())
        };
        (self.name_columns == 1)
            .then(|| self.table.parse_rows(&self.table.rows, 1, name))
            .transpose()
    }

    fn column_names(&self) -> Parsed<Option<Vec<String>>> {
        let Some((row, header)) = &self.header else { return Ok(None) };
        let names = &header[self.name_columns..];
        let place = |at| self.table.place(row, self.name_columns + at);
        if let Some(at) = names.iter().position(String::is_empty) {
            return Err(format!("{}: the column has no name; name it or remove it", place(at)));
        }
        if let Some((earlier, at)) = names::first_repeat(names) {
            let (here, name, there) = (place(at), show(&names[at]), place(earlier));
            return Err(format!("{here}: {name} is also at {there}; make the names unique"));
        }
        Ok(Some(names.to_vec()))
    }

    /// Where in the file a value is.
    pub fn place(&self, sample: usize, variable: usize) -> String {
        let (row, column) = if self.transposed { (variable, sample) } else { (sample, variable) };
        self.named_place(self.table.rows[row], self.name_columns + column)
    }

    fn named_place(&self, row: &str, column: usize) -> String {
        let place = self.table.place(row, column);
        match &self.header {
            Some((_, names)) => format!("{place} ({})", show(&names[column])),
            None => place,
        }
    }

    /// The text of one variable.
    pub fn texts(&self, variable: usize) -> Parsed<Cells<'a>> {
        let table = &self.table;
        if self.transposed {
            let row = table.rows[variable];
            table.check_width(row)?;
            return Ok(table.fields(row).take(table.width).skip(self.name_columns).collect());
        }
        table.parse_rows(&table.rows, 1, |row, out| {
            out[0] = table.cell(row, self.name_columns + variable);
            table.check_width(row)
        })
    }

    /// The values of some variables, given in ascending order, parsed straight into the matrix.
    pub fn numbers(&self, variables: &[usize]) -> Parsed<Array2<f64>> {
        let table = &self.table;
        let mut wanted = vec![self.transposed; table.width];
        wanted[..self.name_columns].fill(false);
        let rows: Cow<[&str]> = if self.transposed {
            variables.iter().map(|&at| table.rows[at]).collect()
        } else {
            variables.iter().for_each(|&at| wanted[self.name_columns + at] = true);
            Cow::Borrowed(&table.rows)
        };
        let each = wanted.iter().filter(|&&wanted| wanted).count();
        let values = table.parse_rows(&rows, each, |row, out| self.parse_row(row, &wanted, out))?;
        let matrix = Array2::from_shape_vec((rows.len(), each), values);
        let matrix = matrix.map_err(|error| error.to_string())?;
        Ok(if self.transposed { matrix.reversed_axes() } else { matrix })
    }

    fn parse_row(&self, row: &'a str, wanted: &[bool], out: &mut [f64]) -> Parsed<()> {
        let mut fields = self.table.fields(row);
        let mut filled = 0;
        for (column, &wanted) in wanted.iter().enumerate() {
            let quick = if self.mark == DecimalMark::Point { fields.plain_number() } else { None };
            let value = match quick {
                Some(value) => value,
                None => {
                    let Some(cell) = fields.next() else { return self.table.check_width(row) };
                    if !wanted {
                        continue;
                    }
                    let Some(value) = number::parse(&cell, self.mark) else {
                        self.table.check_width(row)?;
                        let place = self.named_place(row, column);
                        return Err(format!("{place}: {}", number::why_not_a_number(&cell)));
                    };
                    value
                }
            };
            if wanted {
                out[filled] = value;
                filled += 1;
            }
        }
        self.table.check_margins(row, fields)
    }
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
        notes.push(format!("line {line}, {text}, is read as data; if it is a header, remove it"));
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

/// Whether a column's title says that it identifies the rows.
fn is_identifier(title: &str) -> bool {
    const WORDS: [&str; 14] = [
        "id", "index", "name", "names", "rownames", "row", "sample", "subject", "patient", "node",
        "gene", "feature", "sampleid", "#",
    ];
    let title = title.to_lowercase();
    WORDS.contains(&&*title)
        || matches!(title.rsplit_once(['_', '.', ' ']), Some((_, "id" | "name" | "names")))
}
