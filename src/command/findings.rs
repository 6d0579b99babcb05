//! The summary and the table of `stability` and `significance`.

use super::summary::{ending, list};
use super::tables;
use crate::Unit;
use crate::io::message::count;
use crate::io::quote::csv_text;
use crate::job::{Findings, Found};

const LEVEL: f64 = 0.05;

/// A name with its frequency or p-value.
type Row = (String, f64);

/// The rows of each kind that it has, the strongest first. The kind that it counts leads.
fn ranked(findings: &Findings<'_>) -> Vec<(Unit, Vec<Row>)> {
    let features = findings.input.data.features();
    let named = |values: &[f64]| features.iter().cloned().zip(values.iter().copied()).collect();
    let (mut kinds, sign): (Vec<(_, Vec<Row>)>, f64) = match &findings.found {
        Found::Stability(own) => {
            let edges = own
                .edges
                .iter()
                .map(|&((i, j), share)| (format!("{} – {}", features[i], features[j]), share));
            let features =
                if own.unit == Unit::Edge { Vec::new() } else { named(&own.frequencies) };
            (
                vec![
                    (Unit::Group, own.groups.clone()),
                    (Unit::Feature, features),
                    (Unit::Edge, edges.collect()),
                ],
                -1.0,
            )
        }
        Found::Significance(own) => {
            (vec![(Unit::Group, own.groups.clone()), (Unit::Feature, named(&own.p_values))], 1.0)
        }
    };
    kinds.retain(|kind| !kind.1.is_empty());
    kinds.iter_mut().for_each(|kind| kind.1.sort_by(|a, b| (sign * a.1).total_cmp(&(sign * b.1))));
    kinds
}

/// A row for each group, feature and edge.
pub fn csv(findings: &Findings<'_>) -> String {
    let (title, selected) = match &findings.found {
        Found::Stability(own) => {
            let names = own.names(findings.input.data.features());
            (
                "frequency,selected",
                Some((
                    own.unit,
                    std::collections::HashSet::<_>::from_iter(
                        own.selected.iter().map(|&at| names[at].clone()),
                    ),
                )),
            )
        }
        Found::Significance(_) => ("p_value", None),
    };
    let mut text = format!("kind,name,{title}\n");
    for (unit, rows) in ranked(findings) {
        for (name, value) in rows {
            let verdict = selected.as_ref().map(|(counted, names)| {
                if *counted == unit { names.contains(&name).to_string() } else { String::new() }
            });
            text += &tables::line(
                [unit.to_string(), csv_text(&name).into(), tables::number(value)]
                    .into_iter()
                    .chain(verdict),
            );
        }
    }
    text
}

pub fn summary(findings: &Findings<'_>) -> String {
    let mut text = format!("{}. It took {:.3} s.\n", ending(findings.status()), findings.seconds);
    let (title, nothing, cell): (_, _, fn(f64) -> String) = match &findings.found {
        Found::Stability(own) => {
            let unit = &own.unit.to_string();
            text += &format!(
                "Each of {} halves of the rows selected up to {}, and {:.1} on average.\n\
                 {} selected on at least {}% of them. At most {:.2} of those are expected to be false.\n",
                own.subsamples,
                count(own.max_selected, unit),
                own.mean_selected,
                count(own.selected.len(), unit)
                    + if own.selected.len() == 1 { " was" } else { " were" },
                (1e4 * own.cutoff).round() / 100.0,
                own.expected_false
            );
            ("frequency", 0.0, |share| format!("{share:.2}"))
        }
        Found::Significance(own) => {
            let passed = ranked(findings).into_iter().map(|(unit, rows)| {
                count(rows.iter().filter(|row| row.1 <= LEVEL).count(), &unit.to_string())
            });
            text += &format!(
                "Over {}, at a family-wise error of {LEVEL}, these are significant: {}.\n\
                 That assumes independent rows, a right model, and selections that include the true features.\n",
                count(own.splits, "split"),
                Vec::from_iter(passed).join(" and ")
            );
            (
                "adjusted p-value",
                1.0,
                |p| if p < 1e-3 { format!("{p:.1e}") } else { format!("{p:.4}") },
            )
        }
    };
    for (unit, mut rows) in ranked(findings) {
        rows.retain(|row| row.1 != nothing);
        text += &list(
            &format!("The {unit}s, by {title}"),
            rows.into_iter().map(|(name, value)| vec![name, cell(value)]),
        );
    }
    text
}
