//! The edges of a graph, from a table or an adjacency matrix.

use super::lookup::Lookup;
use super::members::MemberLookup;
use crate::io::data::matrix::Matrix;
use crate::io::formats::delimited::table::{Cells, Layout, Table};
use crate::io::input::number::{self, DecimalMark, is_word};
use crate::io::message::{Parsed, count, show};

type Edge = (usize, usize, f64);

const ENDS: [[&str; 2]; 8] = [
    ["from", "to"],
    ["source", "target"],
    ["src", "dst"],
    ["node1", "node2"],
    ["gene1", "gene2"],
    ["feature1", "feature2"],
    ["i", "j"],
    ["u", "v"],
];

/// Which columns of the table hold what.
struct Columns {
    ends: [usize; 2],
    weight: Option<usize>,
    header: bool,
}

pub fn from_table(
    text: &str,
    features: &[String],
    index_base: Option<u8>,
    threads: usize,
    notes: &mut Vec<String>,
) -> Parsed<Vec<Edge>> {
    let table = Table::split(text, Layout::Pairs, threads)?.trimmed(Layout::Pairs, notes);
    let lookup = Lookup::new(features);
    let Columns { ends, weight, header } = columns(&table, &lookup, notes)?;
    let rows = &table.rows[usize::from(header)..];
    // The first row decides whether nodes are numbers, so that the error for a stray name among
    // numbers points at that name.
    let is_index = |cell: &str| number::index(cell).is_some();
    let numbered =
        rows.first().is_some_and(|row| ends.iter().all(|&at| is_index(&table.cell(row, at))));
    let nodes = rows.iter().flat_map(|row| ends.map(|at| table.cell(row, at)));
    let nodes = nodes.filter(|node| !numbered || is_index(node) || lookup.contains(node));
    let members = MemberLookup::new(&lookup, nodes, index_base)?;
    let mark = match weight {
        Some(weight) => table.decimal_mark(|column| column == weight, notes)?,
        None => DecimalMark::Point,
    };
    if rows.is_empty() {
        notes.push("it has a header but no edges".into());
    }

    table.parse_rows(rows, 1, |row, out: &mut [Edge]| {
        let (mut nodes, mut value) = ([0; 2], 1.0);
        let mut fields = table.fields(row);
        for column in 0..table.width {
            let Some(cell) = fields.next() else { return table.check_width(row) };
            let here = |why| format!("{}: {why}", table.place(row, column));
            if cell.is_empty() && ends.contains(&column) {
                return Err(here("the cell is empty; each edge needs two nodes".into()));
            }
            if let Some(end) = ends.iter().position(|&at| at == column) {
                let unknown = || {
                    format!("the node {} is not in the data: {}", show(&cell), members.expected())
                };
                nodes[end] =
                    members.find(&cell).and_then(|node| node.ok_or_else(unknown)).map_err(here)?;
            } else if weight == Some(column) {
                value = number::parse(&cell, mark)
                    .ok_or_else(|| here(number::why_not_a_number(&cell)))?;
            }
        }
        out[0] = (nodes[0], nodes[1], value);
        table.check_margins(row, fields)
    })
}

fn columns(table: &Table, lookup: &Lookup, notes: &mut Vec<String>) -> Parsed<Columns> {
    let top = table.header_cells();
    let titled = |title: &str| top.iter().position(|cell| cell.eq_ignore_ascii_case(title));
    let first = usize::from(table.width > 2 && top[0].is_empty());
    let named_ends = ENDS.iter().find_map(|[from, to]| Some([titled(from)?, titled(to)?]));
    // Features may be called "u" and "v".
    let named_ends = named_ends.filter(|ends| !ends.iter().all(|&at| lookup.contains(&top[at])));
    if let Some(ends) = named_ends {
        let other_columns: Vec<_> = (first..table.width).filter(|at| !ends.contains(at)).collect();
        let numeric =
            |&at: &usize| table.rows.get(1).is_none_or(|row| !is_word(&table.cell(row, at)));
        let third = Some(first + 2).filter(|at| other_columns == [*at] && numeric(at));
        let weight = titled("weight").or(third);
        table.note_unused(&top, &Vec::from_iter(ends.into_iter().chain(weight)), notes);
        return Ok(Columns { ends, weight, header: true });
    }
    if !(first + 2..=first + 3).contains(&table.width) {
        return Err(format!(
            "it has {}; edges are rows of from,to or from,to,weight, or an adjacency matrix in \
             Matrix Market format",
            count(table.width, "column")
        ));
    }
    let (ends, weight) = ([first, first + 1], Some(first + 2).filter(|&at| at < table.width));
    let header = first == 1 || names_no_node(table, &top, lookup);
    if header && first == 0 && !weight.is_some_and(|at| is_word(&top[at])) {
        notes.push(table.header_guess());
    }
    Ok(Columns { ends, weight, header })
}

/// Whether the first row of a table without row names has nothing that could be a node.
fn names_no_node(table: &Table, top: &Cells, lookup: &Lookup) -> bool {
    let Some(second) = table.rows.get(1) else { return false };
    let numbered = number::index(&table.cell(second, 0)).is_some();
    let node = |cell: &str| lookup.contains(cell) || (numbered && !is_word(cell));
    !top[..2].iter().any(|cell| node(cell))
}

/// The non-zero entries, leaving out those that mirror an equal one above the diagonal.
pub fn from_adjacency(matrix: &Matrix, features: usize) -> Parsed<Vec<Edge>> {
    let (rows, columns) = matrix.shape();
    if (rows, columns) != (features, features) {
        return Err(format!(
            "it is {rows} x {columns}, but the adjacency matrix of these features is {features} x \
             {features}; a list of edges must be a text table"
        ));
    }
    let adjacency = matrix.entries()?.into_csr(rows, columns)?;
    let edges = adjacency.iter().map(|(&weight, (from, to))| (from, to, weight));
    Ok(edges
        .filter(|&(from, to, weight)| from <= to || adjacency.get(to, from) != Some(&weight))
        .collect())
}
