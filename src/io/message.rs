//! The pieces from which errors and warnings about files are worded.

/// A parser's result. Whoever opened the file adds its name to the message.
pub type Parsed<T> = Result<T, String>;

/// Quotes text from a file for a message: short, and with nothing that a terminal would obey.
pub fn show(text: &str) -> String {
    const LONGEST: usize = 40;
    let visible = |c: char| if c.is_control() { ' ' } else { c };
    let start: String = text.chars().take(LONGEST).map(visible).collect();
    let more = if text.chars().nth(LONGEST).is_some() { "..." } else { "" };
    format!("\"{start}{more}\"")
}

/// Quotes the first few items and counts the rest.
pub fn show_some<S: AsRef<str>>(items: &[S]) -> String {
    const SHOWN: usize = 5;
    let first: Vec<_> = items.iter().take(SHOWN).map(|item| show(item.as_ref())).collect();
    match items.len().saturating_sub(SHOWN) {
        0 => first.join(", "),
        more => format!("{} and {more} more", first.join(", ")),
    }
}

/// A count with its noun: "1 row", "2 rows".
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// The message for a NaN or infinity in a format that has no lines.
pub fn not_finite(row: usize, column: usize, value: f64) -> String {
    let (row, column) = (row + 1, column + 1);
    format!(
        "row {row}, column {column} (counting from 1): {value} is a missing or infinite value; \
         replace it or remove the row"
    )
}
