//! The table that a paper reports of a fit.

use serde::Serialize;

use super::prepared::Prepared;
use crate::{Effect, Fit};

/// One of its cells.
#[derive(Serialize)]
#[serde(untagged)]
pub(crate) enum Cell {
    Text(String),
    Number(f64),
    Names(Vec<String>),
}

/// The columns that apply, with their titles.
pub(crate) fn columns(input: &Prepared<'_>, fit: &Fit) -> Vec<(String, Vec<Cell>)> {
    let (problem, effects) = (&input.problem, fit.effects(&input.problem));
    let (ratio, has_groups) = (problem.loss.ratio_name(), !problem.groups().is_empty());
    let has_ratios = ratio.is_some() && problem.x.is_some();
    let ratio = ratio.unwrap_or_default();
    let column = |title: &str, applies: bool, of: &dyn Fn(&Effect) -> Option<Cell>| {
        applies.then(|| (title.into(), effects.iter().filter_map(of).collect()))
    };
    let columns = [
        column("feature", true, &|own| Some(Cell::Text(input.data.feature(own.feature)))),
        column("response", input.responses().is_some(), &|own| {
            Some(Cell::Text(input.responses()?[own.response].clone()))
        }),
        column("coefficient", true, &|own| Some(Cell::Number(own.coefficient))),
        column("standardized", problem.x.is_some(), &|own| own.standardized.map(Cell::Number)),
        column(ratio, has_ratios, &|own| Some(Cell::Number(own.ratios?[0]))),
        column(&format!("{ratio}_per_sd"), has_ratios, &|own| Some(Cell::Number(own.ratios?[1]))),
        column("active_groups", has_groups, &|own| Some(Cell::Names(own.active_groups.clone()))),
        column("groups", has_groups, &|own| Some(Cell::Names(own.groups.clone()))),
    ];
    columns.into_iter().flatten().collect()
}
