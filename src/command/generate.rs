//! `generate`: writes a synthetic problem, and prints the command that fits it.

use std::path::Path;

use super::args::Generate;
use super::failure::Failure;
use super::{biobank, cohort, console};
use crate::Synthetic;

/// A word that a POSIX shell reads back as it is.
fn quoted_for_posix(word: &str) -> String {
    let safe = word.chars().all(|c| c.is_alphanumeric() || "/._-:".contains(c));
    if safe { word.into() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}

/// A file's path that both cmd and PowerShell read back. It cannot hold a double quote, and it ends
/// in no backslash. Neither shell's variables have an escape that the other understands.
fn quoted_for_windows(path: &str) -> String {
    let safe = path.chars().all(|c| c.is_alphanumeric() || r"\/._-:".contains(c));
    if safe { path.into() } else { format!("\"{path}\"") }
}

/// Files of a folder, as this system's shell reads them.
fn quoted<const N: usize>(folder: &Path, names: [&str; N]) -> [String; N] {
    let quote = if cfg!(windows) { quoted_for_windows } else { quoted_for_posix };
    names.map(|name| quote(&folder.join(name).to_string_lossy()))
}

pub fn run(args: &Generate) -> Result<(), Failure> {
    let (common, problem, flag, file) = match *args {
        Generate::GroupLasso { ref common, groups, group_size } => (
            common,
            Synthetic::group_lasso(common.rows, groups, group_size)?,
            "--groups",
            "groups.gmt",
        ),
        Generate::GraphFused { ref common, subnetworks, size, active } => (
            common,
            Synthetic::graph_fused(common.rows, subnetworks, size, active)?,
            "--graph",
            "edges.csv",
        ),
        Generate::Genotypes { ref out, rows, variants, seed } => {
            biobank::write(out, rows as usize, variants as usize, seed)?;
            let [bed, y, genes, pathways] =
                quoted(out, ["cohort.bed", "phenotypes.txt", "genes.txt", "pathways.gmt"]);
            return console::print(&format!(
                "proxsplit cv --genotypes {bed} --y {y} --target height --covariates age,sex --genes {genes} --latent-groups {pathways} --standardize --n-lambdas 20 --lambda-min-ratio 0.2\n"
            ));
        }
        Generate::Survival { ref out, rows, seed } => {
            cohort::write(out, rows as usize, seed)?;
            let [x, y, pathways] = quoted(out, ["X.csv", "y.csv", "pathways.gmt"]);
            return console::print(&format!(
                "proxsplit cv --x {x} --y {y} --loss cox --latent-groups {pathways} --unpenalised age --lambda-min-ratio 0.1\n"
            ));
        }
    };
    problem.seed(common.seed).write(&common.out)?;
    let [x, y, structure] = quoted(&common.out, ["X.npy", "y.npy", file]);
    console::print(&format!(
        "proxsplit fit --x {x} --y {y} {flag} {structure} --index-base 0 --no-intercept --loss-scale sum --lambda {}\n",
        problem.lambda()
    ))
}
