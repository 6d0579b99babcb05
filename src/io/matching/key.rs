//! Finds the columns of a table that could name its rows.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use super::column::find_title;
use crate::io::data::names::{self, numbered_from, suggests_ids};
use crate::io::formats::delimited::sheet::Sheet;
use crate::io::formats::delimited::table::Cells;
use crate::io::input::number::{self, DecimalMark};
use crate::io::message::Parsed;

/// Ids may be repeated or missing in one row of this many. That is an error, and must not hide them.
const FAULT_ONE_IN: usize = 10;
/// In fewer rows than this, whole numbers are often distinct by chance.
const MIN_ROWS: usize = 8;
/// A table with more columns of distinct whole numbers than this holds counts.
const MAX_NUMBERED: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Holds {
    Text,
    WholeNumbers,
    Fractions,
    /// Values that repeat. Such a column is kept only to be compared with its like in another file.
    Repeats,
}

/// A column of values that are distinct, or nearly so.
#[derive(Clone, Debug)]
pub struct Key<'a> {
    /// `None` unless it is one of its table's variables.
    pub variable: Option<usize>,
    pub title: String,
    pub cells: Cells<'a>,
    pub holds: Holds,
    /// Whether the table's layout makes it the row names, and whether the user did.
    pub is_names: bool,
    pub is_chosen: bool,
    /// Whether it looks like ids on any evidence.
    pub seems_ids: bool,
    /// 0 or 1 if it only counts up from there.
    pub counts_from: Option<usize>,
}

/// Which columns to consider.
#[derive(Clone, Copy)]
pub struct Search<'s> {
    /// The title that the user gave.
    pub id: Option<&'s str>,
    /// Variables that have another use.
    pub except: &'s [usize],
    /// Variables to keep whatever they hold.
    pub namesakes: &'s [usize],
    /// Whether another file may have this number as an id, though it is a fraction or is repeated here.
    pub is_shared: &'s dyn Fn(&str) -> bool,
}

/// One spelling for the ways in which programs rewrite an id: `007` as `7.0`, and `PT-1` as `pt.1`.
pub fn canonical(cell: &str) -> String {
    let whole = cell
        .split_once('.')
        .filter(|(_, rest)| rest.bytes().all(|byte| byte == b'0'))
        .map_or(cell, |parts| parts.0);
    if !whole.is_empty() && whole.bytes().all(|byte| byte.is_ascii_digit()) {
        return Some(whole.trim_start_matches('0'))
            .filter(|digits| !digits.is_empty())
            .unwrap_or("0")
            .into();
    }
    let value =
        number::parse(cell, DecimalMark::Point).or_else(|| number::parse(cell, DecimalMark::Comma));
    value.map_or_else(
        || names::folded(cell).replace(['-', '_', ' '], "."),
        |value| value.to_string(),
    )
}

impl<'a> Key<'a> {
    fn new(variable: Option<usize>, title: &str, cells: Cells<'a>, sheet: &Sheet) -> Self {
        let numbers =
            || cells.iter().filter_map(|cell| sheet.number(cell)).filter(|value| !value.is_nan());
        let holds = match () {
            () if 2 * numbers().count() < cells.len() => Holds::Text,
            () if numbers().all(|value| value.fract() == 0.0) => Holds::WholeNumbers,
            () => Holds::Fractions,
        };
        let (is_names, counts_from) = (variable.is_none(), numbered_from(&cells));
        let title = if title == "Unnamed: 0" { "" } else { title }.into();
        Self {
            variable,
            title,
            cells,
            holds,
            is_names,
            is_chosen: false,
            seems_ids: false,
            counts_from,
        }
    }

    /// Row names that are known to be the ids.
    pub fn chosen(title: &str, names: Vec<String>) -> Self {
        let cells = names.into_iter().map(Cow::Owned).collect();
        Self {
            variable: None,
            title: title.into(),
            cells,
            holds: Holds::Text,
            is_names: true,
            is_chosen: true,
            seems_ids: true,
            counts_from: None,
        }
    }

    pub fn into_owned(self) -> Key<'static> {
        Key { cells: self.cells.into_iter().map(|cell| cell.into_owned().into()).collect(), ..self }
    }

    /// Whether it is the row numbers that R and pandas write, in their order.
    pub fn is_default(&self) -> bool {
        self.is_names && self.title.is_empty() && self.counts_from.is_some()
    }

    /// Whether its place or its title says that it holds ids.
    pub fn is_evident(&self) -> bool {
        let is_titled = match self.holds {
            Holds::Text | Holds::WholeNumbers => suggests_ids(&self.title),
            Holds::Fractions => self.title.eq_ignore_ascii_case("id"),
            Holds::Repeats => false,
        };
        self.is_chosen || self.is_names || is_titled
    }

    /// The rows of the first id to come twice.
    pub fn repeat(&self) -> Option<(usize, usize)> {
        let rows = Vec::from_iter(
            (0..self.cells.len())
                .filter(|&at| self.is_names || !number::is_missing(&self.cells[at])),
        );
        let (first, second) =
            names::first_repeat(&Vec::from_iter(rows.iter().map(|&at| &self.cells[at])))?;
        Some((rows[first], rows[second]))
    }
}

/// Finds a key's rows by their ids.
pub struct Index<'k> {
    exact: HashMap<&'k str, usize>,
    /// `None` where two ids have one canonical spelling.
    respelled: HashMap<String, Option<usize>>,
}

impl<'k> Index<'k> {
    pub fn new(key: &'k Key) -> Self {
        let rows = || {
            key.cells.iter().zip(0..).filter(|(cell, _)| key.is_names || !number::is_missing(cell))
        };
        let (exact, mut respelled) =
            (HashMap::from_iter(rows().map(|(cell, at)| (&**cell, at))), HashMap::new());
        for (cell, &at) in &exact {
            respelled.entry(canonical(cell)).and_modify(|row| *row = None).or_insert(Some(at));
        }
        Self { exact, respelled }
    }

    /// The row of each of another key's ids, or `None` as soon as more than `most_absent` have none.
    pub fn rows_of(&self, other: &Key, most_absent: usize) -> Option<Vec<Option<usize>>> {
        let (mut rows, mut respelled, mut absent) = (Vec::new(), Vec::new(), 0);
        for cell in &other.cells {
            let row = self.exact.get(&**cell).copied();
            let guess = row.is_none().then(|| *self.respelled.get(&canonical(cell))?).flatten();
            respelled.extend(guess.map(|row| (rows.len(), row)));
            rows.push(row);
            absent += usize::from(row.or(guess).is_none());
            (absent <= most_absent).then_some(())?;
        }
        // Respelling must not give one row to two ids.
        let mut taken = HashSet::<usize>::from_iter(
            rows.iter().flatten().copied().filter(|_| !respelled.is_empty()),
        );
        respelled.into_iter().for_each(|(at, row)| rows[at] = taken.insert(row).then_some(row));
        Some(rows)
    }
}

/// A column as far as it has been read.
#[derive(Default)]
struct Candidate<'a> {
    cells: Cells<'a>,
    seen: HashSet<Cow<'a, str>>,
    faults: usize,
    has_failed: bool,
}

/// Most columns fail within a few rows, so this reads little of a table.
pub fn find<'a>(sheet: &Sheet<'a>, search: Search) -> Parsed<Vec<Key<'a>>> {
    let titles = sheet.variable_names()?;
    let title = |at: usize| titles.as_ref().map_or("", |titles| &titles[at]);
    let names = sheet.sample_names()?.map(|names| {
        Key::new(
            None,
            sheet.names_title().unwrap_or(""),
            names.into_iter().map(Cow::Owned).collect(),
            sheet,
        )
    });
    let chosen = match (search.id, &titles) {
        (Some(id), _) if names.as_ref().is_some_and(|key| names::same(&key.title, id)) => {
            names.clone()
        }
        (Some(id), Some(titles)) => find_title(titles, id)?
            .map(|at| Key::new(Some(at), &titles[at], sheet.texts(&[at]).remove(0), sheet)),
        _ => None,
    };
    if let Some(key) = chosen {
        return Ok(vec![Key { is_chosen: true, seems_ids: true, ..key }]);
    }
    let variables = Vec::from_iter(
        (0..sheet.variables()).filter(|at| search.except.binary_search(at).is_err()),
    );
    // Ids that repeat are no key, but the user must hear of them.
    let is_kept = Vec::from_iter(
        variables.iter().map(|at| search.namesakes.contains(at) || suggests_ids(title(*at))),
    );
    let mut candidates = Vec::from_iter(variables.iter().map(|_| Candidate::default()));
    sheet.scan(&variables, |at, cell| {
        let own = &mut candidates[at];
        let value = sheet.number(&cell).filter(|value| !value.is_nan());
        let is_fault = number::is_missing(&cell) || !own.seen.insert(cell.clone());
        let is_doubtful = value
            .is_some_and(|value| (is_fault && own.faults > 0) || number::whole(value).is_none());
        own.faults += usize::from(is_fault);
        own.has_failed |= own.faults > 1 + own.cells.len() / FAULT_ONE_IN
            || (is_doubtful && !suggests_ids(title(variables[at])) && !(search.is_shared)(&cell));
        own.cells.push(cell);
        if own.has_failed && !is_kept[at] {
            *own = Candidate { has_failed: true, ..Candidate::default() };
        }
        !own.has_failed || is_kept[at]
    });
    let each =
        variables.into_iter().zip(candidates).zip(is_kept).filter_map(|((at, own), is_kept)| {
            let is_distinct = !own.has_failed && own.faults <= own.cells.len() / FAULT_ONE_IN;
            let key = (is_distinct || is_kept)
                .then(|| Key::new(Some(at), title(at), own.cells, sheet))?;
            Some(if is_distinct { key } else { Key { holds: Holds::Repeats, ..key } })
        });
    let mut keys = Vec::from_iter(names.into_iter().chain(each));
    let numbered = keys
        .iter()
        .filter(|key| key.holds == Holds::WholeNumbers && !key.is_names && key.repeat().is_none())
        .count();
    for key in &mut keys {
        let is_sorted = || key.cells.iter().map(|cell| sheet.number(cell)).is_sorted();
        key.seems_ids = match key.holds {
            _ if key.is_evident() => !key.is_default(),
            Holds::Text => {
                2 * key.cells.iter().filter(|cell| cell.contains(' ')).count() < key.cells.len()
            }
            Holds::WholeNumbers => {
                key.cells.len() >= MIN_ROWS
                    && ((numbered <= MAX_NUMBERED && key.repeat().is_none()) || is_sorted())
            }
            Holds::Repeats => {
                suggests_ids(&key.title)
                    && key.cells.iter().all(|cell| number::index(cell).is_some())
            }
            Holds::Fractions => false,
        };
    }
    Ok(keys)
}
