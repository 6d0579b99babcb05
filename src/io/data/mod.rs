//! What parsers yield, whatever the format: matrices, vectors and lists of names.

pub mod entries;
pub mod matrix;
pub mod missing;
pub mod names;
pub mod vector;
