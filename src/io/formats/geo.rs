//! A series matrix from the Gene Expression Omnibus: lines of metadata that begin with `!`, and between
//! two marks a table with features in rows.

use std::borrow::Cow;

use super::delimited::annotation::Metadata;
use super::delimited::dialect::{Dialect, unmarked};
use super::delimited::sheet::Sheet;
use super::delimited::table::{Expected, Table, Text};
use crate::io::data::names::{made_unique, same};
use crate::io::message::{Parsed, show};

const BEGIN: &str = "!series_matrix_table_begin";
const END: &str = "!series_matrix_table_end";

pub fn recognise(text: &str) -> bool {
    text.trim_start_matches('"').starts_with('!') && text.contains(BEGIN)
}

pub fn sheet<'a>(text: Text<'a>, threads: usize, notes: &mut Vec<String>) -> Parsed<Sheet<'a>> {
    let mut table = Table::split(text.with_tabs(), Expected::Matrix, threads)?;
    let find = |mark: &str| table.rows.iter().position(|row| table.cell(row, 0) == mark);
    let (begin, end) = find(BEGIN).zip(find(END)).filter(|(begin, end)| begin < end).ok_or(format!(
        "the series matrix has no line {END} after its table; it is truncated, so download it again"
    ))?;
    if end - begin < 3 {
        return Err("the series matrix has no values; GEO keeps those of a sequencing study in supplementary files".into());
    }
    table.rows.truncate(end);
    let above = Vec::from_iter(table.rows.drain(..=begin));
    table.width =
        table.cells(table.rows[0]).iter().rposition(|title| !title.is_empty()).unwrap_or(0) + 1;
    let (mut metadata, mut own) = (Vec::new(), Vec::new());
    for row in above.into_iter().filter(|row| table.check_width(row).is_ok()) {
        let cells = table.cells(row);
        match cells[0].strip_prefix("!Sample_") {
            Some(title) if title.starts_with("characteristics") => characteristics(
                row,
                &cells[..table.width],
                text.dialect.map_or(&[], Dialect::words),
                &mut metadata,
            ),
            Some(title) => own.push(Metadata { title: title.into(), row, cells }),
            None => {}
        }
    }
    // The submitter's title wins over GEO's.
    for line in
        own.iter_mut().filter(|line| metadata.iter().any(|other| same(&other.title, &line.title)))
    {
        line.title.insert_str(0, "Sample_");
    }
    let titles = Vec::from_iter(metadata.iter().map(|own| own.title.clone()));
    for (copy, title) in
        metadata.iter_mut().zip(made_unique(&titles)).filter(|own| own.0.title != own.1)
    {
        notes.push(format!(
            "some samples have the characteristic {} again, and that is called {}",
            show(&copy.title),
            show(&title)
        ));
        copy.title = title;
    }
    own.append(&mut metadata);
    Sheet::of_expression(table, 0, own, notes)
}

/// Adds cells such as `age: 61` to the metadata of their own title. One line may mix several titles.
/// A sample that has a title twice fills a second copy of it.
fn characteristics<'a>(
    row: &'a str,
    cells: &[Cow<str>],
    marks: &[String],
    metadata: &mut Vec<Metadata<'a>>,
) {
    /// Each title costs a cell for every sample, and a study has some tens.
    const MAX_TITLES: usize = 1000;
    for (column, cell) in cells.iter().enumerate().skip(1) {
        let Some((title, value)) = cell.split_once(':') else { continue };
        let is_free = |own: &Metadata| own.title == title.trim() && own.cells[column].is_empty();
        let at = metadata.iter().position(is_free).unwrap_or(metadata.len());
        if at == metadata.len() && at < MAX_TITLES {
            metadata.push(Metadata {
                title: title.trim().into(),
                row,
                cells: vec![Cow::default(); cells.len()],
            });
        }
        if let Some(own) = metadata.get_mut(at) {
            // An empty cell would pass for one that is not yet filled.
            own.cells[column] = Some(unmarked(value.trim(), marks))
                .filter(|own| !own.is_empty())
                .unwrap_or("NA")
                .to_owned()
                .into();
        }
    }
}
