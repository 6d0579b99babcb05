//! Genes as sets of variants, from their positions as PLINK or MAGMA lists them.

use std::collections::{HashMap, HashSet};

use super::variants::{Variant, chromosome};
use crate::io::formats::delimited::table::{Cells, Expected, Table, Text};
use crate::io::input::number;
use crate::io::message::{Parsed, count, show, show_some};
use crate::parameter::WINDOW;

/// On the right build, even a sparse array reaches more than one gene in this many.
const FEW_ONE_IN: usize = 10;

#[derive(Debug, Default)]
pub(in crate::io) struct Genes {
    /// Each name and any symbol, with the places of its variants among those given. Some have none.
    pub names: Vec<String>,
    pub variants: Vec<Vec<usize>>,
    /// The places among those of each gene's last name.
    pub genes: Vec<usize>,
}

/// The chromosome and the two ends of a gene, if they begin at this column.
fn locus<'c>(cells: &'c Cells, at: usize) -> Option<(&'c str, i64, i64)> {
    let [start, end] = [1, 2].map(|step| {
        cells.get(at + step).and_then(|cell| number::index(cell)).map(|own| own as i64)
    });
    Some((chromosome(cells.get(at)?), start?, end?)).filter(|own| own.1 <= own.2 && cells.len() > 3)
}

/// A variant belongs to every gene within `window` bases.
pub(in crate::io) fn read(
    text: Text<'_>,
    variants: &[Variant<'_>],
    window: i64,
    notes: &mut Vec<String>,
) -> Parsed<Genes> {
    let table = Table::split(text, Expected::Matrix, 1)?;
    let mut rows = Vec::from_iter(table.rows.iter().map(|row| (row, table.cells(row))));
    if rows.len() > 1 && [0, 1].iter().all(|&at| locus(&rows[0].1, at).is_none()) {
        rows.remove(0);
    }
    // PLINK begins with the chromosome, and MAGMA with the gene, of which there are more.
    let distinct = |at: usize| {
        HashSet::<&str>::from_iter(rows.iter().filter_map(|row| Some(&**row.1.get(at)?))).len()
    };
    let fitting = |at: usize| rows.iter().filter(|row| locus(&row.1, at).is_some()).count();
    let first = usize::from((fitting(1), distinct(0)) > (fitting(0), distinct(1)));

    let mut sorted = Vec::from_iter(
        variants.iter().zip(0..).map(|(own, at): (_, usize)| (own.chromosome, own.position, at)),
    );
    sorted.sort_unstable();
    let (present, mut genes) =
        (HashSet::<&str>::from_iter(sorted.iter().map(|own| own.0)), Genes::default());
    let (mut places, mut nearby) = (HashMap::new(), HashSet::new());
    for (row, cells) in &rows {
        let (chromosome, start, end) = locus(cells, first).ok_or_else(|| {
            format!("{}: {} is no gene; write its chromosome, start, end and name, or MAGMA's name, chromosome, start and end", table.line(row), show(row))
        })?;
        let [from, to] =
            [start.saturating_sub(window), end.saturating_add(window).saturating_add(1)]
                .map(|at| sorted.partition_point(|own| (own.0, own.1) < (chromosome, at)));
        let names = if first == 0 {
            [None, cells.get(3)]
        } else {
            [cells.get(5).map(|_| &cells[0]), cells.get(5).or(cells.first())]
        };
        for (name, is_last) in names
            .into_iter()
            .zip([false, true])
            .filter_map(|(name, is_last)| Some((name?, is_last)))
        {
            let at = *places.entry(name).or_insert_with(|| {
                genes.names.push(name.to_string());
                genes.variants.push(Vec::new());
                genes.names.len() - 1
            });
            genes.variants[at].extend(sorted[from..to].iter().map(|own| own.2));
            genes.genes.extend(is_last.then_some(at));
            nearby.extend((is_last && present.contains(chromosome)).then_some(at));
        }
    }
    for own in genes.variants.iter_mut().chain([&mut genes.genes]) {
        own.sort_unstable();
        own.dedup();
    }
    let reached = nearby.iter().filter(|&&at| !genes.variants[at].is_empty()).count();
    let advice =
        format!("check that its positions are of the build of the genotypes, or widen {WINDOW}");
    match reached {
        _ if nearby.is_empty() => Err(format!(
            "none of its genes is on the chromosomes of the genotypes, {}",
            show_some(&Vec::from_iter(std::collections::BTreeSet::from_iter(present)))
        )),
        0 => Err(format!("none of its genes has a variant; {advice}")),
        _ => {
            notes.extend((FEW_ONE_IN * reached < nearby.len()).then(|| {
                format!(
                    "only {reached} of its {} on these chromosomes have a variant; {advice}",
                    count(nearby.len(), "gene")
                )
            }));
            Ok(genes)
        }
    }
}
