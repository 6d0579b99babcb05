//! Turns the variables of a table into features: numbers as they are, and factors as indicators of their levels.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};

use super::data::matrix::{MatrixView, OwnedMatrix, dense};
use super::data::names::{self, made_unique};
use super::data::vector::{Kind, Vector};
use super::formats::delimited::sheet::Sheet;
use super::input::number::{self, is_number, is_word};
use super::matching::column::from_sheet;
use super::matching::list;
use super::matching::lookup::Lookup;
use super::message::{Parsed, count, show, show_some};
use crate::parameter::{CATEGORICAL, DROP, REFERENCE};

/// A variable that begins with this many numbers holds numbers, and a word among them is an error.
const LEADING_NUMBERS: usize = 8;
/// Text is a factor if its levels are at most two thirds of its cells, and at most this many.
const MAX_LEVELS: usize = 1000;
/// A factor with more levels than this may be dates or places, and gets a warning.
const MANY_LEVELS: usize = 20;

/// A variable of categories. Each level but the first is a feature.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Factor {
    pub name: String,
    pub levels: Vec<String>,
    /// The feature of the second level, from 0. Those of the later ones follow it.
    pub first: usize,
}

/// The variables that will be features, with NaN for a missing value.
pub(super) struct Variables {
    pub numbers: OwnedMatrix,
    /// Each factor, with its place among all the variables.
    pub factors: Vec<(usize, Vector)>,
    pub titles: Option<Vec<String>>,
    /// Columns that describe the variables.
    pub annotations: Vec<Vec<String>>,
}

/// What the features are called.
#[derive(Debug, Default)]
pub(super) struct Naming {
    pub factors: Vec<Factor>,
    /// The title of each one's variable, unless that is always its name.
    pub titles: Vec<String>,
    pub annotations: Vec<Vec<String>>,
}

impl Naming {
    /// Adds that of further features, which have these `names` and follow those `before`.
    pub fn append(&mut self, other: Self, before: &[String], names: &[String]) {
        self.factors.extend(
            other.factors.into_iter().map(|own| Factor { first: before.len() + own.first, ..own }),
        );
        if !(self.titles.is_empty() && other.titles.is_empty()) {
            let or_names = |titles: Vec<String>, names: &[String]| {
                if titles.is_empty() { names.into() } else { titles }
            };
            self.titles =
                [or_names(std::mem::take(&mut self.titles), before), or_names(other.titles, names)]
                    .concat();
        }
        self.annotations.extend(
            other
                .annotations
                .into_iter()
                .map(|own| [vec![String::new(); before.len()], own].concat()),
        );
        self.annotations
            .iter_mut()
            .for_each(|own| own.resize(before.len() + names.len(), String::new()));
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Numbers,
    Factor,
    FreeText,
}

fn role(cells: &[std::borrow::Cow<str>]) -> Role {
    let present =
        Vec::from_iter(cells.iter().map(|cell| &**cell).filter(|cell| !number::is_missing(cell)));
    let levels = HashSet::<&str>::from_iter(present.iter().copied());
    let words = levels.iter().filter(|level| is_word(level)).count();
    let numbers = present.iter().filter(|cell| is_number(cell)).count();
    // A level may look like a number, as in 0, 1-2 and >2. Numbers with a code such as ND have many that do.
    let is_text = words > 0 && 2 * numbers < present.len() && levels.len() <= 2 * words + 1;
    match () {
        () if cells.len() > 1 && cells.iter().all(|cell| cell.is_empty()) => Role::FreeText,
        () if !is_text => Role::Numbers,
        () if 2 * present.len() < cells.len()
            || levels.len() > MAX_LEVELS.min(2 * present.len() / 3) =>
        {
            Role::FreeText
        }
        () if levels.iter().any(|level| {
            is_number(level) && level.contains('.') && number::index(level).is_none()
        }) =>
        {
            Role::Numbers
        }
        () => Role::Factor,
    }
}

/// Without titles, there is no way to name a factor, so all must be numbers.
fn roles(sheet: &Sheet, titles: Option<&[String]>, categorical: Option<&str>) -> Parsed<Vec<Role>> {
    let all = Vec::from_iter(0..sheet.shape().1);
    let mut roles = vec![Role::Numbers; all.len()];
    let lookup = Lookup::new(titles.unwrap_or_default());
    if titles.is_some() {
        let (mut numbers, mut has_word) = (vec![0; all.len()], vec![false; all.len()]);
        sheet.scan(&all, |at, cell| {
            numbers[at] += usize::from(is_number(&cell));
            has_word[at] = is_word(&cell);
            !has_word[at] && numbers[at] < LEADING_NUMBERS
        });
        let doubtful =
            Vec::from_iter(all.iter().copied().filter(|&at| has_word[at] || numbers[at] == 0));
        doubtful
            .iter()
            .zip(sheet.texts(&doubtful))
            .for_each(|(&at, cells)| roles[at] = role(&cells));
    }
    // Metadata is left out without a word, unless it is asked for.
    roles.resize(sheet.variables(), Role::FreeText);
    for title in
        categorical.into_iter().flat_map(|list| list::listed(list, |title| lookup.contains(title)))
    {
        let places = lookup.find_copies(&title)?;
        if places.is_empty() {
            return Err(format!("{CATEGORICAL} names none of its features: {}", show(&title)));
        }
        places.into_iter().for_each(|at| roles[at] = Role::Factor);
    }
    Ok(roles)
}

/// The variable and the level of each `column=level`. Either part may hold an equals sign.
fn baselines(references: &[String], titles: &[String]) -> Parsed<Vec<(usize, String)>> {
    let lookup = Lookup::new(titles);
    let find = |own: &str| {
        let mut cuts =
            own.match_indices('=').map(|(at, _)| (own[..at].trim(), own[at + 1..].trim()));
        cuts.find_map(|(title, level)| Some((lookup.find(title).ok()??, level.to_owned())))
    };
    let each = references.iter().flat_map(|own| {
        let parts = list::parts(own);
        if parts.iter().all(|part| find(part).is_some()) || find(own).is_none() {
            parts
        } else {
            vec![own.clone()]
        }
    });
    each.map(|own| {
        find(&own).ok_or_else(|| {
            format!(
                "{REFERENCE} has {}; write one of its columns, an equals sign and a level",
                show(&own)
            )
        })
    })
    .collect()
}

/// The variables' names. An empty one is taken from the first column of annotations that has one.
pub(super) fn titles(sheet: &Sheet) -> Parsed<Option<Vec<String>>> {
    let Some(mut titles) = sheet.variable_names()? else { return Ok(None) };
    if titles.iter().any(String::is_empty) {
        for column in sheet.annotations()? {
            let unnamed = titles
                .iter_mut()
                .zip(column)
                .filter(|(title, other)| title.is_empty() && !number::is_placeholder(other));
            unnamed.for_each(|(title, other)| *title = other);
        }
    }
    Ok(Some(titles))
}

/// [`made_unique`], with a note if any name is repeated.
pub(super) fn number_copies(titles: &[String], notes: &mut Vec<String>) -> Vec<String> {
    let unique = made_unique(titles);
    let copies = Vec::from_iter(
        unique.iter().zip(titles).filter(|pair| pair.0 != pair.1).map(|pair| pair.0),
    );
    if !copies.is_empty() {
        let (repeats, some) = (count(copies.len(), "repeated name"), show_some(&copies));
        notes.push(format!(
            "kept every copy of {repeats}, as {some}; the plain name stands for all its copies"
        ));
    }
    unique
}

impl Variables {
    pub fn of_matrix(numbers: OwnedMatrix) -> Self {
        Self { numbers, factors: Vec::new(), titles: None, annotations: Vec::new() }
    }

    /// Takes these rows, if any are given. They ascend, and may repeat.
    pub fn select(&mut self, rows: Option<&[usize]>) -> Parsed<()> {
        let Some(rows) = rows else { return Ok(()) };
        self.numbers = self.numbers.select(rows)?;
        self.factors.iter_mut().for_each(|(_, factor)| factor.pick(rows.iter().copied().map(Some)));
        Ok(())
    }

    /// Takes these rows, in any order. `None` is a missing one.
    pub fn pick(&mut self, rows: &[Option<usize>]) -> Parsed<()> {
        let (width, numbers) = (self.numbers.shape().1, self.numbers.written_out()?);
        self.numbers =
            dense((rows.len(), width), |i, j| rows[i].map_or(f64::NAN, |row| numbers[(row, j)]))?;
        self.factors.iter_mut().for_each(|(_, factor)| factor.pick(rows.iter().copied()));
        Ok(())
    }

    /// The user may have named `categorical` columns, and the `references` of some, which makes them factors too.
    pub fn read(
        sheet: &mut Sheet,
        (categorical, references): (Option<&str>, &[String]),
        notes: &mut Vec<String>,
    ) -> Parsed<Self> {
        let titles = titles(sheet)?;
        let mut roles = roles(sheet, titles.as_deref(), categorical)?;
        let baselines = baselines(references, titles.as_deref().unwrap_or_default())?;
        baselines.iter().for_each(|own| roles[own.0] = Role::Factor);
        let having = |wanted: &[Role]| {
            Vec::from_iter((0..roles.len()).filter(|&at| wanted.contains(&roles[at])))
        };
        let (kept, all) =
            (having(&[Role::Numbers, Role::Factor]), titles.as_deref().unwrap_or_default());
        if let Some(&at) = kept.iter().find(|&&at| all.get(at).is_some_and(String::is_empty)) {
            let noun = if sheet.transposed { "row" } else { "column" };
            return Err(format!(
                "{}: the {noun} has no name; name it or remove it",
                sheet.place_of_name(at)
            ));
        }
        let free = Vec::from_iter(
            having(&[Role::FreeText])
                .into_iter()
                .filter(|&at| at < sheet.shape().1)
                .map(|at| &all[at]),
        );
        if !free.is_empty() {
            let (columns, some) = (count(free.len(), "column"), show_some(&free));
            notes.push(format!(
                "left out {columns} of free text: {some}; {CATEGORICAL} makes one a factor"
            ));
        }
        if titles.is_some() {
            sheet.remedy_for_words = format!(", or name its column in {DROP} or {CATEGORICAL}");
        }
        let numbers = OwnedMatrix::Dense(sheet.numbers(&having(&[Role::Numbers]))?);
        let factors = kept.iter().enumerate().filter(|(_, at)| roles[**at] == Role::Factor);
        let factors = factors
            .map(|(place, &at)| {
                let mut column =
                    Vector { title: all[at].clone(), ..from_sheet(sheet, at, Kind::Labels)? };
                for (_, level) in baselines.iter().filter(|own| own.0 == at) {
                    column.put_first(level).ok_or_else(|| {
                        format!(
                            "{REFERENCE} names the level {} of {}, whose levels are {}",
                            show(level),
                            show(&all[at]),
                            show_some(&column.categories().0)
                        )
                    })?;
                }
                Ok((place, column))
            })
            .collect::<Parsed<_>>()?;
        let pick = |mut all: Vec<String>| {
            kept.iter().map(|&at| all.get_mut(at).map(std::mem::take).unwrap_or_default()).collect()
        };
        Ok(Self {
            numbers,
            factors,
            titles: titles.map(pick),
            annotations: sheet.annotations()?.into_iter().map(pick).collect(),
        })
    }

    /// X, its features' names if it has any, and what else they are called. A missing level is NaN in each indicator.
    pub fn into_features(
        self,
        notes: &mut Vec<String>,
    ) -> Parsed<(OwnedMatrix, Option<Vec<String>>, Naming)> {
        let Some(titles) = self.titles else { return Ok((self.numbers, None, Naming::default())) };
        let unique = number_copies(&titles, notes);
        /// A column of the numbers, or a factor and its level.
        enum Feature {
            Number(usize),
            Level(usize, usize),
        }
        let (mut features, mut names, mut variables, mut factors) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        let categories = Vec::from_iter(self.factors.iter().map(|(_, values)| values.categories()));
        let mut passed = 0;
        for (at, name) in unique.into_iter().enumerate() {
            if self.factors.get(passed).is_some_and(|factor| factor.0 == at) {
                let factor =
                    Factor { name, levels: categories[passed].0.clone(), first: features.len() };
                features
                    .extend((1..factor.levels.len()).map(|level| Feature::Level(passed, level)));
                names.extend(
                    factor.levels.iter().skip(1).map(|level| format!("{}={level}", factor.name)),
                );
                notes.extend(factor.doubt().or_else(|| {
                    factor.lone_levels(&self.factors[passed].1, &categories[passed].1)
                }));
                notes.extend(self.factors[passed].1.doubt());
                factors.extend((factor.levels.len() > 1).then_some(factor));
                passed += 1;
            } else {
                features.push(Feature::Number(at - passed));
                names.push(name);
            }
            variables.resize(features.len(), at);
        }
        let x = match self.numbers.view() {
            MatrixView::F64(numbers) if passed > 0 => {
                dense((numbers.nrows(), features.len()), |i, j| match features[j] {
                    Feature::Number(column) => numbers[(i, column)],
                    Feature::Level(factor, _) if self.factors[factor].1.values[i].is_nan() => {
                        f64::NAN
                    }
                    Feature::Level(factor, level) => f64::from(categories[factor].1[i] == level),
                })?
            }
            _ => self.numbers,
        };
        let spread =
            |all: &Vec<String>| Vec::from_iter(variables.iter().map(|&at| all[at].clone()));
        let titles = if names == titles { Vec::new() } else { spread(&titles) };
        let names = if passed > 0 { made_unique(&names) } else { names };
        Ok((
            x,
            Some(names),
            Naming { factors, titles, annotations: self.annotations.iter().map(spread).collect() },
        ))
    }
}

impl Factor {
    pub fn features(&self) -> std::ops::Range<usize> {
        self.first..self.first + self.levels.len() - 1
    }

    /// Such a level may be a slip of the pen, and its feature only fits that row.
    fn lone_levels(&self, cells: &Vector, places: &[usize]) -> Option<String> {
        /// In a smaller table it is no surprise.
        const MIN_ROWS: usize = 10;
        let mut rows = vec![0; self.levels.len()];
        let present = places.iter().zip(&cells.values).filter(|cell| !cell.1.is_nan());
        present.for_each(|(&level, _)| rows[level] += 1);
        let lone = self.levels.iter().zip(rows).filter(|level| level.1 == 1);
        let lone = Vec::from_iter(lone.map(|level| level.0));
        (!lone.is_empty() && places.len() >= MIN_ROWS).then(|| {
            let (name, levels) = (show(&self.name), count(lone.len(), "level"));
            format!(
                "{name} has {levels} that only one row has: {}; check the spelling",
                show_some(&lone)
            )
        })
    }

    fn doubt(&self) -> Option<String> {
        let (name, levels) = (show(&self.name), &self.levels);
        let folded = Vec::from_iter(levels.iter().map(|level| level.to_lowercase()));
        match (levels.len(), names::first_repeat(&folded)) {
            (0 | 1, _) => Some(format!("left out {name}, which has only one level")),
            (_, Some((a, b))) => Some(format!(
                "{name} has the levels {} and {}, which differ only in case; if they are one, correct them",
                show(&levels[a]),
                show(&levels[b])
            )),
            (many, _) if many > MANY_LEVELS => Some(format!(
                "{name} is read as a factor with {many} levels; if it is none, name it in {DROP}"
            )),
            _ => None,
        }
    }
}
