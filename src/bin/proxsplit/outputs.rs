//! Finds what would go wrong with the output files before the solve, and not after it.

use std::path::{Path, PathBuf};

use proxsplit::internal::check_writable;

use crate::args::OutputArgs;
use crate::failure::Failure;

/// The same file under any spelling, whether or not it exists yet.
fn identity(path: &Path) -> PathBuf {
    let within = || {
        let path = std::path::absolute(path).ok()?;
        Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?))
    };
    path.canonicalize().ok().or_else(within).unwrap_or_else(|| path.into())
}

/// Only the new model may replace the one of the `warm` start.
pub fn check(
    output: &OutputArgs,
    inputs: &[&Option<PathBuf>],
    warm: &Option<PathBuf>,
) -> Result<(), Failure> {
    let OutputArgs { out, coefficients, plot, plot_path, plot_convergence, trace, .. } = output;
    let mut taken: Vec<PathBuf> =
        inputs.iter().copied().flatten().map(|path| identity(path)).collect();
    for file in [out, coefficients, plot, plot_path, plot_convergence, trace] {
        if let Some(path) = file {
            check_writable(path).map_err(Failure::usage)?;
            if taken.contains(&identity(path)) && (path.is_file() || !path.exists()) {
                return Err(Failure::usage(format!(
                    "{} is also an input or another output; choose another name",
                    path.display()
                )));
            }
        }
        taken.extend(file.iter().chain(warm).map(|path| identity(path)));
    }
    Ok(())
}

pub fn check_single_fit(output: &OutputArgs) -> Result<(), Failure> {
    match output.plot_path {
        Some(_) => Err(Failure::usage("--plot-path belongs to path and cv")),
        None => Ok(()),
    }
}
