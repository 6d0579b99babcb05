//! The native module under the Python package. It converts arguments and results, and holds no solver logic.

mod data;
mod devices;
mod error;
mod files;
mod genotypes;
mod model;
mod solve;

use pyo3::prelude::*;

/// Runs the command line, and gives its exit status.
#[pyfunction]
fn execute(py: Python<'_>, words: Vec<std::ffi::OsString>) -> u8 {
    py.detach(|| proxsplit::internal::execute(words))
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::devices::devices;
    #[pymodule_export]
    use super::execute;
    #[pymodule_export]
    use super::files::{Features, cv_svg, events, path_svg, read_groups};
    #[pymodule_export]
    use super::genotypes::Cohort;
    #[pymodule_export]
    use super::model::Model;
    #[pymodule_export]
    use super::solve::{score, solve};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
