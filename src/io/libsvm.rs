//! The LIBSVM format: a label, then `index:value` pairs.

use std::borrow::Cow;

use sprs::CsMat;

use super::encoding::{line_of, lines};
use super::matrix::Entries;
use super::vector::{Kind, Vector};
use super::{Parsed, limits, number, show};

pub const NO_TRANSPOSE: &str = "a LIBSVM file has one sample a line; leave out --transpose";

pub struct Libsvm<'a> {
    pub x: CsMat<f64>,
    /// The index of the first column.
    pub base: usize,
    text: &'a str,
    /// Empty where a line starts with a pair.
    labels: Vec<&'a str>,
}

fn rows(text: &str) -> impl Iterator<Item = &str> {
    let rows = lines(text).map(|line| line.split_once('#').map_or(line, |(row, _)| row).trim());
    rows.filter(|row| !row.is_empty())
}

/// Whether the first line with more than a label goes on with a pair.
pub fn recognise(text: &str) -> bool {
    let second = rows(text).take(100).find_map(|row| row.split_whitespace().nth(1));
    let pair = second.and_then(|word| word.split_once(':'));
    let is_pair = pair.is_some_and(|(index, value)| {
        (index == "qid" || index.parse::<i128>().is_ok()) && !value.contains([',', ';', ':'])
    });
    // A table whose rows are named by date and time goes on with plain values or a header.
    let first = rows(text).next().unwrap_or_default();
    let mut words = first.split_whitespace();
    let label = words.next().unwrap_or_default();
    let header =
        number::is_word(label) && words.clone().next().is_none() && label.contains([',', ';']);
    is_pair && !header && words.take(2).all(|word| word.contains(':'))
}

/// Reads the file. Without a `base`, indices count from 1 unless one of them is 0.
pub fn read<'a>(text: &'a str, base: Option<usize>, notes: &mut Vec<String>) -> Parsed<Libsvm<'a>> {
    let (mut entries, mut labels, mut queries) = (Entries::default(), Vec::new(), false);
    for (at, row) in rows(text).enumerate() {
        let mut words = row.split_whitespace().peekable();
        limits::push(&mut labels, words.next_if(|word| !word.contains(':')).unwrap_or(&row[..0]))?;
        for word in words {
            if word.starts_with("qid:") {
                queries = true;
                continue;
            }
            pair(word, base.unwrap_or(0))
                .and_then(|(index, value)| entries.push(at, index, value))
                .map_err(|why| format!("line {}, at {}: {why}", line_of(text, row), show(word)))?;
        }
    }
    if queries {
        notes.push("its qid fields are not used".into());
    }
    let base = base.unwrap_or_else(|| usize::from(entries.0.iter().all(|entry| entry.1 > 0)));
    entries.0.iter_mut().for_each(|entry| entry.1 -= base as u32);
    let last = entries.0.iter().map(|entry| entry.1 as usize).max().unwrap_or(0);
    Ok(Libsvm { x: entries.into_csr(labels.len(), last.saturating_add(1))?, base, text, labels })
}

fn pair(word: &str, base: usize) -> Parsed<(usize, f64)> {
    let (index, value) = word.split_once(':').ok_or("it should be index:value")?;
    let index = index.parse::<u32>().ok().map(|index| index as usize).filter(|&i| i >= base);
    let index = index.ok_or_else(|| format!("the index is not between {base} and {}", u32::MAX))?;
    Ok((index, number::plain(value).ok_or_else(|| number::complaint(value))?))
}

impl Libsvm<'_> {
    pub fn labels(&self, kind: Kind) -> Parsed<Vector> {
        let place = |at: usize| format!("line {}, label", line_of(self.text, self.labels[at]));
        if kind == Kind::Labels {
            let cells: Vec<_> = self.labels.iter().copied().map(Cow::Borrowed).collect();
            return Vector::from_labels(&cells, place);
        }
        let value = |(at, label): (usize, &&str)| {
            number::plain(label)
                .ok_or_else(|| format!("{}: {}", place(at), number::complaint(label)))
        };
        let values = self.labels.iter().enumerate().map(value).collect::<Parsed<_>>()?;
        Vector::from_numbers(values, kind, place)
    }
}
