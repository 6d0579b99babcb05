//! Opens X and the files with values for its rows, and finds the keys of the latter.

use std::path::Path;

use super::data::names::{self, same};
use super::formats::delimited::sheet::{Hints, Sheet};
use super::formats::delimited::{dialect::Dialect, header_lines::has_titles};
use super::formats::source::{self, Source};
use super::matching::list;
use super::matching::pairing::Rows;
use super::matching::side::{Side, places_of};
use super::matching::target::{self, Target};
use super::message::{show, show_some};
use super::reader::Reader;
use crate::error::{Error, Result, ensure};
use crate::parameter::{DROP, HEADER_LINE, ID, ID_PREFIX, SHEET};

/// So many columns whose titles two files share are compared row by row.
const MAX_NAMESAKES: usize = 8;

/// Something for each of y, the weights, the offset, the strata and the folds.
pub(super) type ByRole<T> = [Option<T>; 5];
pub(super) const Y: usize = 0;
pub(super) const FOLDS: usize = 4;

pub(super) struct Files {
    pub x: Option<Source>,
    pub others: ByRole<Source>,
}

impl Files {
    pub fn all_mut(&mut self) -> impl Iterator<Item = &mut Source> {
        self.x.iter_mut().chain(self.others.iter_mut().flatten())
    }

    fn workbooks(&self) -> impl Iterator<Item = &Source> {
        self.x.iter().chain(self.others.iter().flatten()).filter(|file| !file.sheets.is_empty())
    }

    /// A fault in a workbook may be that the wrong sheet was read.
    pub fn explain(&self, error: Error, is_chosen: bool) -> Error {
        if let Error::File { path, marked, .. } = &error
            && !is_chosen
            && self
                .workbooks()
                .any(|file| file.path == *path && file.sheets.len() > 1 && file.sheet == 0)
        {
            return Error::file(
                path,
                format!("in its first sheet ({SHEET} chooses another), {marked}"),
            );
        }
        error
    }
}

/// The files whose rows are to be paired with X's.
pub(super) struct Sides<'a> {
    pub open: ByRole<Side<'a>>,
    /// The titles to be dropped that some table had.
    pub dropped: Vec<String>,
}

/// The title of a column, unless it is a file.
fn title_of(path: Option<&Path>) -> Option<&str> {
    path.filter(|path| !path.exists() || path.is_dir())?.to_str()
}

impl Reader {
    pub(super) fn response(&self) -> Target<'_> {
        Target { holds: self.holds, names: self.target.as_deref(), is_each: self.each_target }
    }

    fn fold_title(&self) -> Option<&str> {
        title_of(self.folds.as_deref()).filter(|_| self.folds_by)
    }

    pub(super) fn targets(&self) -> [Target<'_>; 5] {
        use target::Holds::{Labels, Values, Weights};
        let (offset, strata) = (title_of(self.offset.as_deref()), title_of(self.strata.as_deref()));
        let [a, b, c, d] =
            [(Weights, None), (Values, offset), (Labels, strata), (Labels, self.fold_title())]
                .map(|(holds, names)| Target { holds, names, is_each: false });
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
        ensure!(self.header_line != Some(0), "{HEADER_LINE} is 0; lines count from 1");
        ensure!(self.id_prefix != Some(0), "{ID_PREFIX} is 0; it must be at least 1");
        let [x, y] = self.open_x_and_y(warnings)?;
        let mut open = |path: Option<&Path>| {
            path.map(|path| Source::open(path, self.sheet.as_deref(), warnings)).transpose()
        };
        let [offset, strata] = [&self.offset, &self.strata]
            .map(|path| path.as_deref().filter(|_| title_of(path.as_deref()).is_none()));
        let folds = self.folds.as_deref().filter(|_| self.fold_title().is_none());
        let mut files = Files {
            x,
            others: [y, open(self.weights.as_deref())?, open(offset)?, open(strata)?, open(folds)?],
        };
        let is_sheet = |name: &str| {
            files.workbooks().any(|file| file.sheets.iter().any(|own| same(own, name)))
        };
        if let Some((names, first)) = self.sheet.as_ref().zip(files.workbooks().next())
            && let Some(name) = list::listed(names, is_sheet).iter().find(|name| !is_sheet(name))
        {
            let message = format!(
                "{SHEET} names {}, but its sheets are {}",
                show(name),
                show_some(&first.sheets)
            );
            return Err(Error::file(&first.path, message));
        }
        self.set_dialects(&mut files);
        Ok(files)
    }

    fn set_dialects(&self, files: &mut Files) {
        let mut all = Vec::from_iter(files.all_mut());
        let marks = self.missing_marks.as_deref().map(list::parts).unwrap_or_default();
        for file in &mut all {
            let line = self
                .header_line
                .filter(|&line| file.table().is_some_and(|text| has_titles(text, line)));
            file.dialect = Dialect::with_marks(marks.clone());
            file.dialect.header_line = line;
        }
        // Titles on the first line need no telling, so that is meant for a header of numbers.
        let is_untaken = self.header_line == Some(1)
            || all.iter().all(|file| file.dialect.header_line.is_none());
        let first = all
            .into_iter()
            .find(|file| is_untaken && self.header_line.is_some() && file.table().is_some());
        first.into_iter().for_each(|file| file.dialect.header_line = self.header_line);
    }

    /// The roles that are not `in_x`. A title that X lacks is sought in y's file.
    pub(super) fn open_sides<'a>(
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
                    y.ok_or_else(|| {
                        Error::file(
                            title,
                            "there is no such file, and neither X nor y has such a column",
                        )
                    })?
                }
            };
            let hints = (
                Hints { rows, missing: target.missing(self.missing), ..self.hints() },
                files.x.is_none() && self.genotypes.is_empty(),
            );
            let side =
                Side::open(source, target, hints, (self.named(), &mut sides.dropped), warnings)?;
            rows.get_or_insert(side.rows.count);
            sides.open[role] = Some(side);
        }
        Ok(sides)
    }

    /// Gives the titles, in lower case, that X's header shares with any side.
    pub(super) fn find_keys(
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

    /// A title that no file has is surely mistyped.
    pub(super) fn check_named(&self, rows: &Rows, sides: &Sides) -> Result<()> {
        let all =
            || std::iter::once(rows).chain(sides.open.iter().flatten().map(|side| &side.rows));
        let path = rows.path.display();
        if let Some(id) = &self.id {
            ensure!(
                all().any(|rows| rows.keys.iter().any(|key| key.is_chosen)),
                "{ID} names no column of {path} or of the files that go with it: {}",
                show(id)
            );
        }
        let is_found = |title: &str| sides.dropped.iter().any(|own| own == title);
        for title in self.dropped.iter().flat_map(|list| list::listed(list, is_found)) {
            ensure!(
                is_found(&title),
                "{DROP} names no column of {path} or of the files that go with it: {}",
                show(&title)
            );
        }
        Ok(())
    }
}
