//! Penalties. Each kind checks itself and adds its rows to K.

mod differences;
pub(crate) mod general;
mod graph;
pub(crate) mod groups;
mod l1;
pub(crate) mod stack;
pub(crate) mod term;
