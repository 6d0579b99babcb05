//! Holds today's crate to its promise: a program written against the release of commit 2118058,
//! through its functions, types, arguments, flags or JSON keys, keeps working.
//!
//! These files record that release. If a test here fails or stops compiling, mend the crate and
//! not the test. Whatever has been added since passes without being listed.

mod command_line;
mod library;

use std::path::{Path, PathBuf};

/// A file of a small regression with y ≈ 1 + 2a + 2b, or a model of it that the release saved.
fn data(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released/data").join(name)
}
