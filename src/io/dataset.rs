//! A data set: X, y and what else each row has, with their names.

use std::path::Path;
use std::sync::{Arc, OnceLock};

use super::data::matrix::{MatrixView, OwnedMatrix};
use super::data::missing::Missing;
use super::data::names::first_repeat;
use super::data::vector::Vector;
use super::design::{Naming, number_copies};
use super::formats::delimited::sheet::Hints;
use super::formats::source::{self, Source};
use super::join::pair_side;
use super::matching::members::{Features, MemberLookup};
use super::matching::pairing::Rows;
use super::matching::side::{Named, Side};
use super::matching::target::{Holds, Target};
use super::message::{Parsed, show, show_some};
use super::plink::cohort::Cohort;
use super::reader::Reader;
use super::separate::SeparateTarget;
use crate::error::{Error, Result};
use crate::parameter::Warnings;
use crate::problem::Problem;
use crate::problem::builder::ProblemBuilder;
use crate::problem::design::Design;
use crate::problem::loss::Loss;
use crate::problem::places::Places;

/// X, y and weights with their names, from [`Reader::read`](super::Reader::read).
///
/// The `read_*` methods read further files against these rows and features. Each adds to
/// [`Self::warnings`], and fails with [`Error::File`].
#[derive(Debug)]
pub struct Dataset {
    pub(super) x: Option<OwnedMatrix>,
    /// In place of `x`, if that has genotypes.
    pub(crate) cohort: Option<Cohort>,
    /// How many features are covariates. They come first.
    pub(super) covariates: usize,
    pub(super) y: Vec<f64>,
    pub(super) rows: usize,
    pub(super) labels: Option<Vec<String>>,
    /// The titles of y's columns, if it has several.
    pub(super) responses: Option<Vec<String>>,
    pub(super) weights: Option<Vec<f64>>,
    pub(super) offset: Option<Vec<f64>>,
    pub(super) events: Option<Vec<bool>>,
    pub(super) starts: Option<Vec<f64>>,
    /// Their labels, and each row's place among those.
    pub(super) strata: Option<(Vec<String>, Vec<usize>)>,
    /// The number of features.
    pub(super) width: usize,
    /// The sides of a signal that was an array.
    pub(super) shape: Option<Vec<usize>>,
    /// Generated on first use, counting from `first_number`, unless `named`.
    pub(super) features: OnceLock<Vec<String>>,
    pub(super) first_number: usize,
    pub(super) named: bool,
    pub(super) naming: Naming,
    /// What each feature's missing values are filled with, if they are.
    pub(super) means: Vec<f64>,
    pub(super) folds: Option<Vec<usize>>,
    /// Labels whose rows stay in one fold.
    pub(crate) fold_groups: Option<Vec<usize>>,
    /// The columns of y, if each has a model of its own. `y` is then the first.
    pub(crate) targets: Vec<SeparateTarget>,
    pub(super) row_names: Option<Vec<String>>,
    /// Where each row of y came from.
    pub(super) places: Arc<Places>,
    /// The rows as the file has them, and those that remain if some were dropped.
    pub(super) keys: Rows<'static>,
    pub(super) kept: Option<Vec<usize>>,
    pub(crate) warnings: Warnings,
    /// The groups of each file read, and whether each was kept, to line up weights with them.
    pub(super) group_files: Vec<Vec<(String, bool)>>,
    pub(super) reader: Reader,
}

impl Dataset {
    pub(super) fn empty(reader: Reader) -> Self {
        Self {
            x: None,
            cohort: None,
            covariates: 0,
            y: Vec::new(),
            rows: 0,
            labels: None,
            responses: None,
            weights: None,
            offset: None,
            events: None,
            starts: None,
            strata: None,
            width: 0,
            shape: None,
            features: OnceLock::new(),
            first_number: 1,
            named: false,
            naming: Naming::default(),
            means: Vec::new(),
            folds: None,
            fold_groups: None,
            targets: Vec::new(),
            row_names: None,
            places: Arc::default(),
            keys: Rows::default(),
            kept: None,
            warnings: Warnings::default(),
            group_files: Vec::new(),
            reader,
        }
    }

    /// The design matrix, or `None` if y is a signal or there are genotypes.
    pub fn x(&self) -> Option<MatrixView<'_>> {
        self.x.as_ref().map(OwnedMatrix::view)
    }

    /// X in any storage, or `None` if y is a signal.
    pub fn design(&self) -> Option<Design<'_>> {
        self.x().map(Into::into).or_else(|| Some(self.cohort.as_ref()?.design()))
    }

    /// Takes it as X. `names` are those of its other columns.
    pub(super) fn set_cohort(
        &mut self,
        cohort: Cohort,
        mut names: Vec<String>,
        notes: &mut Vec<String>,
    ) {
        let ids = Vec::from_iter(cohort.variants().map(|own| own.id.to_owned()));
        let titles = if first_repeat(&ids).is_some() { ids.clone() } else { Vec::new() };
        self.naming.append(Naming { titles, ..Naming::default() }, &names, &ids);
        names.extend(ids);
        let names =
            if first_repeat(&names).is_some() { number_copies(&names, notes) } else { names };
        (self.width, self.named, self.features, self.cohort) =
            (names.len(), true, names.into(), Some(cohort));
    }

    pub(super) fn has_x(&self) -> bool {
        self.x.is_some() || self.cohort.is_some()
    }

    /// Whether the files that X is mapped from are as they were.
    #[cfg(feature = "cli")]
    pub(crate) fn check_files(&self) -> Result<()> {
        match &self.x {
            Some(OwnedMatrix::Mapped(mapped)) => mapped.bytes.check(),
            _ => self.design().map_or(Ok(()), |x| x.0.check()),
        }
    }

    /// Roughly what it has allocated.
    #[cfg(feature = "cli")]
    pub(crate) fn bytes(&self) -> usize {
        let is_mapped = matches!(self.x, Some(OwnedMatrix::Mapped(_)) | None);
        let x = self.design().filter(|_| !is_mapped).map_or(0, |x| x.0.bytes());
        let names = self.features.get().into_iter().chain(&self.row_names).flatten();
        x + self.cohort.as_ref().map_or(0, Cohort::bytes)
            + names.map(|name| 2 * size_of::<String>() + name.len()).sum::<usize>()
    }

    /// Starts a problem with all that was read for each row: X, y, weights, an offset, survival data and covariates.
    /// Give it the loss that the reader had.
    pub fn problem(&self, loss: Loss) -> ProblemBuilder<'_> {
        self.problem_on(self.design(), loss)
    }

    pub(crate) fn problem_on<'a>(&self, x: Option<Design<'a>>, loss: Loss) -> ProblemBuilder<'a> {
        let mut builder =
            x.map_or_else(|| Problem::signal(&self.y), |x| Problem::builder(x, &self.y));
        builder = builder.loss(loss).responses(self.responses.as_ref().map_or(1, Vec::len));
        builder = builder.unpenalised(0..self.covariates);
        builder.places = self.places.clone();
        builder = self.weights.iter().fold(builder, ProblemBuilder::weights);
        builder = self.offset.iter().fold(builder, ProblemBuilder::offset);
        builder = self.events.clone().into_iter().fold(builder, ProblemBuilder::events);
        builder = self.starts.iter().fold(builder, ProblemBuilder::starts);
        builder =
            self.strata.iter().fold(builder, |builder, strata| builder.strata(strata.1.clone()));
        if self.named && loss.properties().predictor.is_logarithm() {
            builder.problem.names = self.features().into();
        }
        builder
    }

    /// The response, in the order of X's rows; several lie side by side. Two classes are −1 and +1, and
    /// those of the multinomial loss count from 0. Survival data give their times.
    pub fn y(&self) -> &[f64] {
        &self.y
    }

    /// For classes, their labels in order, by value if all are numbers. Of two, the last is +1.
    pub fn labels(&self) -> Option<&[String]> {
        self.labels.as_deref()
    }

    /// The names of the responses, if there are several.
    pub fn responses(&self) -> Option<&[String]> {
        self.responses.as_deref()
    }

    /// The sample weights, in the order of X's rows.
    pub fn weights(&self) -> Option<&[f64]> {
        self.weights.as_deref()
    }

    /// The unique names of X's columns or of a signal's nodes. A file without names gets `x1`,
    /// `x2` and so on, or from `x0` if it is a LIBSVM file with an index 0. A factor's are `column=level`,
    /// and the later copies of a name are `name.1`, `name.2` and so on.
    pub fn features(&self) -> &[String] {
        self.features.get_or_init(|| (0..self.width).map(|j| self.numbered(j)).collect())
    }

    /// One of [`Self::features`], without numbering the millions of an image.
    #[cfg(feature = "cli")]
    pub(crate) fn feature(&self, at: usize) -> String {
        self.features.get().map_or_else(|| self.numbered(at), |names| names[at].clone())
    }

    fn numbered(&self, feature: usize) -> String {
        ["x", itoa::Buffer::new().format(self.first_number + feature)].concat()
    }

    /// Whether the feature names came from the file.
    pub fn has_feature_names(&self) -> bool {
        self.named
    }

    /// The names of X's rows or of a signal's nodes, if the file has them.
    pub fn row_names(&self) -> Option<&[String]> {
        match self.has_x() {
            false if self.named => Some(self.features()),
            _ => self.row_names.as_deref(),
        }
    }

    /// Each row's fold from [`Reader::folds`], numbered as by [`Self::read_folds`].
    pub fn folds(&self) -> Option<&[usize]> {
        self.folds.as_deref()
    }

    /// What was skipped or assumed so far, for the user to see.
    pub fn warnings(&self) -> &[String] {
        self.warnings.for_library()
    }

    /// The columns, from 0, of a list of features with commas between them. They are names, or numbers as
    /// in a file of groups. A feature that really has the whole name wins.
    pub fn find_features(&self, list: &str) -> Result<Vec<usize>> {
        let features = self.all_names();
        let names = super::matching::list::listed(list, |name| features.contains(name));
        let found = MemberLookup::new(&features, names.iter()).and_then(|members| {
            let find = |name: &String| {
                let absent =
                    || format!("there is no feature {}; {}", show(name), members.expected());
                Some(members.find(name)?).filter(|found| !found.is_empty()).ok_or_else(absent)
            };
            names.iter().map(find).collect::<Parsed<Vec<_>>>()
        });
        Ok(found.map_err(|why| Error::input(format!("in the list of features, {why}")))?.concat())
    }

    /// Reads one label per row, and numbers the folds from 0 in the order that the labels sort.
    pub fn read_folds(&mut self, path: impl AsRef<Path>) -> Result<Vec<usize>> {
        let is_alone = !self.has_x();
        let (path, warnings, id) = (path.as_ref(), &mut *self.warnings, self.reader.id.as_deref());
        let file = Source::open(path, self.reader.sheet.as_deref(), warnings)?;
        let hints = (
            Hints { rows: Some(self.keys.count), threads: self.reader.threads, ..Hints::default() },
            is_alone,
        );
        let target = Target { holds: Holds::Labels, names: None, is_each: false };
        let mut side = Side::open(
            &file,
            target,
            hints,
            (Named { id, ..Named::default() }, &mut Vec::new()),
            warnings,
        )?;
        source::within(path, warnings, |_| side.find_keys(id, &[]))?;
        let choice = if self.kept.is_some() { Missing::Drop } else { Missing::Error };
        let found = pair_side(&self.keys, &side, choice, "", warnings)?;
        let mut labels =
            side.take(found.as_ref().map(|found| found.keys[1]), warnings)?.0.into_first();
        let order = self.of_kept(
            found.map_or_else(|| (0..self.keys.count).map(Some).collect(), |found| found.order),
        );
        source::within(path, &mut self.warnings, |notes| {
            if let Some(row) = order.iter().position(Option::is_none) {
                return Err(format!("it has no value for row {} of the data; add one", row + 1));
            }
            labels.pick(order.into_iter());
            number_folds(&labels, notes)
        })
    }

    /// The row of X's file, from 0, that a row came from.
    #[cfg(feature = "cli")]
    pub(crate) fn row_in_file(&self, row: usize) -> usize {
        self.kept.as_ref().map_or(row, |kept| kept[row])
    }

    /// Of one item for each row of the file, those of the rows that remain.
    pub(super) fn of_kept<T: Clone>(&self, all: Vec<T>) -> Vec<T> {
        match &self.kept {
            Some(kept) => kept.iter().map(|&row| all[row].clone()).collect(),
            None => all,
        }
    }

    pub(super) fn all_names(&self) -> Features<'_> {
        let Naming { titles, annotations, .. } = &self.naming;
        let features =
            Features::new(self.features(), titles, annotations, self.named, self.reader.index_base);
        match self.cohort.as_ref().and_then(|own| Some((own.genes.as_ref()?, own.x.others()))) {
            Some((genes, first)) => features.with_genes(&genes.names, &genes.variants, first),
            None => features,
        }
    }
}

/// From 0, in the order that their labels sort.
pub(super) fn number_folds(column: &Vector, notes: &mut Vec<String>) -> Parsed<Vec<usize>> {
    let (labels, folds) = column.categories();
    if labels.len() < 2 {
        return Err(format!(
            "every row is in the fold {}; two or more are needed",
            show_some(&labels)
        ));
    }
    // Any text is a label, so a mistyped one makes a fold of its own.
    let mut sizes = vec![0; labels.len()];
    folds.iter().for_each(|&fold| sizes[fold] += 1);
    let lone =
        folds.iter().position(|&fold| sizes[fold] == 1).filter(|_| 2 * labels.len() < folds.len());
    notes.extend(lone.map(|row| {
        format!("only one row is in the fold {}; check its label", show(&labels[folds[row]]))
    }));
    Ok(folds)
}
