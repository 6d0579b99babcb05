//! Finds the rectangle of cells in delimited text: its delimiter, width, titles and decimal mark.

use std::borrow::Cow;

use rayon::prelude::*;

use super::dialect::Dialect;
use super::floats::Floats;
use super::records::{BLANKS, Fields, UNDELIMITED, is_blank, is_comment, records};
use crate::io::data::names;
use crate::io::input::number::{self, DecimalMark, is_number, is_word};
use crate::io::input::{encoding, limits, position};
use crate::io::message::{Parsed, count, show, show_some};

/// What the caller expects, which settles how a narrow table is read.
#[derive(Clone, Copy, PartialEq)]
pub enum Expected {
    Matrix,
    /// One value a row, perhaps after a name.
    Column,
    /// Two names a row, or more.
    Pairs,
}

pub type Cells<'a> = Vec<Cow<'a, str>>;

/// What a table's text was written from.
#[derive(Clone, Copy, PartialEq)]
#[cfg_attr(not(all(feature = "excel", feature = "parquet")), expect(dead_code))]
pub enum Origin {
    Text,
    Workbook,
    /// Its first line is the header.
    Parquet,
}

/// The part of a file that holds a table.
#[derive(Clone, Copy)]
pub struct Text<'a> {
    whole: &'a str,
    pub body: &'a str,
    pub origin: Origin,
    has_tabs: bool,
    floats: Option<&'a Floats>,
    pub dialect: Option<&'a Dialect>,
}

impl<'a> Text<'a> {
    pub fn new(whole: &'a str, origin: Origin) -> Self {
        Self {
            whole,
            body: whole,
            origin,
            has_tabs: origin != Origin::Text,
            floats: None,
            dialect: None,
        }
    }

    pub fn with_floats(self, floats: &'a Floats) -> Self {
        Self { floats: Some(floats), ..self }
    }

    pub fn with_tabs(self) -> Self {
        Self { has_tabs: true, ..self }
    }

    /// What follows a slice of it.
    pub fn after(self, part: &str) -> Self {
        Self {
            body: &self.whole[part.as_ptr().addr() + part.len() - self.whole.as_ptr().addr()..],
            ..self
        }
    }

    /// From the start of a line, which counts from 1, if it has so many.
    pub fn at_line(self, line: usize) -> Option<Self> {
        Some(Self { body: encoding::from_line(self.whole, line)?, ..self })
    }

    /// The numbers by which the user's program shows these slices of it, which ascend, and what it calls them.
    pub fn line_numbers(&self, parts: &[&str]) -> (&'static str, Vec<usize>) {
        let (mut rest, mut line) = (self.whole, usize::from(self.origin != Origin::Parquet));
        let numbers = parts.iter().map(|part| {
            line += encoding::line_of(rest, part) - 1;
            rest = self.after(&part[..0]).body;
            line
        });
        (if self.origin == Origin::Text { "line" } else { "row" }, numbers.collect())
    }

    /// Where a slice of it begins, as the user's program shows that.
    pub fn line(&self, part: &str) -> String {
        match (self.origin, encoding::line_of(self.whole, part)) {
            (Origin::Text, line) => format!("line {line}"),
            (Origin::Workbook, row) => format!("row {row}"),
            (Origin::Parquet, 1) => "the header".into(),
            (Origin::Parquet, line) => format!("row {}", line - 1),
        }
    }
}

/// Delimited text, split into rows.
#[derive(Clone)]
pub struct Table<'a> {
    pub text: Text<'a>,
    delimiter: u8,
    /// Empty columns to the left of the table.
    indent: usize,
    threads: usize,
    pub width: usize,
    pub rows: Vec<&'a str>,
    /// The last comment above the rows, which is where NumPy writes a header.
    pub comment: Option<&'a str>,
}

impl<'a> Table<'a> {
    /// Splits the text into rows of any width.
    pub fn split(text: Text<'a>, expected: Expected, threads: usize) -> Parsed<Self> {
        let all = text.body;
        let (delimiter, body) = match all.trim_start_matches('"').as_bytes() {
            _ if text.has_tabs => (b'\t', all),
            // Excel's own way to name the delimiter.
            [b's', b'e', b'p', b'=', mark @ (b',' | b';' | b'\t' | b'|'), ..] => {
                (*mark, &all[all.find(['\n', '\r']).unwrap_or(all.len())..])
            }
            _ => (find_delimiter(all, expected), all),
        };
        let (mut rows, mut comment) = (Vec::new(), None);
        for record in records(body, delimiter).filter(|record| !is_blank(record, delimiter)) {
            if !is_comment(record) {
                limits::push(&mut rows, record)?;
            } else if rows.is_empty() {
                comment = Some(record.trim_start_matches('#'));
            }
        }
        if rows.is_empty() {
            return Err("the file has no rows of data".into());
        }
        let table = Self { text, delimiter, indent: 0, threads, width: 0, rows, comment };
        let too_wide = |row: &str| table.fields(row).nth(limits::MAX_FIELDS).is_some();
        if let Some(row) = table.sample().iter().find(|row| too_wide(row)) {
            let (line, limit) = (table.line(row), limits::MAX_FIELDS);
            return Err(format!("{line} is over the limit of {limit} fields; use .npy"));
        }
        Ok(table)
    }

    /// Finds the width, and leaves out empty margins and the titles above the table.
    pub fn trimmed(self, expected: Expected, notes: &mut Vec<String>) -> Self {
        let (mut table, sample) = self.measured();
        let filled: Vec<_> = (0..sample.len()).filter(|&at| sample[at] != [""]).collect();
        let is_title = |pair: &&[usize]| table.is_title([pair[0], pair[1]], &sample, expected);
        let titles = filled.windows(2).take_while(is_title).count();
        if titles > 0 && table.text.origin != Origin::Parquet {
            let (lines, first) = (count(titles, "line"), show(table.rows[filled[0]].trim()));
            notes.push(format!("skipped {lines} above the table as a title: {first}"));
            table.rows.drain(..filled[titles]);
        }
        table
    }

    /// With its width and margins, and the cells of the first rows that showed them.
    pub fn measured(mut self) -> (Self, Vec<Cells<'a>>) {
        let sample: Vec<Cells> = self.sample().iter().map(|row| self.cells(row)).collect();
        let votes = |width| sample.iter().filter(|cells| cells.len() == width).count();
        let usual = sample.iter().map(Vec::len).max_by_key(|&width| (votes(width), width));
        let usual = usual.unwrap_or(1);
        let full: Vec<_> = sample.iter().filter(|cells| cells.len() >= usual).collect();
        let used = |&column: &usize| full.iter().any(|cells| !cells[column].is_empty());
        self.indent = (0..usual).find(used).unwrap_or(0);
        self.width = (0..usual).rfind(used).unwrap_or(0) + 1 - self.indent;

        (self, sample)
    }

    /// Whether the row `at` of the sample is a caption above the table, given the row `below` it.
    fn is_title(&self, [at, below]: [usize; 2], sample: &[Cells], expected: Expected) -> bool {
        let (row, next) = (&sample[at], &sample[below]);
        let numeric = sample[sample.len() - 1].iter().any(|cell| is_number(cell));
        let filled: Vec<_> = row.iter().filter(|cell| !cell.is_empty()).collect();
        let Some(first) = filled.first().filter(|cell| is_word(cell)) else { return false };
        let leads = row.iter().take(self.indent + 1).any(|cell| !cell.is_empty());
        let lone = filled.len() == 1 && leads;
        let prose = first.contains(' ');
        let above_words = !next.iter().any(|cell| is_number(cell));
        let above_header = numeric && above_words;
        match self.width {
            1 if numeric => prose && next.first().is_some_and(|cell| is_word(cell)),
            1 if are_dates(&[self.rows[at], self.rows[below]]) => false,
            1 => prose && !self.repeats_below(at, 0) && !self.repeats_below(below, 0),
            // A lone name above two columns may be R's header, which leaves out the row names.
            2 if lone => expected == Expected::Pairs || above_header || (prose && above_words),
            2 => above_header && (prose || filled.len() > 2) && expected != Expected::Pairs,
            _ if lone => true,
            width if filled.len() + 1 == width => {
                above_header && (prose || (leads && row.len() >= width))
            }
            width => filled.len() != width && above_words,
        }
    }

    /// The first rows, from which the layout is judged.
    pub fn sample(&self) -> &[&'a str] {
        &self.rows[..sample(self.rows.iter().copied()).len()]
    }

    /// Whether a cell's text comes again further down its column.
    pub fn repeats_below(&self, row: usize, column: usize) -> bool {
        let cell = self.cell(self.rows[row], column);
        self.rows[row + 1..].iter().any(|other| self.cell(other, column) == cell)
    }

    pub fn fields(&self, row: &'a str) -> Fields<'a> {
        let start = || row.as_ptr().addr() - self.text.whole.as_ptr().addr();
        let floats = self.text.floats.and_then(|floats| floats.row_at(start()));
        let marks = self.text.dialect.map_or(&[][..], Dialect::words);
        let mut fields = Fields::new(row, self.delimiter).with_floats(floats).with_marks(marks);
        fields.by_ref().take(self.indent).for_each(drop);
        fields
    }

    /// There is always one, though the row may end before the table's first column.
    pub fn cells(&self, row: &'a str) -> Cells<'a> {
        let mut fields = self.fields(row);
        let first = fields.next().unwrap_or_default();
        std::iter::once(first).chain(fields).take(limits::MAX_FIELDS).collect()
    }

    pub fn cell(&self, row: &'a str, column: usize) -> Cow<'a, str> {
        self.fields(row).nth(column).unwrap_or_default()
    }

    /// The first row, one cell per column. R's header has no cell above the row names, so gets one.
    pub fn header_cells(&self) -> Cells<'a> {
        let mut cells = self.cells(self.rows[0]);
        if cells.len() + 1 == self.width && self.rows[0].contains('"') {
            cells.insert(0, Cow::default());
        }
        cells.resize(self.width, Cow::default());
        cells
    }

    /// The note for a first row that is taken as the header on thin evidence.
    pub fn header_guess(&self) -> String {
        let (line, text) = (self.line(self.rows[0]), show(self.rows[0]));
        format!("{line}, {text}, is read as the header; if it is data, put a header above it")
    }

    /// Notes the named columns that are not among those `used`.
    pub fn note_unused(&self, header: &Cells, used: &[usize], notes: &mut Vec<String>) {
        let unused = (0..self.width).filter(|at| !used.contains(at)).map(|at| &header[at]);
        let unused: Vec<_> = unused.filter(|name| !name.is_empty()).collect();
        if !unused.is_empty() {
            notes.push(format!(
                "left out {}: {}",
                count(unused.len(), "column"),
                show_some(&unused)
            ));
        }
    }

    /// Refuses a row that is too short, or has something outside the table's columns.
    pub fn check_width(&self, row: &'a str) -> Parsed<()> {
        let inside = self.indent..self.indent + self.width;
        let (mut found, mut stray) = (0, false);
        for cell in Fields::new(row, self.delimiter) {
            stray |= !cell.is_empty() && !inside.contains(&found);
            found += 1;
        }
        if found >= inside.end && !stray {
            return Ok(());
        }
        Err(format!(
            "{} has {} where the table has {}: {}; look for a missing or extra value, \
             delimiter or quote",
            self.line(row),
            count(found, "field"),
            count(self.width, "column"),
            show(row)
        ))
    }

    /// [`Self::check_width`] for a row whose own columns have all been taken from `rest`.
    pub fn check_margins(&self, row: &'a str, mut rest: Fields<'a>) -> Parsed<()> {
        if self.indent == 0 && rest.next().is_none() { Ok(()) } else { self.check_width(row) }
    }

    pub fn line(&self, row: &str) -> String {
        self.text.line(row)
    }

    pub fn place(&self, row: &str, column: usize) -> String {
        format!("{}, column {}", self.line(row), self.column_number(column))
    }

    pub fn column_number(&self, column: usize) -> usize {
        self.indent + column + 1
    }

    /// The first row that comes after an empty one.
    pub fn after_gap(&self) -> Option<&'a str> {
        let gap = |pair: &&[&str]| {
            let rest = self.text.after(pair[0]).body;
            let between = &rest[..pair[1].as_ptr().addr() - rest.as_ptr().addr()];
            !matches!(between, "\n" | "\r" | "\r\n" | "\r\r\n") && !between.contains('#')
        };
        self.rows.windows(2).find(gap).map(|pair| pair[1])
    }

    /// The decimal mark, from the first of the wanted cells that is a number under only one mark.
    pub fn decimal_mark(
        &self,
        wanted: impl Fn(usize) -> bool,
        notes: &mut Vec<String>,
    ) -> Parsed<DecimalMark> {
        // Between commas, a decimal comma needs quotes.
        let sign = if self.delimiter == b',' { '"' } else { ',' };
        // Spreadsheets use semicolons where the comma is their decimal mark.
        let european = self.delimiter == b';';
        let holds = |row: &str, sign| memchr::memchr(sign as u8, row.as_bytes()).is_some();
        if !european && !self.rows.iter().any(|row| holds(row, sign)) {
            return Ok(DecimalMark::Point);
        }
        // The first cells like 1,234 and like 1.234.
        let (mut comma, mut point) = (None, None);
        let has_floats = self.text.floats.is_some();
        for row in self.rows.iter().filter(|row| has_floats || holds(row, sign) || holds(row, '.'))
        {
            for (column, cell) in self.fields(row).enumerate() {
                if !cell.contains([',', '.']) || !wanted(column) {
                    continue;
                }
                match (
                    number::parse(&cell, DecimalMark::Point),
                    number::parse(&cell, DecimalMark::Comma),
                ) {
                    (Some(_), None) => return Ok(DecimalMark::Point),
                    (None, Some(_)) => return Ok(DecimalMark::Comma),
                    (None, None) => {}
                    (Some(_), Some(_)) => {
                        let first = if cell.contains(',') { &mut comma } else { &mut point };
                        first.get_or_insert((*row, column, cell));
                    }
                }
            }
        }
        let doubt = |(row, column, cell): (&str, usize, Cow<str>)| {
            let (place, cell) = (self.place(row, column), show(&cell));
            format!("{place}: the mark in {cell} may be for decimals or thousands")
        };
        match (comma, point) {
            (Some(_), None) if european => Ok(DecimalMark::Comma),
            (Some(cell), _) => {
                Err(doubt(cell) + "; save the file with decimal points and no thousands separators")
            }
            (None, Some(cell)) if european => {
                notes.push(doubt(cell) + ", and is read as a decimal point");
                Ok(DecimalMark::Point)
            }
            (None, _) => Ok(DecimalMark::Point),
        }
    }

    /// Parses `each` items from every row, on several threads if that pays. Of several errors it
    /// gives the first in the file.
    pub fn parse_rows<T: Clone + Default + Send>(
        &self,
        rows: &[&'a str],
        each: usize,
        parse: impl Fn(&'a str, &mut [T]) -> Parsed<()> + Sync,
    ) -> Parsed<Vec<T>> {
        const PARALLEL_FROM: usize = 1 << 20;
        let length = rows.len().saturating_mul(each);
        if length > self.text.body.len() {
            // The text is too short to fill the table, so report the short row before allocating.
            rows.iter().try_for_each(|row| self.check_width(row))?;
        }
        let mut items = limits::filled(length)?;
        let pool = (self.text.body.len() >= PARALLEL_FROM && self.threads != 1)
            .then(|| rayon::ThreadPoolBuilder::new().num_threads(self.threads).build());
        let error = |(items, row): (&mut [T], &&'a str)| parse(row, items).err();
        let first = match pool {
            Some(Ok(pool)) => {
                pool.install(|| items.par_chunks_mut(each.max(1)).zip(rows).find_map_first(error))
            }
            _ => items.chunks_mut(each.max(1)).zip(rows).find_map(error),
        };
        first.map_or(Ok(items), Err)
    }
}

/// Up to 100 rows, or as few as 4 if they are long.
fn sample<'a>(rows: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    let mut bytes = 0;
    let within = |&(at, row): &(usize, &str)| {
        bytes += row.len();
        at < 4 || bytes < 1 << 19
    };
    rows.take(100).enumerate().take_while(within).map(|(_, row)| row).collect()
}

fn find_delimiter(text: &str, expected: Expected) -> u8 {
    let rows = |delimiter| {
        records(text, delimiter).filter(move |row| !is_blank(row, delimiter) && !is_comment(row))
    };
    // The later half of the sample is clear of titles.
    let later = |delimiter| {
        let mut rows = sample(rows(delimiter));
        rows.split_off(rows.len() / 2)
    };
    let share = |delimiter| {
        let rows = later(delimiter);
        let split = rows.iter().filter(|row| Fields::new(row, delimiter).nth(1).is_some());
        100 * split.count() / rows.len().max(1)
    };
    // Ties go to the later delimiter, since fields between semicolons may hold decimal commas.
    let best = [b'|', b',', b';', b'\t'].map(|mark| (share(mark), mark));
    let (best_share, best) = best.into_iter().max_by_key(|&(share, _)| share).unwrap_or_default();
    let column = expected == Expected::Column;
    if column && best == b',' && is_decimal_column(rows(UNDELIMITED)) {
        return UNDELIMITED;
    }
    // Columns lined up with spaces may have a tab here and there.
    if best_share >= 50 && (best != b'\t' || best_share >= share(BLANKS).min(90)) {
        return best;
    }
    // Labels such as "type 1" and "type 2" are one column: a row's name would not repeat.
    let starts = sample(rows(BLANKS)).into_iter().filter_map(|row| Fields::new(row, BLANKS).next());
    let words: Vec<_> = starts.filter(|cell| is_word(cell)).collect();
    let labels = column && names::first_repeat(&words).is_some();
    let dates = column && are_dates(&later(UNDELIMITED));
    if share(BLANKS) >= 50 && !labels && !dates { BLANKS } else { UNDELIMITED }
}

/// Whether each row is one date, such as `1 Jan 2021` or `2021-01-01 03:00`. `2021-01-01 12` is
/// a name and a value.
fn are_dates(rows: &[&str]) -> bool {
    let evident = |row: &&str| row.contains(|c: char| c == ':' || c.is_alphabetic());
    rows.iter().all(|row| evident(row) && position::is_date(row))
}

/// Whether lines such as `1,5` are one number each, with a decimal comma. They are if the header
/// has one name or some line has no comma, unless the parts before the commas run 1, 2, 3, as R's
/// row names do.
fn is_decimal_column<'a>(rows: impl Iterator<Item = &'a str>) -> bool {
    let mut rows = rows.map(str::trim).peekable();
    let mut single = false;
    while let Some(header) = rows.next_if(|row| is_word(row)) {
        single = Fields::new(header, b',').nth(1).is_none();
    }
    let (mut counts, mut seen) = (true, 0);
    for row in rows {
        if row.contains(['.', ' ']) || is_word(row) || row.starts_with(',') {
            return false;
        }
        seen += 1;
        single |= !row.contains(',');
        counts &= row.split_once(',').is_some_and(|(first, _)| first.parse() == Ok(seen));
    }
    single && !counts
}
