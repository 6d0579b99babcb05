//! Makes the data complete: drops the rows that have missing values, or fills those in.

use super::data::matrix::OwnedMatrix;
use super::data::missing::{Missing, mean};
use super::data::vector::{Kind, Vector};
use super::design::Variables;
use super::files::{ByRole, Y};
use super::matching::target::Response;
use super::message::{Parsed, count, show, show_some};
use super::reader::Reader;
use crate::parameter::{DROP, Y_FILE};

/// The rows that remain, unless all do. With `Mean`, X's own missing values stay, as do those of separate targets.
pub(super) fn drop_rows(
    (blocks, rows): (&mut [Variables], usize),
    columns: &mut ByRole<Response>,
    names: Option<&[String]>,
    reader: &Reader,
    notes: &mut Vec<String>,
) -> Parsed<Option<Vec<usize>>> {
    let (choice, roles) = (reader.missing, usize::from(reader.each_target)..);
    let in_x = Vec::from_iter(
        blocks
            .iter()
            .filter(|_| choice == Missing::Drop)
            .map(|x| (x.numbers.incomplete_rows(), &x.factors)),
    );
    let is_incomplete = |&i: &usize| {
        in_x.iter().any(|(numbers, factors)| {
            numbers[i] || factors.iter().any(|(_, factor)| factor.values[i].is_nan())
        }) || columns[roles.clone()].iter().flatten().any(|column| column.is_missing(i))
    };
    let (dropped, kept): (Vec<_>, Vec<_>) = (0..rows).partition(is_incomplete);
    if dropped.is_empty() {
        return Ok(None);
    }
    if kept.is_empty() && !reader.genotypes.is_empty() {
        return Err(format!(
            "no one has a phenotype and every other value; if the .fam has no phenotypes, give them with {Y_FILE}"
        ));
    }
    if kept.is_empty() {
        return Err(format!(
            "every row has a missing value; leave out the emptiest columns with {DROP}"
        ));
    }
    let some = Vec::from_iter(
        dropped.iter().map(|&i| names.map_or((i + 1).to_string(), |names| names[i].clone())),
    );
    let place = if choice == Missing::Mean { " outside X" } else { "" };
    // People without a phenotype have been counted.
    let is_told = |&i: &usize| {
        !reader.genotypes.is_empty() && columns[Y].as_ref().is_some_and(|y| y.is_missing(i))
    };
    notes.extend((!dropped.iter().all(is_told)).then(|| {
        format!(
            "dropped {} of {rows} for a missing value{place}: {}",
            count(dropped.len(), "row"),
            show_some(&some)
        )
    }));
    let places = || kept.iter().copied().map(Some);
    blocks.iter_mut().try_for_each(|x| x.select(Some(&kept)))?;
    columns.iter_mut().flatten().for_each(|column| column.pick(places()));
    Ok(Some(kept))
}

/// Fills each NaN with its column's value among the `known`, or else with the mean of the others. Gives those values.
pub(super) fn fill(
    x: &mut OwnedMatrix,
    known: Option<Vec<f64>>,
    names: Option<&[String]>,
    notes: &mut Vec<String>,
) -> Parsed<Vec<f64>> {
    let (rows, width) = x.shape();
    let origin = if known.is_some() { "the model's" } else { "their columns'" };
    if matches!(x, OwnedMatrix::Mapped(_)) && x.incomplete_rows().contains(&true) {
        *x = x.select(&Vec::from_iter(0..rows))?;
    }
    let means = known.unwrap_or_else(|| x.means());
    if let Some(empty) = (0..width).find(|&j| means[j].is_nan()) {
        let name = names.map_or(format!("column {}", empty + 1), |names| show(&names[empty]));
        return Err(format!("{name} has no values to take a mean of; leave it out with {DROP}"));
    }
    if let OwnedMatrix::Dense(dense) = x {
        let gaps = dense.indexed_iter_mut().filter(|(_, value)| value.is_nan());
        let filled = gaps.map(|((_, j), value)| *value = means[j]).count();
        notes.extend(
            (filled > 0).then(|| {
                format!("filled in {} with {origin} means", count(filled, "missing value"))
            }),
        );
    }
    Ok(means)
}

/// A node stays in the penalty, so one that is dropped gets weight 0, and values that do no harm.
pub(super) fn fill_signal(
    columns: &mut ByRole<Response>,
    kind: Kind,
    choice: Missing,
    notes: &mut Vec<String>,
) -> Parsed<()> {
    let nodes = columns[Y].as_ref().map_or(0, Response::rows);
    let takes_mean = choice == Missing::Mean && kind == Kind::Numbers;
    let lacks =
        |role: usize, i: usize| columns[role].as_ref().is_some_and(|column| column.is_missing(i));
    let dropped = Vec::from_iter(
        (0..nodes).filter(|&i| (usize::from(takes_mean)..columns.len()).any(|role| lacks(role, i))),
    );
    let filled = (0..nodes).filter(|&i| takes_mean && lacks(Y, i)).count();
    for (role, column) in columns.iter_mut().enumerate() {
        for (_, Vector { values, .. }) in column.iter_mut().flat_map(|column| &mut column.0) {
            let first = values
                .iter()
                .copied()
                .find(|value| !value.is_nan())
                .ok_or("every value is missing; fill them in")?;
            let usual = if role == Y && kind == Kind::Numbers {
                mean(values.iter().copied())
            } else {
                first
            };
            values.iter_mut().filter(|value| value.is_nan()).for_each(|value| *value = usual);
        }
    }
    notes.extend((filled > 0).then(|| {
        format!("filled in the mean at {} whose value is missing", count(filled, "node"))
    }));
    if !dropped.is_empty() {
        let ones = Response::single(Vector::from_numbers(vec![1.0; nodes], Kind::Weights, |_| {
            String::new()
        })?);
        let [_, weights, ..] = columns;
        let weights = &mut weights.get_or_insert(ones).0[0].1.values;
        dropped.iter().for_each(|&i| weights[i] = 0.0);
        notes.push(format!(
            "gave weight 0 to {} with a missing value",
            count(dropped.len(), "node")
        ));
    }
    Ok(())
}
