//! Where a feature lies on a line: a number, or a date.

use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
use jiff::tz::Offset;

use super::number::{self, DecimalMark};
use crate::io::message::show;

const SECONDS_PER_DAY: f64 = 86_400.0;
/// Dates as spreadsheets write them, for `strptime`.
const LOCAL_FORMATS: [&str; 8] = [
    "%d.%m.%Y",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d-%m-%Y",
    "%m-%d-%Y",
    "%d %b %Y",
    "%d-%b-%Y",
    "%b %d, %Y",
];

/// The place of the text that is at fault, and what is wrong with it.
type Fault = (usize, String);

/// An ISO 8601 month, date or time, in days since 1970. Slashes may stand for its dashes.
pub fn days(text: &str) -> Option<f64> {
    let text = text.replace('/', "-") + if text.len() == "2020-01".len() { "-01" } else { "" };
    let local = || Offset::UTC.to_timestamp(text.parse::<DateTime>().ok()?).ok();
    let instant = text.parse::<Timestamp>().ok().or_else(local)?;
    Some(instant.as_duration().as_secs_f64() / SECONDS_PER_DAY)
}

fn local_days(text: &str, format: &str) -> Option<f64> {
    // `strptime` would take a year of two digits for one of the first century.
    let date = Date::strptime(format, text).ok().filter(|date| date.year() >= 100)?;
    days(&date.to_string())
}

pub fn is_date(text: &str) -> bool {
    let text = text.trim();
    days(text).is_some() || LOCAL_FORMATS.iter().any(|format| local_days(text, format).is_some())
}

/// Reads all the texts in one notation. Where several notations fit, they must agree.
fn in_one_notation<N>(
    texts: &[impl AsRef<str>],
    notations: impl IntoIterator<Item = N>,
    read: impl Fn(&str, &N) -> Option<f64>,
) -> Result<Vec<f64>, Fault> {
    let fault = |at: usize, why: &str| (at, format!("{} {why}", show(texts[at].as_ref())));
    let mut furthest: Vec<f64> = Vec::new();
    for notation in notations {
        let own: Vec<f64> =
            texts.iter().map_while(|text| read(text.as_ref().trim(), &notation)).collect();
        if own.len() > furthest.len() {
            furthest = own;
        } else if own.len() == texts.len()
            && let Some(at) = own.iter().zip(&furthest).position(|(a, b)| a != b)
        {
            return Err(fault(at, "can be read in two ways; write 2020-01-31 or 1234.5"));
        }
    }
    if furthest.len() < texts.len() {
        let why = "is no position; they must be all numbers, or all dates such as 2020-01-31";
        return Err(fault(furthest.len(), why));
    }
    Ok(furthest)
}

pub fn dates(texts: &[impl AsRef<str>]) -> Result<Vec<f64>, Fault> {
    let formats = std::iter::once(None).chain(LOCAL_FORMATS.map(Some));
    in_one_notation(texts, formats, |text, format| match format {
        Some(format) => local_days(text, format),
        None => days(text),
    })
}

/// Names as numbers, or as dates if the first is no number.
pub fn from_names(names: &[String]) -> Result<Vec<f64>, Fault> {
    if !names.first().is_some_and(|first| number::is_number(first.trim())) {
        return dates(names);
    }
    let marks = [DecimalMark::Point, DecimalMark::Comma];
    match names.iter().map(|name| number::plain(name.trim())).collect() {
        Some(plain) => Ok(plain),
        None => in_one_notation(names, marks, |text, &mark| number::parse(text, mark)),
    }
}
