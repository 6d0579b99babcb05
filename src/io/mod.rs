//! Reading data, groups and graphs from files, and the model file.
//!
//! A [`Reader`] names the files and gives a [`Dataset`]. Formats are recognised by their content:
//! CSV and its relatives, `.npy`, SciPy's sparse `.npz`, Matrix Market and LIBSVM, plain or gzipped.
//!
//! ```
//! use proxsplit::io::Reader;
//!
//! let mut data = Reader::new().x("data/wdbc/X.csv").y("data/wdbc/y.csv").classes(true).read()?;
//! let groups = data.read_groups("data/wdbc/groups.gmt")?;
//! assert_eq!(data.y().len(), 569);
//! assert_eq!(groups[0].0, "radius");
//! # Ok::<(), proxsplit::Error>(())
//! ```

mod dataset;
mod edges;
mod encoding;
mod features;
mod groups;
mod libsvm;
mod limits;
mod market;
mod matrix;
mod model;
mod names;
mod npy;
mod npz;
mod number;
pub(crate) mod quote;
mod reader;
mod records;
mod sheet;
mod source;
mod table;
mod vector;
pub(crate) mod write;

pub use dataset::Dataset;
pub use features::Predictions;
pub use matrix::MatrixView;
pub use model::Model;
pub(crate) use npy::write_npy;
pub use reader::Reader;

/// A parser's result. [`source::read`] adds the file's name to the message.
type Parsed<T> = Result<T, String>;

/// Quotes text from a file for a message: short, and with nothing that a terminal would obey.
fn show(text: &str) -> String {
    const LONGEST: usize = 40;
    let visible = |c: char| if c.is_control() { ' ' } else { c };
    let start: String = text.chars().take(LONGEST).map(visible).collect();
    let more = if text.chars().nth(LONGEST).is_some() { "..." } else { "" };
    format!("\"{start}{more}\"")
}

/// Quotes the first few items and counts the rest.
fn show_some<S: AsRef<str>>(items: &[S]) -> String {
    const SHOWN: usize = 5;
    let first: Vec<_> = items.iter().take(SHOWN).map(|item| show(item.as_ref())).collect();
    match items.len().saturating_sub(SHOWN) {
        0 => first.join(", "),
        more => format!("{} and {more} more", first.join(", ")),
    }
}

/// A count with its noun: "1 row", "2 rows".
fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
