//! Keeps users' text from being taken for anything else in a CSV file.

use std::borrow::Cow;

use super::input::number;

/// Text as one CSV field: quoted if need be, and with an apostrophe before anything that a
/// spreadsheet would run as a formula. Plain numbers stay as they are.
pub fn csv_text(text: &str) -> Cow<'_, str> {
    let formula =
        text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    let text: Cow<str> = if formula && number::plain(text).is_none() {
        format!("'{text}").into()
    } else {
        text.into()
    };
    // Some spreadsheets split at semicolons and tabs, where a formula could then begin.
    if text.contains([',', ';', '\t', '"', '\n', '\r'])
        || text.trim() != text
        || text.starts_with('#')
    {
        return format!("\"{}\"", text.replace('"', "\"\"")).into();
    }
    text
}
