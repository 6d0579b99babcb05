//! X on the host. Everything outside this folder sees a [`Matrix`], and not how it is stored.
//!
//! A kind of storage implements the traits of `interface.rs`, and is listed in `matrix.rs`. It works on
//! *lines*: the rows or the columns, whichever lie together in memory. `products.rs` builds the products of
//! any storage from those, and `picker.rs` reads a few columns at a time.

mod dense;
#[cfg(test)]
mod failing;
mod genotypes;
mod interface;
mod matrix;
mod picker;
mod products;
mod sparse;
mod tasks;
#[cfg(test)]
mod tests;

pub(crate) use dense::Dense;
#[cfg(feature = "io")]
pub(crate) use genotypes::Calls;
pub(crate) use genotypes::Genotypes;
pub(crate) use interface::{Combinations, Layout, Moments, Reads};
pub(crate) use matrix::{Matrix, Stored};
pub(crate) use picker::{Picked, Picker};
pub(crate) use sparse::Sparse;
