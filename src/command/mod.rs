//! The `proxsplit` command. The binary and the Python package both run it. Nothing else in the library prints.

mod args;
mod biobank;
mod cohort;
mod console;
mod demo;
mod devices;
mod failure;
mod findings;
mod generate;
mod load;
mod new_rows;
mod outputs;
mod process;
mod run;
mod save;
mod summary;
mod tables;

use std::ffi::OsString;

use clap::Parser;

use crate::Status;
use crate::job::Goal;
use args::{Cli, Command, FoldArgs, HalvesArgs};
use failure::Failure;
use process::Process;

fn dispatch(command: &Command, process: &Process) -> Result<Status, Failure> {
    let finished = |()| Status::Converged;
    let on_halves = |args: &HalvesArgs, goal| {
        run::job(
            &args.job,
            goal,
            &FoldArgs { fold_file: None, fold_by: args.fold_by.clone() },
            process,
        )
    };
    match command {
        Command::Demo { solver, output } => demo::run(solver, output, process),
        &Command::Fit { lambda, ref job } => {
            let unneeded = (job.penalties.is_empty() && !job.model.is_ridge()).then_some(0.0);
            let lambda = lambda.or(unneeded).ok_or_else(|| {
                Failure::usage("a fit with a penalty needs --lambda; cv chooses one")
            })?;
            run::job(job, Goal::Fit { lambda }, &FoldArgs::default(), process)
        }
        Command::Path { grid, job } => {
            run::job(job, Goal::Path { grid: grid.clone() }, &FoldArgs::default(), process)
        }
        Command::Cv { folds, rows, grid, job } => {
            let mut folds = folds.clone();
            folds.keep_predictions =
                job.output.predictions.is_some() || job.output.plot_survival.is_some();
            run::job(job, Goal::Cv { grid: grid.clone(), folds }, rows, process)
        }
        Command::Stability { halves, job } => {
            on_halves(job, Goal::Stability { grid: job.grid.clone(), halves: halves.clone() })
        }
        Command::Significance { halves, job } => {
            on_halves(job, Goal::Significance { grid: job.grid.clone(), halves: halves.clone() })
        }
        _ if !process.is_first() => Ok(Status::Converged),
        Command::Predict { rows, times } => new_rows::predict(rows, times).map(finished),
        Command::Score(args) => new_rows::score(args).map(finished),
        Command::Devices { check, tune, device, json } => {
            devices::run(device.as_ref(), *check, *tune, *json).map(finished)
        }
        Command::Generate(args) => generate::run(args).map(finished),
    }
}

fn report(result: Result<Status, Failure>, speak: bool) -> u8 {
    match result {
        Ok(Status::Converged) => 0,
        Ok(_) => 3,
        Err(failure) => {
            if speak {
                console::remark("error", &failure.message);
            }
            failure.status
        }
    }
}

/// Gives the exit status. The first word is the program's name.
pub fn execute(words: impl IntoIterator<Item = OsString>) -> u8 {
    let cli = Cli::parse_from(words);
    env_logger::Builder::from_env(env_logger::Env::default().default_filter_or("off")).init();
    match Process::start() {
        Ok(process) => {
            crate::io::input::mapping::catch_faults();
            report(process.agree(dispatch(&cli.command, &process)), process.is_first())
        }
        Err(failure) => report(Err(failure), true),
    }
}
