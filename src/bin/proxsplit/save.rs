//! The files that a run saves.

use std::path::PathBuf;

use proxsplit::internal::write_atomically;
use proxsplit::io::Model;
use proxsplit::{Problem, Result, plot};

use crate::args::OutputArgs;
use crate::outcome::{Outcome, Results, Subject};
use crate::tables;

impl Outcome<'_> {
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
