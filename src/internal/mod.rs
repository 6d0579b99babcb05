//! What this package's own binary, benchmark and experiments share with the library. It is not
//! part of the API, and may change.

pub mod bandwidth;
mod flags;

pub use crate::select::score::most_likely;
pub use flags::{FLAGS, with_flags};

#[cfg(feature = "io")]
pub use crate::io::{
    quote::csv_text,
    write::{check_writable, write_atomically},
};
#[cfg(feature = "plot")]
pub use crate::plot::chart::rates;

/// How many processes MPI has joined.
#[cfg(feature = "mpi")]
pub fn cluster_size(cluster: &crate::Cluster) -> usize {
    cluster.size()
}

/// A signal's data on the scale of its coefficients, a response after another.
pub fn observed(problem: &crate::Problem<'_>) -> Vec<f64> {
    let samples = problem.samples(&vec![1.0; problem.rows()], crate::LossScale::Sum);
    crate::vector::split_columns(&samples.target(), problem.responses).concat()
}
