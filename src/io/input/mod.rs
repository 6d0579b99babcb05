//! What every parser needs: the bytes of a file, its text and numbers, and limits on their size.

pub mod bytes;
pub mod encoding;
pub mod limits;
pub mod mapping;
pub mod number;
pub mod position;
