//! Predicts from a file of X alone, whose columns are matched to a model's features.

use std::path::Path;

use super::complete::{drop_rows, fill};
use super::data::matrix::OwnedMatrix;
use super::data::missing::{Missing, mean};
use super::data::names::made_unique;
use super::data::vector::{Kind, Vector, place_of};
use super::design::{self, Factor, Variables};
use super::files::{ByRole, Y};
use super::formats::delimited::sheet::{Hints, Sheet};
use super::formats::libsvm;
use super::formats::source::{self, Content, Source};
use super::join::RawX;
use super::matching::column::from_sheet;
use super::matching::lookup::Lookup;
use super::matching::target::Response;
use super::message::{Parsed, count, show, show_some};
use super::model::Model;
use super::reader::Reader;
use crate::error::{Error, Result, ensure};
use crate::parameter::{FrontEnd, Warnings};
use crate::parameter::{GENOTYPES, OFFSET, TRANSPOSE, X_FILE, Y_FILE};
use crate::select::predict::checked;
use crate::vector::{add, dot, interleave, repeat_each};

/// What [`Model::predict_file`] gives.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Predictions {
    /// The linear predictor of each row, with its offset. Several responses lie side by side.
    pub values: Vec<f64>,
    /// The names of the rows, if the file has them. If it has none and rows were dropped, their numbers from 1.
    pub row_names: Option<Vec<String>>,
    /// The label of each row's stratum, if the reader or a column called `strata` gives them.
    pub strata: Option<Vec<String>>,
    /// What was skipped or assumed, for the user to see.
    pub warnings: Vec<String>,
    #[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only front ends read them"))]
    pub(crate) marked: Warnings,
}

/// What a file has of a model's features.
struct Found {
    /// Its factors are those of the model at the places that they give.
    variables: Variables,
    /// For each of the model's features, its column among the numbers. It has none if it comes from a factor, or lies
    /// past a LIBSVM file's last index.
    columns: Vec<Option<usize>>,
}

impl Found {
    fn by_position(x: OwnedMatrix, features: usize) -> Self {
        let columns = (0..features).map(|at| (at < x.shape().1).then_some(at)).collect();
        Self { variables: Variables::of_matrix(x), columns }
    }
}

impl Model {
    /// Predicts each row of the reader's X.
    ///
    /// Columns are matched by name, or by position if either side has no names. Where they are
    /// matched by name, other columns may hold anything and are left out with a warning. A level that
    /// the model has not seen counts as its factor's first, with a warning.
    ///
    /// Variants are matched by id, and swapped alleles turned round. Covariates may be in the file of y.
    ///
    /// # Errors
    ///
    /// [`Error::File`] if the file cannot be read or lacks some of the features;
    /// [`Error::Input`] if there is no X, or no offset for a model that was fitted with one.
    pub fn predict_file(&self, reader: &Reader) -> Result<Predictions> {
        let plain = Reader {
            target: None,
            covariates: None,
            weights: None,
            holds: Default::default(),
            ..reader.clone()
        };
        Ok(self.predict_rows(plain, false)?.0)
    }

    /// The titles that it has for its variables.
    fn titles(&self) -> Vec<String> {
        let features = self.features()[..self.others()].iter().filter(|_| self.has_feature_names());
        features.chain(self.factors().iter().map(|factor| &factor.name)).cloned().collect()
    }

    /// Also gives what else the reader has for those rows, with their y if that is wanted.
    pub(super) fn predict_rows(
        &self,
        reader: Reader,
        wants_y: bool,
    ) -> Result<(Predictions, ByRole<Response>)> {
        ensure!(
            !self.has_offset() || reader.offset.is_some(),
            "the model was fitted with an offset, so give these rows one with {OFFSET}"
        );
        let has_variants = self.variants().is_some();
        ensure!(
            !has_variants || !reader.genotypes.is_empty(),
            "the model has variants, so give these people's with {GENOTYPES}"
        );
        ensure!(
            has_variants || reader.genotypes.is_empty(),
            "the model has no variants, so leave out {GENOTYPES}"
        );
        let mut reader =
            Reader { folds: None, ..if has_variants { reader.for_genotypes() } else { reader } };
        reader.y.take_if(|_| !wants_y && self.0.covariates == 0);
        let mut warnings = Vec::new();
        let (mut files, cohort) = match has_variants {
            true => reader
                .open_with_genotypes(wants_y, &mut warnings)
                .map(|(files, cohort)| (files, Some(cohort)))?,
            false => (reader.open(&mut warnings)?, None),
        };
        let unscored = files.others[Y].take_if(|_| !wants_y);
        reader.y.take_if(|_| !wants_y);
        // The covariates are sought in X unless y has them.
        let of_y = self.part(0..self.0.covariates);
        let y = unscored
            .as_ref()
            .or(files.others[Y].as_ref())
            .filter(|y| self.0.covariates > 0 && of_y.is_in(y));
        let of_x = self.part(if y.is_some() { self.0.covariates } else { 0 }..self.others());
        let (known, mut labels, mut design) = (of_x.titles(), None, None);
        if let Some(file) = files.x.as_ref().filter(|_| !has_variants) {
            let x = design.insert(file.parse(&mut warnings, |content, notes| {
                of_x.parse_x(&reader, content, (&known, &mut labels), notes)
            })?);
            let has_strata = |sheet: &Sheet| {
                sheet.variable_names().is_ok_and(|titles| {
                    Lookup::new(&titles.unwrap_or_default()).contains(STRATA_TITLE)
                })
            };
            if self.has_strata() && matches!(x, RawX::Table(sheet) if has_strata(sheet)) {
                reader.strata.get_or_insert_with(|| STRATA_TITLE.into());
            }
        }
        let mut joined = match (&cohort, files.x.as_ref().zip(design.as_mut())) {
            (Some(cohort), _) => reader.join_rows(
                &files,
                reader.people(cohort),
                cohort.columns().len(),
                &mut warnings,
            )?,
            (None, Some((file, x))) => {
                reader.join(&files, (&file.path, x), &known, &mut warnings)?
            }
            (None, None) => return Err(Error::input("the reader has no file of X")),
        };
        joined.columns[Y] = joined.columns[Y].take().or(labels);
        let (mut row_names, mut parts) = (joined.names(), Vec::new());
        for (part, file) in [(&of_y, y), (&of_x, files.x.as_ref())]
            .into_iter()
            .filter(|own| !own.0.features().is_empty())
        {
            let Some(file) = file else {
                ensure!(
                    std::ptr::eq(part, &of_y),
                    "the model also needs {}; give them with {X_FILE}, or covariates with {Y_FILE}",
                    show_some(&part.titles())
                );
                continue;
            };
            let (x, order) = match design.take_if(|_| std::ptr::eq(part, &of_x)) {
                Some(x) => (x, None),
                None => reader
                    .beside(&joined, file, &part.titles(), &mut warnings)
                    .map(|(x, order)| (x, Some(order)))?,
            };
            let find = |notes: &mut Vec<String>| {
                let mut found = match x {
                    RawX::Table(sheet) => {
                        part.find_in(&sheet, row_names.as_deref(), order.is_none(), notes)?
                    }
                    RawX::Matrix(x) if order.is_some() => {
                        check_width(x.shape(), part.features().len())
                            .map(|()| Found::by_position(x, part.features().len()))?
                    }
                    RawX::Matrix(x) => Found::by_position(x, part.features().len()),
                };
                match &order {
                    Some(order) => found.variables.pick(order)?,
                    None => found.variables.select(joined.rows.sources.as_deref())?,
                }
                Ok(((part, &file.path, found.columns), found.variables))
            };
            parts.push(source::within(&file.path, &mut warnings, find)?);
        }
        let (parts, mut blocks): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
        let kept = source::within(&joined.rows.path, &mut warnings, |notes| {
            cohort.iter().for_each(|_| reader.read_phenotypes(&mut joined.columns, notes));
            drop_rows(
                (&mut blocks, joined.rows.count),
                &mut joined.columns,
                row_names.as_deref(),
                &reader,
                notes,
            )
        })?;
        if let Some(kept) = &kept {
            let name = |&row: &usize| {
                row_names.as_ref().map_or((row + 1).to_string(), |names| names[row].clone())
            };
            row_names = Some(kept.iter().map(name).collect());
        }
        let mut values =
            self.intercepts().repeat(kept.as_ref().map_or(joined.rows.count, Vec::len));
        for ((part, path, columns), variables) in parts.into_iter().zip(blocks) {
            add(
                &mut values,
                1.0,
                &part.of_variables(
                    Found { variables, columns },
                    reader.missing,
                    path,
                    &mut warnings,
                )?,
            );
        }
        if let Some(cohort) = cohort {
            let cohort = kept.iter().try_fold(cohort, |all, kept| all.of_rows(kept))?;
            add(&mut values, 1.0, &self.polygenic_scores(&cohort, &mut warnings)?);
        }
        let [.., offset, strata, _] =
            joined.columns.each_ref().map(|column| Some(&column.as_ref()?.0[0].1));
        offset.into_iter().for_each(|offset| {
            add(&mut values, 1.0, &repeat_each(&offset.values, self.intercepts().len()))
        });
        let strata = strata.map(Vector::categories);
        let strata = strata
            .map(|(labels, places)| places.into_iter().map(|at| labels[at].clone()).collect());
        joined.columns[Y].iter_mut().for_each(|y| y.name_rows(row_names.as_deref()));
        let marked = Warnings::from(warnings);
        Ok((
            Predictions {
                values,
                row_names,
                strata,
                warnings: marked.worded(FrontEnd::Library),
                marked,
            },
            joined.columns,
        ))
    }

    /// Whether a table has its first variable.
    fn is_in(&self, file: &Source) -> bool {
        let first = self
            .factors()
            .first()
            .filter(|factor| factor.first == 0)
            .map_or(&self.features()[0], |factor| &factor.name);
        let hints = Hints {
            variables: std::slice::from_ref(first),
            may_be_unused: true,
            ..Hints::default()
        };
        let titles = file.table().and_then(|text| {
            source::sheet(text, hints, &mut Vec::new()).ok()?.variable_names().ok()?
        });
        titles.is_some_and(|titles| Lookup::new(&titles).contains(first))
    }

    /// The predictions from what was found in the file at this `path`.
    fn of_variables(
        &self,
        Found { mut variables, columns }: Found,
        missing: Missing,
        path: &Path,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<f64>> {
        let shifts = source::within(path, warnings, |notes| {
            if missing == Missing::Mean {
                let known = self
                    .means()
                    .map(|means| in_columns(means, &columns, variables.numbers.shape().1));
                let is_empty = |(_, factor): &&(usize, Vector)| {
                    factor.values.iter().all(|value| value.is_nan())
                };
                if let Some((at, _)) =
                    variables.factors.iter().find(is_empty).filter(|_| known.is_none())
                {
                    return Err(format!(
                        "{} has no values to take a mean of; fill it in",
                        show(&self.factors()[*at].name)
                    ));
                }
                fill(&mut variables.numbers, known, None, notes)?;
            }
            Ok(Vec::from_iter(
                variables
                    .factors
                    .iter()
                    .map(|(at, values)| self.effects(&self.factors()[*at], values, notes)),
            ))
        })?;
        let (x, responses) = (variables.numbers, self.coefficients().chunks(columns.len().max(1)));
        let coefficients =
            Vec::from_iter(responses.flat_map(|own| in_columns(own, &columns, x.shape().1)));
        let mut values = match x.shape() {
            (rows, 0) => self.intercepts().repeat(rows),
            _ => checked(crate::Design::from(x.view()).0, &coefficients, self.intercepts())?,
        };
        shifts.iter().for_each(|shift| add(&mut values, 1.0, shift));
        Ok(values)
    }

    /// `known` are the titles that the model has for its variables. A LIBSVM file gives its `labels`.
    fn parse_x<'a>(
        &self,
        reader: &Reader,
        content: Content<'a>,
        (known, labels): (&[String], &mut Option<Response>),
        notes: &mut Vec<String>,
    ) -> Parsed<RawX<'a>> {
        let names = self.features();
        Ok(RawX::Matrix(match content {
            Content::Table(text) => {
                let variables = &[known, &reader.titles()].concat();
                let hints = Hints {
                    variables,
                    may_be_unused: !known.is_empty(),
                    transposed: reader.transpose,
                    ..reader.hints()
                };
                return Ok(RawX::Table(source::sheet(text, hints, notes)?.into()));
            }
            Content::Libsvm(_) if reader.transpose => return Err(libsvm::no_transpose()),
            Content::Libsvm(text) => {
                // A model fitted to indices from 0 keeps them, though this file may have no 0.
                let from_zero = known.is_empty() && names.first().is_some_and(|name| name == "x0");
                let file = libsvm::read(text, from_zero.then_some(0), notes)?;
                *labels = file.labels(reader.response().kind()).ok().map(Response::single);
                let x = file.x;
                if x.cols() > names.len() {
                    let (extra, known) = (count(x.cols() - names.len(), "column"), names.len());
                    notes.push(format!("left out {extra} after the model's {known}"));
                }
                OwnedMatrix::Sparse(x)
            }
            other => {
                let x = other.into_matrix(reader.hints(), notes)?.oriented(reader.transpose);
                check_width(x.shape(), names.len())?;
                x
            }
        }))
    }

    fn find_in(
        &self,
        sheet: &Sheet,
        row_names: Option<&[String]>,
        notes_extras: bool,
        notes: &mut Vec<String>,
    ) -> Parsed<Found> {
        let (names, named) = (self.features(), self.has_feature_names());
        let Some(titles) = design::titles(sheet)?.filter(|_| named) else {
            check_width(sheet.shape(), names.len())?;
            if named {
                notes.push("it names no features, so its columns are matched by position".into());
            }
            let x = sheet.numbers(&Vec::from_iter(0..names.len()))?;
            return Ok(Found::by_position(OwnedMatrix::Dense(x), names.len()));
        };
        let header = made_unique(&titles);
        let copies =
            header.iter().zip(&titles).filter(|(own, title)| own != title && names.contains(own));
        let copies = Vec::from_iter(copies.map(|pair| pair.1));
        if !copies.is_empty() {
            notes.push(format!(
                "the copies of {} are matched by their order, which must be that of the fit",
                show_some(&copies)
            ));
        }
        let (all, numeric) = (Lookup::new(&header), Lookup::new(&header[..sheet.shape().1]));
        // A file may have a factor's indicators in its place.
        let (mut factors, mut used, mut wanted) =
            (Vec::new(), Vec::new(), Vec::from_iter(names.iter().cloned().map(Some)));
        for (place, factor) in self.factors().iter().enumerate() {
            if let Some(at) = all.find(&factor.name)? {
                factors.push((place, from_sheet(sheet, at, Kind::Labels)?));
                used.push(at);
                wanted[factor.features()].fill(None);
            }
        }
        let found =
            numeric.find_all(&Vec::from_iter(wanted.iter().flatten().cloned()), |missing| {
                let advice =
                    if row_names.is_some_and(|rows| rows.iter().any(|row| row == missing[0])) {
                        &transposed()
                    } else {
                        ""
                    };
                let (number, some) = (missing.len(), show_some(&self.variables_of(missing)));
                format!(
                    "it lacks {number} of the model's {}: {some}{advice}",
                    count(names.len(), "feature")
                )
            })?;
        used.retain(|&at| at < sheet.shape().1);
        let extra = numeric.names_except(&[&found[..], &used].concat());
        if notes_extras && !extra.is_empty() {
            let (columns, some) = (count(extra.len(), "column"), show_some(&extra));
            notes.push(format!("left out {columns} that the model does not use: {some}"));
        }
        let mut kept = found.clone();
        kept.sort_unstable();
        kept.dedup();
        let mut places = found.iter().map(|at| kept.binary_search(at).ok());
        let columns =
            wanted.iter().map(|name| name.as_ref().and_then(|_| places.next()?)).collect();
        Ok(Found {
            variables: Variables {
                factors,
                ..Variables::of_matrix(OwnedMatrix::Dense(sheet.numbers(&kept)?))
            },
            columns,
        })
    }

    /// These features in order, with a factor's name in place of its levels, as a file has them.
    fn variables_of<'m>(&'m self, features: &[&'m str]) -> Vec<&'m str> {
        let variable = |&feature: &&'m str| {
            let has = |factor: &&Factor| {
                self.features()[factor.features()].iter().any(|own| own == feature)
            };
            self.factors().iter().find(has).map_or(feature, |factor| &factor.name)
        };
        let mut variables = Vec::from_iter(features.iter().map(variable));
        variables.dedup();
        variables
    }

    /// What a factor adds to each prediction. A missing level gets the mean effect.
    fn effects(&self, factor: &Factor, values: &Vector, notes: &mut Vec<String>) -> Vec<f64> {
        let (labels, places) = values.categories();
        let levels = Vec::from_iter(labels.iter().map(|label| place_of(label, &factor.levels)));
        let new = Vec::from_iter(
            labels.iter().zip(&levels).filter(|pair| pair.1.is_none()).map(|pair| pair.0),
        );
        if !new.is_empty() {
            let (name, levels, some, first) = (
                show(&factor.name),
                count(new.len(), "new level"),
                show_some(&new),
                show(&factor.levels[0]),
            );
            notes.push(format!("{name} has {levels}, which the model has not seen: {some}; such rows are predicted as for {first}"));
        }
        let each = self.coefficients().chunks(self.features().len()).map(|own| {
            let own = &own[factor.features()];
            let effects = values.values.iter().zip(&places).map(|(value, &place)| {
                let level = levels.get(place).copied().flatten().filter(|&level| level > 0);
                if value.is_nan() { f64::NAN } else { level.map_or(0.0, |level| own[level - 1]) }
            });
            let usual = self
                .means()
                .map_or_else(|| mean(effects.clone()), |means| dot(own, &means[factor.features()]));
            effects.map(|effect| if effect.is_nan() { usual } else { effect }).collect()
        });
        interleave(each.collect())
    }
}

/// One value for each feature, moved to its column.
fn in_columns(values: &[f64], columns: &[Option<usize>], width: usize) -> Vec<f64> {
    let mut moved = vec![0.0; width];
    values
        .iter()
        .zip(columns)
        .for_each(|(value, column)| column.iter().for_each(|&at| moved[at] += value));
    moved
}

const STRATA_TITLE: &str = "strata";

fn transposed() -> String {
    format!("; the features seem to run the other way, which {TRANSPOSE} switches")
}

fn check_width((rows, columns): (usize, usize), features: usize) -> Parsed<()> {
    if columns == features {
        return Ok(());
    }
    let advice = if rows == features { &transposed() } else { "" };
    let (columns, features) = (count(columns, "column"), count(features, "feature"));
    Err(format!("it has {columns}, but the model has {features}{advice}"))
}
