//! One parser per file format. Each reads a file on its own, and matches nothing to other files.
//!
//! A new format needs a parser here, and a variant of `Content` that `source` recognises.

pub mod delimited;
pub mod libsvm;
mod market;
pub mod npy;
mod npz;
pub mod source;
