//! `fit`, `path` and `cv`: read, solve, save and print.

use std::path::{Path, PathBuf};
use std::time::Instant;

use proxsplit::io::{Model, check_writable};
use proxsplit::{Error, Folds, Problem, Solver, Status, WarmStart};

use crate::args::{FoldArgs, GridArgs, Job, OutputArgs, SolverArgs};
use crate::failure::Failure;
use crate::outcome::{Outcome, Results, Subject};
use crate::process::Process;
use crate::{console, json, load, settings, summary};

#[derive(Clone, Copy)]
pub enum Goal<'a> {
    Fit(f64),
    Path(&'a GridArgs),
    Cv(&'a GridArgs, &'a FoldArgs),
}

/// A solver with the outputs that it will fill.
pub struct Run<'a> {
    solver: Solver,
    args: &'a SolverArgs,
    output: &'a OutputArgs,
    /// Whether this rank prints and saves.
    speaks: bool,
}

/// The same file under any spelling, whether or not it exists yet.
fn identity(path: &Path) -> PathBuf {
    path.canonicalize().or_else(|_| std::path::absolute(path)).unwrap_or_else(|_| path.into())
}

/// Finds what would go wrong with the output files now, and not after the solve.
fn check_outputs(output: &OutputArgs, inputs: &[&Option<PathBuf>]) -> Result<(), Failure> {
    let OutputArgs { out, coefficients, plot, plot_path, plot_convergence, trace, .. } = output;
    let mut taken: Vec<PathBuf> =
        inputs.iter().copied().flatten().map(|path| identity(path)).collect();
    for path in [out, coefficients, plot, plot_path, plot_convergence, trace].into_iter().flatten()
    {
        check_writable(path).map_err(Failure::usage)?;
        if taken.contains(&identity(path)) && (path.is_file() || !path.exists()) {
            return Err(Failure::usage(format!(
                "{} is also an input or another output; choose another name",
                path.display()
            )));
        }
        taken.push(identity(path));
    }
    Ok(())
}

/// A saved model's coefficients, matched to the features by name where both have names.
fn warm_start(model: &Model, subject: &Subject<'_>) -> WarmStart {
    if !(model.has_feature_names() && subject.named) {
        return model.into();
    }
    let saved: std::collections::HashMap<_, _> =
        model.features().iter().zip(model.coefficients()).collect();
    let coefficients: Vec<f64> =
        subject.features.iter().map(|name| saved.get(name).map_or(0.0, |&&value| value)).collect();
    WarmStart::new(&coefficients, model.intercept())
}

impl<'a> Run<'a> {
    pub fn new(
        args: &'a SolverArgs,
        output: &'a OutputArgs,
        inputs: &[&Option<PathBuf>],
        process: &Process,
    ) -> Result<Self, Failure> {
        if process.is_first() {
            check_outputs(output, inputs)?;
        }
        let solver = process
            .join(settings::solver(args)?)
            .trace(output.trace.is_some() || output.plot_convergence.is_some());
        Ok(Self { solver, args, output, speaks: process.is_first() })
    }

    fn warn<'w>(&self, warnings: impl IntoIterator<Item = &'w String>) {
        if self.speaks && !self.output.quiet {
            warnings.into_iter().for_each(|warning| console::remark("warning", warning));
        }
    }

    pub fn finish(
        self,
        problem: &Problem<'_>,
        subject: &Subject<'_>,
        solve: impl FnOnce(&Solver) -> Result<Results, Failure>,
    ) -> Result<Status, Failure> {
        self.warn(&subject.warnings);
        let warm = self.args.warm_start.as_ref().map(Model::load).transpose()?;
        let solver = settings::with(self.solver.clone(), warm, |solver, model| {
            solver.warm_start(warm_start(&model, subject))
        });
        let bar = console::progress_bar(self.speaks && !self.output.quiet);
        console::catch_interrupts();
        let started = Instant::now();
        let results = solve(&solver.observer(console::observer(bar.clone(), self.args.tol)));
        bar.finish_and_clear();
        let outcome =
            Outcome { results: results?, solve_seconds: started.elapsed().as_secs_f64(), subject };
        self.warn(&outcome.warnings());
        if self.speaks {
            // Each of the two is tried whatever becomes of the other.
            let saved = outcome.save(problem, self.output);
            console::print(&if self.output.json {
                json::outcome(&outcome)?
            } else {
                summary::outcome(&outcome)
            })?;
            saved?;
        }
        Ok(outcome.status())
    }
}

/// Any text is a fold label, so a mistyped one silently makes a fold of its own.
fn lone_fold(labels: &[usize]) -> Option<String> {
    let mut sizes = vec![0; labels.len()];
    labels.iter().for_each(|&fold| sizes[fold] += 1);
    let row = labels
        .iter()
        .position(|&fold| sizes[fold] == 1)
        .filter(|_| sizes.iter().any(|&size| size > 1))?;
    Some(format!("row {} is alone in its fold; check its label", row + 1))
}

pub fn job(job: &Job, goal: Goal<'_>, process: &Process) -> Result<Status, Failure> {
    let Job { data: files, penalties: flags, output, .. } = job;
    let fold_file = if let Goal::Cv(_, folds) = goal { &folds.fold_file } else { &None };
    if matches!(goal, Goal::Fit(_)) && output.plot_path.is_some() {
        return Err(Failure::usage("--plot-path belongs to path and cv"));
    }
    let inputs = [
        &files.x,
        &files.y,
        &files.weights,
        &flags.feature_weights,
        &flags.groups,
        &flags.latent_groups,
        &flags.group_weights,
        &flags.graph,
        &flags.matrix,
        fold_file,
    ];
    let run = Run::new(&job.solver, output, &inputs, process)?;

    let started = Instant::now();
    let mut data = load::dataset(job)?;
    let penalties = load::penalties(flags, &mut data)?;
    if penalties.is_empty() && !matches!(goal, Goal::Fit(_)) {
        return Err(Failure::usage("a path needs a penalty, such as --l1, --groups or --graph"));
    }
    let labels = fold_file.as_ref().map(|path| data.read_folds(path)).transpose()?;
    let problem = load::problem(&job.model, &data, penalties)?;
    let subject = Subject {
        features: data.features(),
        named: data.has_feature_names(),
        labels: data.labels(),
        signal: data.x().is_none().then(|| data.y()),
        read_seconds: started.elapsed().as_secs_f64(),
        warnings: [
            data.warnings(),
            problem.warnings(),
            labels.as_deref().and_then(lone_fold).as_slice(),
        ]
        .concat(),
    };
    run.finish(&problem, &subject, |solver| {
        let results = match goal {
            Goal::Fit(lambda) => solver.fit(&problem, lambda).map(|fit| Results::Fit(fit.into())),
            Goal::Path(grid) => solver.path(&problem, &settings::lambdas(grid)).map(Results::Path),
            Goal::Cv(grid, args) => {
                let folds = labels.map_or(Folds::random(args.folds, job.solver.seed), Folds::given);
                solver
                    .cv(&problem, &settings::lambdas(grid), &folds)
                    .map(|cv| Results::Cv(cv, args.select))
            }
        };
        results.map_err(|error| locate(error, files.x.as_deref(), files.transpose))
    })
}

/// A mapped X is first read by the solver, which knows no file name.
pub fn locate(error: Error, x: Option<&Path>, transposed: bool) -> Failure {
    let (Error::NotFinite { row, column, .. }, Some(path)) = (&error, x) else {
        return error.into();
    };
    let (row, column) = if transposed { (column + 1, row + 1) } else { (row + 1, column + 1) };
    Failure::usage(format!(
        "{}: row {row}, column {column}: the value is NaN or infinite",
        path.display()
    ))
}
