//! Reads X, y and weights, and fits them to each other.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use super::data::matrix::Matrix;
use super::data::names;
use super::data::vector::{Kind, Vector};
use super::dataset::Dataset;
use super::formats::delimited::sheet::{Hints, Sheet};
use super::formats::libsvm;
use super::formats::source::{self, Content};
use super::matching::align::align;
use super::matching::column::{self, Request};
use super::message::{Parsed, show, show_some};
use crate::error::{Error, Result};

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
    y: Option<PathBuf>,
    target: Option<String>,
    weights: Option<PathBuf>,
    pub(super) transpose: bool,
    index_base: Option<u8>,
    classes: bool,
    pub(super) threads: usize,
}

/// What the file of X holds.
struct XFile {
    x: Matrix,
    features: Option<Vec<String>>,
    row_names: Option<Vec<String>>,
    /// The number in the first generated feature name.
    first_number: usize,
    y: Option<Vector>,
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
        Self { classes, ..self }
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
        let (y, y_path) = match (&self.x, &self.y) {
            (Some(x), _) => (self.read_regression(x, &mut data)?, self.y.as_ref().unwrap_or(x)),
            (None, Some(y)) => (self.read_signal(y, &mut data)?, y),
            (None, None) => {
                return Err(Error::input("there is no data: give Reader::x, Reader::y or both"));
            }
        };
        if self.classes {
            let (labels, classes) = y.categories();
            let labels = <[String; 2]>::try_from(labels).map_err(|labels| Error::File {
                path: y_path.clone(),
                message: format!(
                    "classification needs two distinct labels, but y has {}: {}",
                    labels.len(),
                    show_some(&labels)
                ),
            })?;
            data.y = classes.iter().map(|&class| if class == 1 { 1.0 } else { -1.0 }).collect();
            data.labels = Some(labels);
        } else {
            data.y = y.values;
        }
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
        Ok(data)
    }

    fn check_index_base(&self) -> Result<()> {
        match self.index_base {
            Some(base @ 2..) => Err(Error::input(format!("the index base is {base}; use 0 or 1"))),
            _ => Ok(()),
        }
    }

    fn request(&self, rows: Option<usize>) -> Request<'_> {
        let kind = if self.classes { Kind::Labels } else { Kind::Numbers };
        let variables = self.target.as_slice();
        let hints = Hints { rows, variables, threads: self.threads, ..Hints::default() };
        Request { kind, hints, flatten: rows.is_none() }
    }

    fn read_signal(&self, path: &Path, data: &mut Dataset) -> Result<Vector> {
        let mut y = source::read(path, &mut data.warnings, |content, notes| {
            column::read(content, self.request(None), notes)
        })?;
        (data.width, data.shape) = (y.values.len(), y.shape.take());
        data.named = y.names.is_some();
        data.features = y.names.take().map(OnceLock::from).unwrap_or_default();
        Ok(y)
    }

    fn read_regression(&self, path: &Path, data: &mut Dataset) -> Result<Vector> {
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
                let y = column::read(content, self.request(Some(rows)), notes)?;
                let advice = self.advice(y.values.len(), (rows, columns), file.features.is_some());
                align(y, rows, file.row_names.as_deref(), "row", notes).map_err(|why| why + &advice)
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
        Ok(y)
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
        let Request { kind, hints, .. } = self.request(None);
        let target = self.target.as_ref().filter(|_| self.y.is_none());
        let bare = |x| XFile { x, features: None, row_names: None, first_number: 1, y: None };
        match content {
            Content::Table(text) => {
                let mut sheet =
                    Sheet::new(text, Hints { may_hold_text: target.is_some(), ..hints }, notes)?;
                sheet.transposed = self.transpose;
                let mut features = sheet.variable_names()?;
                let mut variables = Vec::from_iter(0..sheet.shape().1);
                let column = match (target, &self.target, &features) {
                    (Some(target), ..) => Some(column::find_target(features.as_deref(), target)?),
                    // Left among the features, y would predict itself.
                    (None, Some(target), Some(all)) => {
                        all.iter().position(|name| names::same(name, target))
                    }
                    _ => None,
                };
                let y = target
                    .and(column)
                    .map(|at| column::from_sheet(&sheet, at, kind))
                    .transpose()?;
                if let (Some(at), Some(names)) = (column, &mut features) {
                    variables.remove(at);
                    let name = show(&names.remove(at));
                    notes.extend(
                        y.is_none().then(|| format!("left out {name}, which is the target")),
                    );
                }
                let x = Matrix::Dense(sheet.numbers(&variables)?);
                Ok(XFile { features, row_names: sheet.sample_names()?, y, ..bare(x) })
            }
            _ if target.is_some() => Err(column::NO_NAMES.into()),
            Content::Libsvm(_) if self.transpose => Err(libsvm::NO_TRANSPOSE.into()),
            Content::Libsvm(text) => {
                let file = libsvm::read(text, None, notes)?;
                let y = self.y.is_none().then(|| file.labels(kind)).transpose()?;
                if y.is_none() {
                    notes.push("its labels are not used, since y has a file of its own".into());
                }
                Ok(XFile { y, first_number: file.base, ..bare(Matrix::Sparse(file.x)) })
            }
            other => Ok(bare(other.into_matrix(self.threads, notes)?.oriented(self.transpose))),
        }
    }
}
