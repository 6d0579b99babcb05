//! Features from a file other than the one that gives the rows: covariates from y's, and beside genotypes, X.

use super::data::names::same;
use super::design::Variables;
use super::formats::delimited::sheet::{Hints, Sheet};
use super::formats::source::{self, Content, Source};
use super::join::{Joined, RawX};
use super::matching::column::find_title;
use super::matching::key::{self, Search};
use super::matching::list;
use super::matching::pairing::Rows;
use super::matching::side::{Named, places_of};
use super::message::{show, show_some};
use super::reader::Reader;
use crate::error::{Error, Result};
use crate::parameter::{CATEGORICAL, COVARIATES, Y_FILE};

/// For each row, that of another file.
pub(super) type Order = Vec<Option<usize>>;

impl Reader {
    /// A file without its key, and how it pairs with the rows. The columns with these `titles` are no key.
    pub(super) fn beside<'a>(
        &self,
        joined: &Joined,
        file: &'a Source,
        titles: &[String],
        warnings: &mut Vec<String>,
    ) -> Result<(RawX<'a>, Order)> {
        let (mut x, keys) = file.parse(warnings, |content, notes| {
            let variables = &[titles, &self.titles()].concat();
            let hints = Hints {
                variables,
                may_be_unused: true,
                one_column: !titles.is_empty(),
                transposed: self.transpose && self.x.as_ref() == Some(&file.path),
                ..self.hints()
            };
            let Content::Table(text) = content else {
                return Ok((
                    RawX::Matrix(content.into_matrix(hints, notes)?.oriented(hints.transposed)),
                    Vec::new(),
                ));
            };
            let mut sheet = source::sheet(text, hints, notes)?;
            Named { covariates: None, ..self.named() }.drop_from(&mut sheet, &mut Vec::new())?;
            let except = &places_of(titles, &sheet.variable_names()?.unwrap_or_default());
            let keys = key::find(
                &sheet,
                Search { id: self.id.as_deref(), except, namesakes: &[], is_shared: &|_| false },
            )?;
            Ok((RawX::Table(sheet.into()), keys))
        })?;
        let count = match &x {
            RawX::Table(sheet) => sheet.shape().0,
            RawX::Matrix(matrix) => matrix.shape().0,
        };
        if let Some((.., order)) = joined
            .of_y
            .as_ref()
            .filter(|y| (&y.0, y.1) == (&file.path, count) && !titles.is_empty())
        {
            return Ok((x, order.clone()));
        }
        let own = Rows { path: file.path.clone(), count, keys, ..Rows::default() };
        let found = source::within(&file.path, warnings, |notes| {
            Ok(joined.rows.pair(&own, self.missing, "", notes))
        })??;
        if let (RawX::Table(sheet), Some(found)) = (&mut x, &found) {
            sheet.remove(own.keys[found.keys[1]].variable.as_slice());
        }
        Ok((x, found.map_or_else(|| (0..count).map(Some).collect(), |found| found.order)))
    }

    /// The factors and baselines that the user has named: those of the covariate with this title, or else those of no covariate.
    pub(super) fn factor_options(&self, title: Option<&str>) -> (Option<String>, Vec<String>) {
        let Some(covariates) = self.covariates.as_deref().map(list::parts) else {
            return (self.categorical.clone(), self.references.clone());
        };
        let is_own = |name: &str| {
            title.map_or_else(
                || !covariates.iter().any(|own| same(own, name)),
                |title| same(title, name),
            )
        };
        let named = Vec::from_iter(
            self.categorical.iter().flat_map(|own| list::parts(own)).filter(|name| is_own(name)),
        );
        let references = self
            .references
            .iter()
            .flat_map(|own| list::parts(own))
            .filter(|own| is_own(own.split('=').next().unwrap_or(own).trim()));
        (
            (!named.is_empty()).then(|| list::joined(&named)),
            references.map(|own| list::joined(&[own])).collect(),
        )
    }

    /// Each covariate in the order of the rows.
    pub(super) fn read_covariates(
        &self,
        joined: &Joined,
        y: Option<&Source>,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<Variables>> {
        let Some(list) = &self.covariates else { return Ok(Vec::new()) };
        let y = y.filter(|_| self.y.is_some()).ok_or_else(|| {
            Error::input(format!("{COVARIATES} are columns of {Y_FILE}, so give that"))
        })?;
        let (table, order) =
            self.beside(joined, y, &[list::parts(list), vec![list.clone()]].concat(), warnings)?;
        source::within(&y.path, warnings, |notes| {
            let RawX::Table(sheet) = table else {
                return Err(format!("{COVARIATES} needs a table with a header"));
            };
            let header = sheet.variable_names()?.unwrap_or_default();
            let read = |title: String| {
                let absent = || {
                    format!(
                        "{COVARIATES} names {}, but its columns are {}",
                        show(&title),
                        show_some(&header)
                    )
                };
                let (at, mut own) =
                    (find_title(&header, &title)?.ok_or_else(absent)?, Sheet::clone(&sheet));
                own.remove(&Vec::from_iter((0..header.len()).filter(|&other| other != at)));
                let (categorical, references) = self.factor_options(Some(&title));
                let mut variables =
                    Variables::read(&mut own, (categorical.as_deref(), &references), notes)?;
                if variables.numbers.shape().1 + variables.factors.len() == 0 {
                    return Err(format!(
                        "the covariate {} has no numbers, and no levels that repeat; {CATEGORICAL} makes it a factor",
                        show(&title)
                    ));
                }
                variables.pick(&order).map(|()| variables)
            };
            list::listed(list, |name| header.iter().any(|own| same(own, name)))
                .into_iter()
                .map(read)
                .collect()
        })
    }
}
