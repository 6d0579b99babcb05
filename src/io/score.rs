//! Holds a model's predictions against the y of new rows.

use ndarray::ArrayView2;

use super::data::vector::{Vector, place_of};
use super::dataset::Dataset;
use super::formats::source;
use super::matching::target::{Holds, Response};
use super::message::{count, show, show_some};
use super::model::Model;
use super::predict::Predictions;
use super::reader::Reader;
use crate::error::{Error, Result, ensure};
use crate::parameter::{FrontEnd, TARGET, Y_FILE};
use crate::problem::Problem;
use crate::select::test_set::Metrics;
use crate::vector::{add, repeat_each};

impl Model {
    /// Predicts the reader's X as [`predict_file`](Self::predict_file) does, and scores that against its y, under its weights.
    /// The rows may lack some of the model's classes.
    pub fn score_file(&self, reader: &Reader) -> Result<(Metrics, Predictions)> {
        let (data, predictions) = self.read_test_set(reader)?;
        Ok((self.on_test_set(&data, &predictions.values, Metrics::of)?, predictions))
    }

    /// Its classes count from 0, in the order of their own labels.
    pub(crate) fn read_test_set(&self, reader: &Reader) -> Result<(Dataset, Predictions)> {
        let mut reader = reader.clone().loss(self.loss());
        let names = self.responses().filter(|_| self.labels().is_none());
        if let Some(names) = names.filter(|_| reader.target.is_none()) {
            reader.target = Some(if reader.y.is_some() {
                "all".into()
            } else {
                super::matching::list::joined(names)
            });
        }
        let (mut predictions, [y, weights, offset, strata, _]) =
            self.predict_rows(reader.clone(), true)?;
        let mut y = y.ok_or_else(|| {
            Error::input(format!("there is no y: give {Y_FILE}, or {TARGET} for a column of X"))
        })?;
        let (mut data, path) = (
            Dataset::empty(reader.clone()),
            reader.y.or(reader.x).or(reader.genotypes.first().cloned()).unwrap_or_default(),
        );
        source::within(&path, &mut predictions.marked, |notes| {
            if let Holds::TwoClasses | Holds::Classes = reader.holds {
                let (labels, places) = y.into_first().categories();
                (data.labels, data.y) =
                    (Some(labels), places.into_iter().map(|at| at as f64).collect());
                return Ok(());
            }
            if let Some(names) = names {
                // By title where all are found, and otherwise in order.
                let place = |title: &str| names.iter().position(|name| name == title);
                let is_named = y.0.iter().all(|column| place(&column.0).is_some());
                y.0.sort_by_key(|column| place(&column.0).filter(|_| is_named));
                notes.extend((!is_named).then(|| {
                    format!("its columns are taken in order for the model's {}", show_some(names))
                }));
            }
            data.set_response(y, reader.holds, notes)
        })?;
        let [weights, offset, strata] =
            [weights, offset, strata].map(|own| own.map(Response::into_first));
        (data.weights, data.offset) = (weights.map(|own| own.values), offset.map(|own| own.values));
        data.strata = strata.as_ref().map(Vector::categories).or(data.strata.take());
        predictions.warnings = predictions.marked.worded(FrontEnd::Library);
        Ok((data, predictions))
    }

    /// Calls `visit` with the rows as a problem, and their linear predictors less the offset.
    pub(crate) fn on_test_set<T>(
        &self,
        data: &Dataset,
        eta: &[f64],
        visit: impl FnOnce(&Problem<'_>, &[f64]) -> T,
    ) -> Result<T> {
        let (k, theirs) = (self.intercepts().len(), data.responses.as_ref().map_or(1, Vec::len));
        ensure!(
            self.labels().is_some() || k == theirs,
            "the model has {}, but y has {theirs}",
            count(k, "response")
        );
        // The losses never read X, but a problem needs one.
        let column = vec![0f32; eta.len() / k];
        let x = ArrayView2::from_shape((column.len(), 1), &column)
            .map_err(|why| Error::input(why.to_string()))?;
        let mut builder = data.problem_on(Some(x.into()), self.loss()).intercept(false);
        if let Some((known, own)) = self.labels().zip(data.labels()) {
            let unknown = |label: &String| {
                Error::input(format!(
                    "y has the class {}, but the model's are {}",
                    show(label),
                    show_some(known)
                ))
            };
            let places: Vec<_> = own
                .iter()
                .map(|label| place_of(label, known).ok_or_else(|| unknown(label)))
                .collect::<Result<_>>()?;
            builder.problem.y.iter_mut().for_each(|y| *y = places[*y as usize] as f64);
            builder.problem.classes = (0..known.len()).map(|class| class as f64).collect();
        }
        let problem = builder.build()?;
        let mut eta = eta.to_vec();
        add(&mut eta, -1.0, &repeat_each(&problem.offset, k));
        Ok(visit(&problem, &eta))
    }
}
