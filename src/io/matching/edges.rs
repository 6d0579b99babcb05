//! The edges of a graph, from a list in any format or from an adjacency matrix.

use std::collections::BTreeSet;

use super::adjacency;
use super::links::{Edge, Edges};
use super::members::{Features, MemberLookup};
use crate::io::formats::delimited::sheet::Hints;
use crate::io::formats::delimited::table::{Cells, Expected, Origin, Table, Text};
use crate::io::formats::network::{self, Link};
use crate::io::formats::source::Content;
use crate::io::input::number::{self, DecimalMark, is_word};
use crate::io::message::{Parsed, count, show, show_some};
use crate::parameter::EDGE_WEIGHT;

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
/// The second is STRING's.
const WEIGHTS: [&str; 2] = ["weight", "combined_score"];
/// So many rows, spread over the table, show which of its columns hold nodes.
const SAMPLE: usize = 2000;

/// How to read a file of edges.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub features: &'a Features<'a>,
    /// The title of the weights, if the user gave one.
    pub weight: Option<&'a str>,
    pub sif_extension: bool,
    pub threads: usize,
}

pub fn read(content: Content, request: Request, notes: &mut Vec<String>) -> Parsed<Vec<Edge>> {
    let Request { features, weight, threads, .. } = request;
    let unweighted = || {
        weight.map_or(Ok(()), |title| {
            Err(format!("it has no column {}; leave out {EDGE_WEIGHT}", show(title)))
        })
    };
    let Content::Table(text) = content else {
        unweighted()?;
        return adjacency::by_position(
            &content.into_matrix(Hints { threads, ..Hints::default() }, notes)?,
            features.names().len(),
        );
    };
    if text.origin == Origin::Text && network::is_networkx(text.body) {
        return from_links(text, &network::networkx(text, weight)?, features, notes);
    }
    let mut skipped = Vec::new();
    let table =
        Table::split(text, Expected::Pairs, threads)?.trimmed(Expected::Pairs, &mut skipped);
    if adjacency::is_table(&table, features) {
        unweighted()?;
        return adjacency::from_table(&table, features, threads, notes);
    }
    let has_pairs = || table.sample().iter().all(|row| features.contains(&table.cell(row, 1)));
    if text.origin != Origin::Parquet
        && named_ends(&table.header_cells(), features).is_none()
        && ((request.sif_extension && !has_pairs()) || is_sif(text.body, features))
    {
        unweighted()?;
        return from_links(text, &network::sif(text)?, features, notes);
    }
    notes.append(&mut skipped);
    from_table(&table, request, notes)
}

/// Whether every line has a word that is no node between its nodes.
fn is_sif(text: &str, features: &Features) -> bool {
    let lines =
        Vec::from_iter(network::sif_lines(text).take(SAMPLE).filter(|words| words.len() > 1));
    // Numbers after named nodes are weights.
    let is_link = |words: &Vec<&str>| {
        let are_alike = words.iter().skip(2).all(|word| is_word(word) || !is_word(words[0]));
        words.len() > 2 && are_alike && is_word(words[1]) && !features.contains(words[1])
    };
    let has_partner = |words: &Vec<&str>| {
        features.contains(words[0]) && words[2..].iter().any(|word| features.contains(word))
    };
    // A table's second column may be nodes that the data lacks, but those hardly repeat.
    let kinds = BTreeSet::from_iter(lines.iter().map(|words| words[1])).len();
    lines.iter().all(is_link) && lines.iter().any(has_partner) && kinds <= 3.max(lines.len() / 2)
}

fn from_links(
    text: Text,
    links: &[Link],
    features: &Features,
    notes: &mut Vec<String>,
) -> Parsed<Vec<Edge>> {
    let mut edges =
        Edges::new(MemberLookup::new(features, links.iter().flat_map(|link| link.ends))?);
    links
        .iter()
        .try_for_each(|link| edges.add(link.ends, link.weight, |end| text.line(link.ends[end])))?;
    notes.extend(links.is_empty().then(|| "it has nodes but no edges".into()));
    edges.finish(notes)
}

/// Which columns of a table hold what.
struct Columns {
    ends: [usize; 2],
    weight: Option<usize>,
    header: bool,
}

fn from_table(table: &Table, request: Request, notes: &mut Vec<String>) -> Parsed<Vec<Edge>> {
    let Columns { ends, weight, header } = columns(table, request, notes)?;
    let (rows, features) = (&table.rows[usize::from(header)..], request.features);
    // The first row decides whether nodes are numbers, so that the error for a stray name among
    // numbers points at that name.
    let is_index = |cell: &str| number::index(cell).is_some();
    let numbered =
        rows.first().is_some_and(|row| ends.iter().all(|&at| is_index(&table.cell(row, at))));
    let nodes = rows.iter().flat_map(|row| ends.map(|at| table.cell(row, at)));
    let nodes = nodes.filter(|node| !numbered || is_index(node) || features.contains(node));
    let mut edges = Edges::new(MemberLookup::new(features, nodes)?);
    let mark = match weight {
        Some(weight) => table.decimal_mark(|column| column == weight, notes)?,
        None => DecimalMark::Point,
    };
    if rows.is_empty() {
        notes.push("it has a header but no edges".into());
    }
    let mut cells = Vec::new();
    for row in rows {
        let mut fields = table.fields(row);
        cells.clear();
        cells.extend(fields.by_ref().take(table.width));
        if cells.len() < table.width {
            table.check_width(row)
        } else {
            table.check_margins(row, fields)
        }?;
        if let Some(&end) = ends.iter().find(|&&end| cells[end].is_empty()) {
            return Err(format!(
                "{}: the cell is empty; each edge needs two nodes",
                table.place(row, end)
            ));
        }
        let parse = |at: usize| {
            let why =
                || format!("{}: {}", table.place(row, at), number::why_not_a_number(&cells[at]));
            number::parse(&cells[at], mark).ok_or_else(why)
        };
        edges.add(ends.map(|end| &*cells[end]), weight.map_or(Ok(1.0), parse)?, |end| {
            table.place(row, ends[end])
        })?;
    }
    edges.finish(notes)
}

fn named_ends(top: &Cells, features: &Features) -> Option<[usize; 2]> {
    let titled = |title: &str| {
        top.iter().position(|cell| cell.trim_start_matches('#').eq_ignore_ascii_case(title))
    };
    // Features may be called "u" and "v".
    let ends = ENDS.iter().find_map(|[from, to]| Some([titled(from)?, titled(to)?]));
    ends.filter(|ends| !ends.iter().all(|&at| features.contains(&top[at])))
}

/// For each column, how many of some rows have a feature's name in it.
fn known_nodes(table: &Table, features: &Features) -> Vec<usize> {
    let mut known = vec![0; table.width];
    for row in table.rows.iter().skip(1).step_by(table.rows.len().div_ceil(SAMPLE)) {
        known
            .iter_mut()
            .zip(table.fields(row))
            .for_each(|(known, cell)| *known += usize::from(features.contains(&cell)));
    }
    known
}

fn columns(table: &Table, request: Request, notes: &mut Vec<String>) -> Parsed<Columns> {
    let (top, features) = (table.header_cells(), request.features);
    let titled = |title: &str| top.iter().position(|cell| cell.eq_ignore_ascii_case(title));
    let absent = |title| {
        format!(
            "{EDGE_WEIGHT} names no column of it: the first row is {}",
            show_some(&top) + ", without " + &show(title)
        )
    };
    let chosen =
        request.weight.map(|title| titled(title).ok_or_else(|| absent(title))).transpose()?;
    let first = usize::from(table.width > 2 && top[0].is_empty());
    let is_numeric =
        |&at: &usize| table.rows.get(1).is_none_or(|row| !is_word(&table.cell(row, at)));
    let is_plain =
        table.width == first + 2 || (table.width == first + 3 && is_numeric(&(first + 2)));

    // Under any titles, the ends are the first two columns that hold features.
    let has_titles = top[first..].iter().all(|cell| is_word(cell) && !features.contains(cell));
    let known = known_nodes(table, features);
    let most = known.iter().copied().max().unwrap_or(0);
    let mut holding = (first..table.width).filter(|&at| 4 * known[at] > most && Some(at) != chosen);
    let found = holding
        .next()
        .zip(holding.next())
        .map(<[usize; 2]>::from)
        .filter(|_| has_titles && !is_plain);
    let named = named_ends(&top, features)
        .filter(|ends| found.is_none() || ends.iter().any(|at| known[*at] > 0 || is_numeric(at)));
    let leading = (has_titles && table.width > first + 3)
        .then_some([first, first + 1])
        .filter(|ends| !ends.iter().any(is_numeric));
    if let Some(ends) = named.or(found).or(leading) {
        let others = Vec::from_iter((first..table.width).filter(|at| !ends.contains(at)));
        let third = Some(first + 2).filter(|at| others == [*at] && is_numeric(at));
        let weight = chosen.or(WEIGHTS.into_iter().find_map(titled)).or(third);
        table.note_unused(&top, &Vec::from_iter(ends.into_iter().chain(weight)), notes);
        if let Some(note) = notes.last_mut().filter(|_| {
            weight.is_none() && others.iter().any(|at| !top[*at].is_empty() && is_numeric(at))
        }) {
            *note += &format!("; each edge has weight 1, unless {EDGE_WEIGHT} names one of them");
        }
        return Ok(Columns { ends, weight, header: true });
    }
    if !(first + 2..=first + 3).contains(&table.width) {
        return Err(format!(
            "it has {}; give it a header with from and to, or write rows of from,to or from,to,weight",
            count(table.width, "column")
        ));
    }
    let mut others = (first..table.width).filter(|&at| Some(at) != chosen);
    let ends = [(); 2].map(|()| others.next().unwrap_or(first));
    let weight = chosen.or(others.next());
    let header = first == 1
        || chosen.is_some()
        || table.text.origin == Origin::Parquet
        || names_no_node(table, &top, features);
    if header && first == 0 && !weight.is_some_and(|at| is_word(&top[at])) {
        notes.push(table.header_guess());
    }
    Ok(Columns { ends, weight, header })
}

/// Whether the first row of a table without row names has nothing that could be a node.
fn names_no_node(table: &Table, top: &Cells, features: &Features) -> bool {
    let Some(second) = table.rows.get(1) else { return false };
    let numbered = number::index(&table.cell(second, 0)).is_some();
    let node = |cell: &str| features.contains(cell) || (numbered && !is_word(cell));
    !top[..2].iter().any(|cell| node(cell))
}
