//! Shards: how a form is split over them, and how they work as one machine.

pub(crate) mod engine;
mod exchange;
pub(crate) mod expression;
pub(crate) mod host;
pub(crate) mod machine;
#[cfg(feature = "mpi")]
pub(crate) mod mpi;
mod order;
pub(crate) mod partition;
pub(crate) mod ranks;
