//! The one error type.

use std::path::PathBuf;

use crate::parameter::FrontEnd::Library;
use crate::parameter::worded;

/// The result of every fallible call in this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed. Stopping short of the tolerance is a status, never an error.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument is out of range or does not fit the others.
    #[error("{message}")]
    #[non_exhaustive]
    Input {
        /// What is wrong, with the numbers.
        message: String,
        #[doc(hidden)]
        marked: String,
    },
    /// The design matrix holds a NaN or an infinity.
    #[error("X has a missing or infinite value at row {}, column {} (counting from 1)", row + 1, column + 1)]
    #[non_exhaustive]
    NotFinite {
        /// The row, from 0.
        row: usize,
        /// The column, from 0.
        column: usize,
    },
    /// An input file cannot be opened or understood.
    #[error("{}: {message}", path.display())]
    #[non_exhaustive]
    File {
        /// The file.
        path: PathBuf,
        /// The place in the file and what is wrong there.
        message: String,
        #[doc(hidden)]
        marked: String,
    },
    /// An output file cannot be written.
    #[error("cannot write {}: {reason}", path.display())]
    #[non_exhaustive]
    Write {
        /// The file.
        path: PathBuf,
        /// The operating system's reason.
        reason: std::io::Error,
    },
    /// A device is missing, too small, or failed while it worked.
    #[error("{device}: {message}")]
    #[non_exhaustive]
    Device {
        /// The device's name.
        device: String,
        /// What happened.
        message: String,
        #[doc(hidden)]
        marked: String,
    },
}

impl Error {
    /// Whether the arguments or input files are at fault, and not the machine.
    pub fn is_input(&self) -> bool {
        !matches!(self, Self::Write { .. } | Self::Device { .. })
    }

    /// All that it says, with the parameters that it names still [marked](crate::parameter).
    pub(crate) fn marked(&self) -> String {
        match self {
            Self::Input { marked, .. } => marked.clone(),
            Self::File { path, marked, .. } => format!("{}: {marked}", path.display()),
            Self::Device { device, marked, .. } => format!("{device}: {marked}"),
            Self::NotFinite { .. } | Self::Write { .. } => self.to_string(),
        }
    }

    /// An input error with what it arose in put before it.
    pub(crate) fn within(self, context: impl std::fmt::Display) -> Self {
        if matches!(self, Self::Input { .. }) {
            Self::input(format!("{context}, {}", self.marked()))
        } else {
            self
        }
    }

    pub(crate) fn input(marked: impl Into<String>) -> Self {
        let marked = marked.into();
        Self::Input { message: worded(&marked, Library), marked }
    }

    #[cfg(feature = "io")]
    pub(crate) fn file(path: impl Into<PathBuf>, marked: impl Into<String>) -> Self {
        let marked = marked.into();
        Self::File { path: path.into(), message: worded(&marked, Library), marked }
    }

    pub(crate) fn device(device: impl Into<String>, marked: impl ToString) -> Self {
        let marked = marked.to_string();
        Self::Device { device: device.into(), message: worded(&marked, Library), marked }
    }
}

/// Returns an input error with a formatted message unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::input(format!($($message)+)));
        }
    };
}
pub(crate) use ensure;

/// Refuses a value that is negative or not finite.
pub(crate) fn check_weight(value: f64, name: std::fmt::Arguments<'_>) -> Result<()> {
    ensure!(value >= 0.0 && value.is_finite(), "{name} is {value}; it must be finite and ≥ 0");
    Ok(())
}
