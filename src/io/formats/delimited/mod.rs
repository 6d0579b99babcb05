//! CSV and its relatives, in three steps: `records` splits the text, `table` finds the rectangle
//! of cells, and `sheet` tells the header and row names from the values.

mod records;
pub mod sheet;
pub mod table;
