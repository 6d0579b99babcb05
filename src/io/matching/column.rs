//! Picks one column of values out of a file in any format.

use super::lookup::Lookup;
use crate::io::data::matrix::{Matrix, MatrixView};
use crate::io::data::vector::{Kind, Vector};
use crate::io::formats::delimited::sheet::{Hints, Sheet};
use crate::io::formats::source::Content;
use crate::io::formats::{libsvm, npy};
use crate::io::input::{limits, number, position};
use crate::io::message::{Parsed, not_finite, show, show_some};

/// How to find the values in a file.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub kind: Kind,
    pub hints: Hints<'a>,
    /// Whether an array without names is one signal, row after row.
    pub flatten: bool,
}

/// Reads the file's one column or row, or the column that the hints name.
pub fn read(content: Content, request: Request, notes: &mut Vec<String>) -> Parsed<Vector> {
    let Request { kind, hints, flatten } = request;
    let target = hints.variables.first();
    let (shape, values) = match content {
        Content::Table(text) => {
            let mut sheet = Sheet::new(text, Hints { one_column: true, ..hints }, notes)?;
            let (rows, columns) = sheet.shape();
            if let Some(target) = target {
                let column = find_target(sheet.variable_names()?.as_deref(), target)?;
                return from_sheet(&sheet, column, kind);
            }
            if rows == 1 || columns == 1 {
                sheet.transposed = columns > 1;
                return from_sheet(&sheet, 0, kind);
            }
            if let Some(names) = sheet.variable_names()? {
                return Err(format!(
                    "it has {columns} columns of values ({}) where one is expected; keep one, \
                     or for y choose it with Reader::target",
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
        other => row_major(&other.into_matrix(hints.threads, notes)?)?,
    };
    if values.is_empty() {
        return Err("it holds no values".into());
    }
    let is_flattened = shape.iter().filter(|&&side| side > 1).count() > 1;
    if is_flattened {
        let shape = shape.iter().map(usize::to_string).collect::<Vec<_>>().join(" x ");
        if !flatten {
            return Err(format!("it holds a {shape} array where one column is expected"));
        }
        notes.push(format!("the {shape} array {FLATTENED}"));
    }
    let columns = shape.last().copied().filter(|_| shape.len() > 1).unwrap_or(1);
    if let Some(at) = values.iter().position(|value| !value.is_finite()) {
        return Err(not_finite(at / columns, at % columns, values[at]));
    }
    let place = |at| format!("value {} (counting from 1)", at + 1);
    let mut vector = Vector::from_numbers(values, kind, place)?;
    vector.shape = is_flattened.then_some(shape);
    Ok(vector)
}

/// One variable of a table, with the names of its samples.
pub fn from_sheet(sheet: &Sheet, variable: usize, kind: Kind) -> Parsed<Vector> {
    let place = |at| sheet.place(at, variable);
    let mut vector = if kind == Kind::Labels {
        Vector::from_labels(&sheet.texts(variable)?, place)?
    } else if kind == Kind::Positions
        && let texts = sheet.texts(variable)?
        && texts.first().is_some_and(|first| number::is_word(first))
    {
        let days = position::dates(&texts).map_err(|(at, why)| format!("{}: {why}", place(at)))?;
        Vector::from_numbers(days, kind, place)?
    } else {
        let values = sheet.numbers(&[variable])?.into_raw_vec_and_offset().0;
        Vector::from_numbers(values, kind, place)?
    };
    vector.names = sheet.sample_names()?;
    Ok(vector)
}

pub const FLATTENED: &str = "is read as one signal, row after row";

pub const NO_NAMES: &str = "Reader::target names a column, but the file has no header of names; \
    give y in a file of its own";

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
