//! The command line, run as a user runs it.

mod commands;
mod devices;
mod families;
#[cfg(target_os = "linux")]
mod faults;
mod genotypes;
mod inference;
mod manual;
mod messages;
#[cfg(feature = "mpi")]
mod mpi;
mod signals;
mod system;
mod tables;
mod tuning;

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;

const BINARY: &str = env!("CARGO_BIN_EXE_proxsplit");
const WDBC: &str = "--x data/wdbc/X.csv --y data/wdbc/y.csv --loss logistic --standardize --groups data/wdbc/groups.gmt";
/// At λ = 0.02, from an interior-point solver.
const WDBC_OPTIMUM: f64 = 0.341_686_653;

/// A folder to run in, with a copy of `data/`.
struct Desk(tempfile::TempDir);

impl Desk {
    fn new() -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        for set in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/data"))
            .unwrap()
            .map(Result::unwrap)
        {
            let folder = desk.path("data").join(set.file_name());
            std::fs::create_dir_all(&folder).unwrap();
            for file in std::fs::read_dir(set.path()).unwrap().map(Result::unwrap) {
                std::fs::copy(file.path(), folder.join(file.file_name())).unwrap();
            }
        }
        desk
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    fn command(&self, program: impl AsRef<Path>, words: &str) -> Command {
        let mut command = Command::new(program.as_ref());
        command.args(words.split_whitespace()).current_dir(self.0.path());
        command
    }

    fn run(&self, words: &str) -> Ran {
        self.command(BINARY, words).output().unwrap().into()
    }

    /// The JSON of a run that converges.
    #[track_caller]
    fn json(&self, words: &str) -> Value {
        self.run(&format!("{words} --json")).ends(0).json()
    }
}

#[derive(Debug)]
struct Ran {
    status: Option<i32>,
    out: String,
    err: String,
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        let text = |bytes: Vec<u8>| String::from_utf8(bytes).unwrap();
        Self { status: output.status.code(), out: text(output.stdout), err: text(output.stderr) }
    }
}

impl Ran {
    #[track_caller]
    fn ends(self, status: i32) -> Self {
        assert_eq!(self.status, Some(status), "{}", self.err);
        self
    }

    #[track_caller]
    fn says(self, words: &str) -> Self {
        assert!(self.err.contains(words), "{words:?} is not in {:?}", self.err);
        self
    }

    fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap()
    }
}

fn numbers(value: &Value) -> Vec<f64> {
    value.as_array().unwrap().iter().map(|number| number.as_f64().unwrap()).collect()
}

#[track_caller]
fn assert_optimum(fit: &Value, optimum: f64) {
    let excess = fit["objective"].as_f64().unwrap() / optimum - 1.0;
    assert!(fit["status"] == "converged" && excess.abs() <= 1e-4, "{excess:e} from the optimum");
}

/// The header of a row-major f32 `.npy` file.
fn npy_header(rows: u64, columns: u64) -> Vec<u8> {
    let text =
        format!("{{'descr': '<f4', 'fortran_order': False, 'shape': ({rows}, {columns}), }}");
    [b"\x93NUMPY\x01\x00\x76\x00", format!("{text:<117}\n").as_bytes()].concat()
}
