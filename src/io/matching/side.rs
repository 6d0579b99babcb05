//! A file with values for each row, such as y or weights, from its opening until its rows are paired.

use super::column::{self, Request};
use super::key::{self, Holds, Key, Search};
use super::list;
use super::pairing::Rows;
use super::survival::has_starts;
use super::target::Holds::Times;
use super::target::{Response, Target};
use crate::error::Result;
use crate::io::data::names::same;
use crate::io::formats::delimited::sheet::{Hints, Sheet};
use crate::io::formats::source::{self, Content, Source};
use crate::io::message::Parsed;

/// In a table of up to this many variables, ids may be fractions too.
const NARROW: usize = 16;
/// The most columns of it that are tried as keys.
const MAX_KEYS: usize = 32;

enum Values<'a> {
    Table(Box<Sheet<'a>>),
    Array(Response),
}

pub struct Side<'a> {
    target: Target<'a>,
    titles: Vec<String>,
    hints: Hints<'static>,
    /// Whether an array is one signal, row after row.
    flatten: bool,
    values: Values<'a>,
    pub rows: Rows<'a>,
}

/// The columns that the user has named in every table.
#[derive(Clone, Copy, Default)]
pub struct Named<'n> {
    pub id: Option<&'n str>,
    /// With commas between them.
    pub dropped: Option<&'n str>,
    /// These are read apart, so they are dropped too.
    pub covariates: Option<&'n str>,
}

impl Named<'_> {
    /// Every title that these could be.
    pub fn titles(self) -> impl Iterator<Item = String> {
        let lists = self.dropped.into_iter().chain(self.covariates);
        let parts = lists.clone().flat_map(list::parts);
        self.id.into_iter().chain(lists).map(String::from).chain(parts)
    }

    /// Leaves out the columns to be dropped, and adds those that the table had to `found`.
    pub fn drop_from(self, sheet: &mut Sheet, found: &mut Vec<String>) -> Parsed<()> {
        self.covariates
            .iter()
            .try_for_each(|list| Self::drop_listed(list, sheet, &mut Vec::new()))?;
        self.dropped.iter().try_for_each(|list| Self::drop_listed(list, sheet, found))
    }

    fn drop_listed(list: &str, sheet: &mut Sheet, found: &mut Vec<String>) -> Parsed<()> {
        let variables = sheet.variable_names()?.unwrap_or_default();
        let others = Vec::from_iter(sheet.other_titles().into_iter().map(String::from));
        let has = |title: &str| variables.iter().chain(&others).any(|own| same(own, title));
        let lookup = super::lookup::Lookup::new(&variables);
        let mut dropped = Vec::new();
        for title in list::listed(list, has).into_iter().filter(|title| has(title)) {
            dropped.extend(lookup.find_copies(&title)?);
            sheet.remove_titled(&title);
            found.push(title);
        }
        sheet.remove(&dropped);
        Ok(())
    }
}

impl<'a> Side<'a> {
    /// `hints` has the number of rows expected. `dropped` gains the titles that were.
    pub fn open(
        source: &'a Source,
        target: Target<'a>,
        (hints, flatten): (Hints<'static>, bool),
        (named, dropped): (Named, &mut Vec<String>),
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        let titles = target.titles();
        let request =
            Request { kind: target.kind(), hints: Hints { variables: &titles, ..hints }, flatten };
        let values = source.parse(warnings, |content, notes| {
            let Content::Table(text) = content else {
                return target.read_array(content, request, notes).map(Values::Array);
            };
            let variables = &Vec::from_iter(titles.iter().cloned().chain(named.titles()));
            let mut sheet = source::sheet(
                text,
                Hints {
                    one_column: true,
                    variables,
                    may_be_unused: target.may_repeat_ids(),
                    ..hints
                },
                notes,
            )?;
            named.drop_from(&mut sheet, dropped)?;
            if target.is_unnamed() && named.id.is_none() {
                column::orient(&mut sheet);
            }
            if target.is_unnamed() && sheet.shape().1 > 2 && sheet.variable_names()?.is_none() {
                return target.read_table(&sheet, request, notes).map(Values::Array);
            }
            Ok(Values::Table(sheet.into()))
        })?;
        let count = match &values {
            Values::Table(sheet) => sheet.shape().0,
            Values::Array(response) => response.rows(),
        };
        Ok(Self {
            target,
            titles,
            hints,
            flatten,
            values,
            rows: Rows { path: source.path.clone(), count, ..Rows::default() },
        })
    }

    pub fn sheet(&self) -> Option<&Sheet<'a>> {
        if let Values::Table(sheet) = &self.values { Some(sheet) } else { None }
    }

    pub fn has_starts(&self) -> bool {
        match &self.values {
            Values::Table(sheet) => {
                self.target.holds == Times
                    && self
                        .target
                        .find(sheet, true, &mut Vec::new())
                        .is_ok_and(|found| has_starts(&found))
            }
            Values::Array(response) => has_starts(&response.0),
        }
    }

    /// Whether it is a column of y's file.
    pub fn is_titled(&self) -> bool {
        self.target.is_titled()
    }

    /// `namesakes` are the titles that X has too.
    pub fn find_keys(&mut self, id: Option<&str>, namesakes: &[String]) -> Parsed<()> {
        let Values::Table(sheet) = &self.values else { return Ok(()) };
        let header = sheet.variable_names()?.unwrap_or_default();
        let except =
            if sheet.variables() == 1 { vec![0] } else { places_of(&self.titles, &header) };
        let is_shared = &|_: &str| sheet.variables() <= NARROW;
        let mut keys = key::find(
            sheet,
            Search { id, except: &except, namesakes: &places_of(namesakes, &header), is_shared },
        )?;
        keys.sort_by_key(|key| {
            (!key.is_evident(), !namesakes.contains(&key.title.to_lowercase()), !key.seems_ids)
        });
        keys.truncate(MAX_KEYS);
        self.rows.keys = keys;
        Ok(())
    }

    /// The values in the file's own order, without those of the key at this place or any other column of names.
    pub fn take(
        self,
        key: Option<usize>,
        warnings: &mut Vec<String>,
    ) -> Result<(Response, Rows<'a>)> {
        let mut sheet = match self.values {
            Values::Table(sheet) => sheet,
            Values::Array(response) => return Ok((response, self.rows)),
        };
        let variables = |is_left_out: &dyn Fn(usize, &Key) -> bool| {
            let keys = self.rows.keys.iter().enumerate().filter(|(at, own)| is_left_out(*at, own));
            Vec::from_iter(keys.filter_map(|(_, own)| own.variable))
        };
        let is_key = |at: usize, own: &Key| Some(at) == key || own.is_chosen;
        let all = variables(&|at, own| is_key(at, own) || own.holds == Holds::Text);
        // A title may name the key itself.
        if !self.target.is_titled() {
            sheet.remove(&if all.len() < sheet.shape().1 { all } else { variables(&is_key) });
        }
        let request = Request {
            kind: self.target.kind(),
            hints: Hints { variables: &self.titles, ..self.hints },
            flatten: self.flatten,
        };
        let response = source::within(&self.rows.path, warnings, |notes| {
            self.target.read_table(&sheet, request, notes)
        })?;
        Ok((response, self.rows))
    }
}

/// The ascending places in a header of any of these titles.
pub fn places_of(titles: &[String], header: &[String]) -> Vec<usize> {
    let titles = std::collections::HashSet::<String>::from_iter(
        titles.iter().map(|title| title.to_lowercase()),
    );
    (0..header.len())
        .filter(|&at| !titles.is_empty() && titles.contains(&header[at].to_lowercase()))
        .collect()
}
