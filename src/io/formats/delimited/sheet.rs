//! A table of values with its header and row names, seen as samples by variables.

use std::borrow::Cow;

use ndarray::Array2;

use super::annotation::{self, Metadata};
use super::dialect::Dialect;
pub use super::header::Hints;
use super::header::{Header, has_row_names, take_header};
use super::header_lines::{skip_above, skip_below};
use super::table::{Cells, Expected, Table, Text};
use crate::io::data::missing::{self, Missing};
use crate::io::data::names;
use crate::io::input::number::{self, DecimalMark};
use crate::io::message::{Parsed, count, show, show_some};
use crate::parameter::HEADER_LINE;
use crate::problem::places::Places;

/// Its variables are numbered from 0, and those of the metadata follow the others.
#[derive(Clone)]
pub struct Sheet<'a> {
    table: Table<'a>,
    header: Option<Header<'a>>,
    /// Columns of the table: the one that names the rows, those of values, and those that describe features.
    names: Option<usize>,
    columns: Vec<usize>,
    annotations: Vec<usize>,
    /// Those of the names and annotations that only their content shows to be no samples.
    guessed: Vec<usize>,
    /// Whether the format itself says which columns are samples.
    is_expression: bool,
    metadata: Vec<Metadata<'a>>,
    mark: DecimalMark,
    /// Whether variables run along the rows.
    pub transposed: bool,
    pub missing: Option<Missing>,
    /// The end of the error for a word among numbers.
    pub remedy_for_words: String,
}

impl<'a> Sheet<'a> {
    pub fn new(text: Text<'a>, hints: Hints, notes: &mut Vec<String>) -> Parsed<Self> {
        let expected = if hints.one_column { Expected::Column } else { Expected::Matrix };
        let line = text.dialect.and_then(|dialect| dialect.header_line);
        let mut table = match line {
            Some(line) => {
                let rest = text
                    .at_line(line)
                    .ok_or(format!("{HEADER_LINE} is {line}, but it has no such line"))?;
                Table::split(rest, expected, hints.threads)?.measured().0
            }
            None => {
                let mut table = Table::split(text, expected, hints.threads)?;
                skip_above(&mut table);
                table.trimmed(expected, notes)
            }
        };
        let mut header = take_header(&mut table, hints, line.is_some(), notes)?;
        if table.rows.is_empty() {
            return Err("the file has a header but no rows of data".into());
        }
        if let Some(header) = header.as_mut().filter(|_| !hints.transposed) {
            skip_below(&mut table, header, hints, line.is_some(), notes);
        }
        let title = header.as_ref().map(|header| header.titles[0].as_str());
        let names = has_row_names(&table, title, hints, notes)?.then_some(0);
        if table.width == 1
            && hints.rows != Some(table.rows.len())
            && let Some(row) = table.after_gap()
        {
            notes.push(format!(
                "skipped the empty row above {}, and any later ones; if they are missing values, fill them in",
                table.line(row)
            ));
        }
        let mut sheet = Self::with(table, header, names, hints.transposed);
        if let Some(header) = sheet.header.as_ref().filter(|_| hints.transposed) {
            sheet.annotate(&annotation::columns(&sheet.table, &header.titles, &sheet.columns));
        }
        sheet.with_decimal_mark(notes)
    }

    /// Its first row is the header. The features' names are followed by so many columns that describe them.
    pub fn of_expression(
        mut table: Table<'a>,
        annotations: usize,
        metadata: Vec<Metadata<'a>>,
        notes: &mut Vec<String>,
    ) -> Parsed<Self> {
        let row = table.rows.remove(0);
        let header = Header {
            row,
            titles: table.fields(row).take(table.width).map(Cow::into_owned).collect(),
        };
        let mut sheet = Self {
            metadata,
            is_expression: true,
            ..Self::with(table, Some(header), Some(0), true)
        };
        sheet.annotations = sheet.columns.drain(..annotations).collect();
        if sheet.columns.is_empty() {
            return Err("its table has no samples; columns must be separated by tabs".into());
        }
        sheet.with_decimal_mark(notes)
    }

    fn with(
        table: Table<'a>,
        header: Option<Header<'a>>,
        names: Option<usize>,
        transposed: bool,
    ) -> Self {
        let columns = (usize::from(names.is_some())..table.width).collect();
        let (annotations, metadata, mark) = (Vec::new(), Vec::new(), DecimalMark::Point);
        Self {
            table,
            header,
            names,
            columns,
            annotations,
            metadata,
            mark,
            transposed,
            guessed: Vec::new(),
            is_expression: false,
            missing: None,
            remedy_for_words: String::new(),
        }
    }

    fn with_decimal_mark(self, notes: &mut Vec<String>) -> Parsed<Self> {
        let mark =
            self.table.decimal_mark(|column| self.columns.binary_search(&column).is_ok(), notes)?;
        Ok(Self { mark, ..self })
    }

    /// Swaps samples and variables. The metadata described the former, and so goes.
    pub fn transpose(&mut self) {
        self.transposed = !self.transposed;
        self.metadata.clear();
    }

    /// Takes these ascending columns of the table to describe the features. The first names them, unless one does.
    fn annotate(&mut self, columns: &[usize]) {
        self.columns.retain(|column| columns.binary_search(column).is_err());
        self.annotations.extend(columns);
        self.guessed.extend(columns);
        if self.names.is_none() && !columns.is_empty() {
            self.names = Some(self.annotations.remove(0));
        }
    }

    /// Which of these columns hold whole numbers.
    fn are_whole(&self, columns: &[usize]) -> Vec<bool> {
        let rows = Vec::from_iter(self.table.sample().iter().map(|row| self.table.cells(row)));
        let is_whole = |&column: &usize| {
            let mut cells = rows.iter().filter_map(|row| row.get(column));
            cells.all(|cell| number::index(cell).is_some() || number::is_placeholder(cell))
        };
        columns.iter().map(is_whole).collect()
    }

    /// With features in rows, takes the first of `most` samples to describe the features, as far as they hold whole
    /// numbers and are unlike the later ones, whose names have digits. Returns whether there are any.
    pub fn annotate_leading(&mut self, most: usize) -> bool {
        let has_digit = |column: &usize| {
            self.title(*column).is_some_and(|title| title.contains(|c: char| c.is_ascii_digit()))
        };
        let (first, later) = self.columns.split_at(most);
        let may_be = self.transposed && !self.is_expression && later.iter().all(has_digit);
        let leading = first
            .iter()
            .zip(self.are_whole(first))
            .take_while(|&(column, is_whole)| may_be && is_whole && !has_digit(column));
        let leading = Vec::from_iter(leading.map(|pair| *pair.0));
        self.annotate(&leading);
        !leading.is_empty()
    }

    /// Makes samples again of the numeric columns that were guessed to be none: those that y `names`, or all if
    /// that gives as many as y has `rows` without naming any.
    pub fn restore_samples(&mut self, rows: usize, names: impl Fn(&str) -> bool) {
        let numeric = self.guessed.iter().zip(self.are_whole(&self.guessed)).filter(|pair| pair.1);
        let mut restored = Vec::from_iter(numeric.map(|pair| *pair.0));
        let is_named = |column: &usize| self.title(*column).is_some_and(&names);
        if rows != self.columns.len() + restored.len() || self.columns.iter().any(is_named) {
            restored.retain(is_named);
        }
        self.guessed.retain(|column| !restored.contains(column));
        self.annotations.retain(|column| !restored.contains(column));
        self.names.take_if(|column| restored.contains(column));
        self.columns.extend(restored);
        self.columns.sort_unstable();
    }

    pub fn note_of_annotations(&self) -> Option<String> {
        let titles = Vec::from_iter(self.guessed.iter().filter_map(|&column| self.title(column)));
        let (columns, some) = (count(titles.len(), "column"), show_some(&titles));
        (!titles.is_empty()).then(|| {
            format!("read {columns} as describing the features, and not as samples: {some}")
        })
    }

    /// Leaves out these variables, which numbers the others anew.
    pub fn remove(&mut self, variables: &[usize]) {
        let mut is_kept = (0..).map(|at| !variables.contains(&at));
        let mut keep = || is_kept.next() == Some(true);
        match self.transposed {
            true => self.table.rows.retain(|_| keep()),
            false => self.columns.retain(|_| keep()),
        }
        self.metadata.retain(|_| keep());
    }

    /// The titles of the columns that are not variables: that of the row names and, with features in rows, all.
    pub fn other_titles(&self) -> Vec<&str> {
        let samples = self.columns.iter().filter(|_| self.transposed);
        let columns = self.names.iter().chain(&self.annotations).chain(samples);
        columns.filter_map(|&column| self.title(column)).collect()
    }

    /// Leaves out any such columns with this title.
    pub fn remove_titled(&mut self, title: &str) {
        let Some(Header { titles, .. }) = &self.header else { return };
        let is_kept = |column: &usize| !names::same(&titles[*column], title);
        self.columns.retain(|column| !self.transposed || is_kept(column));
        self.annotations.retain(is_kept);
        self.guessed.retain(is_kept);
        self.names = self
            .names
            .filter(is_kept)
            .or_else(|| (!self.annotations.is_empty()).then(|| self.annotations.remove(0)));
    }

    fn title(&self, column: usize) -> Option<&str> {
        self.header.as_ref().map(|header| header.titles[column].as_str())
    }

    /// The title above the samples' names.
    pub fn names_title(&self) -> Option<&str> {
        self.title(self.names.filter(|_| !self.transposed)?)
    }

    /// The numbers of samples, and of variables without the metadata.
    pub fn shape(&self) -> (usize, usize) {
        let (rows, columns) = (self.table.rows.len(), self.columns.len());
        if self.transposed { (columns, rows) } else { (rows, columns) }
    }

    /// The number of variables with the metadata.
    pub fn variables(&self) -> usize {
        self.shape().1 + self.metadata.len()
    }

    /// With those of the metadata. They may repeat, and a column may lack one.
    pub fn variable_names(&self) -> Parsed<Option<Vec<String>>> {
        if !self.transposed {
            return Ok(self.column_names());
        }
        let metadata = self.metadata.iter().map(|own| own.title.clone());
        let names = self.names.map(|column| self.column(column)).transpose()?;
        Ok(names.map(|names| names.into_iter().chain(metadata).collect()))
    }

    /// They are unique.
    pub fn sample_names(&self) -> Parsed<Option<Vec<String>>> {
        if !self.transposed {
            return self.names.map(|column| self.column(column)).transpose();
        }
        let Some((header, names)) = self.header.as_ref().zip(self.column_names()) else {
            return Ok(None);
        };
        let place = |at: usize| self.table.place(header.row, self.columns[at]);
        if let Some(at) = names.iter().position(String::is_empty) {
            return Err(format!("{}: the column has no name; name it or remove it", place(at)));
        }
        if let Some((earlier, at)) = names::first_repeat(&names) {
            let (here, name, there) = (place(at), show(&names[at]), place(earlier));
            return Err(format!("{here}: {name} is also at {there}; make the names unique"));
        }
        Ok(Some(names))
    }

    /// Each column that describes the features.
    pub fn annotations(&self) -> Parsed<Vec<Vec<String>>> {
        self.annotations.iter().map(|&column| self.column(column)).collect()
    }

    fn column(&self, column: usize) -> Parsed<Vec<String>> {
        self.table.parse_rows(&self.table.rows, 1, |row, out: &mut [String]| {
            out[0] = self.table.cell(row, column).into_owned();
            Ok(())
        })
    }

    fn column_names(&self) -> Option<Vec<String>> {
        let header = self.header.as_ref()?;
        Some(self.columns.iter().map(|&column| header.titles[column].clone()).collect())
    }

    /// The row of a variable that runs along one.
    fn row_of(&self, variable: usize) -> &'a str {
        let rows = &self.table.rows;
        rows.get(variable).copied().unwrap_or_else(|| self.metadata[variable - rows.len()].row)
    }

    /// Where in the file a value is.
    pub fn place(&self, sample: usize, variable: usize) -> String {
        match self.transposed {
            true => self.named_place(self.row_of(variable), self.columns[sample]),
            false => self.named_place(self.table.rows[sample], self.columns[variable]),
        }
    }

    /// Where a variable's name is.
    pub fn place_of_name(&self, variable: usize) -> String {
        match (&self.header, self.transposed) {
            (Some(header), false) => self.table.place(header.row, self.columns[variable]),
            _ => self.table.place(self.row_of(variable), self.names.unwrap_or(0)),
        }
    }

    /// With the title above it, and the name of its row.
    fn named_place(&self, row: &'a str, column: usize) -> String {
        let title = self.title(column).map(|title| format!(" ({})", show(title)));
        let name = self.names.map(|names| format!(" of {}", show(&self.table.cell(row, names))));
        self.table.place(row, column) + &title.unwrap_or_default() + &name.unwrap_or_default()
    }

    /// Where the samples are.
    pub fn places(&self) -> Places {
        let (unit, numbers) = match self.transposed {
            true => (
                "column",
                self.columns.iter().map(|&column| self.table.column_number(column)).collect(),
            ),
            false => self.table.text.line_numbers(&self.table.rows),
        };
        Places { unit, numbers, ..Places::default() }
    }

    /// Shows each of some ascending variables its cells in turn, for as long as `visit` asks for more. It gets the
    /// variable's place among them. Cells past the end of a short row are empty.
    pub fn scan(&self, variables: &[usize], mut visit: impl FnMut(usize, Cow<'a, str>) -> bool) {
        if self.transposed {
            for (at, &variable) in variables.iter().enumerate() {
                match variable.checked_sub(self.table.rows.len()) {
                    Some(own) => self
                        .columns
                        .iter()
                        .all(|&column| visit(at, self.metadata[own].cells[column].clone())),
                    None => self
                        .cells_at(self.table.rows[variable], self.columns.iter().copied())
                        .all(|cell| visit(at, cell)),
                };
            }
            return;
        }
        let mut open = Vec::from_iter(0..variables.len());
        for row in &self.table.rows {
            let cells = self.cells_at(row, open.iter().map(|&at| self.columns[variables[at]]));
            open = open
                .iter()
                .zip(cells)
                .filter_map(|(&at, cell)| visit(at, cell).then_some(at))
                .collect();
            if open.is_empty() {
                break;
            }
        }
    }

    /// A row's cells in these ascending columns.
    fn cells_at(
        &self,
        row: &'a str,
        columns: impl Iterator<Item = usize>,
    ) -> impl Iterator<Item = Cow<'a, str>> {
        let (mut fields, mut next) = (self.table.fields(row), 0);
        columns.map(move |column| {
            fields.nth(column - std::mem::replace(&mut next, column + 1)).unwrap_or_default()
        })
    }

    /// The text of each of some ascending variables. [`Self::check_widths`] or [`Self::numbers`] vouches for it.
    pub fn texts(&self, variables: &[usize]) -> Vec<Cells<'a>> {
        let mut texts = vec![Vec::new(); variables.len()];
        self.scan(variables, |at, cell| {
            texts[at].push(cell);
            true
        });
        texts
    }

    /// Refuses a row with too few or too many cells, if it holds any of this variable's.
    pub fn check_widths(&self, variable: usize) -> Parsed<()> {
        match self.transposed {
            true => self.table.check_width(self.row_of(variable)),
            false => self.check_all_widths(),
        }
    }

    pub fn check_all_widths(&self) -> Parsed<()> {
        let table = &self.table;
        table.parse_rows(&table.rows, 1, |row, _: &mut [()]| table.check_width(row)).map(drop)
    }

    /// A cell as a number, or as NaN if it is missing and may be.
    pub fn number(&self, cell: &str) -> Option<f64> {
        let absent = || missing::is_allowed(self.missing).then_some(f64::NAN);
        match number::parse(cell, self.mark) {
            Some(value) if self.is_mark(value) => absent(),
            None if number::is_placeholder(cell) => absent(),
            other => other,
        }
    }

    fn is_mark(&self, value: f64) -> bool {
        self.table.text.dialect.is_some_and(|dialect| dialect.is_mark(value))
    }

    /// Empties a cell whose number is the user's mark of a missing value.
    pub fn unmark(&self, cell: &mut Cow<'a, str>) {
        if number::parse(cell, self.mark).is_some_and(|value| self.is_mark(value)) {
            *cell = Cow::default();
        }
    }

    pub fn why_not_a_number(&self, cell: &str) -> String {
        let is_mark = number::parse(cell, self.mark).is_some();
        missing::why_not_a_number(if is_mark { "" } else { cell }, self.missing)
            + if number::is_word(cell) { &self.remedy_for_words } else { "" }
    }

    /// The values of some ascending variables that are not metadata, parsed straight into the matrix.
    pub fn numbers(&self, variables: &[usize]) -> Parsed<Array2<f64>> {
        let table = &self.table;
        let mut wanted = vec![false; table.width];
        let rows: Cow<[&str]> = if self.transposed {
            self.columns.iter().for_each(|&column| wanted[column] = true);
            variables.iter().map(|&at| table.rows[at]).collect()
        } else {
            variables.iter().for_each(|&at| wanted[self.columns[at]] = true);
            Cow::Borrowed(&table.rows)
        };
        let each = wanted.iter().filter(|&&wanted| wanted).count();
        if each == 0 {
            rows.iter().try_for_each(|row| table.check_width(row))?;
        }
        let values = table.parse_rows(&rows, each, |row, out| self.parse_row(row, &wanted, out))?;
        let matrix = Array2::from_shape_vec((rows.len(), each), values);
        let matrix = matrix.map_err(|error| error.to_string())?;
        Ok(if self.transposed { matrix.reversed_axes() } else { matrix })
    }

    fn parse_row(&self, row: &'a str, wanted: &[bool], out: &mut [f64]) -> Parsed<()> {
        let mut fields = self.table.fields(row);
        let mut filled = 0;
        let is_plain = self.mark == DecimalMark::Point
            && !self.table.text.dialect.is_some_and(Dialect::has_numbers);
        for (column, &wanted) in wanted.iter().enumerate() {
            let quick = if is_plain { fields.plain_number() } else { None };
            let value = match quick {
                Some(value) => value,
                None => {
                    let Some(cell) = fields.next() else { return self.table.check_width(row) };
                    if !wanted {
                        continue;
                    }
                    let Some(value) = self.number(&cell) else {
                        self.table.check_width(row)?;
                        let place = self.named_place(row, column);
                        return Err(format!("{place}: {}", self.why_not_a_number(&cell)));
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
