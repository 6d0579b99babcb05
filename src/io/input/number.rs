//! Numbers as people and spreadsheets write them.

use crate::io::message::show;

/// The decimal mark of a file. The other mark may then only separate thousands.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DecimalMark {
    Point,
    Comma,
}

/// A finite number in the notation of programs.
pub fn plain(text: &str) -> Option<f64> {
    fast_float2::parse(text).ok().filter(|value: &f64| value.is_finite())
}

/// A finite number with the given decimal mark, or a truth value as 0 or 1.
pub fn parse(text: &str, mark: DecimalMark) -> Option<f64> {
    if mark == DecimalMark::Point
        && let Some(value) = plain(text)
    {
        return Some(value);
    }
    localised(text, mark).or_else(|| truth(text))
}

fn truth(text: &str) -> Option<f64> {
    ["false", "true"].iter().position(|word| text.eq_ignore_ascii_case(word)).map(|at| at as f64)
}

/// Rewrites the decimal mark and minus sign, and takes out separators between groups of three.
fn localised(text: &str, mark: DecimalMark) -> Option<f64> {
    let (decimal, thousands) = if mark == DecimalMark::Point { ('.', ',') } else { (',', '.') };
    let mut spelled = [0; 128];
    let mut length = 0;
    // The digits since the last separator, until the whole part ends.
    let (mut run, mut grouped, mut whole) = (0, false, true);
    for c in text.chars() {
        let byte = match c {
            '0'..='9' => {
                run += 1;
                c as u8
            }
            '-' | '\u{2212}' => b'-',
            '+' => b'+',
            _ if c == decimal || c == 'e' || c == 'E' => {
                if whole && grouped && (run != 3 || c != decimal) {
                    return None;
                }
                whole = false;
                if c == decimal { b'.' } else { b'e' }
            }
            _ if whole && (c == thousands || " '\u{2019}\u{A0}\u{202F}".contains(c)) => {
                let leads = (1..=3).contains(&run) && spelled[length - run] != b'0';
                if !(if grouped { run == 3 } else { leads }) {
                    return None;
                }
                (run, grouped) = (0, true);
                continue;
            }
            _ => return None,
        };
        *spelled.get_mut(length)? = byte;
        length += 1;
    }
    if whole && grouped && run != 3 {
        return None;
    }
    fast_float2::parse(&spelled[..length]).ok().filter(|value: &f64| value.is_finite())
}

/// A whole number from 0, also as `3.0` or `3e0`, which is how NumPy saves one.
pub fn index(text: &str) -> Option<usize> {
    text.parse().ok().or_else(|| whole(plain(text)?))
}

/// The value as an index, if it is one.
pub fn whole(value: f64) -> Option<usize> {
    (value >= 0.0 && value.fract() == 0.0).then_some(value as usize)
}

/// Whether the text is a number under either decimal mark.
pub fn is_number(text: &str) -> bool {
    parse(text, DecimalMark::Point).or_else(|| parse(text, DecimalMark::Comma)).is_some()
}

/// Whether the text marks a missing value, and so cannot even be a label.
pub fn is_missing(text: &str) -> bool {
    const MARKS: [&str; 8] = ["nan", "-nan", "n/a", "<na>", "null", "#n/a", "#null!", "#div/0!"];
    /// The GDC's, and then TCGA's.
    const OF_REGISTRIES: [&str; 11] = [
        "--",
        "'--",
        "not reported",
        "not allowed to collect",
        "[not available]",
        "[not applicable]",
        "[not evaluated]",
        "[unknown]",
        "[discrepancy]",
        "[pending]",
        "[completed]",
    ];
    // SAS and Stata write a dot, and may add a letter for the reason.
    matches!(text.as_bytes(), [b'.'] | [b'.', b'a'..=b'z' | b'A'..=b'Z' | b'_'])
        || matches!(text, "" | "NA" | "na" | "?" | "#VALUE!" | "#NUM!" | "#REF!" | "#NAME?")
        || MARKS.iter().chain(&OF_REGISTRIES).any(|mark| text.eq_ignore_ascii_case(mark))
}

/// Whether the text stands for a missing number. Some of these would do as labels.
pub fn is_placeholder(text: &str) -> bool {
    is_missing(text) || matches!(text, "None" | "-")
}

fn is_infinite(text: &str) -> bool {
    fast_float2::parse(text).is_ok_and(f64::is_infinite)
}

/// Whether the text is a number, perhaps with a currency, percent sign or brackets.
fn is_formatted_number(text: &str) -> bool {
    is_number(text.trim_matches(|c: char| c.is_whitespace() || "%$€£¥()<>".contains(c)))
}

/// Whether the text could be a name: neither a number nor something in a number's place.
pub fn is_word(text: &str) -> bool {
    !(is_formatted_number(text) || is_placeholder(text) || is_infinite(text))
}

/// Says why the text is not a number, and what to do.
pub fn why_not_a_number(text: &str) -> String {
    let shown = show(text);
    if text.is_empty() {
        "the value is missing; fill it in or remove the row".into()
    } else if is_placeholder(text) {
        format!("{shown} is a missing value; fill it in or remove the row")
    } else if is_infinite(text) {
        format!("{shown} is infinite; replace it or remove the row")
    } else if is_number(text) {
        format!("{shown} has the wrong decimal mark for this file; use one mark throughout")
    } else if is_formatted_number(text) {
        format!("{shown} is not a plain number; save it without units or formatting")
    } else {
        format!("{shown} is not a number; correct it")
    }
}
