//! Reads X alone and matches its columns to a model's features.

use super::matrix::{Matrix, MatrixView};
use super::names::Lookup;
use super::reader::Reader;
use super::sheet::{Hints, Sheet};
use super::source::{self, Content};
use super::{Parsed, count, libsvm, show_some};
use crate::error::{Error, Result};

/// New rows to predict, from [`Reader::read_features`].
#[derive(Debug)]
pub struct Features {
    x: Matrix,
    columns: Vec<Option<usize>>,
    row_names: Option<Vec<String>>,
    warnings: Vec<String>,
}

impl Features {
    /// The matrix. [`Self::columns`] says which column is which.
    pub fn x(&self) -> MatrixView<'_> {
        self.x.view()
    }

    /// For each of the model's features, its column in [`Self::x`]. `None` is a column of zeros
    /// past the last index of a LIBSVM file.
    pub fn columns(&self) -> &[Option<usize>] {
        &self.columns
    }

    /// The names of the rows, if the file has them.
    pub fn row_names(&self) -> Option<&[String]> {
        self.row_names.as_deref()
    }

    /// What was skipped or assumed, for the user to see.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    fn by_position(x: Matrix, features: usize) -> Self {
        let width = x.shape().1;
        let columns = (0..features).map(|at| (at < width).then_some(at)).collect();
        Self { x, columns, row_names: None, warnings: Vec::new() }
    }
}

impl Reader {
    /// Reads X for a model with the features `names`; `named` says whether a header gave them.
    ///
    /// Columns are matched by name, or by position if either side has no names. Where they are
    /// matched by name, other columns may hold anything and are left out with a warning.
    ///
    /// # Errors
    ///
    /// [`Error::File`] if the file cannot be read or lacks some of the features;
    /// [`Error::Input`] if there is no X.
    pub fn read_features(&self, names: &[String], named: bool) -> Result<Features> {
        self.check_index_base()?;
        let path = self.x.as_ref().ok_or_else(|| Error::input("there is no X: give --x FILE"))?;
        let mut warnings = Vec::new();
        let features = source::read(path, &mut warnings, |content, notes| match content {
            Content::Table(text) => self.table_features(text, names, named, notes),
            Content::Libsvm(_) if self.transpose => Err(libsvm::NO_TRANSPOSE.into()),
            Content::Libsvm(text) => {
                // A model fitted to indices from 0 keeps them, though this file may have no 0.
                let from_zero = !named && names.first().is_some_and(|name| name == "x0");
                let base = self.index_base.map(usize::from).or(from_zero.then_some(0));
                let x = libsvm::read(text, base, notes)?.x;
                if x.cols() > names.len() {
                    let (extra, known) = (count(x.cols() - names.len(), "column"), names.len());
                    notes.push(format!("left out {extra} after the model's {known}"));
                }
                Ok(Features::by_position(Matrix::Sparse(x), names.len()))
            }
            other => {
                let x = Matrix::read(other, self.threads, notes)?.oriented(self.transpose);
                check_width(x.shape(), names.len())?;
                Ok(Features::by_position(x, names.len()))
            }
        })?;
        Ok(Features { warnings, ..features })
    }

    fn table_features(
        &self,
        text: &str,
        names: &[String],
        named: bool,
        notes: &mut Vec<String>,
    ) -> Parsed<Features> {
        let variables = if named { names } else { &[] };
        let hints = Hints { variables, spare: named, threads: self.threads, ..Hints::default() };
        let mut sheet = Sheet::new(text, hints, notes)?;
        sheet.transposed = self.transpose;
        let row_names = sheet.sample_names()?;
        let Some(header) = sheet.variable_names()?.filter(|_| named) else {
            check_width(sheet.shape(), names.len())?;
            let x = Matrix::Dense(sheet.numbers(&Vec::from_iter(0..names.len()))?);
            return Ok(Features { row_names, ..Features::by_position(x, names.len()) });
        };
        let lookup = Lookup::new(&header);
        let found = lookup.find_all(names, |missing| {
            let in_rows =
                row_names.as_ref().is_some_and(|rows| rows.iter().any(|r| r == missing[0]));
            let advice = if in_rows { TRANSPOSE } else { "" };
            let (number, some) = (missing.len(), show_some(missing));
            format!(
                "it lacks {number} of the model's {}: {some}{advice}",
                count(names.len(), "feature")
            )
        })?;
        let extra = lookup.others(&found);
        if !extra.is_empty() {
            let (columns, some) = (count(extra.len(), "column"), show_some(&extra));
            notes.push(format!("left out {columns} that the model does not use: {some}"));
        }
        let mut kept = found.clone();
        kept.sort_unstable();
        kept.dedup();
        let columns = found.iter().map(|at| kept.binary_search(at).ok()).collect();
        let x = Matrix::Dense(sheet.numbers(&kept)?);
        Ok(Features { x, columns, row_names, warnings: Vec::new() })
    }
}

const TRANSPOSE: &str = "; the features seem to run the other way, which --transpose switches";

fn check_width((rows, columns): (usize, usize), features: usize) -> Parsed<()> {
    if columns == features {
        return Ok(());
    }
    let advice = if rows == features { TRANSPOSE } else { "" };
    let (columns, features) = (count(columns, "column"), count(features, "feature"));
    Err(format!("it has {columns}, but the model has {features}{advice}"))
}
