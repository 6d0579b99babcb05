//! Finds features and rows by name or number.

use std::collections::HashMap;
use std::sync::OnceLock;

use super::{Parsed, number, show, show_some};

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
pub fn counter_start<S: AsRef<str>>(names: &[S]) -> Option<usize> {
    let counts = |start: &usize| {
        names.iter().zip(*start..).all(|(name, number)| name.as_ref().parse() == Ok(number))
    };
    (0..2).find(counts)
}

/// An index of names.
pub struct Lookup<'a> {
    names: &'a [String],
    exact: HashMap<&'a str, usize>,
    /// For each name in lower case, its first position and a second if there is one.
    folded: OnceLock<HashMap<String, (usize, Option<usize>)>>,
}

impl<'a> Lookup<'a> {
    pub fn new(names: &'a [String]) -> Self {
        let exact = names.iter().enumerate().map(|(at, name)| (name.as_str(), at)).collect();
        Self { names, exact, folded: OnceLock::new() }
    }

    /// The position of the name: exact, else ignoring case. It is an error if that fits two.
    pub fn find(&self, name: &str) -> Parsed<Option<usize>> {
        if let Some(&at) = self.exact.get(name) {
            return Ok(Some(at));
        }
        let folded = self.folded.get_or_init(|| {
            let mut folded = HashMap::<_, (usize, Option<usize>)>::new();
            for (at, name) in self.names.iter().enumerate() {
                folded
                    .entry(name.to_lowercase())
                    .and_modify(|e| e.1 = Some(at))
                    .or_insert((at, None));
            }
            folded
        });
        match folded.get(&name.to_lowercase()) {
            None => Ok(None),
            Some(&(at, None)) => Ok(Some(at)),
            Some(&(a, Some(b))) => {
                let (name, a, b) = (show(name), show(&self.names[a]), show(&self.names[b]));
                Err(format!("{name} could be {a} or {b}; write it in the same case as one"))
            }
        }
    }

    pub fn knows(&self, name: &str) -> bool {
        self.find(name) != Ok(None)
    }

    /// The position of each wanted name. `absent` words the error for those not found.
    pub fn find_all(
        &self,
        wanted: &[String],
        absent: impl Fn(&[&str]) -> String,
    ) -> Parsed<Vec<usize>> {
        let mut found = Vec::with_capacity(wanted.len());
        let mut missing = Vec::new();
        // Ignoring case must not give one column to two names.
        let mut taken = vec![false; self.names.len()];
        wanted
            .iter()
            .filter_map(|name| self.exact.get(name.as_str()))
            .for_each(|&at| taken[at] = true);
        for name in wanted {
            match self.find(name)? {
                Some(at) if self.names[at] == *name || !taken[at] => {
                    taken[at] = true;
                    found.push(at);
                }
                _ => missing.push(name.as_str()),
            }
        }
        if missing.is_empty() { Ok(found) } else { Err(absent(&missing)) }
    }

    /// The names at none of the given positions.
    pub fn others(&self, positions: &[usize]) -> Vec<&'a str> {
        let mut unused = vec![true; self.names.len()];
        positions.iter().for_each(|&at| unused[at] = false);
        self.names.iter().zip(unused).filter(|pair| pair.1).map(|pair| pair.0.as_str()).collect()
    }
}

/// Turns the members of a groups or edges file into columns.
pub struct Members<'a> {
    lookup: &'a Lookup<'a>,
    /// What the numbers count from, if the file gives numbers and not names.
    base: Option<usize>,
}

impl<'a> Members<'a> {
    /// Decides between names and numbers for the whole file, so that a gene called `7` is never
    /// taken for a column.
    pub fn new<S: AsRef<str>>(
        lookup: &'a Lookup<'a>,
        members: impl Iterator<Item = S>,
        index_base: Option<u8>,
    ) -> Parsed<Self> {
        let features = lookup.names;
        let p = features.len();
        let (mut zero, mut last, mut beyond, mut named, mut any) =
            (false, false, false, false, false);
        let numeric_names = features.iter().any(|name| number::index(name).is_some());
        for member in members {
            let Some(number) = number::index(member.as_ref()) else {
                return Ok(Self { lookup, base: None });
            };
            any = true;
            zero |= number == 0;
            last |= number == p;
            beyond |= number > p;
            named = named || (numeric_names && lookup.exact.contains_key(member.as_ref()));
        }
        let counter = counter_start(features);
        if !any || (named && counter.is_none() && (index_base.is_none() || beyond)) {
            return Ok(Self { lookup, base: None });
        }
        let base = match (index_base, zero, last) {
            (Some(1), true, _) => {
                return Err("it has a column number 0, but --index-base is 1".into());
            }
            (Some(base), ..) => base.into(),
            (None, true, false) => 0,
            (None, false, true) => 1,
            (None, true, true) => {
                return Err(format!(
                    "its column numbers include both 0 and {p}, but there are only {p} features; \
                     check that it belongs to this data"
                ));
            }
            (None, false, false) => counter.ok_or(format!(
                "its column numbers include neither 0 nor {p}, so they could count from 0 or from \
                 1; say which with --index-base 0 or --index-base 1"
            ))?,
        };
        Ok(Self { lookup, base: Some(base) })
    }

    pub fn find(&self, member: &str) -> Parsed<Option<usize>> {
        let Some(base) = self.base else { return self.lookup.find(member) };
        let column = number::index(member).and_then(|number| number.checked_sub(base));
        Ok(column.filter(|&column| column < self.lookup.names.len()))
    }

    /// What a member has to be, for messages.
    pub fn expected(&self) -> String {
        match self.base {
            Some(base) => {
                format!("numbers run from {base} to {}", self.lookup.names.len() + base - 1)
            }
            None => format!("the features are {}", show_some(self.lookup.names)),
        }
    }
}
