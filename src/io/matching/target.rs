//! Finds the columns that make up y: one, several responses, or the times and events of survival data.

use super::column::{self, Request, find_target, from_sheet};
use super::list;
use super::lookup::Lookup;
use super::survival::{self, SURVIVAL};
use crate::io::data::missing::Missing;
use crate::io::data::names;
use crate::io::data::vector::{Kind, Vector};
use crate::io::formats::delimited::sheet::{Hints, Sheet};
use crate::io::formats::source::Content;
use crate::io::message::{Parsed, show, show_some};
use crate::parameter::{TARGET, Y_FILE};

/// The target that stands for every column of y's own file.
const ALL: &str = "all";

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Holds {
    #[default]
    Values,
    TwoClasses,
    Classes,
    Times,
    /// For the other values that each row has.
    Weights,
    Labels,
}

#[derive(Clone, Copy)]
pub struct Target<'t> {
    pub holds: Holds,
    /// A title, several with commas between them, or [`ALL`].
    pub names: Option<&'t str>,
    /// Whether each column stands alone.
    pub is_each: bool,
}

/// The columns of y, each with its title. For survival data those are the titles of [`SURVIVAL`].
pub struct Response(pub Vec<(String, Vector)>);

impl Response {
    pub fn single(y: Vector) -> Self {
        Self(vec![(String::new(), y)])
    }

    pub fn rows(&self) -> usize {
        self.0[0].1.values.len()
    }

    pub fn take(&mut self, title: &str) -> Option<Vector> {
        Some(self.0.remove(self.0.iter().position(|column| column.0 == title)?).1)
    }

    /// [`Vector::pick`] for every column.
    pub fn pick(&mut self, places: impl Iterator<Item = Option<usize>> + Clone) {
        self.0.iter_mut().for_each(|(_, column)| column.pick(places.clone()));
    }

    pub fn is_missing(&self, row: usize) -> bool {
        self.0.iter().any(|(_, column)| column.values[row].is_nan())
    }

    /// Says which file it is from. Its first column keeps that, and numbers its rows unless it has their lines.
    pub fn locate(&mut self, file: &std::path::Path) {
        let (rows, places) = (self.rows(), &mut self.0[0].1.places);
        if places.numbers.is_empty() {
            (places.unit, places.numbers) = ("row", (1..=rows).collect());
        }
        places.file = file.display().to_string();
    }

    pub fn name_rows(&mut self, names: Option<&[String]>) {
        self.0[0].1.places.ids = names.unwrap_or_default().into();
    }

    pub fn into_first(mut self) -> Vector {
        self.0.remove(0).1
    }
}

impl<'t> Target<'t> {
    pub fn kind(self) -> Kind {
        match self.holds {
            Holds::Values | Holds::Times => Kind::Numbers,
            Holds::TwoClasses | Holds::Classes | Holds::Labels => Kind::Labels,
            Holds::Weights => Kind::Weights,
        }
    }

    /// What becomes of its missing values, given the user's choice.
    pub fn missing(self, choice: Missing) -> Option<Missing> {
        Some(if self.is_each { Missing::Drop } else { choice })
    }

    /// Whether it is the one column of its file, whatever that is called.
    pub fn is_unnamed(self) -> bool {
        self.names.is_none() && self.is_single()
    }

    /// Whether it may be found among the columns of X.
    pub fn has_titles(self) -> bool {
        self.names.is_some() || self.holds == Holds::Times
    }

    fn is_single(self) -> bool {
        self.holds != Holds::Times
            && self.names.is_none_or(|names| !names.contains([',', '"']) && names != ALL)
    }

    /// Whether it is the one column that has a title.
    pub fn is_titled(self) -> bool {
        self.names.is_some() && self.is_single()
    }

    /// Survival data may have several rows for a subject, and so may its label for the folds.
    pub fn may_repeat_ids(self) -> bool {
        self.holds == Holds::Times || (self.holds == Holds::Labels && self.names.is_some())
    }

    /// The titles that it must have, unless a column has the whole name.
    pub fn required(self) -> Vec<String> {
        match self.names {
            Some(names) => list::parts(names),
            None if self.holds == Holds::Times => {
                SURVIVAL[..2].iter().map(|&own| own.into()).collect()
            }
            None => Vec::new(),
        }
    }

    /// Every title that it may have, first of all its whole name.
    pub fn titles(self) -> Vec<String> {
        let parts = if self.is_single() { Vec::new() } else { self.required() };
        let optional = if self.holds == Holds::Times { &SURVIVAL[2..] } else { &[] };
        let optional = optional.iter().map(|&own| own.into());
        self.names.map(String::from).into_iter().chain(parts).chain(optional).collect()
    }

    /// The columns of X that repeat a y from another file.
    pub fn copies(self, header: &[String]) -> Vec<usize> {
        let find = |title: &str| header.iter().position(|name| names::same(name, title));
        let whole = self.names.and_then(find).map(|at| vec![at]);
        whole.unwrap_or_else(|| self.required().iter().filter_map(|title| find(title)).collect())
    }

    /// Its columns in a table, each with its title. The table is X unless it `is_own`.
    pub fn find(
        self,
        sheet: &Sheet,
        is_own: bool,
        notes: &mut Vec<String>,
    ) -> Parsed<Vec<(String, usize)>> {
        let (header, width) = (sheet.variable_names()?, sheet.shape().1);
        let lookup = Lookup::new(header.as_deref().unwrap_or_default());
        let mut columns = match self.names {
            Some(name) if self.is_single() || lookup.contains(name.trim()) => {
                vec![find_target(header.as_deref(), name)?]
            }
            Some(ALL) if is_own => (0..width).collect(),
            Some(ALL) => {
                return Err(format!(
                    "the target all stands for every column of y's own file; give {Y_FILE}"
                ));
            }
            None if !self.required().iter().all(|title| lookup.contains(title)) => {
                if !(is_own && width == 2) || lookup.find("time")? == Some(1) {
                    return Err(format!(
                        "survival data need columns called time and event, or others that {TARGET} names \
                         in that order; the columns are {}",
                        header.map_or("without titles".into(), |header| show_some(&header))
                    ));
                }
                notes.push(
                    "its two columns are read as the time and the event, in that order".into(),
                );
                vec![0, 1]
            }
            _ => self
                .required()
                .iter()
                .map(|name| {
                    find_target(header.as_deref(), name).map_err(|why| match self.names {
                        Some(list) if list.contains(['(', '[']) && !list.contains('"') => {
                            why + "; put a title that has a comma in double quotes"
                        }
                        _ => why,
                    })
                })
                .collect::<Parsed<_>>()?,
        };
        let title =
            |at: usize| header.as_ref().map_or(format!("y{}", at + 1), |header| header[at].clone());
        let titles = Vec::from_iter(columns.iter().map(|&at| title(at)));
        if let Some((_, again)) = names::first_repeat(&titles) {
            return Err(format!("the target has {} twice", show(&titles[again])));
        }
        if self.holds != Holds::Times {
            self.check_count(columns.len()).map_err(|why| why + &survival::advice(&titles))?;
            return Ok(titles.into_iter().zip(columns).collect());
        }
        self.check_count(columns.len())?;
        if survival::is_in_order_of_r(sheet, &columns) {
            notes.push(format!(
                "{} are read as the start, the stop and the event",
                show_some(&titles)
            ));
            columns.rotate_left(1);
        }
        let mut roles = Vec::from(&SURVIVAL[..columns.len()]);
        for role in &SURVIVAL[columns.len()..] {
            if let Some(at) = lookup.find(role)?.filter(|at| !columns.contains(at)) {
                notes.extend(
                    (!is_own).then(|| {
                        format!("{} is read as part of the survival data", show(&title(at)))
                    }),
                );
                roles.push(role);
                columns.push(at);
            }
        }
        Ok(roles.into_iter().map(String::from).zip(columns).collect())
    }

    fn check_count(self, count: usize) -> Parsed<()> {
        match (self.holds, count) {
            (_, 0) => Err("it has names but no column of values; add one".into()),
            (Holds::Values, _) | (Holds::Times, 2 | 3) => Ok(()),
            (Holds::Times, _) => Err(format!(
                "survival data have a time, an event and perhaps a start, in that order, but the target has {}",
                crate::io::message::count(count, "column")
            )),
            (_, 1) => Ok(()),
            _ if self.is_each => Ok(()),
            _ => Err(format!("class labels come from one column, but the target has {count}")),
        }
    }

    /// The values of the columns that were found.
    pub fn take(self, sheet: &Sheet, columns: &[(String, usize)]) -> Parsed<Response> {
        let (header, is_survival) =
            (sheet.variable_names()?.unwrap_or_default(), self.holds == Holds::Times);
        let advice = || {
            if is_survival {
                String::new()
            } else {
                survival::advice(&Vec::from_iter(columns.iter().map(|own| own.0.clone())))
            }
        };
        let each = columns.iter().map(|(role, at)| {
            let is_label = is_survival && ["event", "strata"].contains(&&**role);
            let values = from_sheet(sheet, *at, if is_label { Kind::Labels } else { self.kind() })
                .map_err(|why| why + &advice())?;
            Ok((
                role.clone(),
                Vector { title: header.get(*at).cloned().unwrap_or_default(), ..values },
            ))
        });
        let mut response = Response(each.collect::<Parsed<_>>()?);
        response.0[0].1.places = sheet.places();
        Ok(response)
    }

    /// From a table of its own.
    pub fn read_table(
        self,
        sheet: &Sheet,
        request: Request,
        notes: &mut Vec<String>,
    ) -> Parsed<Response> {
        if self.is_single() {
            let only = sheet
                .variable_names()?
                .filter(|titles| titles.len() == 1)
                .and_then(|mut titles| titles.pop());
            let mut column = column::from_table(sheet, request, notes)?;
            column.title = self.names.map(String::from).or(only.clone()).unwrap_or_default();
            if column.shape.is_none() && column.values.len() == sheet.shape().0 {
                column.places = sheet.places();
            }
            return Ok(Response(vec![(only.unwrap_or_default(), column)]));
        }
        self.take(sheet, &self.find(sheet, true, notes)?)
    }

    /// From a file of its own that is not a table.
    pub fn read_array(
        self,
        content: Content,
        request: Request,
        notes: &mut Vec<String>,
    ) -> Parsed<Response> {
        if self.is_single() {
            return column::read(content, request, notes).map(Response::single);
        }
        if self.names.is_some_and(|names| names != ALL) {
            return Err(column::no_names());
        }
        let hints = Hints { variables: &[], ..request.hints };
        let array =
            column::read(content, Request { hints, flatten: true, ..request }, &mut Vec::new())?;
        let width = match array.shape.as_deref() {
            None => 1,
            Some(&[_, width]) => width,
            Some(sides) => {
                return Err(format!(
                    "it has {} dimensions where rows and columns are expected",
                    sides.len()
                ));
            }
        };
        self.check_count(width)?;
        let column = |c: usize| {
            let title =
                if self.holds == Holds::Times { SURVIVAL[c].into() } else { format!("y{}", c + 1) };
            let values = array.values.iter().copied().skip(c).step_by(width).collect();
            Ok((title, Vector::from_numbers(values, self.kind(), |_| String::new())?))
        };
        (0..width).map(column).collect::<Parsed<_>>().map(Response)
    }
}
