//! Where a feature lies on a line: a number, or a date.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::number::{self, DecimalMark};

const SECONDS_PER_DAY: f64 = 86_400.0;

/// An ISO 8601 month, date or time, in days since 1970. Slashes may stand for its dashes.
pub fn days(text: &str) -> Option<f64> {
    let text = text.replace('/', "-") + if text.len() == "2020-01".len() { "-01" } else { "" };
    let local = || Offset::UTC.to_timestamp(text.parse::<DateTime>().ok()?).ok();
    let instant = text.parse::<Timestamp>().ok().or_else(local)?;
    Some(instant.as_duration().as_secs_f64() / SECONDS_PER_DAY)
}

/// All as numbers, or else all as dates. The error is a text that is not of the first one's kind.
pub fn parse_all(texts: &[String]) -> Result<Vec<f64>, &str> {
    let as_number = |text: &str| {
        number::parse(text, DecimalMark::Point).or_else(|| number::parse(text, DecimalMark::Comma))
    };
    let are_numbers = texts.first().is_some_and(|first| as_number(first).is_some());
    let parse = |text: &str| if are_numbers { as_number(text) } else { days(text) };
    texts.iter().map(|text| parse(text.trim()).ok_or(text.as_str())).collect()
}
