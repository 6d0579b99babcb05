//! What a run found, and the files that it saves.

use std::path::PathBuf;

use proxsplit::io::{Model, write_atomically};
use proxsplit::{CrossValidation, Fit, Path, Problem, Result, Status, plot};

use crate::args::{OutputArgs, Select};
use crate::settings::with;
use crate::tables;

/// What the data were called, and how reading them went.
pub struct Subject<'a> {
    pub features: &'a [String],
    pub named: bool,
    pub labels: Option<[String; 2]>,
    /// The data, where there is no X.
    pub signal: Option<&'a [f64]>,
    pub read_seconds: f64,
    pub warnings: Vec<String>,
}

pub enum Results {
    Fit(Box<Fit>),
    Path(Path),
    Cv(CrossValidation, Select),
}

pub struct Outcome<'a> {
    pub results: Results,
    pub solve_seconds: f64,
    pub subject: &'a Subject<'a>,
}

impl Outcome<'_> {
    pub fn path(&self) -> Option<&Path> {
        match &self.results {
            Results::Fit(_) => None,
            Results::Path(path) => Some(path),
            Results::Cv(cv, _) => Some(cv.path()),
        }
    }

    pub fn fits(&self) -> &[Fit] {
        match &self.results {
            Results::Fit(fit) => std::slice::from_ref(fit),
            _ => self.path().map_or(&[], Path::fits),
        }
    }

    /// The fit that the model file predicts with: cross-validation's choice, or the smallest λ.
    pub fn chosen(&self) -> &Fit {
        let selected = match &self.results {
            Results::Cv(cv, Select::Min) => cv.fit_min(),
            Results::Cv(cv, Select::OneSe) => cv.fit_1se(),
            _ => None,
        };
        let smallest = self.fits().iter().min_by(|a, b| a.lambda().total_cmp(&b.lambda()));
        selected.or(smallest).unwrap_or(&self.fits()[0])
    }

    pub fn status(&self) -> Status {
        match &self.results {
            Results::Fit(fit) => fit.status(),
            Results::Path(path) => path.status(),
            Results::Cv(cv, _) => cv.status(),
        }
    }

    /// What came up during the solve.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings: Vec<String> =
            self.fits().iter().flat_map(Fit::warnings).cloned().collect();
        warnings.dedup();
        let free = self.fits().iter().map(Fit::unpenalised).min().unwrap_or(0);
        if free > 0 {
            warnings.push(format!(
                "{free} of {} features are unpenalised: no penalty touches them",
                self.subject.features.len()
            ));
        }
        if let Results::Cv(cv, _) = &self.results
            && let Some(first) = cv.shortfalls().first()
        {
            let (count, fold, lambda, status) =
                (cv.shortfalls().len(), first.fold + 1, first.lambda, first.status);
            warnings.push(format!("{count} fits on folds did not converge; the first is fold {fold} at λ = {lambda:.4e}: {status}"));
        }
        warnings
    }

    fn main_plot(&self) -> Result<String> {
        let Subject { features, signal, .. } = self.subject;
        match (&self.results, signal) {
            (Results::Fit(fit), Some(observed)) => plot::signal(fit, observed),
            (Results::Fit(fit), None) => plot::coefficients(fit, features),
            (Results::Cv(cv, _), _) if !cv.scores().is_empty() => plot::cv(cv),
            _ => self.path_plot(),
        }
    }

    fn path_plot(&self) -> Result<String> {
        let features = self.subject.features;
        self.path().map_or_else(
            || plot::coefficients(self.chosen(), features),
            |path| plot::path(path, features),
        )
    }

    /// Tries every file, and returns the first failure.
    pub fn save(&self, problem: &Problem<'_>, output: &OutputArgs) -> Result<()> {
        let model = output.out.as_ref().map_or(Ok(()), |path| {
            let subject = self.subject;
            let model = with(
                Model::new(problem, self.chosen()),
                subject.named.then_some(subject.features),
                Model::with_features,
            );
            with(
                with(model, subject.labels.clone(), Model::with_labels),
                self.path(),
                Model::with_path,
            )
            .save(path)
        });
        let write = |path: &Option<PathBuf>, text: &dyn Fn() -> Result<String>| {
            path.as_ref().map_or(Ok(()), |path| write_atomically(path, text()?.as_bytes()))
        };
        let tabulated = if let Results::Path(path) = &self.results {
            path.fits()
        } else {
            std::slice::from_ref(self.chosen())
        };
        let results = [
            model,
            write(&output.coefficients, &|| Ok(tables::coefficients(tabulated, self.subject))),
            write(&output.trace, &|| Ok(tables::trace(self.fits()))),
            write(&output.plot, &|| self.main_plot()),
            write(&output.plot_path, &|| self.path_plot()),
            write(&output.plot_convergence, &|| plot::convergence(self.chosen())),
        ];
        results.into_iter().collect()
    }
}
