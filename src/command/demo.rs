//! `demo`: a fit of the embedded Wisconsin breast cancer data.

use ndarray::ArrayView2;
use serde_json::json;

use super::args::{OutputArgs, SolverArgs};
use super::failure::Failure;
use super::process::Process;
use super::run::Invocation;
use super::{console, outputs};
use crate::Status;
use crate::io::named::InMemory;
use crate::job::Goal;
use crate::job::Job;

const X: &str = include_str!("../../data/wdbc/X.csv");
const Y: &str = include_str!("../../data/wdbc/y.csv");
const GROUPS: &str = include_str!("../../data/wdbc/groups.gmt");
const LAMBDA: f64 = 0.02;

const INTRODUCTION: &str = "\
Is a tumour malignant? Logistic regression on 569 biopsies with 30 standardised features, in 13
overlapping groups: by what was measured, and by which statistic of it was taken.
Data: Breast Cancer Wisconsin (Diagnostic); Wolberg, Mangasarian, Street and Street; CC BY 4.0.

";

fn numbers(table: &str) -> Result<Vec<f64>, Failure> {
    table
        .lines()
        .skip(1)
        .flat_map(|line| line.split(','))
        .map(|field| field.parse().map_err(Failure::system))
        .collect()
}

pub fn run(solver: &SolverArgs, output: &OutputArgs, process: &Process) -> Result<Status, Failure> {
    outputs::check_goal(output, &Goal::Fit { lambda: LAMBDA }, crate::Loss::Logistic)?;
    let run = Invocation::new(solver, output, &[], process)?;
    let features: Vec<String> =
        X.lines().take(1).flat_map(|line| line.split(',')).map(String::from).collect();
    let (values, y) = (numbers(X)?, numbers(Y)?);
    let x = ArrayView2::from_shape((y.len(), features.len()), &values).map_err(Failure::system)?;
    let group = |line: &'static str| {
        let fields: Vec<&str> = line.split('\t').collect();
        (
            fields[0],
            (0..features.len()).filter(|&j| fields[2..].contains(&features[j].as_str())).collect(),
        )
    };
    let groups: Vec<(&str, Vec<usize>)> = GROUPS.lines().map(group).collect();
    let job = json!({
        "goal": {"fit": {"lambda": LAMBDA}},
        "model": {"loss": "logistic", "standardize": true},
        "penalties": [[{"groups": {"groups": groups}}, 1]],
    });
    let job: Job = serde_json::from_value(job).map_err(Failure::system)?;
    let (width, labels) = (features.len(), Some(vec!["benign".into(), "malignant".into()]));
    let data =
        InMemory { y, width, features: Some(features), labels, ..InMemory::default() }.into();

    if !output.json && process.is_first() {
        console::print(INTRODUCTION)?;
    }
    run.finish(&job.prepare(&data, Some(x.into()))?, 0.0, Failure::from)
}
