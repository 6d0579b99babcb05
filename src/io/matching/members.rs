//! Finds the features that a file of groups or edges refers to, by name or by column number.

use super::lookup::Lookup;
use crate::io::data::names::numbered_from;
use crate::io::input::number;
use crate::io::message::{Parsed, show_some};

/// Turns the members of a groups or edges file into columns.
pub struct MemberLookup<'a> {
    lookup: &'a Lookup<'a>,
    /// What the numbers count from, if the file gives numbers and not names.
    base: Option<usize>,
}

impl<'a> MemberLookup<'a> {
    /// Decides between names and numbers for the whole file, so that a gene called `7` is never
    /// taken for a column.
    pub fn new<S: AsRef<str>>(
        lookup: &'a Lookup<'a>,
        members: impl Iterator<Item = S>,
        index_base: Option<u8>,
    ) -> Parsed<Self> {
        let features = lookup.names();
        let p = features.len();
        // Whether any member is 0, is p, is above p, or is also a feature's name.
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
            named = named || (numeric_names && lookup.has_exactly(member.as_ref()));
        }
        let counter = numbered_from(features);
        if !any || (named && counter.is_none() && (index_base.is_none() || beyond)) {
            return Ok(Self { lookup, base: None });
        }
        let base = match (index_base, zero, last) {
            (Some(1), true, _) => {
                return Err("it has a column number 0, but Reader::index_base is 1".into());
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
                 1; say which with Reader::index_base(Some(0)) or Reader::index_base(Some(1))"
            ))?,
        };
        Ok(Self { lookup, base: Some(base) })
    }

    pub fn find(&self, member: &str) -> Parsed<Option<usize>> {
        let Some(base) = self.base else { return self.lookup.find(member) };
        let column = number::index(member).and_then(|number| number.checked_sub(base));
        Ok(column.filter(|&column| column < self.lookup.names().len()))
    }

    /// What a member has to be, for messages.
    pub fn expected(&self) -> String {
        match self.base {
            Some(base) => {
                format!("numbers run from {base} to {}", self.lookup.names().len() + base - 1)
            }
            None => format!("the features are {}", show_some(self.lookup.names())),
        }
    }
}
