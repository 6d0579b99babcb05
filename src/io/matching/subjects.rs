//! Start and stop rows, of which a subject may have several under one id.
//!
//! A file with one row for each subject has that repeated. Every file's rows then have ids of their own, made of the
//! subject's and a count, and pair as usual.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use super::key::{Holds, Key, canonical};
use super::pairing::Rows;
use crate::io::input::number;

/// The subject of each of X's rows.
pub struct Subjects {
    /// The place of their column among X's keys.
    pub key: usize,
    pub ids: Vec<String>,
}

/// Whether a column names subjects, and not centres or treatments, which have ids too.
pub fn is_named(key: &Key) -> bool {
    let title = key.title.to_lowercase().replace(['_', '.', ' '], "");
    let noun = title.strip_suffix("id").unwrap_or(&title);
    key.is_chosen
        || (!title.is_empty()
            && [
                "",
                "p",
                "pt",
                "subj",
                "usubj",
                "subject",
                "patient",
                "case",
                "person",
                "participant",
                "sample",
            ]
            .contains(&noun))
}

fn spelled(key: &Key) -> Vec<String> {
    key.cells.iter().map(|cell| canonical(cell)).collect()
}

/// The place of the subjects' column, if they repeat.
pub fn repeating(rows: &Rows) -> Option<usize> {
    rows.keys.iter().position(|key| is_named(key) && key.repeat().is_some())
}

/// That of the column that has these ids.
fn sharing(rows: &Rows, ids: &HashSet<String>) -> Option<usize> {
    let shared = |key: &Key| HashSet::from_iter(spelled(key)).intersection(ids).count();
    let keys = rows
        .keys
        .iter()
        .enumerate()
        .filter(|(_, key)| is_named(key) || (key.seems_ids && key.repeat().is_none()));
    keys.map(|(at, key)| (shared(key), is_named(key), at))
        .filter(|own| own.0 > 0)
        .max()
        .map(|own| own.2)
}

/// Repeats each row as often as its id comes among `ids`, unless the file has several for a subject already.
fn repeat(rows: &mut Rows, key: usize, ids: &[String]) {
    if rows.keys[key].repeat().is_some() {
        return;
    }
    let mut counts = HashMap::<&str, usize>::new();
    ids.iter().for_each(|id| *counts.entry(id).or_default() += 1);
    let own = spelled(&rows.keys[key]).into_iter().enumerate();
    let sources = Vec::from_iter(
        own.flat_map(|(row, id)| std::iter::repeat_n(row, *counts.get(&*id).unwrap_or(&1))),
    );
    for key in &mut rows.keys {
        key.cells = sources.iter().map(|&row| key.cells[row].clone()).collect();
    }
    (rows.count, rows.sources) = (sources.len(), Some(sources));
}

/// Gives each row an id of its own, and makes that the file's choice.
fn number_intervals(key: &mut Key) {
    let mut counts = HashMap::<String, usize>::new();
    for cell in key.cells.iter_mut().filter(|cell| !number::is_missing(cell)) {
        let count = counts.entry(canonical(cell)).or_default();
        *count += 1;
        if *count > 1 {
            *cell = Cow::Owned(format!("{} ({count})", canonical(cell)));
        }
    }
    (key.holds, key.is_chosen, key.seems_ids, key.counts_from) = (Holds::Text, true, true, None);
}

/// Readies the files for pairing, if X or y repeats its subjects. `y` is `None` if it is among X's columns.
pub fn prepare<'r, 'a: 'r>(
    x: &mut Rows<'a>,
    mut y: Option<&mut Rows<'a>>,
    others: impl Iterator<Item = &'r mut Rows<'a>>,
) -> Option<Subjects> {
    let of_y = y.as_deref().and_then(|y| Some(spelled(&y.keys[repeating(y)?])));
    let key = repeating(x).or_else(|| sharing(x, &of_y.clone()?.into_iter().collect()))?;
    of_y.iter().for_each(|ids| repeat(x, key, ids));
    let (ids, names) =
        (spelled(&x.keys[key]), x.keys[key].cells.iter().map(|cell| cell.to_string()).collect());
    let distinct = HashSet::from_iter(ids.iter().cloned());
    // Repeating a row of y would repeat its event.
    if let Some((y, at)) = y.as_mut().and_then(|y| sharing(y, &distinct).map(|at| (y, at))) {
        number_intervals(&mut y.keys[at]);
    }
    for rows in others {
        if let Some(at) = sharing(rows, &distinct) {
            repeat(rows, at, &ids);
            number_intervals(&mut rows.keys[at]);
        }
    }
    number_intervals(&mut x.keys[key]);
    Some(Subjects { key, ids: names })
}
