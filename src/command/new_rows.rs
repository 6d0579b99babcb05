//! `predict` and `score`: a saved model on new rows.

use super::args::{NewRowsArgs, ScoreArgs};
use super::failure::{Failure, locate};
use super::summary::{number, table};
use super::{console, load, outputs, tables};
use crate::io::message::count;
use crate::io::write::write_atomically;
use crate::io::{Model, Predictions, Reader};
use crate::job::{results, with};
use crate::parameter::FrontEnd;
use crate::plot::{chart, kaplan_meier};
use crate::{Metrics, Result};

/// More curves than this would only blacken the page, and more steps than this would not show.
const MOST_CURVES: usize = 200;
const MOST_STEPS: usize = 300;

/// `others` are further inputs, which the plot must not replace.
fn open(
    args: &NewRowsArgs,
    others: &[&Option<std::path::PathBuf>],
) -> Result<(Model, Reader), Failure> {
    let model = args
        .lambda
        .into_iter()
        .try_fold(Model::load(&args.model)?, |model, place| place.of(model))?;
    outputs::check_survival(&args.plot_survival, model.loss())?;
    let (saved, sets) = (Some(args.model.clone()), outputs::of_genotypes(&args.genotypes));
    let inputs = Vec::from_iter(
        [&saved, &args.x, &args.y, &args.offset, &args.strata].into_iter().chain(&sets),
    );
    outputs::check_files([&args.plot_survival], &[&inputs[..], others].concat(), &None)?;
    let reader = load::reader(&args.tables).genotypes(&args.genotypes).transpose(args.transpose);
    let reader = with(with(reader, args.x.as_ref(), Reader::x), args.y.as_ref(), Reader::y);
    let reader = with(
        with(reader, args.covariates.as_ref(), Reader::covariates),
        args.offset.as_ref(),
        Reader::offset,
    );
    Ok((model, with(reader, args.strata.as_ref(), Reader::strata)))
}

fn warn(args: &NewRowsArgs, predictions: &Predictions) -> Vec<String> {
    let warnings = predictions.marked.worded(FrontEnd::Command);
    warnings.iter().filter(|_| !args.quiet).for_each(|warning| console::remark("warning", warning));
    warnings
}

fn curves(
    model: &Model,
    Predictions { values, row_names, strata, .. }: &Predictions,
) -> Result<String> {
    let mut times = model.event_times();
    times = times
        .rchunks(times.len().div_ceil(MOST_STEPS).max(1))
        .rev()
        .filter_map(|own| own.last().copied())
        .collect();
    let curve = |(i, &risk): (usize, &f64)| {
        let step = |&time: &f64| {
            Ok((time, model.survival(risk, time, strata.as_ref().map(|all| all[i].as_str()))?))
        };
        Ok((
            row_names.as_ref().map_or(format!("Row {}", i + 1), |names| names[i].clone()),
            times.iter().map(step).collect::<Result<_>>()?,
        ))
    };
    let curves: Vec<_> =
        values.iter().enumerate().take(MOST_CURVES).map(curve).collect::<Result<_>>()?;
    chart::survival(
        "Predicted survival",
        format!("{} of {}", curves.len(), count(values.len(), "row")),
        &curves,
    )
}

pub fn predict(args: &NewRowsArgs, times: &[f64]) -> Result<(), Failure> {
    let (model, reader) = open(args, &[])?;
    let predictions = model
        .predict_file(&reader)
        .map_err(|error| locate(error, args.x.as_deref(), args.transpose))?;
    warn(args, &predictions);
    console::print(&tables::predictions(
        &model,
        &predictions.values,
        [predictions.row_names.as_deref(), predictions.strata.as_deref()],
        times,
    )?)?;
    Ok(args
        .plot_survival
        .iter()
        .try_for_each(|path| write_atomically(path, curves(&model, &predictions)?.as_bytes()))?)
}

pub fn score(
    ScoreArgs { rows: args, target, event, weights, json }: &ScoreArgs,
) -> Result<(), Failure> {
    let (model, reader) = open(args, &[weights])?;
    let reader =
        with(with(reader, target.as_ref(), Reader::target), weights.as_ref(), Reader::weights);
    let reader = with(reader, event.as_ref(), Reader::event);
    let (data, predictions) = model
        .read_test_set(&reader)
        .map_err(|error| locate(error, args.x.as_deref(), args.transpose))?;
    let (warnings, eta) = (warn(args, &predictions), &predictions.values);
    let (metrics, rows) =
        (model.on_test_set(&data, eta, Metrics::of)?, eta.len() / model.intercepts().len());
    if *json {
        console::print_json(&results::scored(metrics, rows, warnings))?;
    } else {
        let lines = Vec::from_iter(
            metrics
                .by_name()
                .into_iter()
                .map(|(name, value)| vec![name.replace('_', " "), number(value)]),
        );
        console::print(&format!(
            "On {}, at λ = {}:\n{}",
            count(rows, "row"),
            number(model.lambda()),
            table(&lines, 1)
        ))?;
    }
    if let Some(path) = &args.plot_survival {
        let svg = model.on_test_set(&data, eta, |problem, _| {
            kaplan_meier::survival_by(problem, eta, "predicted risk")
        })??;
        write_atomically(path, svg.as_bytes())?;
    }
    Ok(())
}
