//! Ids that agree only in their first characters, as those of a patient and of the patient's sample do.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use super::key::{Holds, Key, canonical};

/// That of a patient, such as TCGA-A7-0CE1. A sample's and an aliquot's go on from it.
const PATIENT_BARCODE: usize = 12;

/// The length of the shortest, if all are TCGA's barcodes.
fn barcodes(key: &Key) -> Option<usize> {
    let is_barcode = |cell: &str| {
        let is_separator =
            |at: usize| cell.as_bytes().get(at).is_none_or(|byte| b"-._".contains(byte));
        cell.len() >= PATIENT_BARCODE
            && cell.get(..4).is_some_and(|own| own.eq_ignore_ascii_case("TCGA"))
            && [4, 7, PATIENT_BARCODE].into_iter().all(is_separator)
    };
    key.cells
        .iter()
        .try_fold(usize::MAX, |least, cell| is_barcode(cell).then(|| least.min(cell.len())))
}

/// How many characters of two keys count, unless all do. The user may have `given` that.
pub fn length(a: &Key, b: &Key, given: Option<usize>) -> Option<usize> {
    let are_ids =
        [a, b].iter().all(|key| key.is_evident() || (key.seems_ids && key.holds == Holds::Text));
    let of_barcodes =
        || barcodes(a).zip(barcodes(b)).filter(|(a, b)| a != b).map(|(a, b)| a.min(b));
    given.filter(|_| are_ids && !a.is_default() && !b.is_default()).or_else(of_barcodes)
}

pub fn cut<'k, 'a>(key: &'k Key<'a>, length: Option<usize>) -> Cow<'k, Key<'a>> {
    let Some(length) = length else { return Cow::Borrowed(key) };
    let cells = key.cells.iter().map(|cell| String::from_iter(cell.chars().take(length)).into());
    Cow::Owned(Key { cells: cells.collect(), ..key.clone() })
}

/// The rows of two different ids that begin alike, and as one of the `other` key does.
pub fn clash(key: &Key, other: &Key, length: usize) -> Option<(usize, usize)> {
    let starts =
        |key| Vec::from_iter(cut(key, Some(length)).cells.iter().map(|cell| canonical(cell)));
    let (wanted, mut seen) = (HashSet::<String>::from_iter(starts(other)), HashMap::new());
    let mut own = starts(key).into_iter().enumerate().filter(|own| wanted.contains(&own.1));
    own.find_map(|(at, start)| Some((seen.insert(start, at)?, at)))
}

/// A length at which two keys that share no id would share some.
pub fn suggested(a: &Key, b: &Key) -> Option<usize> {
    let first = a.cells.first()?;
    let shorter = |cell: &Cow<str>| {
        (first.starts_with(&**cell) || cell.starts_with(&**first))
            .then(|| cell.chars().count().min(first.chars().count()))
    };
    b.cells.iter().filter_map(shorter).max().filter(|&length| length > 0 && a.holds == Holds::Text)
}
