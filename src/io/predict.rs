//! Predicts from a file of X alone, whose columns are matched to a model's features.

use super::by_row::{Extras, Rows};
use super::data::matrix::Matrix;
use super::data::vector::Vector;
use super::formats::delimited::sheet::{Hints, Sheet};
use super::formats::libsvm;
use super::formats::source::{self, Content};
use super::matching::lookup::Lookup;
use super::message::{Parsed, count, show_some};
use super::model::Model;
use super::reader::Reader;
use crate::error::{Error, Result, ensure};
use crate::problem::matrix::Design;
use crate::select::predict::checked;

/// What [`Model::predict_file`] gives.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Predictions {
    /// The linear predictor of each row, with its offset. Several responses lie side by side.
    pub values: Vec<f64>,
    /// The names of the rows, if the file has them.
    pub row_names: Option<Vec<String>>,
    /// The label of each row's stratum, if the reader or a column called `strata` gives them.
    pub strata: Option<Vec<String>>,
    /// What was skipped or assumed, for the user to see.
    pub warnings: Vec<String>,
}

struct Features {
    x: Matrix,
    /// For each of the model's features, its column. `None` is past a LIBSVM file's last index.
    columns: Vec<Option<usize>>,
    row_names: Option<Vec<String>>,
    extras: Extras<Vector>,
}

impl Features {
    fn by_position(x: Matrix, features: usize) -> Self {
        let width = x.shape().1;
        let columns = (0..features).map(|at| (at < width).then_some(at)).collect();
        Self { x, columns, row_names: None, extras: Extras::default() }
    }
}

impl Model {
    /// Predicts each row of the reader's X.
    ///
    /// Columns are matched by name, or by position if either side has no names. Where they are
    /// matched by name, other columns may hold anything and are left out with a warning.
    ///
    /// # Errors
    ///
    /// [`Error::File`] if the file cannot be read or lacks some of the features;
    /// [`Error::Input`] if there is no X, or no offset for a model that was fitted with one.
    pub fn predict_file(&self, reader: &Reader) -> Result<Predictions> {
        let path = reader.x.as_ref().ok_or_else(|| Error::input("the reader has no file of X"))?;
        ensure!(
            !self.has_offset() || reader.extras[0].is_some(),
            "the model was fitted with an offset, so give these rows one with Reader::offset"
        );
        let (mut warnings, mut with_default) = (Vec::new(), reader.clone());
        if self.has_strata() {
            with_default.extras[1].get_or_insert_with(|| "strata".into());
        }
        let Features { x, columns, row_names, mut extras } =
            source::read(path, &mut warnings, |content, notes| {
                with_default.features(content, self.features(), self.has_feature_names(), notes)
            })?;
        let ((count, width), k) = (x.shape(), self.intercepts().len());
        let rows =
            Rows { count, names: row_names.as_deref(), are_signal: false, threads: reader.threads };
        reader.read_extras(&mut extras, rows, &mut warnings)?;
        let mut coefficients = vec![0.0; k * width];
        for (at, coefficient) in self.coefficients().iter().enumerate() {
            let (c, column) = (at / columns.len(), columns[at % columns.len()]);
            column.into_iter().for_each(|column| coefficients[c * width + column] += coefficient);
        }
        let mut values = checked(Design::from(x.view()).0, &coefficients, self.intercepts())?;
        let [offset, strata] = extras;
        for (row, offset) in values.chunks_mut(k).zip(offset.iter().flat_map(|own| &own.values)) {
            row.iter_mut().for_each(|value| *value += offset);
        }
        let strata = strata.as_ref().map(Vector::categories);
        let strata = strata
            .map(|(labels, places)| places.into_iter().map(|at| labels[at].clone()).collect());
        Ok(Predictions { values, row_names, strata, warnings })
    }
}

impl Reader {
    /// `named` says whether a header gave the model its `names`.
    fn features(
        &self,
        content: Content,
        names: &[String],
        named: bool,
        notes: &mut Vec<String>,
    ) -> Parsed<Features> {
        match content {
            Content::Table(text) => self.table_features(text, names, named, notes),
            Content::Libsvm(_) if self.transpose => Err(libsvm::NO_TRANSPOSE.into()),
            Content::Libsvm(text) => {
                // A model fitted to indices from 0 keeps them, though this file may have no 0.
                let from_zero = !named && names.first().is_some_and(|name| name == "x0");
                let x = libsvm::read(text, from_zero.then_some(0), notes)?.x;
                if x.cols() > names.len() {
                    let (extra, known) = (count(x.cols() - names.len(), "column"), names.len());
                    notes.push(format!("left out {extra} after the model's {known}"));
                }
                Ok(Features::by_position(Matrix::Sparse(x), names.len()))
            }
            other => {
                let x = other.into_matrix(self.threads, notes)?.oriented(self.transpose);
                check_width(x.shape(), names.len())?;
                Ok(Features::by_position(x, names.len()))
            }
        }
    }

    fn table_features(
        &self,
        text: &str,
        names: &[String],
        named: bool,
        notes: &mut Vec<String>,
    ) -> Parsed<Features> {
        let titles = Vec::from_iter(self.extra_titles().into_iter().flatten());
        let variables = &[if named { names } else { &[] }, &titles].concat();
        let hints = Hints {
            variables,
            may_hold_text: !variables.is_empty(),
            threads: self.threads,
            ..Hints::default()
        };
        let mut sheet = Sheet::new(text, hints, notes)?;
        sheet.transposed = self.transpose;
        let (row_names, header) = (sheet.sample_names()?, sheet.variable_names()?);
        let extras = self.extras_in(&sheet, header.as_deref())?;
        let taken = Vec::from_iter(extras.iter().flatten().map(|extra| extra.0));
        let extras = extras.map(|extra| Some(extra?.1));
        let Some(header) = header.filter(|_| named) else {
            let kept = Vec::from_iter((0..sheet.shape().1).filter(|at| !taken.contains(at)));
            check_width((sheet.shape().0, kept.len()), names.len())?;
            if named {
                notes.push("it names no features, so its columns are matched by position".into());
            }
            let x = Matrix::Dense(sheet.numbers(&kept)?);
            return Ok(Features { row_names, extras, ..Features::by_position(x, names.len()) });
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
        let extra = lookup.names_except(&[&found[..], &taken].concat());
        if !extra.is_empty() {
            let (columns, some) = (count(extra.len(), "column"), show_some(&extra));
            notes.push(format!("left out {columns} that the model does not use: {some}"));
        }
        let mut kept = found.clone();
        kept.sort_unstable();
        kept.dedup();
        let columns = found.iter().map(|at| kept.binary_search(at).ok()).collect();
        let x = Matrix::Dense(sheet.numbers(&kept)?);
        Ok(Features { x, columns, row_names, extras })
    }
}

const TRANSPOSE: &str =
    "; the features seem to run the other way, which Reader::transpose switches";

fn check_width((rows, columns): (usize, usize), features: usize) -> Parsed<()> {
    if columns == features {
        return Ok(());
    }
    let advice = if rows == features { TRANSPOSE } else { "" };
    let (columns, features) = (count(columns, "column"), count(features, "feature"));
    Err(format!("it has {columns}, but the model has {features}{advice}"))
}
