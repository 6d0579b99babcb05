//! Takes out of X all that is no feature, and puts the other files' values in the order of its rows.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::data::matrix::OwnedMatrix;
use super::data::missing::Missing;
use super::data::names::{self, same};
use super::design::Variables;
use super::files::{ByRole, FOLDS, Files, Sides, Y};
use super::formats::delimited::sheet::Sheet;
use super::formats::source;
use super::input::number;
use super::matching::column::find_title;
use super::matching::key::{self, Holds, Key, Search, canonical};
use super::matching::list;
use super::matching::pairing::{Match, Rows};
use super::matching::side::{Side, places_of};
use super::matching::subjects::{self, Subjects};
use super::matching::survival::has_starts;
use super::matching::target;
use super::matching::target::Response;
use super::message::{Parsed, show};
use super::reader::Reader;
use crate::error::{Error, Result};
use crate::parameter::{ID, TRANSPOSE, X_FILE, Y_FILE};

/// Ages, heights and blood pressures lie below this.
const MAX_MEASUREMENT: usize = 300;

/// X before its variables are read.
pub(super) enum RawX<'a> {
    Table(Box<Sheet<'a>>),
    Matrix(OwnedMatrix),
}

pub(super) struct Joined<'a> {
    /// X's rows, or a signal's.
    pub rows: Rows<'a>,
    /// The place among their keys of the one that names them.
    names: Option<usize>,
    pub columns: ByRole<Response>,
    /// The titles of features that may be ids.
    pub suspects: Vec<String>,
    /// Those of start and stop rows, if some have several.
    pub subjects: Option<Subjects>,
    /// y's file, how many rows it has, and which of them goes with each of these.
    pub of_y: Option<(PathBuf, usize, Vec<Option<usize>>)>,
}

impl Joined<'_> {
    pub fn names(&self) -> Option<Vec<String>> {
        if let Some(subjects) = &self.subjects {
            return Some(subjects.ids.clone());
        }
        let key = &self.rows.keys[self.names?];
        Some(key.cells.iter().map(|cell| cell.to_string()).collect())
    }
}

/// The columns of X that are no features.
struct Places {
    /// Those that each role takes, with their titles.
    roles: ByRole<Vec<(String, usize)>>,
    /// Those that repeat a y from another file.
    copies: Vec<usize>,
}

impl Reader {
    /// `features` are the titles that are known to be features.
    pub(super) fn join<'a>(
        &'a self,
        files: &'a Files,
        (path, x): (&Path, &mut RawX<'a>),
        features: &[String],
        warnings: &mut Vec<String>,
    ) -> Result<Joined<'a>> {
        match x {
            RawX::Table(sheet) => self
                .join_table(files, (path, sheet), features, warnings)
                .or_else(|error| check_lines(path, sheet, warnings).and(Err(error))),
            RawX::Matrix(matrix) => {
                let (count, width) = matrix.shape();
                self.join_rows(
                    files,
                    Rows { path: path.into(), count, ..Rows::default() },
                    width,
                    warnings,
                )
            }
        }
    }

    /// For an X of this `width` that has only features.
    pub(super) fn join_rows<'a>(
        &'a self,
        files: &'a Files,
        rows: Rows<'a>,
        width: usize,
        warnings: &mut Vec<String>,
    ) -> Result<Joined<'a>> {
        let mut sides =
            self.open_sides(files, [false; 5], Some(rows.count), Vec::new(), warnings)?;
        self.find_keys(&mut sides, &[], warnings)?;
        self.pair(rows, sides, (width, false), warnings).map(|pair| pair.0)
    }

    fn join_table<'a>(
        &'a self,
        files: &'a Files,
        (path, sheet): (&Path, &mut Sheet<'a>),
        features: &[String],
        warnings: &mut Vec<String>,
    ) -> Result<Joined<'a>> {
        let mut dropped = Vec::new();
        let (header, places) = source::within(path, warnings, |notes| {
            self.named().drop_from(sheet, &mut dropped)?;
            let header = sheet.variable_names()?;
            let places = self.places_in(sheet, header.as_deref(), notes)?;
            Ok((header, places))
        })?;
        let in_x = places.roles.each_ref().map(Option::is_some);
        let mut sides = self.open_sides(files, in_x, Some(sheet.shape().0), dropped, warnings)?;
        let header = header.unwrap_or_default();
        let namesakes = self.find_keys(&mut sides, &header, warnings)?;

        let mut taken = Vec::from_iter(
            places.roles.iter().flatten().flatten().map(|column| column.1).chain(places.copies),
        );
        let mut except = [&taken[..], &places_of(features, &header)].concat();
        // Folds may go by the key.
        except.retain(|at| !places.roles[FOLDS].iter().flatten().any(|column| column.1 == *at));
        except.sort_unstable();
        let keys = sides
            .open
            .iter()
            .flatten()
            .flat_map(|side| &side.rows.keys)
            .filter(|key| key.holds != Holds::Repeats);
        let shared = HashSet::<String>::from_iter(
            keys.flat_map(|key| key.cells.iter().map(|cell| canonical(cell))),
        );
        let is_shared = &|cell: &str| !shared.is_empty() && shared.contains(&canonical(cell));
        if let Some(y) = &sides.open[Y] {
            sheet.restore_samples(y.rows.count, is_shared);
        }
        let search = Search {
            id: self.id.as_deref(),
            except: &except,
            namesakes: &places_of(&namesakes, &header),
            is_shared,
        };
        let mut rows = source::within(path, warnings, |_| {
            let rows_of = |sheet: &Sheet<'a>| {
                Ok::<_, String>(Rows {
                    path: path.into(),
                    count: sheet.shape().0,
                    keys: key::find(sheet, search)?,
                    prefix: self.id_prefix,
                    sources: None,
                })
            };
            let rows = rows_of(sheet)?;
            // Whole numbers before the first sample that y knows, such as a gene's length, are no sample.
            let best = sides.open[Y]
                .as_ref()
                .filter(|_| sheet.transposed)
                .and_then(|y| rows.matches(&y.rows).into_iter().next());
            let unknown =
                best.and_then(|best| best.order.iter().position(Option::is_some)).unwrap_or(0);
            if sheet.annotate_leading(unknown) { rows_of(sheet) } else { Ok(rows) }
        })?;

        let width = sheet.shape().1 - taken.iter().filter(|&&at| at < sheet.shape().1).count();
        let starts = places.roles[Y].as_deref().is_some_and(has_starts);
        let subjects = self.subjects(&mut rows, &mut sides, starts, warnings)?;
        let (mut joined, mut keys) =
            self.pair(rows, sides, (width, !header.is_empty()), warnings)?;
        keys.extend(subjects.as_ref().map(|own| own.key));
        joined.subjects = subjects;
        source::within(path, warnings, |notes| {
            for ((column, places), target) in
                joined.columns.iter_mut().zip(&places.roles).zip(self.targets())
            {
                if let Some(places) = places {
                    let of_features =
                        std::mem::replace(&mut sheet.missing, target.missing(self.missing));
                    let own = column.insert(target.take(sheet, places)?);
                    own.locate(path);
                    joined
                        .rows
                        .sources
                        .iter()
                        .for_each(|rows| own.pick(rows.iter().copied().map(Some)));
                    sheet.missing = of_features;
                }
            }
            notes.extend(sheet.note_of_annotations());
            let keys =
                keys.iter().map(|&at| &joined.rows.keys[at]).filter(|key| key.variable.is_some());
            for key in keys {
                taken.extend(key.variable);
                if !key.is_chosen
                    && key.variable < Some(sheet.shape().1)
                    && key.holds != Holds::Text
                {
                    notes.push(format!("{} names the rows, since another file has the same values; it is not a feature", show(&key.title)));
                }
            }
            Ok(())
        })?;
        // A prediction keeps to the names that the file or the user gives.
        let is_given = |at: usize| joined.rows.keys[at].is_names || keys.contains(&at);
        joined.names = joined.names.filter(|&at| features.is_empty() || is_given(at));
        let is_suspect = |key: &&Key| {
            key.seems_ids
                && key.holds != Holds::Text
                && key.variable.is_some_and(|at| at < sheet.shape().1 && !taken.contains(&at))
        };
        let title = |key: &Key| {
            if key.title.is_empty() {
                format!("column {}", key.variable.unwrap_or(0) + 1)
            } else {
                key.title.clone()
            }
        };
        joined.suspects = joined.rows.keys.iter().filter(is_suspect).map(title).collect();
        sheet.remove(&taken);
        Ok(joined)
    }

    /// Finds the subjects of start and stop rows. X has the `starts`, or y may.
    fn subjects<'a>(
        &self,
        x: &mut Rows<'a>,
        sides: &mut Sides<'a>,
        starts: bool,
        warnings: &mut Vec<String>,
    ) -> Result<Option<Subjects>> {
        let is_factor = |key: &Key| {
            self.categorical
                .iter()
                .flat_map(|own| list::parts(own))
                .any(|title| same(&title, &key.title))
        };
        if self.holds != target::Holds::Times
            || subjects::repeating(x).is_some_and(|at| is_factor(&x.keys[at]))
        {
            return Ok(None);
        }
        let [y, others @ ..] = &mut sides.open;
        if !starts && !y.as_ref().is_some_and(Side::has_starts) {
            let folds = self.targets()[FOLDS].names;
            let is_first = |key: &&Key| {
                key.variable == Some(0)
                    && names::is_identifier(&key.title)
                    && !is_factor(key)
                    && folds.is_none_or(|title| !same(title, &key.title))
            };
            for rows in std::iter::once(&*x).chain(y.iter().map(|y| &y.rows)) {
                let texts = rows
                    .keys
                    .iter()
                    .filter(is_first)
                    .filter(|key| key.cells.iter().any(|cell| number::is_word(cell)));
                texts.into_iter().try_for_each(|key| rows.check_unique(key))?;
            }
            return Ok(None);
        }
        let found = subjects::prepare(
            x,
            y.as_mut().map(|y| &mut y.rows),
            others.iter_mut().flatten().map(|own| &mut own.rows),
        );
        warnings.extend(found.as_ref().map(|own| {
            let both = y.as_ref().is_some_and(|y| y.rows.path != x.path) && x.sources.is_none();
            let order = if both { ", and its rows pair in the order of each file" } else { "" };
            let (file, title) = (x.path.display(), Some(&x.keys[own.key].title).filter(|own| !own.is_empty()).map_or("the row name".into(), |own| show(own)));
            format!("{file}: {title} is read as the subject of each start and stop row; a subject stays in one fold{order}")
        }));
        Ok(found)
    }

    fn places_in(
        &self,
        sheet: &Sheet,
        header: Option<&[String]>,
        notes: &mut Vec<String>,
    ) -> Parsed<Places> {
        let (mut places, mut copies, y) = (ByRole::default(), Vec::new(), self.response());
        if self.y.is_none() && y.has_titles() {
            places[Y] = Some(y.find(sheet, false, notes)?);
        } else if let Some(header) = header {
            // Left among the features, y would predict itself.
            copies = y.copies(header);
            notes.extend(
                copies
                    .iter()
                    .map(|&at| format!("left out {}, which is the target", show(&header[at]))),
            );
        }
        for (place, target) in places.iter_mut().zip(self.targets()).skip(1) {
            if let Some((title, header)) = target.names.zip(header) {
                *place = find_title(header, title)?.map(|at| vec![(title.into(), at)]);
            }
        }
        Ok(Places { roles: places, copies })
    }

    /// y is the data, and its rows are the nodes.
    pub(super) fn join_signal<'a>(
        &'a self,
        files: &'a Files,
        warnings: &mut Vec<String>,
    ) -> Result<Joined<'a>> {
        let mut sides = self.open_sides(files, [false; 5], None, Vec::new(), warnings)?;
        self.find_keys(&mut sides, &[], warnings)?;
        let y = sides.open[Y].take().ok_or_else(|| {
            Error::input(format!("there is no data: give {X_FILE}, {Y_FILE} or both"))
        })?;
        let (mut joined, keys) = self.pair(y.rows.clone(), sides, (0, true), warnings)?;
        // Text beside a named target is more likely a remark than the nodes' names.
        joined.names.take_if(|&mut at| {
            self.target.is_some() && !y.rows.keys[at].is_names && !y.rows.keys[at].is_chosen
        });
        let (values, own) = y.take(keys.first().copied(), warnings)?;
        joined.columns[Y].insert(values).locate(&own.path);
        Ok(joined)
    }

    /// Also gives the places among X's keys of those that are no features. `x` is its width, and whether it has a header.
    fn pair<'a>(
        &self,
        mut rows: Rows<'a>,
        sides: Sides<'a>,
        x: (usize, bool),
        warnings: &mut Vec<String>,
    ) -> Result<(Joined<'a>, Vec<usize>)> {
        self.check_named(&rows, &sides)?;
        rows.prefix = self.id_prefix;
        let mut of_y: Option<(PathBuf, usize, Vec<Option<usize>>)> = None;
        let (own, mut columns, mut used) = (rows.keys.len(), ByRole::default(), Vec::new());
        used.extend(rows.keys.iter().position(|key| key.is_chosen));
        for (role, side) in
            sides.open.into_iter().enumerate().filter_map(|(role, side)| Some((role, side?)))
        {
            // A column of y's file is in the order of y, even if it is the key itself.
            if let Some((.., order)) =
                of_y.as_ref().filter(|y| y.0 == side.rows.path && side.is_titled())
            {
                let mut values = side.take(None, warnings)?.0;
                values.pick(order.iter().copied());
                columns[role] = Some(values);
                continue;
            }
            let advice =
                if role == Y { self.advice(side.rows.count, rows.count, x) } else { String::new() };
            let found = pair_side(&rows, &side, self.missing, &advice, warnings)?;
            if let Some((_, at)) = names::first_repeat(&sides.dropped)
                .filter(|_| found.is_none() && side.rows.path != rows.path)
            {
                let (path, title) = (side.rows.path.display(), show(&sides.dropped[at]));
                warnings.push(format!("{path}: its rows are paired by position, since {title} is dropped; if that holds ids, name it in {ID} instead"));
            }
            used.extend(
                found
                    .as_ref()
                    .filter(|found| !is_covariate(found, &rows, &side.rows))
                    .map(|found| found.keys[0])
                    .filter(|&at| at < own),
            );
            let (mut values, theirs) =
                side.take(found.as_ref().map(|found| found.keys[1]), warnings)?;
            let order =
                found.map_or_else(|| (0..rows.count).map(Some).collect(), |found| found.order);
            values.locate(&theirs.path);
            theirs.sources.iter().for_each(|rows| values.pick(rows.iter().copied().map(Some)));
            values.pick(order.iter().copied());
            columns[role] = Some(values);
            if role == Y {
                of_y = Some((theirs.path.clone(), theirs.count, order.clone()));
            }
            // Weights may share y's ids, where X has none.
            let ids =
                theirs.keys.into_iter().filter(|key| role == Y && used.is_empty() && key.seems_ids);
            rows.keys.extend(ids.filter_map(|key| {
                let cells = order
                    .iter()
                    .map(|&row| Some(key.cells[row?].clone()))
                    .collect::<Option<_>>()?;
                Some(Key { variable: None, cells, ..key })
            }));
        }
        let keys = &rows.keys[..own];
        let is_text = |key: &Key| {
            key.holds == Holds::Text
                && key.seems_ids
                && key.repeat().is_none()
                && !key.cells.iter().any(|cell| cell.is_empty())
        };
        let names = used.iter().copied().find(|&at| !keys[at].is_default() || keys[at].is_chosen);
        let names =
            names.or(keys.iter().position(|key| key.is_names)).or(keys.iter().position(is_text));
        if let Some(key) = names.map(|at| &keys[at]).filter(|key| key.is_chosen) {
            rows.check_unique(key)?;
        }
        Ok((Joined { rows, names, columns, suspects: Vec::new(), subjects: None, of_y }, used))
    }

    /// The end of the error for a y of the wrong length: the shape of X, and a likely remedy.
    fn advice(&self, length: usize, rows: usize, (columns, named): (usize, bool)) -> String {
        let remedy = match () {
            () if length == rows => return String::new(),
            () if length == columns && self.transpose => format!(": leave out {TRANSPOSE}"),
            () if length == columns => format!(": if its features are in rows, add {TRANSPOSE}"),
            () if length + 1 == rows && !named => {
                ": if its first line is a header of numbers, start one of them with a letter".into()
            }
            () => String::new(),
        };
        format!("; X is {rows} x {columns}{remedy}")
    }
}

/// A broken line, or a header that passed for data, leaves another file a row short, though the fault is X's.
fn check_lines(path: &Path, sheet: &mut Sheet, warnings: &mut Vec<String>) -> Result<()> {
    source::within(path, warnings, |notes| match sheet.variable_names() {
        Ok(None) => Variables::read(sheet, (None, &[]), notes).map(drop),
        _ => sheet.check_all_widths(),
    })
}

pub(super) fn pair_side(
    rows: &Rows,
    side: &Side,
    choice: Missing,
    advice: &str,
    warnings: &mut Vec<String>,
) -> Result<Option<Match>> {
    source::within(&side.rows.path, warnings, |notes| {
        Ok(rows.pair(&side.rows, choice, advice, notes))
    })?
}

/// Whether distinct numbers that y's file repeats, row for row, are a measurement such as age: they are small and
/// scattered, or only one of several such columns.
fn is_covariate(found: &Match, x: &Rows, other: &Rows) -> bool {
    let key = &x.keys[found.keys[0]];
    let is_repeated = |own: &Key| {
        !own.is_names
            && !own.title.is_empty()
            && other.keys.iter().any(|theirs| same(&theirs.title, &own.title))
    };
    let others =
        x.keys.iter().filter(|own| own.variable != key.variable && is_repeated(own)).count();
    let values = Vec::from_iter(key.cells.iter().filter_map(|cell| number::index(cell)));
    let (least, most) = (values.iter().min().unwrap_or(&0), values.iter().max().unwrap_or(&0));
    let is_scattered =
        *most < MAX_MEASUREMENT && most - least >= values.len() && !values.is_sorted();
    key.holds == Holds::WholeNumbers
        && !key.is_evident()
        && found.is_in_order()
        && (is_scattered || others > 0)
}
