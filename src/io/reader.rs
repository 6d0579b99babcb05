//! Reads X, y, weights and an offset, and fits them to each other.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use super::by_row::Extras;
use super::data::matrix::Matrix;
use super::data::vector::{Kind, Vector};
use super::dataset::Dataset;
use super::formats::delimited::sheet::{Hints, Sheet};
use super::formats::libsvm;
use super::formats::source::{self, Content};
use super::matching::column::{self, Request};
use super::matching::target::{Holds, Response, Target};
use super::message::{Parsed, show};
use crate::error::{Error, Result};
use crate::problem::loss::{Loss, Predictor};

/// Names of the rows that spreadsheets add below the data.
const TOTALS: [&str; 6] = ["total", "totals", "grand total", "sum", "mean", "average"];

/// Names the files of a data set and how to read them.
///
/// Files are mapped into memory, so they must not be changed in place while they are read, nor an
/// `.npy` file while the [`Dataset`] made from it lives.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Reader {
    pub(super) x: Option<PathBuf>,
    pub(super) y: Option<PathBuf>,
    target: Option<String>,
    weights: Option<PathBuf>,
    pub(super) transpose: bool,
    index_base: Option<u8>,
    holds: Holds,
    pub(super) extras: Extras<PathBuf>,
    pub(super) threads: usize,
}

/// What the file of X holds.
struct XFile {
    x: Matrix,
    features: Option<Vec<String>>,
    row_names: Option<Vec<String>>,
    /// The number in the first generated feature name.
    first_number: usize,
    y: Option<Response>,
    extras: Extras<Vector>,
}

impl Reader {
    /// A reader with no files.
    pub fn new() -> Self {
        Self::default()
    }

    /// The design matrix. Without one, y is a signal with one feature per value.
    pub fn x(self, path: impl AsRef<Path>) -> Self {
        Self { x: Some(path.as_ref().into()), ..self }
    }

    /// The response. A LIBSVM file given as X carries its own.
    pub fn y(self, path: impl AsRef<Path>) -> Self {
        Self { y: Some(path.as_ref().into()), ..self }
    }

    /// Takes y from the column of this name: in the file of y if there is one, else in that of X.
    ///
    /// Several responses, or a time, an event and perhaps a start, have commas between their names.
    /// `all` is every column of y's file. A column that really has the whole name wins.
    pub fn target(self, name: impl Into<String>) -> Self {
        Self { target: Some(name.into()), ..self }
    }

    /// Sample weights, one per row.
    pub fn weights(self, path: impl AsRef<Path>) -> Self {
        Self { weights: Some(path.as_ref().into()), ..self }
    }

    /// Whether the file of X has features in rows and samples in columns.
    pub fn transpose(self, transpose: bool) -> Self {
        Self { transpose, ..self }
    }

    /// Whether column numbers in groups and edges count from 0 or 1. `None` infers it.
    pub fn index_base(self, index_base: Option<u8>) -> Self {
        Self { index_base, ..self }
    }

    /// Whether y holds two class labels, as numbers or text.
    pub fn classes(self, classes: bool) -> Self {
        Self { holds: if classes { Holds::TwoClasses } else { Holds::Values }, ..self }
    }

    /// Reads y as this loss takes it, in place of [`classes`](Self::classes). Cox's has columns called
    /// `time` and `event`, and perhaps `start` and `strata`.
    pub fn loss(self, loss: Loss) -> Self {
        let holds = match loss.properties().predictor {
            Predictor::Value | Predictor::LogMean => Holds::Values,
            Predictor::Margin | Predictor::LogOdds => Holds::TwoClasses,
            Predictor::Logits => Holds::Classes,
            Predictor::LogHazard => Holds::Times,
        };
        Self { holds, ..self }
    }

    /// One offset per row: a file, or else the name of a column of X or y.
    pub fn offset(mut self, source: impl AsRef<Path>) -> Self {
        self.extras[0] = Some(source.as_ref().into());
        self
    }

    /// One label per row for the strata of a Cox model, from the same kinds of source.
    pub fn strata(mut self, source: impl AsRef<Path>) -> Self {
        self.extras[1] = Some(source.as_ref().into());
        self
    }

    /// The number of threads that parse a large table; 0, the default, means one per core.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Reads the files.
    ///
    /// # Errors
    ///
    /// [`Error::File`], with the place and the remedy, if a file cannot be read, is ambiguous or
    /// does not fit the others; [`Error::Input`] if the options do not name a y.
    pub fn read(&self) -> Result<Dataset> {
        self.check_index_base()?;
        let mut data = Dataset::empty(self.index_base, self.threads);
        let ((y, mut extras), y_path) = match (&self.x, &self.y) {
            (Some(x), _) => (self.read_regression(x, &mut data)?, self.y.as_ref().unwrap_or(x)),
            (None, Some(y)) => ((self.read_signal(y, &mut data)?, Extras::default()), y),
            (None, None) => {
                return Err(Error::input("there is no data: give Reader::x, Reader::y or both"));
            }
        };
        let (in_y, mut notes) =
            (|message| Error::File { path: y_path.clone(), message }, Vec::new());
        let is_feature =
            |title: &&String| data.x.is_some() && data.named && data.features().contains(title);
        let repeated = y.0.iter().map(|column| &column.0).filter(is_feature);
        notes.extend(repeated.map(|title| format!("{} is also a feature of X", show(title))));
        data.set_response(y, self.holds, &mut notes).map_err(in_y)?;
        data.warnings.extend(notes.iter().map(|note| format!("{}: {note}", y_path.display())));
        let is_total = |name: &&String| TOTALS.iter().any(|total| name.eq_ignore_ascii_case(total));
        if let Some(name) = data.row_names().and_then(<[_]>::last).filter(is_total) {
            let (file, name) = (self.x.as_ref().unwrap_or(y_path).display(), show(name));
            data.warnings.push(format!(
                "{file}: the last row, {name}, is read as data; if it sums up the others, remove it"
            ));
        }
        if let Some(path) = &self.weights {
            data.weights = Some(data.read_by_row(path, Kind::Weights)?.values);
        }
        if self.holds == Holds::Classes {
            data.check_class_sizes().map_err(in_y)?;
        }
        let mut warnings = Vec::new();
        self.read_extras(&mut extras, data.by_row(), &mut warnings)?;
        let [offset, strata] = extras;
        data.offset = offset.map(|offset| offset.values);
        data.strata = strata.as_ref().map(Vector::categories).or(data.strata.take());
        data.warnings.append(&mut warnings);
        Ok(data)
    }

    fn check_index_base(&self) -> Result<()> {
        match self.index_base {
            Some(base @ 2..) => Err(Error::input(format!("the index base is {base}; use 0 or 1"))),
            _ => Ok(()),
        }
    }

    fn response(&self) -> Target<'_> {
        Target { holds: self.holds, names: self.target.as_deref() }
    }

    /// From y's own file.
    fn parse_y(
        &self,
        content: Content,
        rows: Option<usize>,
        notes: &mut Vec<String>,
    ) -> Parsed<Response> {
        let (target, variables) = (self.response(), &self.response().titles());
        let hints = Hints { rows, variables, threads: self.threads, ..Hints::default() };
        target.read(content, Request { kind: target.kind(), hints, flatten: rows.is_none() }, notes)
    }

    fn read_signal(&self, path: &Path, data: &mut Dataset) -> Result<Response> {
        let mut y = source::read(path, &mut data.warnings, |content, notes| {
            self.parse_y(content, None, notes)
        })?;
        let first = &mut y.0[0].1;
        (data.width, data.shape) = (first.values.len(), first.shape.take());
        data.named = first.names.is_some();
        data.features = first.names.take().map(OnceLock::from).unwrap_or_default();
        Ok(y)
    }

    fn read_regression(
        &self,
        path: &Path,
        data: &mut Dataset,
    ) -> Result<(Response, Extras<Vector>)> {
        let file = source::read(path, &mut data.warnings, |content, notes| {
            let file = self.parse_x(content, notes)?;
            match file.x.shape() {
                (0, _) | (_, 0) => Err("it has no rows or no features".into()),
                _ => Ok(file),
            }
        })?;
        let (rows, columns) = file.x.shape();
        let y = match (&self.y, file.y) {
            (Some(path), _) => source::read(path, &mut data.warnings, |content, notes| {
                let y = self.parse_y(content, Some(rows), notes)?;
                let advice = self.advice(y.rows(), (rows, columns), file.features.is_some());
                y.align(rows, file.row_names.as_deref(), notes).map_err(|why| why + &advice)
            })?,
            (None, Some(y)) => y,
            (None, None) => {
                return Err(Error::input(
                    "there is no y: give Reader::y(path), or Reader::target(name) for a column of X",
                ));
            }
        };
        data.x = Some(file.x);
        data.width = columns;
        data.named = file.features.is_some();
        data.features = file.features.map(OnceLock::from).unwrap_or_default();
        data.first_number = file.first_number;
        data.row_names = file.row_names;
        Ok((y, file.extras))
    }

    /// The end of the error for a y of the wrong length: the shape of X, and a likely remedy.
    fn advice(&self, length: usize, (rows, columns): (usize, usize), named: bool) -> String {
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

    fn parse_x(&self, content: Content, notes: &mut Vec<String>) -> Parsed<XFile> {
        let (target, has_y) = (self.response(), self.y.is_none() && self.response().has_titles());
        let bare = |x| XFile {
            x,
            features: None,
            row_names: None,
            first_number: 1,
            y: None,
            extras: Extras::default(),
        };
        match content {
            Content::Table(text) => {
                let extras = Vec::from_iter(self.extra_titles().into_iter().flatten());
                let may_hold_text = has_y || !extras.is_empty();
                let variables = &[target.titles(), extras].concat();
                let hints =
                    Hints { variables, may_hold_text, threads: self.threads, ..Hints::default() };
                let mut sheet = Sheet::new(text, hints, notes)?;
                sheet.transposed = self.transpose;
                let header = sheet.variable_names()?;
                let (columns, extras) = (
                    has_y.then(|| target.find(&sheet, false, notes)).transpose()?,
                    self.extras_in(&sheet, header.as_deref())?,
                );
                let y = columns.as_ref().map(|columns| target.take(&sheet, columns)).transpose()?;
                let mut taken = Vec::from_iter(columns.iter().flatten().map(|column| column.1));
                // Left among the features, y would predict itself.
                if let Some(header) = header.as_ref().filter(|_| !has_y) {
                    taken = target.copies(header);
                    notes.extend(
                        taken.iter().map(|&at| {
                            format!("left out {}, which is the target", show(&header[at]))
                        }),
                    );
                }
                taken.extend(extras.iter().flatten().map(|extra| extra.0));
                let kept = Vec::from_iter((0..sheet.shape().1).filter(|at| !taken.contains(at)));
                let features = header
                    .map(|mut all| kept.iter().map(|&at| std::mem::take(&mut all[at])).collect());
                let (x, extras) =
                    (Matrix::Dense(sheet.numbers(&kept)?), extras.map(|extra| Some(extra?.1)));
                Ok(XFile { features, row_names: sheet.sample_names()?, y, extras, ..bare(x) })
            }
            _ if has_y && self.target.is_none() => {
                Err("survival data need a table; give them with Reader::y(path)".into())
            }
            _ if has_y => Err(column::NO_NAMES.into()),
            Content::Libsvm(_) if self.transpose => Err(libsvm::NO_TRANSPOSE.into()),
            Content::Libsvm(text) => {
                let file = libsvm::read(text, None, notes)?;
                let y = self
                    .y
                    .is_none()
                    .then(|| file.labels(target.kind()).map(Response::single))
                    .transpose()?;
                if y.is_none() {
                    notes.push("its labels are not used, since y has a file of its own".into());
                }
                Ok(XFile { y, first_number: file.base, ..bare(Matrix::Sparse(file.x)) })
            }
            other => Ok(bare(other.into_matrix(self.threads, notes)?.oriented(self.transpose))),
        }
    }
}
