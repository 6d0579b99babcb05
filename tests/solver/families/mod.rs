//! Counts, classes, survival times and several responses, with offsets, unpenalised columns and
//! standardised groups.

mod case;
mod coxph;
mod faults;
mod optimum;
mod select;
