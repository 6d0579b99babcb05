//! From the user's X to the operators of its problems: moments, scaling, and the copies they share.

use std::sync::Arc;

use super::Operator;
use crate::error::{Error, Result};
use crate::parameter::MEMORY;
use crate::problem::Problem;
use crate::problem::form::Form;
use crate::problem::linear::Linear;
use crate::problem::lower::Style;
use crate::problem::scaling::Scaling;
use crate::problem::standardized_groups::factors;
use crate::progress::Interrupt;
use crate::rendezvous::{Seat, together};
use crate::shard::placement::Placement;
use crate::shard::ranks::Ranks;
use crate::shard::resident::Resident;
use crate::storage::{Matrix, Moments, Picker, Reads};
use crate::threads::for_each;
use crate::vector::{add, gather, scatter, which};

/// A product takes the centres off afterwards, which costs a column as many digits as its mean is
/// above its spread. Past this ratio the proof would need them, so X is centred in a copy.
const MAX_MEAN_OVER_SPREAD: f64 = 1e5;

impl<'a> Operator<'a> {
    /// Each problem's moments of all X's columns, in one process.
    pub fn moments(
        problems: &[&Problem<'a>],
        resident: &Resident,
        seat: Option<&Seat>,
    ) -> Result<Vec<Moments>> {
        let (x, weights) =
            (problems[0].design(), Vec::from_iter(problems.iter().map(|own| &own.weights[..])));
        let pass = |weights: &[&[f64]]| {
            Vec::from_iter(
                x.moments(weights, &resident.reads)
                    .into_iter()
                    .flatten()
                    .map(|own| [own.mean, own.variance].concat()),
            )
        };
        let split = |mut mean: Vec<f64>| Moments { variance: mean.split_off(x.columns), mean };
        let all = Vec::from_iter(
            together(seat, ("moments", x.address()[0]), &weights, &pass).into_iter().map(split),
        );
        // A shared pass cannot say why it has failed.
        if all.is_empty() { x.moments(&weights, &resident.reads) } else { Ok(all) }
    }

    /// Lets the CPU take its passes over all of X together with other fits.
    pub fn share_reads(&mut self, seat: Option<Seat>) {
        if seat.is_some() {
            Arc::make_mut(&mut self.whole).seat = seat;
        }
    }

    /// One for each of several problems that differ only in their weights. It takes the moments of
    /// X's columns unless it is given them, and scales them and each freshly lowered form to suit `style`. From here on, a
    /// rank touches only its own columns, unless groups are standardised.
    pub fn for_each(
        problems: &[&Problem<'a>],
        (forms, moments): (&mut [Form], Option<Vec<Moments>>),
        style: Style,
        (placement, room): (Placement, f64),
        resident: &Resident,
        interrupt: &Interrupt,
    ) -> Result<Vec<(Self, Scaling)>> {
        let (first, total, reads) = (problems[0], forms[0].columns(), &resident.reads);
        let (ranks, features) = match forms[0].signal {
            true => (Ranks::default(), which(total, |_| true)),
            false => (placement.ranks.clone(), placement.own_columns(total)),
        };
        let all = Linear { reads: reads.clone(), ..Linear::plain(first.design()) };
        let columns = all.x.columns_among(&features);
        let is_rounded = !placement.gpus().is_empty() && !forms[0].signal;
        let reordered = || Arc::new(all.x.for_picking(columns, reads).map(Arc::new));
        let reordered =
            is_rounded.then(|| Option::clone(&resident.for_picking.get(columns, reordered)));
        let x = reordered.flatten().unwrap_or_else(|| all.select(columns).x);
        let moments =
            moments.map_or_else(|| shared_moments(&x, columns, problems, &ranks, reads), Ok)?;
        let means = huge_means(&x, columns, &moments[0]);
        if ranks.any(means.is_some() && x.copied_bytes() as f64 > room)? {
            return Err(Error::input(format!(
                "a column's mean dwarfs its spread, so X must be centred in a copy, for which {MEMORY} has no room; centre it in its file"
            )));
        }
        let copy = resident.centred.get(columns, || {
            Arc::new(means.and_then(|means| Some((Arc::new(x.shifted(&means)?), means))))
        });
        let (x, taken) = Option::clone(&copy).unwrap_or((x, Vec::new()));
        let picker =
            is_rounded.then(|| resident.picker.get(columns, || Arc::new(Picker::new(room))));
        // Ranks must make their collective calls in one order, and a limit on memory allows one fit's copies at a time.
        let is_concurrent =
            is_rounded && problems.len() > 1 && placement.ranks.count() == 1 && room.is_infinite();
        for_each(
            is_concurrent,
            problems.iter().zip(forms).zip(moments),
            |((problem, form), moments)| {
                let factors = shared_factors(form, problem, &moments, &ranks, reads)?;
                let mut scaling = Scaling::apply(form, problem, &moments, &factors, style);
                let (mut centre, gain) =
                    (gather(&scaling.centre, columns), gather(&scaling.gain, &features));
                add(&mut centre, -1.0, &taken);
                let root = form.samples.root.iter().copied().step_by(form.responses).collect();
                let operator = Self {
                    features: features.clone(),
                    total,
                    ranks: ranks.clone(),
                    entries: first.entries() as f64,
                    lengths: std::mem::take(&mut scaling.lengths),
                    noise: std::mem::take(&mut scaling.noise),
                    placement: placement.clone(),
                    room,
                    is_concurrent,
                    on_gpus: resident.on_gpus.clone(),
                    interrupt: interrupt.clone(),
                    picker: picker.clone(),
                    ..Self::on_host(
                        Linear {
                            x: x.clone(),
                            centre,
                            gain,
                            root,
                            reads: reads.clone(),
                            seat: None,
                        },
                        form.responses,
                    )
                };
                Ok((operator, scaling))
            },
        )
    }
}

/// The means that dwarf their columns' spread, and 0 for the others. `None` if no mean does. `moments` are those
/// of all columns, of which x has these.
fn huge_means(x: &Matrix<'_>, columns: &[u32], moments: &Moments) -> Option<Vec<f64>> {
    let huge = |&j: &u32| {
        let (mean, spread) = (moments.mean[j as usize], moments.variance[j as usize].sqrt());
        if spread > 0.0 && mean.abs() > MAX_MEAN_OVER_SPREAD * spread { mean } else { 0.0 }
    };
    let mut means: Vec<f64> = columns.iter().map(huge).collect();
    // Only a full column of a sparse matrix can be shifted.
    let counts = means.iter().any(|&mean| mean != 0.0).then(|| x.entries_by_column())?;
    means
        .iter_mut()
        .zip(counts)
        .filter(|column| column.1 < x.rows)
        .for_each(|column| *column.0 = 0.0);
    Some(means)
}

/// Each problem's moments of all columns, from each rank's `columns` of them in `x`.
fn shared_moments(
    x: &Matrix<'_>,
    columns: &[u32],
    problems: &[&Problem<'_>],
    ranks: &Ranks,
    reads: &Reads,
) -> Result<Vec<Moments>> {
    let (total, weights) =
        (problems[0].columns(), problems.iter().map(|problem| &problem.weights[..]));
    let own =
        ranks.all_succeed(x.moments(&Vec::from_iter(weights), reads).map_err(
            |error| match error {
                Error::NotFinite { row, column } => {
                    Error::NotFinite { row, column: columns[column] as usize }
                }
                other => other,
            },
        ))?;
    let share = |own: Moments| {
        let mut all = vec![0.0; 2 * total];
        scatter(&mut all, columns, &own.mean);
        scatter(&mut all[total..], columns, &own.variance);
        let mut mean = ranks.sum(Ok(all), 2 * total)?;
        Ok(Moments { variance: mean.split_off(total), mean })
    };
    own.into_iter().map(share).collect()
}

/// The factors of a form's standardised groups. A group may span ranks, so the first finds all.
fn shared_factors(
    form: &Form,
    problem: &Problem<'_>,
    moments: &Moments,
    ranks: &Ranks,
    reads: &Reads,
) -> Result<Vec<f64>> {
    if form.standardized.is_empty() {
        return Ok(Vec::new());
    }
    let (x, groups) =
        (problem.design(), if ranks.rank() == 0 { &form.standardized[..] } else { &[] });
    let counts = x.entries_by_column();
    reads.on_host(groups.iter().flat_map(|group| &group.columns).map(|&j| counts[j]).sum());
    ranks.broadcast(factors(groups, &x, &problem.weights, moments))
}
