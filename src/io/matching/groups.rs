//! Groups of features, from a GMT file or a table of `group,feature` rows.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};
use std::path::Path;

use super::members::{Features, MemberLookup};
use crate::io::data::names;
use crate::io::formats::delimited::table::{Expected, Table, Text};
use crate::io::formats::source::{self, Content};
use crate::io::input::{limits, number};
use crate::io::message::{Parsed, count, show, show_some};

const GROUP_TITLES: [&str; 8] =
    ["group", "set", "pathway", "term", "geneset", "module", "cluster", "gs_name"];
const MEMBER_TITLES: [&str; 8] =
    ["feature", "member", "gene", "variable", "column", "index", "symbol", "gene_symbol"];

/// The groups as the file spells them.
#[derive(Default)]
struct Listing<'a> {
    names: Vec<String>,
    /// The group's position, the member, and the row and column that it is in.
    members: Vec<(usize, Cow<'a, str>, &'a str, usize)>,
}

pub fn is_gmt_file(path: &Path) -> bool {
    source::extension(path) == "gmt"
}

pub fn text_of(content: Content<'_>) -> Parsed<Text<'_>> {
    let Content::Table(text) = content else {
        return Err("groups must be a GMT file or a table of group,feature rows".into());
    };
    Ok(text)
}

fn parse<'a>(
    text: Text<'a>,
    gmt_extension: bool,
    features: &Features,
    notes: &mut Vec<String>,
) -> Parsed<(Table<'a>, Listing<'a>)> {
    let table = Table::split(text, Expected::Pairs, 1)?;
    if is_gmt(&table, gmt_extension) {
        return from_gmt(&table, features, notes).map(|listing| (table, listing));
    }
    let table = table.trimmed(Expected::Pairs, notes);
    from_pairs(&table, features, notes).map(|listing| (table, listing))
}

/// Every group with the names of its members, where there are no features to match them to.
#[cfg(feature = "cli")]
pub fn list(
    text: Text,
    gmt_extension: bool,
    notes: &mut Vec<String>,
) -> Parsed<Vec<(String, Vec<String>)>> {
    let (_, listing) =
        parse(text, gmt_extension, &Features::new(&[], &[], &[], false, None), notes)?;
    let mut groups = Vec::from_iter(
        names::made_unique(&listing.names).into_iter().map(|name| (name, Vec::new())),
    );
    listing.members.into_iter().for_each(|(group, member, ..)| groups[group].1.push(member.into()));
    Ok(groups)
}

/// Reads every group in the file's order. Those with no known member are empty.
pub fn read(
    text: Text,
    gmt_extension: bool,
    features: &Features,
    notes: &mut Vec<String>,
) -> Parsed<Vec<(String, Vec<usize>)>> {
    let (table, listing) = parse(text, gmt_extension, features, notes)?;
    let members = MemberLookup::new(features, listing.members.iter().map(|member| &member.1))?;
    notes.extend(
        features.doubt_of_genes(&Vec::from_iter(listing.members.iter().map(|member| &member.1))),
    );
    let folded: Vec<_> = listing.names.iter().map(|name| name.to_lowercase()).collect();
    if let Some((a, b)) =
        names::first_repeat(&folded).filter(|&(a, b)| listing.names[a] != listing.names[b])
    {
        let (a, b) = (show(&listing.names[a]), show(&listing.names[b]));
        notes.push(format!("{a} and {b} differ only in case, and are read as two groups"));
    }
    let mut groups: Vec<_> = listing.names.into_iter().map(|name| (name, Vec::new())).collect();
    let mut unknown = Vec::new();
    for (group, member, row, column) in &listing.members {
        let found =
            members.find(member).map_err(|why| format!("{}: {why}", table.place(row, *column)))?;
        unknown.extend(found.is_empty().then_some(member.as_ref()));
        groups[*group].1.extend(found);
    }
    let mut last_group = vec![usize::MAX; features.names().len()];
    for (at, (_, members)) in groups.iter_mut().enumerate() {
        members.retain(|&feature| std::mem::replace(&mut last_group[feature], at) != at);
    }
    let mut distinct = HashSet::new();
    unknown.retain(|&member| distinct.insert(member));
    if groups.iter().all(|group| group.1.is_empty()) {
        return Err(match unknown[..] {
            [] => "it lists no members".into(),
            _ => format!(
                "none of its members ({}) is in the data: {}",
                show_some(&unknown),
                members.expected()
            ),
        });
    }
    let empty: Vec<_> = groups.iter().filter(|group| group.1.is_empty()).map(|g| &g.0).collect();
    let losses = [
        (unknown.len(), "member", "that the data lacks", show_some(&unknown)),
        (empty.len(), "group", "with no member in the data", show_some(&empty)),
    ];
    let losses = losses.iter().filter(|loss| loss.0 > 0);
    let losses: Vec<_> = losses
        .map(|(number, noun, why, some)| format!("{} {why} ({some})", count(*number, noun)))
        .collect();
    if !losses.is_empty() {
        notes.push(format!("dropped {}", losses.join(", and ")));
    }
    Ok(groups)
}

fn is_title(titles: &[&str], cell: &str) -> bool {
    let cell = cell.to_lowercase();
    let stem =
        cell.trim_end_matches("name").trim_end_matches("id").trim_end_matches(['s', '_', ' ']);
    titles.contains(&cell.as_str()) || titles.contains(&stem)
}

/// A GMT line has three fields or more, as has a table only with row names or further columns.
fn is_gmt(table: &Table, gmt_extension: bool) -> bool {
    let sample = table.sample();
    let wide = sample.iter().filter(|row| table.fields(row).skip(2).any(|c| !c.is_empty())).count();
    if gmt_extension {
        return wide > 0;
    }
    let has = |titles, row: &str| table.fields(row).take(8).any(|cell| is_title(titles, &cell));
    let header = |row: &&str| has(&GROUP_TITLES, row) && has(&MEMBER_TITLES, row);
    let indexed = table.cell(sample[0], 0).is_empty();
    wide * 2 > sample.len() && !indexed && !sample.iter().take(3).any(header)
}

fn from_gmt<'a>(
    table: &Table<'a>,
    features: &Features,
    notes: &mut Vec<String>,
) -> Parsed<Listing<'a>> {
    let mut listing = Listing::default();
    let mut undescribed = true;
    for (group, &row) in table.rows.iter().enumerate() {
        let (name, description) = (table.cell(row, 0), table.cell(row, 1));
        if name.is_empty() {
            return Err(format!("{}: the group has no name", table.place(row, 0)));
        }
        undescribed &= description != name && features.contains(&description);
        listing.names.push(name.into_owned());
        for (column, member) in table.fields(row).enumerate().skip(2) {
            if !member.is_empty() {
                limits::push(&mut listing.members, (group, member, row, column))?;
            }
        }
    }
    if let Some((earlier, at)) = names::first_repeat(&listing.names) {
        let (here, name, there) =
            (table.line(table.rows[at]), show(&listing.names[at]), table.line(table.rows[earlier]));
        let repeat = format!("{here}: the group {name} is also on {there}");
        if undescribed
            || table
                .rows
                .iter()
                .all(|row| table.fields(row).count() == 3 && number::is_number(&table.cell(row, 1)))
        {
            return Err(repeat
                + "; a GMT file has one line per group, and a table needs the header group,feature if it has further columns");
        }
        notes.push(repeat + "; each line is kept as a group of its own");
    }
    if undescribed {
        notes.push(
            "the second field of every line is a feature, but GMT has a description there; if \
             these are members, insert a description before them"
                .into(),
        );
    }
    Ok(listing)
}

fn from_pairs<'a>(
    table: &Table<'a>,
    features: &Features,
    notes: &mut Vec<String>,
) -> Parsed<Listing<'a>> {
    let top = table.header_cells();
    let first = usize::from(table.width > 2 && top[0].is_empty());
    let titled =
        |titles| top.iter().position(|cell| is_title(titles, cell) && !features.contains(cell));
    let (group, member, header) = match (titled(&GROUP_TITLES), titled(&MEMBER_TITLES)) {
        (Some(group), Some(member)) => (group, member, true),
        _ if table.width != first + 2 => {
            let columns = count(table.width, "column");
            return Err(format!(
                "it has {columns}; groups are rows of group,feature or a GMT file"
            ));
        }
        _ => {
            let known =
                |at| table.sample().iter().any(|row| features.contains(&table.cell(row, at)));
            let numbers = table.sample()[1..]
                .iter()
                .all(|row| number::index(&table.cell(row, first + 1)).is_some());
            let swapped = known(first) && !known(first + 1) && !numbers;
            let (group, member) = if swapped { (first + 1, first) } else { (first, first + 1) };
            let data = features.contains(&top[member]) || number::index(&top[member]).is_some();
            let header = first == 1 || !(data || table.repeats_below(0, group));
            if header && first == 0 {
                notes.push(table.header_guess());
            }
            (group, member, header)
        }
    };
    table.note_unused(&top, &[group, member], notes);
    let mut listing = Listing::default();
    let mut positions = HashMap::new();
    for &row in &table.rows[usize::from(header)..] {
        table.check_width(row)?;
        let (name, feature) = (table.cell(row, group), table.cell(row, member));
        if name.is_empty() || feature.is_empty() {
            let place = table.place(row, if name.is_empty() { group } else { member });
            return Err(format!(
                "{place}: the cell is empty; each row needs a group and a feature"
            ));
        }
        let position = *positions.entry(names::composed(&name).into_owned()).or_insert_with(|| {
            listing.names.push(name.to_string());
            listing.names.len() - 1
        });
        limits::push(&mut listing.members, (position, feature, row, member))?;
    }
    Ok(listing)
}
