//! Turns the columns of y into what its loss takes: values, classes, or survival data.

use super::data::vector::Vector;
use super::dataset::Dataset;
use super::matching::survival;
use super::matching::target::{Holds, Response};
use super::message::show;
use super::message::{Parsed, show_some};
use super::separate::SeparateTarget;
use crate::vector::interleave;
use crate::vector::which;

impl Dataset {
    /// Takes each column as a target of its own.
    pub(super) fn set_targets(
        &mut self,
        y: Response,
        holds: Holds,
        notes: &mut Vec<String>,
    ) -> Parsed<()> {
        let places = y.0[0].1.places.clone();
        for (name, mut column) in y.0 {
            let values = &mut column.values;
            let missing = which(values.len(), |row| values[row].is_nan());
            let present =
                values.iter().copied().find(|value| !value.is_nan()).ok_or_else(|| {
                    format!("the target {} has no values; leave it out", show(&name))
                })?;
            missing.iter().for_each(|&row| values[row as usize] = present);
            notes.extend((!missing.is_empty()).then(|| {
                format!(
                    "{} is missing in {} of {} rows, which its model leaves out",
                    show(&name),
                    missing.len(),
                    values.len()
                )
            }));
            self.set_response(Response::single(column), holds, notes)
                .map_err(|why| format!("for the target {}, {why}", show(&name)))?;
            self.targets.push(SeparateTarget {
                name,
                labels: self.labels.take(),
                y: self.y.clone(),
                missing,
            });
        }
        self.y.clone_from(&self.targets[0].y);
        self.places = places.into();
        Ok(())
    }

    pub(super) fn set_response(
        &mut self,
        mut y: Response,
        holds: Holds,
        notes: &mut Vec<String>,
    ) -> Parsed<()> {
        self.rows = y.rows();
        self.places = std::mem::take(&mut y.0[0].1.places).into();
        notes.extend(
            y.0.iter().filter(|column| column.0 != "event").filter_map(|column| column.1.doubt()),
        );
        if holds == Holds::Times {
            self.events =
                y.take("event").map(|column| self.events_in(&column, notes)).transpose()?;
            self.starts = y.take("start").map(|column| column.values);
            self.strata = y.take("strata").as_ref().map(Vector::categories);
        }
        let (titles, columns): (Vec<_>, Vec<_>) = y.0.into_iter().unzip();
        if let Holds::Values | Holds::Times = holds {
            self.y = interleave(columns.into_iter().map(|column| column.values).collect());
            let advice = survival::advice(&titles);
            if holds == Holds::Values && titles.len() > 1 && !advice.is_empty() {
                notes.push(format!(
                    "{} are fitted as several responses{advice}",
                    show_some(&titles)
                ));
            }
            self.responses = Some(titles).filter(|titles| titles.len() > 1);
            return Ok(());
        }
        let (labels, classes) = columns[0].categories();
        let (count, some) = (labels.len(), show_some(&labels));
        if count < 2 || (count > 2 && holds == Holds::TwoClasses) {
            let advice = if count > 2 { "; the multinomial loss takes more" } else { "" };
            return Err(format!(
                "classification needs two distinct labels, but y has {count}: {some}{advice}"
            ));
        }
        let value = |class: usize| {
            if holds == Holds::Classes { class as f64 } else { 2.0 * class as f64 - 1.0 }
        };
        self.y = classes.into_iter().map(value).collect();
        self.labels = Some(labels);
        Ok(())
    }

    fn events_in(&self, column: &Vector, notes: &mut Vec<String>) -> Parsed<Vec<bool>> {
        let (labels, rows) = column.categories();
        let place = |label| self.places.of(rows.iter().position(|&own| own == label).unwrap_or(0));
        let flags =
            survival::events(&labels, &column.title, self.reader.event.as_deref(), place, notes)?;
        Ok(rows.iter().map(|&label| flags[label]).collect())
    }
}
