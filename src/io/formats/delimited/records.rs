//! Splits delimited text into records and fields.
//!
//! Unlike a strict CSV reader, this allows padding around quotes and runs of blanks as the
//! delimiter, and gives records as slices of the file, which threads can then share.

use std::borrow::Cow;

use super::dialect::unmarked;
use super::floats::{RowOfFloats, spelled};

/// The delimiter that stands for any run of spaces and tabs.
pub const BLANKS: u8 = b' ';
/// The delimiter of a single column: no unquoted field can hold it.
pub const UNDELIMITED: u8 = b'\n';

/// The records of a text. A quoted field may span lines.
pub fn records(text: &str, delimiter: u8) -> impl Iterator<Item = &str> {
    let mut rest = text;
    std::iter::from_fn(move || {
        if rest.is_empty() {
            return None;
        }
        let (record, after) = rest.split_at(record_end(rest, delimiter));
        rest = after.strip_prefix("\r\r\n").or(after.strip_prefix("\r\n")).unwrap_or_else(|| {
            let mut chars = after.chars();
            chars.next();
            chars.as_str()
        });
        Some(record)
    })
}

fn record_end(text: &str, delimiter: u8) -> usize {
    let bytes = text.as_bytes();
    let quotes = !is_comment(text);
    let mut at = 0;
    while let Some(step) = memchr::memchr3(b'\n', b'\r', b'"', &bytes[at..]) {
        at += step;
        if bytes[at] != b'"' {
            return at;
        }
        let before = bytes[..at].iter().rfind(|&&byte| !is_padding(byte, delimiter));
        let opens = quotes && before.is_none_or(|&byte| delimits(byte, delimiter));
        at += opens.then(|| closing_quote(&bytes[at..], delimiter)).flatten().unwrap_or(0) + 1;
    }
    bytes.len()
}

/// The position of the quote that closes the one at the start. It must end the field, so that a
/// stray quote cannot swallow the lines up to the next.
fn closing_quote(bytes: &[u8], delimiter: u8) -> Option<usize> {
    let mut at = 1;
    loop {
        at += memchr::memchr(b'"', &bytes[at..])?;
        if bytes.get(at + 1) != Some(&b'"') {
            break;
        }
        at += 2;
    }
    let after = bytes[at + 1..].iter().find(|&&byte| !is_padding(byte, delimiter));
    after
        .is_none_or(|&byte| delimits(byte, delimiter) || matches!(byte, b'\n' | b'\r'))
        .then_some(at)
}

#[inline]
fn delimits(byte: u8, delimiter: u8) -> bool {
    byte == delimiter || (delimiter == BLANKS && byte == b'\t')
}

fn is_padding(byte: u8, delimiter: u8) -> bool {
    matches!(byte, b' ' | b'\t') && !delimits(byte, delimiter)
}

/// Whether the line is a comment. `#N/A` and `#gene` are not.
pub fn is_comment(line: &str) -> bool {
    matches!(line.as_bytes(), [b'#'] | [b'#', b' ' | b'#' | b'\n' | b'\r', ..])
}

/// Whether the record holds no value. A lone `""` does: it is how pandas writes a missing one.
pub fn is_blank(record: &str, delimiter: u8) -> bool {
    record.chars().all(|c| c.is_whitespace() || c == '"' || c == char::from(delimiter))
        && record.trim() != "\"\""
}

/// The fields of one record, unquoted and trimmed.
pub struct Fields<'a> {
    rest: Option<&'a str>,
    delimiter: u8,
    /// What stands for some of them, and the column of the next.
    floats: Option<(RowOfFloats<'a>, usize)>,
    /// The user's words for a missing value.
    marks: &'a [String],
}

impl<'a> Fields<'a> {
    pub fn new(record: &'a str, delimiter: u8) -> Self {
        let record = if delimiter == BLANKS { record.trim() } else { record };
        Self { rest: Some(record), delimiter, floats: None, marks: &[] }
    }

    pub fn with_marks(self, marks: &'a [String]) -> Self {
        Self { marks, ..self }
    }

    pub fn with_floats(self, floats: Option<RowOfFloats<'a>>) -> Self {
        Self { floats: floats.map(|row| (row, 0)), ..self }
    }

    /// Moves on a column, and gives the value that stands for that field.
    #[inline]
    fn float(&mut self) -> Option<f64> {
        let (row, column) = self.floats.as_mut()?;
        *column += 1;
        row.get(*column - 1)
    }

    /// Takes the next field only if it is a plain finite number, in one pass over its bytes.
    #[inline]
    pub fn plain_number(&mut self) -> Option<f64> {
        let rest = self.rest?;
        let (value, length) = fast_float2::parse_partial::<f64, _>(rest).ok()?;
        let ends = rest.as_bytes().get(length).is_none_or(|&byte| delimits(byte, self.delimiter));
        if !ends {
            return None;
        }
        let floats = self.floats;
        let value = self.float().unwrap_or(value);
        if !value.is_finite() {
            self.floats = floats;
            return None;
        }
        self.rest = rest.get(length + 1..);
        Some(value)
    }
}

impl<'a> Iterator for Fields<'a> {
    type Item = Cow<'a, str>;

    fn next(&mut self) -> Option<Self::Item> {
        let padding = |c| c == ' ' || (c == '\t' && self.delimiter != b'\t');
        let rest = self.rest?.trim_start_matches(padding);
        let closing =
            rest.starts_with('"').then(|| closing_quote(rest.as_bytes(), self.delimiter)).flatten();
        let from = closing.unwrap_or(0);
        let end = rest.bytes().skip(from).position(|byte| delimits(byte, self.delimiter));
        let end = end.map_or(rest.len(), |at| from + at);
        self.rest = rest.get(end + 1..);
        if let Some(value) = self.float() {
            return Some(spelled(value).into());
        }
        let field = rest[..end].trim();
        if closing.is_none_or(|at| at + 1 != field.len()) {
            return Some(Cow::Borrowed(unmarked(field, self.marks)));
        }
        let inner = unmarked(field[1..field.len() - 1].trim(), self.marks);
        Some(if inner.contains('"') { inner.replace("\"\"", "\"").into() } else { inner.into() })
    }
}
