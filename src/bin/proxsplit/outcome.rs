//! What a run found, and the files that it saves.

use std::path::PathBuf;

use proxsplit::internal::write_atomically;
use proxsplit::io::{Dataset, Model};
use proxsplit::{CrossValidation, Fit, FitPath, Problem, Result, Status, plot};

use crate::args::{OutputArgs, Select};
use crate::tables;

/// What the data were called, and how reading them went.
pub struct Subject<'a> {
    pub features: &'a [String],
    /// The files' contents, unless the data are embedded.
    pub data: Option<&'a Dataset>,
    pub labels: Option<&'a [String]>,
    /// The data, where there is no X.
    pub signal: Option<&'a [f64]>,
    pub read_seconds: f64,
    pub warnings: Vec<String>,
}

pub enum Results {
    Fit(Box<Fit>),
    Path(FitPath),
    Cv(CrossValidation, Select),
}

pub struct Outcome<'a> {
    pub results: Results,
    pub solve_seconds: f64,
    pub subject: &'a Subject<'a>,
}

impl Outcome<'_> {
    pub fn path(&self) -> Option<&FitPath> {
        match &self.results {
            Results::Fit(_) => None,
            Results::Path(path) => Some(path),
            Results::Cv(cv, _) => Some(cv.path()),
        }
    }

    pub fn fits(&self) -> &[Fit] {
        match &self.results {
            Results::Fit(fit) => std::slice::from_ref(fit),
            _ => self.path().map_or(&[], FitPath::fits),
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
        if free > 0 && self.fits().iter().any(|fit| fit.lambda() > 0.0) {
            warnings.push(format!(
                "{free} of {} features are unpenalised: no penalty touches them",
                self.subject.features.len()
            ));
        }
        let Results::Cv(cv, _) = &self.results else { return warnings };
        warnings.extend_from_slice(cv.warnings());
        if cv.scores().is_empty() {
            warnings.push(
                "too few folds finished to choose λ, so the model is that of the smallest".into(),
            );
        }
        if let Some(first) = cv.shortfalls().first() {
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

    fn model(&self, problem: &Problem<'_>) -> Result<Model> {
        let (model, &Subject { data, features, labels, .. }) =
            (Model::new(problem, self.chosen()), self.subject);
        let model = match data {
            Some(data) => model.named_after(data)?,
            None => {
                labels.into_iter().try_fold(model.with_features(features)?, Model::with_labels)?
            }
        };
        self.path().into_iter().try_fold(model, Model::with_path)
    }

    /// Tries every file, and returns the first failure.
    pub fn save(&self, problem: &Problem<'_>, output: &OutputArgs) -> Result<()> {
        let model = output.out.as_ref().map_or(Ok(()), |path| self.model(problem)?.save(path));
        let write = |path: &Option<PathBuf>, text: &dyn Fn() -> Result<String>| {
            path.as_ref().map_or(Ok(()), |path| write_atomically(path, text()?.as_bytes()))
        };
        let results = [
            model,
            write(&output.coefficients, &|| Ok(tables::coefficients(self))),
            write(&output.trace, &|| Ok(tables::trace(self.fits()))),
            write(&output.plot, &|| self.main_plot()),
            write(&output.plot_path, &|| self.path_plot()),
            write(&output.plot_convergence, &|| plot::convergence(self.chosen())),
        ];
        results.into_iter().collect()
    }
}
