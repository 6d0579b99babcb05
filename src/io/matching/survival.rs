//! Tells the columns of survival data apart, and what their events mean.

use std::collections::HashSet;

use super::list::listed;
use crate::io::data::names::same;
use crate::io::data::vector::place_of;
use crate::io::formats::delimited::sheet::Sheet;
use crate::io::input::number::{self, is_word};
use crate::io::message::{Parsed, show, show_some};
use crate::parameter::{EVENT, LOSS};

/// The titles of survival data. The last two are optional.
pub const SURVIVAL: [&str; 4] = ["time", "event", "start", "strata"];

/// A column with more values than this holds no kinds of event.
const MAX_CODES: usize = 5;
/// Words that say by themselves whether there was an event, and those that only answer the column's title.
const EVENTS: [&str; 12] = [
    "dead",
    "deceased",
    "death",
    "died",
    "event",
    "failed",
    "failure",
    "progressed",
    "progression",
    "recurred",
    "relapse",
    "relapsed",
];
const CENSORED: [&str; 7] =
    ["alive", "living", "censored", "censor", "no event", "diseasefree", "disease free"];
const YES: [&str; 4] = ["yes", "y", "true", "t"];
const NO: [&str; 4] = ["no", "n", "false", "f"];

pub fn has_starts<T>(columns: &[(String, T)]) -> bool {
    columns.iter().any(|column| column.0 == SURVIVAL[2])
}

/// The end of a message about columns that look like a time and an event, under another loss.
pub fn advice(titles: &[String]) -> String {
    let has = |words: &[&str]| {
        titles.iter().any(|title| words.iter().any(|word| title.to_lowercase().contains(word)))
    };
    match has(&["time", "month", "days", "aval", "stop"])
        && has(&["event", "status", "death", "dead", "cens", "cnsr"])
    {
        true => format!("; for a time and an event, set {LOSS} to cox"),
        false => String::new(),
    }
}

/// Whether three columns are a start, a stop and an event, as R's `Surv` takes them.
pub fn is_in_order_of_r(sheet: &Sheet, columns: &[usize]) -> bool {
    let &[first, second, third] = columns else { return false };
    let [first, second, third] = [first, second, third].map(|at| sheet.texts(&[at]).remove(0));
    let codes = HashSet::<&str>::from_iter(
        third.iter().map(|cell| &**cell).filter(|cell| !number::is_placeholder(cell)),
    );
    let are_codes = codes.len() <= MAX_CODES
        && codes.iter().all(|cell| {
            is_word(cell) || sheet.number(cell).is_some_and(|value| value.fract() == 0.0)
        });
    let pairs = first.iter().zip(&second).filter_map(|(a, b)| sheet.number(a).zip(sheet.number(b)));
    let pairs = Vec::from_iter(pairs.filter(|pair| !(pair.0 + pair.1).is_nan()));
    let rising = pairs.iter().filter(|pair| pair.0 < pair.1).count();
    // Short times also lie below their events.
    let are_times = pairs.iter().any(|pair| ![0.0, 1.0, 2.0].contains(&pair.1));
    are_codes
        && 2 * rising > pairs.len()
        && (are_times || (codes.len() > 1 && rising == pairs.len()))
}

/// Whether a word means an event. cBioPortal puts the answer before a colon.
fn meaning(label: &str) -> Option<bool> {
    let is = |words: &[&str]| words.iter().any(|word| same(word, label));
    match () {
        () if label.starts_with("1:") || is(&EVENTS) => Some(true),
        () if label.starts_with("0:") || is(&CENSORED) => Some(false),
        () => None,
    }
}

/// For each of a column's distinct `labels`, whether it is an event. `chosen` are those that the user has named.
/// `place` says where a label first comes.
pub fn events(
    labels: &[String],
    title: &str,
    chosen: Option<&str>,
    place: impl Fn(usize) -> String,
    notes: &mut Vec<String>,
) -> Parsed<Vec<bool>> {
    if let Some(list) = chosen {
        return named_events(labels, list, notes);
    }
    if let Some(flags) = labels.iter().map(|label| meaning(label)).collect() {
        return Ok(flags);
    }
    let (column, lower) = (show(title), title.to_lowercase());
    let numbers: Option<Vec<f64>> = labels.iter().map(|label| number::plain(label)).collect();
    // CDISC's standard for trials has 0 for an event, and a positive reason for censoring.
    if let Some(numbers) = numbers
        .as_ref()
        .filter(|own| lower == "cnsr" && own.iter().all(|&code| number::whole(code).is_some()))
    {
        notes.push(format!(
            "{column} is read as CDISC defines it, with 0 for an event; {EVENT} says otherwise"
        ));
        return Ok(numbers.iter().map(|&code| code == 0.0).collect());
    }
    // R's `Surv` also takes 2 against 1.
    let event =
        1.0 + f64::from(numbers.is_some_and(|own| own.contains(&2.0) && !own.contains(&0.0)));
    let answer = |label: &str| {
        let is = |words: &[&str], code: f64| {
            words.iter().any(|word| same(word, label)) || number::plain(label) == Some(code)
        };
        is(&YES, event).then_some(true).or(is(&NO, event - 1.0).then_some(false))
    };
    let each = labels.iter().enumerate().map(|(at, label)| {
        answer(label).or(meaning(label)).ok_or_else(|| {
            let label = if is_word(label) { show(label) } else { label.clone() };
            format!("the event in {} is {label}; write 1 for an event and 0 for a censored time, or say which means an event with {EVENT}", place(at))
        })
    });
    let flags: Vec<bool> = each.collect::<Parsed<_>>()?;
    if ["cens", "cnsr", "alive", "living"].iter().any(|word| lower.contains(word)) {
        let doubt = format!("the title {column} suggests a flag of censoring");
        // Under `cens` and `censor`, R's own data sets have 1 for an event.
        if ["censored", "cnsr", "alive", "living"].iter().any(|word| lower.contains(word))
            && labels.iter().any(|label| is_word(label))
        {
            return Err(format!(
                "{doubt}; say which of {} means an event with {EVENT}",
                show_some(labels)
            ));
        }
        notes.push(format!("{doubt}, but {event} is read as an event; if it means a censored time, say so with {EVENT}"));
    } else if event == 2.0 {
        notes.push("2 is read as an event, and 1 as a censored time".into());
    }
    Ok(flags)
}

fn named_events(labels: &[String], list: &str, notes: &mut Vec<String>) -> Parsed<Vec<bool>> {
    let mut flags = vec![false; labels.len()];
    let is_named = |label: &String, name: &str| {
        same(label, name) || place_of(name, std::slice::from_ref(label)).is_some()
    };
    for name in listed(list, |name| labels.iter().any(|label| is_named(label, name))) {
        if !labels.iter().any(|label| is_named(label, &name)) {
            return Err(format!(
                "{EVENT} names {}, but the events are {}",
                show(&name),
                show_some(labels)
            ));
        }
        flags.iter_mut().zip(labels).for_each(|(flag, label)| *flag |= is_named(label, &name));
    }
    let others = Vec::from_iter(labels.iter().zip(&flags).filter(|own| !own.1).map(|own| own.0));
    notes.extend(
        (others.len() > 1).then(|| format!("{} all count as censored", show_some(&others))),
    );
    Ok(flags)
}
