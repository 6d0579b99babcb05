//! Proofs, in f64 on the host: the duality gap, and bounds on λ_max.

pub(crate) mod gap;
pub(crate) mod lambda_max;
mod repair;
pub(crate) mod unpenalised;
