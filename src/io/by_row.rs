//! Further values for each row, such as an offset, from a file of their own or from a column of X.

use std::path::Path;

use super::data::vector::{Kind, Vector};
use super::formats::delimited::sheet::{Hints, Sheet};
use super::formats::source;
use super::matching::align::align;
use super::matching::column::{self, Request};
use super::matching::lookup::Lookup;
use super::message::Parsed;
use super::reader::Reader;
use crate::error::{Error, Result};

/// The offset and the labels of strata, or the same of something else.
pub(super) type Extras<T> = [Option<T>; 2];
const KINDS: [Kind; 2] = [Kind::Numbers, Kind::Labels];

/// The rows that the values belong to.
#[derive(Clone, Copy)]
pub(super) struct Rows<'r> {
    pub count: usize,
    pub names: Option<&'r [String]>,
    pub are_signal: bool,
    pub threads: usize,
}

impl Rows<'_> {
    /// The file's one column, or that with this title.
    pub fn read(
        self,
        path: &Path,
        title: &[String],
        kind: Kind,
        warnings: &mut Vec<String>,
    ) -> Result<Vector> {
        let hints = Hints {
            rows: Some(self.count),
            variables: title,
            threads: self.threads,
            ..Hints::default()
        };
        source::read(path, warnings, |content, notes| {
            let values =
                column::read(content, Request { kind, hints, flatten: self.are_signal }, notes)?;
            align(values, self.count, self.names, "row", notes)
        })
    }
}

impl Reader {
    /// The titles of the extras that are not files.
    pub(super) fn extra_titles(&self) -> Extras<String> {
        let title = |path: &Path| {
            path.to_str().filter(|_| !path.exists() || path.is_dir()).map(String::from)
        };
        self.extras.each_ref().map(|path| path.as_deref().and_then(title))
    }

    /// The extras among X's columns, each with its place.
    pub(super) fn extras_in(
        &self,
        sheet: &Sheet,
        header: Option<&[String]>,
    ) -> Parsed<Extras<(usize, Vector)>> {
        let mut found = Extras::default();
        for ((title, kind), found) in self.extra_titles().into_iter().zip(KINDS).zip(&mut found) {
            if let Some((title, header)) = title.zip(header)
                && let Some(at) = Lookup::new(header).find(&title)?
            {
                *found = Some((at, column::from_sheet(sheet, at, kind)?));
            }
        }
        Ok(found)
    }

    /// Adds those that X lacked: from their files, or from that of y.
    pub(super) fn read_extras(
        &self,
        found: &mut Extras<Vector>,
        rows: Rows<'_>,
        warnings: &mut Vec<String>,
    ) -> Result<()> {
        let each = self.extras.iter().zip(self.extra_titles()).zip(KINDS).zip(found);
        for (((path, title), kind), found) in each.filter(|extra| extra.1.is_none()) {
            let Some(path) = path else { continue };
            let absent = |more: String| Error::File {
                path: path.clone(),
                message: format!("there is no such file, and X has no such column{more}"),
            };
            *found = Some(match (title, &self.y) {
                (None, _) => rows.read(path, &[], kind, warnings)?,
                (Some(title), Some(y)) => rows
                    .read(y, &[title], kind, &mut Vec::new())
                    .map_err(|why| absent(format!("; {why}")))?,
                (Some(_), None) => return Err(absent(String::new())),
            });
        }
        Ok(())
    }
}
