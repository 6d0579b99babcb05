//! Questions about one list of names.

use std::collections::HashMap;

/// Whether two names are equal but for case.
pub fn same(a: &str, b: &str) -> bool {
    a.chars().flat_map(char::to_lowercase).eq(b.chars().flat_map(char::to_lowercase))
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
