//! Picks one column of values out of a file in any format.

use super::lookup::Lookup;
use super::survival;
use crate::io::data::matrix::{MatrixView, OwnedMatrix};
use crate::io::data::missing;
use crate::io::data::vector::{Kind, Vector};
use crate::io::formats::delimited::sheet::{Hints, Sheet};
use crate::io::formats::source::{self, Content};
use crate::io::formats::{libsvm, npy};
use crate::io::input::{limits, number, position};
use crate::io::message::{Parsed, not_finite, show, show_some};
use crate::parameter::{ID, TARGET};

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
    let Request { kind, hints, .. } = request;
    let target = hints.variables.first();
    let (shape, values) = match content {
        Content::Table(text) => {
            let mut sheet = source::sheet(text, Hints { one_column: true, ..hints }, notes)?;
            orient(&mut sheet);
            let mut vector = from_table(&sheet, request, notes)?;
            vector.names = sheet.sample_names()?.filter(|_| vector.shape.is_none());
            return Ok(vector);
        }
        _ if target.is_some() => return Err(no_names()),
        Content::Libsvm(text) => return libsvm::read(text, None, notes)?.labels(kind),
        Content::Npy(bytes) => {
            let array = npy::Array::parse(&bytes)?;
            (array.shape.clone(), array.values()?)
        }
        other => row_major(other.into_matrix(hints, notes)?)?,
    };
    from_array(shape, values, request, notes)
}

/// Makes a lone row of values one variable.
pub fn orient(sheet: &mut Sheet) {
    if let (1, 2..) = sheet.shape() {
        sheet.transpose();
    }
}

/// The one variable of a table, or that which the hints name. It has no names.
pub fn from_table(sheet: &Sheet, request: Request, notes: &mut Vec<String>) -> Parsed<Vector> {
    let ((rows, columns), names) = (sheet.shape(), sheet.variable_names()?);
    match (request.hints.variables.first(), columns, names) {
        (Some(target), _, names) => {
            from_sheet(sheet, find_target(names.as_deref(), target)?, request.kind)
        }
        (None, 0, _) => Err("it has names but no column of values; add one".into()),
        (None, 1, _) => from_sheet(sheet, 0, request.kind),
        (None, _, Some(names)) => Err(format!(
            "it has {columns} columns of values ({}) where one is expected; keep one, name a column of ids \
             with {ID}, or for y choose it with {TARGET}{}",
            show_some(&names),
            survival::advice(&names)
        )),
        (None, 2, None) => Err(
            "its two columns have no header, so a line could be a name and a value, or a number \
             with a decimal comma; add a header such as id,value or value"
                .into(),
        ),
        (None, _, None) => {
            let numbers = sheet.numbers(&Vec::from_iter(0..columns))?;
            from_array(vec![rows, columns], numbers.into_raw_vec_and_offset().0, request, notes)
        }
    }
}

fn from_array(
    shape: Vec<usize>,
    values: Vec<f64>,
    request: Request,
    notes: &mut Vec<String>,
) -> Parsed<Vector> {
    let Request { kind, hints, flatten } = request;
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
    let is_refused = |value: &f64| {
        value.is_infinite() || (value.is_nan() && !missing::is_allowed(hints.missing))
    };
    if let Some(at) = values.iter().position(is_refused) {
        let remedy = missing::remedy(values[at].is_nan() && hints.missing.is_some());
        return Err(not_finite(at / columns, at % columns, values[at]) + &remedy);
    }
    let place = |at| format!("value {} (counting from 1)", at + 1);
    let mut vector = Vector::from_numbers(values, kind, place)?;
    vector.shape = is_flattened.then_some(shape);
    Ok(vector)
}

/// One variable of a table.
pub fn from_sheet(sheet: &Sheet, variable: usize, kind: Kind) -> Parsed<Vector> {
    let place = |at| sheet.place(at, variable);
    if matches!(kind, Kind::Numbers | Kind::Weights) && variable < sheet.shape().1 {
        return Vector::from_numbers(
            sheet.numbers(&[variable])?.into_raw_vec_and_offset().0,
            kind,
            place,
        );
    }
    sheet.check_widths(variable)?;
    let mut texts = sheet.texts(&[variable]).remove(0);
    texts.iter_mut().for_each(|cell| sheet.unmark(cell));
    let values = match kind {
        Kind::Labels => return Vector::from_labels(&texts, sheet.missing, place),
        Kind::Positions if texts.first().is_some_and(|first| number::is_word(first)) => {
            position::dates(&texts)
        }
        _ => {
            let each = texts.iter().enumerate();
            each.map(|(at, cell)| {
                sheet.number(cell).ok_or_else(|| (at, sheet.why_not_a_number(cell)))
            })
            .collect()
        }
    };
    Vector::from_numbers(values.map_err(|(at, why)| format!("{}: {why}", place(at)))?, kind, place)
}

pub const FLATTENED: &str = "is read as one signal, row after row";

pub fn no_names() -> String {
    format!(
        "{TARGET} names a column, but the file has no header of names; give y in a file of its own"
    )
}

/// The position of the column that holds y.
pub fn find_target(names: Option<&[String]>, target: &str) -> Parsed<usize> {
    let names = names.ok_or_else(no_names)?;
    find_title(names, target)?.ok_or_else(|| {
        format!("there is no column {}; the columns are {}", show(target), show_some(names))
    })
}

/// The position of the only column with this title, if there is one.
pub fn find_title(titles: &[String], title: &str) -> Parsed<Option<usize>> {
    match Lookup::new(titles).find_copies(title.trim())?[..] {
        [] => Ok(None),
        [only] => Ok(Some(only)),
        _ => Err(format!("several columns are called {}; rename all but one", show(title))),
    }
}

fn row_major(matrix: OwnedMatrix) -> Parsed<(Vec<usize>, Vec<f64>)> {
    let (rows, columns) = matrix.shape();
    if let OwnedMatrix::Dense(dense) = &matrix {
        return Ok((vec![rows, columns], dense.iter().copied().collect()));
    }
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
