//! The people of a `.fam`, and tables that are keyed by them as PLINK keys its own: by family and id, or by id.

use std::collections::{HashMap, HashSet};

use crate::io::formats::delimited::table::{Cells, Expected, Origin, Table, Text};
use crate::io::matching::list::joined;
use crate::io::message::{Parsed, show};

#[derive(Clone, Debug)]
pub(crate) struct Person {
    pub family: String,
    pub id: String,
    pub phenotype: String,
}

pub(in crate::io) struct People<'p> {
    pairs: HashSet<(&'p str, &'p str)>,
    /// How many people have each id.
    ids: HashMap<&'p str, usize>,
}

/// A line of a table with tabs.
fn line(cells: impl IntoIterator<Item = String>) -> String {
    Vec::from_iter(cells.into_iter().map(|cell| joined(&[cell]))).join("\t")
}

impl<'p> People<'p> {
    pub fn new(people: &'p [Person]) -> Self {
        let mut ids = HashMap::new();
        people.iter().for_each(|own| *ids.entry(&*own.id).or_default() += 1);
        Self { pairs: people.iter().map(|own| (&*own.family, &*own.id)).collect(), ids }
    }

    /// The id, after the family if others have it too.
    pub fn name(&self, family: &str, id: &str) -> String {
        if self.ids.get(id) > Some(&1) { format!("{family} {id}") } else { id.into() }
    }

    /// The phenotypes of the `.fam`, as a table whose key has this `title`.
    pub fn phenotypes(&self, people: &[Person], title: &str) -> String {
        let rows =
            people.iter().map(|own| [self.name(&own.family, &own.id), own.phenotype.clone()]);
        [[title.into(), "PHENO1".into()]]
            .into_iter()
            .chain(rows)
            .map(|cells| line(cells) + "\n")
            .collect()
    }

    /// Whether a table has a header, and its columns of families and of ids, if it is one of PLINK's.
    fn layout(&self, table: &Table) -> Option<(bool, Option<usize>, usize)> {
        let (top, rows) = (
            table.cells(table.rows[0]),
            Vec::from_iter(table.sample().iter().map(|row| table.cells(row))),
        );
        let titled = |title: &str| {
            top.iter().position(|own| own.trim_start_matches('#').eq_ignore_ascii_case(title))
        };
        if let Some(id) = titled("IID") {
            return Some((true, titled("FID"), id));
        }
        let is_pair = |row: &Cells| row.len() > 2 && self.pairs.contains(&(&*row[0], &*row[1]));
        let is_id = |row: &Cells| row.len() > 1 && self.ids.contains_key(&*row[0]);
        // A first line without digits is a header under other titles.
        let has_header = !top
            .iter()
            .any(|cell| cell.contains(|c: char| c.is_ascii_digit() && cell.parse::<f64>().is_ok()))
            && !is_id(&top)
            && !is_pair(&top);
        match () {
            () if rows.iter().any(is_pair) => Some((has_header, Some(0), 1)),
            () if is_id(&top) => Some((false, None, 0)),
            () => None,
        }
    }

    /// One of PLINK's tables with a header, and one key that has this `title`. Its rows keep their lines.
    pub fn rewritten(
        &self,
        text: Text<'_>,
        title: &str,
        notes: &mut Vec<String>,
    ) -> Parsed<Option<(String, Origin)>> {
        let table = Table::split(text, Expected::Matrix, 1)?.measured().0;
        let Some((has_header, family, id)) = self.layout(&table) else { return Ok(None) };
        let (rows, is_value) =
            (&table.rows[usize::from(has_header)..], |at: &usize| *at != id && Some(*at) != family);
        let is_known = |row: &&str| {
            family.is_some_and(|at| {
                self.pairs.contains(&(&*table.cell(row, at), &*table.cell(row, id)))
            })
        };
        let has_families = rows.iter().any(is_known);
        notes.extend((family.is_some() && !has_families).then(|| {
            "its families are not those of the genotypes, so people are paired by IID alone".into()
        }));
        let values = |cells: Cells| {
            Vec::from_iter(
                cells
                    .into_iter()
                    .take(table.width)
                    .enumerate()
                    .filter(|own| is_value(&own.0))
                    .map(|own| own.1.into_owned()),
            )
        };
        let titles = match has_header {
            true => values(table.cells(table.rows[0])),
            false => (0..table.width)
                .filter(is_value)
                .zip(1..)
                .map(|own| format!("PHENO{}", own.1))
                .collect(),
        };
        // Where the first line is data, lines are counted from below the header.
        let origin = if has_header { text.origin } else { Origin::Parquet };
        let mut out = line([title.into()].into_iter().chain(titles));
        let mut at = usize::from(origin != Origin::Parquet);
        for (row, number) in rows.iter().zip(text.line_numbers(rows).1) {
            table.check_width(row)?;
            let cells = table.cells(row);
            let key = match family.filter(|_| has_families) {
                Some(at) if is_known(row) => self.name(&cells[at], &cells[id]),
                Some(at) => format!("{} {}", cells[at], cells[id]),
                None if self.ids.get(&*cells[id]) > Some(&1) => {
                    return Err(format!(
                        "{}: several families have the IID {}; add their FID",
                        table.line(row),
                        show(&cells[id])
                    ));
                }
                None => cells[id].to_string(),
            };
            out += &"\n".repeat(number.saturating_sub(std::mem::replace(&mut at, number)).max(1));
            out += &line([key].into_iter().chain(values(cells)));
        }
        Ok(Some((out + "\n", origin)))
    }
}
