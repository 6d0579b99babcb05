//! Questions about one list of names.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use unicode_normalization::UnicodeNormalization;

/// Whether two names are equal but for case and Unicode form.
pub fn same(a: &str, b: &str) -> bool {
    a.nfc().flat_map(char::to_lowercase).eq(b.nfc().flat_map(char::to_lowercase))
}

/// The positions of the first name to come twice.
pub fn first_repeat<S: AsRef<str>>(names: &[S]) -> Option<(usize, usize)> {
    let mut seen = HashMap::new();
    names.iter().enumerate().find_map(|(at, name)| Some((seen.insert(name.as_ref(), at)?, at)))
}

/// 0 or 1 if the names only count up from there, as the default ones of pandas and R do.
pub fn numbered_from<S: AsRef<str>>(names: &[S]) -> Option<usize> {
    let counts = |start: &usize| {
        names.iter().zip(*start..).all(|(name, number)| name.as_ref().parse() == Ok(number))
    };
    (0..2).find(counts)
}

/// Whether a column's title is a usual one for names.
pub fn is_identifier(title: &str) -> bool {
    const WORDS: [&str; 14] = [
        "id", "index", "name", "names", "rownames", "row", "sample", "subject", "patient", "node",
        "gene", "feature", "sampleid", "#",
    ];
    let title = title.to_lowercase();
    WORDS.contains(&&*title)
        || matches!(title.rsplit_once(['_', '.', ' ']), Some((_, "id" | "name" | "names")))
}

/// Whether a title hints at ids, as `PatientID` does. That alone decides nothing.
pub fn suggests_ids(title: &str) -> bool {
    /// In capitals, a shorter word is more likely a gene or a disease: BID, PPID, COVID.
    const MIN_CAPITALS: usize = "SUBJID".len();
    let word = title.rsplit(|c: char| !c.is_alphabetic()).next().unwrap_or(title);
    let is_marked = word.len() >= MIN_CAPITALS || word.contains(char::is_lowercase);
    is_identifier(title) || (is_marked && (word.ends_with("ID") || word.ends_with("Id")))
}

/// Text in one Unicode form. macOS, for one, writes ü as u and a mark.
pub fn composed(text: &str) -> Cow<'_, str> {
    if text.is_ascii() { text.into() } else { String::from_iter(text.nfc()).into() }
}

/// The same, in lower case.
pub fn folded(text: &str) -> String {
    composed(text).to_lowercase()
}

/// Numbers the later copies of each name, as R does: `a`, `a.1`, `a.2`.
pub fn made_unique(names: &[String]) -> Vec<String> {
    let (mut taken, mut copies) =
        (HashSet::<String>::from_iter(names.iter().cloned()), HashMap::new());
    let own = |name: &'_ String| {
        let count: &mut usize = copies.entry(name.clone()).or_default();
        loop {
            *count += 1;
            let next =
                if *count == 1 { return name.clone() } else { format!("{name}.{}", *count - 1) };
            if taken.insert(next.clone()) {
                return next;
            }
        }
    };
    names.iter().map(own).collect()
}
