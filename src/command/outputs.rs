//! Finds what would go wrong with the output files before the solve, and not after it.

use std::path::{Path, PathBuf};

use super::args::OutputArgs;
use super::failure::Failure;
use crate::Loss;
use crate::io::write::check_writable;
use crate::job::Goal;

/// The same file under any spelling, whether or not it exists yet.
fn identity(path: &Path) -> PathBuf {
    let within = || {
        let path = std::path::absolute(path).ok()?;
        Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?))
    };
    path.canonicalize().ok().or_else(within).unwrap_or_else(|| path.into())
}

/// Whether two identities are one file. The system may ignore case, accents' encodings or a final
/// dot, so it is asked: one name is created in a scratch folder beside them, and the other looked up.
fn is_same(a: &Path, b: &Path) -> bool {
    let ask = || {
        let folder = a.parent().filter(|&folder| Some(folder) == b.parent())?;
        let scratch = tempfile::tempdir_in(folder).ok()?;
        std::fs::File::create(scratch.path().join(a.file_name()?)).ok()?;
        Some(scratch.path().join(b.file_name()?).exists())
    };
    a == b || ask().unwrap_or(false)
}

impl OutputArgs {
    /// Each with its flag.
    fn files(&mut self) -> [(&'static str, &mut Option<PathBuf>); 11] {
        [
            ("--out", &mut self.out),
            ("--coefficients", &mut self.coefficients),
            ("--effects", &mut self.effects),
            ("--scores", &mut self.scores),
            ("--predictions", &mut self.predictions),
            ("--plot", &mut self.plot),
            ("--plot-path", &mut self.plot_path),
            ("--plot-coefficients", &mut self.plot_coefficients),
            ("--plot-survival", &mut self.plot_survival),
            ("--plot-convergence", &mut self.plot_convergence),
            ("--trace", &mut self.trace),
        ]
    }

    /// With the name of a target before each file's extension, as in `model.height.json`.
    pub fn of_target(&self, target: Option<&str>) -> Self {
        let mut own = self.clone();
        let Some(name) =
            target.map(|name| name.replace(|c: char| !c.is_alphanumeric() && c != '-', "_"))
        else {
            return own;
        };
        // A pipe or a device takes them all.
        let is_stream = |path: &Path| {
            path.parent() == Some(Path::new("/dev")) || (path.exists() && !path.is_file())
        };
        for path in own.files().into_iter().flat_map(|file| file.1).filter(|path| !is_stream(path))
        {
            let extension =
                path.extension().map(|own| format!(".{}", own.display())).unwrap_or_default();
            path.set_extension(name.clone() + &extension);
        }
        own
    }
}

/// Only the new model may replace the one of the `warm` start.
pub fn check(
    outputs: &mut [OutputArgs],
    inputs: &[&Option<PathBuf>],
    warm: &Option<PathBuf>,
) -> Result<(), Failure> {
    check_files(outputs.iter_mut().flat_map(OutputArgs::files).map(|file| &*file.1), inputs, warm)
}

pub fn check_files<'f>(
    files: impl IntoIterator<Item = &'f Option<PathBuf>>,
    inputs: &[&Option<PathBuf>],
    warm: &Option<PathBuf>,
) -> Result<(), Failure> {
    let mut taken: Vec<PathBuf> =
        inputs.iter().copied().flatten().map(|path| identity(path)).collect();
    for file in files {
        if let Some(path) = file {
            check_writable(path).map_err(Failure::usage)?;
            let (own, is_replaced) = (identity(path), path.is_file() || !path.exists());
            if is_replaced && taken.iter().any(|other| is_same(&own, other)) {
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

pub fn check_survival(plot: &Option<PathBuf>, loss: Loss) -> Result<(), Failure> {
    match (plot, loss) {
        (None, _) | (_, Loss::Cox(_)) => Ok(()),
        _ => {
            Err(Failure::usage(format!("--plot-survival needs the cox loss, not the {loss} loss")))
        }
    }
}

/// Refuses outputs that this goal and loss have nothing for.
pub fn check_goal(output: &OutputArgs, goal: &Goal, loss: Loss) -> Result<(), Failure> {
    let needs_model = |(flag, file): (&'static str, &mut Option<PathBuf>)| {
        (file.is_some() && !["--effects", "--plot"].contains(&flag)).then_some(flag)
    };
    if let Some(flag) =
        output.clone().files().into_iter().find_map(needs_model).filter(|_| goal.is_on_halves())
    {
        return Err(Failure::usage(format!(
            "{flag} needs a model, and this command fits none; it saves --effects and --plot"
        )));
    }
    check_survival(&output.plot_survival, loss)?;
    match goal {
        Goal::Fit { .. } if output.plot_path.is_some() => {
            Err(Failure::usage("--plot-path belongs to path and cv"))
        }
        Goal::Fit { .. } | Goal::Path { .. } if output.predictions.is_some() => {
            Err(Failure::usage("--predictions belongs to cv; for other rows, use predict"))
        }
        _ => Ok(()),
    }
}

/// The three files of each set of genotypes.
pub fn of_genotypes(sets: &[PathBuf]) -> Vec<Option<PathBuf>> {
    sets.iter().flat_map(|set| crate::io::plink::cohort::paths(set)).map(Some).collect()
}
