//! CSV and its relatives. `records` splits the text, `table` finds the rectangle of cells, and `header`
//! and `annotation` tell names from values. A `sheet` is the result.

pub mod annotation;
pub mod dialect;
pub mod floats;
pub mod header;
pub mod header_lines;
pub mod records;
pub mod sheet;
pub mod table;
#[cfg(any(feature = "excel", feature = "parquet"))]
pub mod writer;
