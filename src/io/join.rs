//! Opens X and the files with values for its rows, finds their keys, and puts all in X's order.

use std::collections::HashSet;
use std::path::Path;

use super::data::matrix::Matrix;
use super::data::missing::Missing;
use super::data::names::{self, same};
use super::formats::delimited::sheet::{Hints, Sheet};
use super::formats::source::{self, Source};
use super::input::number;
use super::matching::column::find_title;
use super::matching::key::{self, Holds, Key, Search, canonical};
use super::matching::pairing::{Match, Rows};
use super::matching::side::{Side, places_of};
use super::matching::target::{self, Response, Target};
use super::message::{Parsed, show, show_some};
use super::reader::Reader;
use crate::error::{Error, Result, ensure};

/// So many columns whose titles two files share are compared row by row.
const MAX_NAMESAKES: usize = 8;
/// Ages, heights and blood pressures lie below this.
const MAX_MEASUREMENT: usize = 300;

/// Something for each of y, the weights, the offset, the strata and the folds.
pub(super) type ByRole<T> = [Option<T>; 5];
pub(super) const Y: usize = 0;

/// X before its variables are read.
pub(super) enum Design<'a> {
    Table(Box<Sheet<'a>>),
    Matrix(Matrix),
}

pub(super) struct Files {
    pub x: Option<Source>,
    others: ByRole<Source>,
}

impl Files {
    fn workbooks(&self) -> impl Iterator<Item = &Source> {
        self.x.iter().chain(self.others.iter().flatten()).filter(|file| !file.sheets.is_empty())
    }

    /// A fault in a workbook may be that the wrong sheet was read.
    pub fn explain(&self, mut error: Error, is_chosen: bool) -> Error {
        if let Error::File { path, message } = &mut error
            && !is_chosen
            && self.workbooks().any(|file| file.path == *path && file.sheets.len() > 1)
        {
            message.insert_str(0, "in its first sheet (Reader::sheet chooses another), ");
        }
        error
    }
}

pub(super) struct Joined<'a> {
    /// X's rows, or a signal's.
    pub rows: Rows<'a>,
    /// The place among their keys of the one that names them.
    names: Option<usize>,
    pub columns: ByRole<Response>,
    /// The titles of features that may be ids.
    pub suspects: Vec<String>,
}

impl Joined<'_> {
    pub fn names(&self) -> Option<Vec<String>> {
        let key = &self.rows.keys[self.names?];
        Some(key.cells.iter().map(|cell| cell.to_string()).collect())
    }
}

/// The files whose rows are to be paired with X's.
struct Sides<'a> {
    open: ByRole<Side<'a>>,
    /// The titles to be dropped that some table had.
    dropped: Vec<String>,
}

/// The title of a column, unless it is a file.
fn title_of(path: Option<&Path>) -> Option<&str> {
    path.filter(|path| !path.exists() || path.is_dir())?.to_str()
}

impl Reader {
    pub(super) fn response(&self) -> Target<'_> {
        Target { holds: self.holds, names: self.target.as_deref() }
    }

    fn targets(&self) -> [Target<'_>; 5] {
        use target::Holds::{Labels, Values, Weights};
        let (offset, strata) = (title_of(self.offset.as_deref()), title_of(self.strata.as_deref()));
        let [a, b, c, d] = [(Weights, None), (Values, offset), (Labels, strata), (Labels, None)]
            .map(|(holds, names)| Target { holds, names });
        [self.response(), a, b, c, d]
    }

    pub(super) fn hints(&self) -> Hints<'static> {
        Hints { missing: Some(self.missing), threads: self.threads, ..Hints::default() }
    }

    /// Every title that X's table may have for something other than a feature.
    pub(super) fn titles(&self) -> Vec<String> {
        self.targets().into_iter().flat_map(Target::titles).chain(self.named().titles()).collect()
    }

    pub(super) fn open(&self, warnings: &mut Vec<String>) -> Result<Files> {
        let mut open = |path: Option<&Path>| {
            path.map(|path| Source::open(path, self.sheet.as_deref(), warnings)).transpose()
        };
        let [offset, strata] = [&self.offset, &self.strata]
            .map(|path| path.as_deref().filter(|_| title_of(path.as_deref()).is_none()));
        let x = open(self.x.as_deref())?;
        let others = [
            open(self.y.as_deref())?,
            open(self.weights.as_deref())?,
            open(offset)?,
            open(strata)?,
            open(self.folds.as_deref())?,
        ];
        let files = Files { x, others };
        if let Some((name, first)) = self.sheet.as_ref().zip(files.workbooks().next())
            && !files.workbooks().any(|file| file.sheets.iter().any(|own| same(own, name)))
        {
            let message = format!(
                "Reader::sheet names {}, but its sheets are {}",
                show(name),
                show_some(&first.sheets)
            );
            return Err(Error::File { path: first.path.clone(), message });
        }
        Ok(files)
    }

    /// The roles that are not `in_x`. A title that X lacks is sought in y's file.
    fn open_sides<'a>(
        &'a self,
        files: &'a Files,
        in_x: [bool; 5],
        mut rows: Option<usize>,
        dropped: Vec<String>,
        warnings: &mut Vec<String>,
    ) -> Result<Sides<'a>> {
        let mut sides = Sides { open: ByRole::default(), dropped };
        for (role, target) in
            self.targets().into_iter().enumerate().filter(|(role, _)| !in_x[*role])
        {
            let source = match (&files.others[role], target.names.filter(|_| role != Y)) {
                (Some(own), _) => own,
                (None, None) => continue,
                (None, Some(title)) => {
                    let header =
                        sides.open[Y].as_ref().and_then(|y| y.sheet()?.variable_names().ok()?);
                    let y = files.others[Y].as_ref().filter(|_| {
                        header.is_some_and(|header| header.iter().any(|own| same(own, title)))
                    });
                    y.ok_or_else(|| Error::File {
                        path: title.into(),
                        message: "there is no such file, and neither X nor y has such a column"
                            .into(),
                    })?
                }
            };
            let hints = (Hints { rows, ..self.hints() }, files.x.is_none());
            let side =
                Side::open(source, target, hints, (self.named(), &mut sides.dropped), warnings)?;
            rows.get_or_insert(side.rows.count);
            sides.open[role] = Some(side);
        }
        Ok(sides)
    }

    /// Takes out of X all that is not a feature. `features` are the titles that are known to be.
    pub(super) fn join<'a>(
        &'a self,
        files: &'a Files,
        (path, x): (&Path, &mut Design<'a>),
        features: &[String],
        warnings: &mut Vec<String>,
    ) -> Result<Joined<'a>> {
        let sheet = match x {
            Design::Table(sheet) => sheet,
            Design::Matrix(matrix) => {
                let mut sides = self.open_sides(
                    files,
                    [false; 5],
                    Some(matrix.shape().0),
                    Vec::new(),
                    warnings,
                )?;
                self.find_keys(&mut sides, &[], warnings)?;
                let rows = Rows { path: path.into(), count: matrix.shape().0, keys: Vec::new() };
                return self
                    .pair(rows, sides, (matrix.shape().1, false), warnings)
                    .map(|pair| pair.0);
            }
        };
        let mut dropped = Vec::new();
        let (header, places) = source::within(path, warnings, |notes| {
            self.named().drop_from(sheet, &mut dropped)?;
            let header = sheet.variable_names()?;
            let places = self.places_in(sheet, header.as_deref(), notes)?;
            Ok((header, places))
        })?;
        let in_x = places.0.each_ref().map(Option::is_some);
        let mut sides = self.open_sides(files, in_x, Some(sheet.shape().0), dropped, warnings)?;
        let header = header.unwrap_or_default();
        let namesakes = self.find_keys(&mut sides, &header, warnings)?;

        let mut taken = Vec::from_iter(
            places.0.iter().flatten().flatten().map(|column| column.1).chain(places.1),
        );
        let mut except = [&taken[..], &places_of(features, &header)].concat();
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
        let rows = source::within(path, warnings, |_| {
            let rows_of = |sheet: &Sheet<'a>| {
                Ok::<_, String>(Rows {
                    path: path.into(),
                    count: sheet.shape().0,
                    keys: key::find(sheet, search)?,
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
        let (mut joined, keys) = self.pair(rows, sides, (width, !header.is_empty()), warnings)?;
        source::within(path, warnings, |notes| {
            for ((column, places), target) in
                joined.columns.iter_mut().zip(&places.0).zip(self.targets())
            {
                if let Some(places) = places {
                    *column = Some(target.take(sheet, places)?);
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

    /// The columns of X that each role takes, and those that repeat a y from another file.
    #[expect(clippy::type_complexity)]
    fn places_in(
        &self,
        sheet: &Sheet,
        header: Option<&[String]>,
        notes: &mut Vec<String>,
    ) -> Parsed<(ByRole<Vec<(String, usize)>>, Vec<usize>)> {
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
        Ok((places, copies))
    }

    /// Gives the titles, in lower case, that X's header shares with any side.
    fn find_keys(
        &self,
        sides: &mut Sides,
        header: &[String],
        warnings: &mut Vec<String>,
    ) -> Result<Vec<String>> {
        let mut all = Vec::new();
        for side in sides.open.iter_mut().flatten() {
            source::within(&side.rows.path.clone(), warnings, |_| {
                let own = side
                    .sheet()
                    .map(Sheet::variable_names)
                    .transpose()?
                    .flatten()
                    .unwrap_or_default();
                let mut places = places_of(header, &own);
                places.sort_by_key(|&at| !names::suggests_ids(&own[at]));
                let namesakes = Vec::from_iter(
                    places.into_iter().take(MAX_NAMESAKES).map(|at| own[at].to_lowercase()),
                );
                side.find_keys(self.id.as_deref(), &namesakes)?;
                all.extend(namesakes);
                Ok(())
            })?;
        }
        Ok(all)
    }

    /// y is the data, and its rows are the nodes.
    pub(super) fn join_signal<'a>(
        &'a self,
        files: &'a Files,
        warnings: &mut Vec<String>,
    ) -> Result<Joined<'a>> {
        let mut sides = self.open_sides(files, [false; 5], None, Vec::new(), warnings)?;
        self.find_keys(&mut sides, &[], warnings)?;
        let y = sides.open[Y]
            .take()
            .ok_or_else(|| Error::input("there is no data: give Reader::x, Reader::y or both"))?;
        let (mut joined, keys) = self.pair(y.rows.clone(), sides, (0, true), warnings)?;
        // Text beside a named target is more likely a remark than the nodes' names.
        joined.names.take_if(|&mut at| {
            self.target.is_some() && !y.rows.keys[at].is_names && !y.rows.keys[at].is_chosen
        });
        joined.columns[Y] = Some(y.take(keys.first().copied(), warnings)?.0);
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
        let (own, mut columns, mut used) = (rows.keys.len(), ByRole::default(), Vec::new());
        used.extend(rows.keys.iter().position(|key| key.is_chosen));
        for (role, side) in
            sides.open.into_iter().enumerate().filter_map(|(role, side)| Some((role, side?)))
        {
            let advice =
                if role == Y { self.advice(side.rows.count, rows.count, x) } else { String::new() };
            let found = pair_side(&rows, &side, self.missing, &advice, warnings)?;
            if let Some((_, at)) = names::first_repeat(&sides.dropped)
                .filter(|_| found.is_none() && side.rows.path != rows.path)
            {
                let (path, title) = (side.rows.path.display(), show(&sides.dropped[at]));
                warnings.push(format!("{path}: its rows are paired by position, since {title} is dropped; if that holds ids, name it in Reader::id instead"));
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
            values.pick(order.iter().copied());
            columns[role] = Some(values);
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
        Ok((Joined { rows, names, columns, suspects: Vec::new() }, used))
    }

    /// A title that no file has is surely mistyped.
    fn check_named(&self, rows: &Rows, sides: &Sides) -> Result<()> {
        let all =
            || std::iter::once(rows).chain(sides.open.iter().flatten().map(|side| &side.rows));
        let path = rows.path.display();
        if let Some(id) = &self.id {
            ensure!(
                all().any(|rows| rows.keys.iter().any(|key| key.is_chosen)),
                "Reader::id names no column of {path} or of the files that go with it: {}",
                show(id)
            );
        }
        let is_found = |title: &str| sides.dropped.iter().any(|own| own == title);
        for title in self.dropped.iter().flat_map(|list| names::listed(list, is_found)) {
            ensure!(
                is_found(title),
                "Reader::drop names no column of {path} or of the files that go with it: {}",
                show(title)
            );
        }
        Ok(())
    }

    /// The end of the error for a y of the wrong length: the shape of X, and a likely remedy.
    fn advice(&self, length: usize, rows: usize, (columns, named): (usize, bool)) -> String {
        let remedy = match () {
            () if length == rows => return String::new(),
            () if length == columns && self.transpose => ": leave out Reader::transpose(true)",
            () if length == columns => ": if its features are in rows, add Reader::transpose(true)",
            () if length + 1 == rows && !named => {
                ": if its first line is a header of numbers, start one of them with a letter"
            }
            () => "",
        };
        format!("; X is {rows} x {columns}{remedy}")
    }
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
