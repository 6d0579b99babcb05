//! One value per row, feature or group: responses, labels, weights and folds.

use std::borrow::Cow;
use std::collections::BTreeSet;

use super::matrix::{Matrix, MatrixView, not_finite};
use super::names::{self, Lookup};
use super::number::{self, Mark};
use super::sheet::{Hints, Sheet};
use super::source::Content;
use super::{Parsed, count, libsvm, limits, npy, show, show_some};

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Numbers,
    /// Numbers that are not negative.
    Weights,
    /// Numbers or text, of which only equality and order matter.
    Labels,
}

pub struct Vector {
    /// For labels that are text, positions in `levels`.
    pub values: Vec<f64>,
    /// The distinct labels in order, unless all are numbers.
    levels: Vec<String>,
    pub names: Option<Vec<String>>,
}

/// How to find the values in a file.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub kind: Kind,
    pub hints: Hints<'a>,
    /// Whether an array without names is one signal, row after row.
    pub flatten: bool,
}

impl Vector {
    /// Reads the file's one column or row, or the column that the hints name.
    pub fn read(content: Content, request: Request, notes: &mut Vec<String>) -> Parsed<Self> {
        let Request { kind, hints, flatten } = request;
        let target = hints.variables.first();
        let (shape, values) = match content {
            Content::Table(text) => {
                let mut sheet = Sheet::new(text, Hints { column: true, ..hints }, notes)?;
                let (rows, columns) = sheet.shape();
                if let Some(target) = target {
                    let column = find_target(sheet.variable_names()?.as_deref(), target)?;
                    return Self::from_sheet(&sheet, column, kind);
                }
                if rows == 1 || columns == 1 {
                    sheet.transposed = columns > 1;
                    return Self::from_sheet(&sheet, 0, kind);
                }
                if let Some(names) = sheet.variable_names()? {
                    return Err(format!(
                        "it has {columns} columns of values ({}) where one is expected; keep one, \
                         or for y choose it with --target",
                        show_some(&names)
                    ));
                }
                if columns == 2 {
                    return Err("its two columns have no header, so a line could be a name and a \
                         value, or a number with a decimal comma; add a header such as id,value \
                         or value"
                        .into());
                }
                let numbers = sheet.numbers(&Vec::from_iter(0..columns))?;
                (vec![rows, columns], numbers.into_raw_vec_and_offset().0)
            }
            _ if target.is_some() => return Err(NO_NAMES.into()),
            Content::Libsvm(text) => return libsvm::read(text, None, notes)?.labels(kind),
            Content::Npy(bytes) => {
                let array = npy::Array::parse(&bytes)?;
                (array.shape.clone(), array.values()?)
            }
            other => row_major(&Matrix::read(other, hints.threads, notes)?)?,
        };
        if values.is_empty() {
            return Err("it holds no values".into());
        }
        if shape.iter().filter(|&&side| side > 1).count() > 1 {
            let shape = shape.iter().map(usize::to_string).collect::<Vec<_>>().join(" x ");
            if !flatten {
                return Err(format!("it holds a {shape} array where one column is expected"));
            }
            notes.push(format!("the {shape} array is read as one signal, row after row"));
        }
        let columns = shape.last().copied().filter(|_| shape.len() > 1).unwrap_or(1);
        if let Some(at) = values.iter().position(|value| !value.is_finite()) {
            return Err(not_finite(at / columns, at % columns, values[at]));
        }
        Self::from_numbers(values, kind, |at| format!("value {} (counting from 1)", at + 1))
    }

    pub fn from_sheet(sheet: &Sheet, variable: usize, kind: Kind) -> Parsed<Self> {
        let place = |at| sheet.place(at, variable);
        let vector = if kind == Kind::Labels {
            Self::from_labels(&sheet.texts(variable)?, place)?
        } else {
            let values = sheet.numbers(&[variable])?.into_raw_vec_and_offset().0;
            Self::from_numbers(values, kind, place)?
        };
        Ok(Self { names: sheet.sample_names()?, ..vector })
    }

    pub fn from_numbers(
        values: Vec<f64>,
        kind: Kind,
        place: impl Fn(usize) -> String,
    ) -> Parsed<Self> {
        if kind == Kind::Weights
            && let Some(at) = values.iter().position(|&value| value < 0.0)
        {
            let (place, value) = (place(at), values[at]);
            return Err(format!("{place}: the weight {value} is negative; weights are 0 or more"));
        }
        Ok(Self { values, levels: Vec::new(), names: None })
    }

    pub fn from_labels(cells: &[Cow<str>], place: impl Fn(usize) -> String) -> Parsed<Self> {
        if let Some(at) = cells.iter().position(|cell| number::is_missing(cell)) {
            return Err(format!("{}: {}", place(at), number::complaint(&cells[at])));
        }
        // As numbers, 1, +1 and 1.0 are one label. TRUE and FALSE keep their spelling.
        let numbers = |mark| -> Option<Vec<f64>> {
            let digits = |cell: &str| cell.contains(|c: char| c.is_ascii_digit());
            cells.iter().map(|cell| number::parse(cell, mark).filter(|_| digits(cell))).collect()
        };
        if let Some(values) = numbers(Mark::Point).or_else(|| numbers(Mark::Comma)) {
            return Self::from_numbers(values, Kind::Labels, place);
        }
        // Extending takes no room for repeats, where collecting would.
        let mut distinct = BTreeSet::<&str>::new();
        distinct.extend(cells.iter().map(AsRef::as_ref));
        let levels = Vec::from_iter(distinct);
        let position = |cell: &Cow<str>| levels.partition_point(|&level| level < cell.as_ref());
        let mut values = Vec::new();
        limits::reserve(&mut values, cells.len())?;
        values.extend(cells.iter().map(|cell| position(cell) as f64));
        Ok(Self { values, levels: levels.into_iter().map(String::from).collect(), names: None })
    }

    /// The distinct labels in order, and each value's position among them.
    pub fn categories(&self) -> (Vec<String>, Vec<usize>) {
        // Adding zero makes -0 and 0 one label.
        let mut distinct: Vec<f64> = self.values.iter().map(|value| value + 0.0).collect();
        distinct.sort_unstable_by(f64::total_cmp);
        distinct.dedup();
        let label = |&value: &f64| match self.levels.get(value as usize) {
            Some(level) => level.clone(),
            None => value.to_string(),
        };
        let position = |&value: &f64| distinct.partition_point(|&other| other < value);
        (distinct.iter().map(label).collect(), self.values.iter().map(position).collect())
    }

    /// Puts the values in the order of `length` items, each a `noun`: by name if both sides have
    /// names, else by position.
    pub fn aligned(
        mut self,
        length: usize,
        wanted: Option<&[String]>,
        noun: &str,
        notes: &mut Vec<String>,
    ) -> Parsed<Self> {
        let found = self.values.len();
        let mismatch = || format!("it has {} for {}", count(found, "value"), count(length, noun));
        let (Some(own), Some(wanted)) = (&self.names, wanted) else {
            return if found == length { Ok(self) } else { Err(mismatch()) };
        };
        if own == wanted {
            return Ok(self);
        }
        let lookup = Lookup::new(own);
        let order = lookup.find_all(wanted, |missing| {
            let (missing, some, own) =
                (count(missing.len(), noun), show_some(missing), show_some(own));
            format!("it has no value for {missing}: {some}; the names in it are {own}")
        });
        // Names that merely count are positions, and say nothing about the other side's names.
        let counts = names::counter_start(own).or(names::counter_start(wanted)).is_some();
        let order = match order {
            _ if counts && found != length => return Err(mismatch()),
            Ok(order) => order,
            Err(_) if counts => {
                notes.push(format!(
                    "its names differ from the data's, so {noun}s are matched by position"
                ));
                return Ok(self);
            }
            Err(message) => return Err(message),
        };
        let unused = lookup.others(&order);
        if !unused.is_empty() {
            let (values, some) = (count(unused.len(), "value"), show_some(&unused));
            notes.push(format!("left out {values} for which the data has no {noun}: {some}"));
        }
        self.values = order.iter().map(|&at| self.values[at]).collect();
        self.names = None;
        Ok(self)
    }
}

pub const NO_NAMES: &str =
    "--target names a column, but the file has no header of names; give y in a file of its own";

/// The position of the column that holds y.
pub fn find_target(names: Option<&[String]>, target: &str) -> Parsed<usize> {
    let names = names.ok_or(NO_NAMES)?;
    Lookup::new(names).find(target.trim())?.ok_or_else(|| {
        format!("there is no column {}; the columns are {}", show(target), show_some(names))
    })
}

fn row_major(matrix: &Matrix) -> Parsed<(Vec<usize>, Vec<f64>)> {
    let (rows, columns) = matrix.shape();
    if matches!(matrix.view(), MatrixView::Sparse(_)) && rows.min(columns) > 1 {
        return Err(format!(
            "it holds a sparse {rows} x {columns} matrix where one column is expected"
        ));
    }
    let mut values = limits::filled(rows * columns)?;
    for (row, column, value) in matrix.entries()?.0 {
        values[row as usize * columns + column as usize] = value;
    }
    Ok((vec![rows, columns], values))
}
