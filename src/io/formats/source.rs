//! Recognises a file's format, and hands its content to a parser.

use std::path::Path;

use super::delimited::sheet::{Hints, Sheet};
use super::{libsvm, market, npy, npz};
use crate::error::{Error, Result};
use crate::io::data::matrix::Matrix;
use crate::io::input::bytes::{self, Bytes};
use crate::io::input::encoding;
use crate::io::message::Parsed;

/// A file's content, by format.
pub enum Content<'a> {
    Npy(Bytes),
    Npz(&'a [u8]),
    Market(&'a str),
    Libsvm(&'a str),
    Table(&'a str),
}

impl Content<'_> {
    /// The matrix in any format, without its names or labels.
    pub fn into_matrix(self, threads: usize, notes: &mut Vec<String>) -> Parsed<Matrix> {
        match self {
            Self::Npy(bytes) => npy::matrix(bytes),
            Self::Npz(bytes) => npz::matrix(bytes),
            Self::Market(text) => market::matrix(text),
            Self::Libsvm(text) => Ok(Matrix::Sparse(libsvm::read(text, None, notes)?.x)),
            Self::Table(text) => {
                let sheet = Sheet::new(text, Hints { threads, ..Hints::default() }, notes)?;
                sheet.numbers(&Vec::from_iter(0..sheet.shape().1)).map(Matrix::Dense)
            }
        }
    }
}

/// Common formats that are not read, by their first bytes, each with what to do instead.
const UNSUPPORTED: &[(&[u8], &str)] = &[
    (b"\xD0\xCF\x11\xE0", "an Excel workbook; save the sheet as CSV"),
    (b"\x89HDF", "an HDF5 file; export the matrix as .npy or CSV"),
    (b"MATLAB 5.0", "a MATLAB file; export the matrix as CSV or Matrix Market"),
    (b"MATLAB 7.3", "a MATLAB file; export the matrix as CSV or Matrix Market"),
    (b"PAR1\x15", "a Parquet file; export it as CSV or .npy"),
    (b"ARROW1\0", "an Arrow file; export it as CSV or .npy"),
    (b"RDX3\n", "an R data file; export it with write.csv"),
    (b"RDX2\n", "an R data file; export it with write.csv"),
    (b"X\n\0\0\0", "an R data file; export it with write.csv"),
    (b"\x80\x04\x95", "a Python pickle; export it with numpy.save"),
    (b"\x80\x05\x95", "a Python pickle; export it with numpy.save"),
    (b"BZh91AY", "compressed with bzip2; unpack it, or use gzip"),
    (b"\xFD7zXZ", "compressed with xz; unpack it, or use gzip"),
    (b"\x28\xB5\x2F\xFD", "compressed with zstd; unpack it, or use gzip"),
];

/// Runs a parser on a file, and puts the file's name on its error and on its `notes`, which
/// become warnings.
pub fn read<T>(
    path: &Path,
    warnings: &mut Vec<String>,
    parse: impl FnOnce(Content<'_>, &mut Vec<String>) -> Parsed<T>,
) -> Result<T> {
    let mut notes = Vec::new();
    let parsed = bytes::open(path).and_then(|bytes| {
        if bytes.starts_with(npy::MAGIC) {
            return parse(Content::Npy(bytes), &mut notes);
        }
        if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"PK\x05\x06") {
            return parse(Content::Npz(&bytes), &mut notes);
        }
        if let Some((_, what)) = UNSUPPORTED.iter().find(|(magic, _)| bytes.starts_with(magic)) {
            return Err(format!("the file is {what}"));
        }
        let text = encoding::decode(&bytes, &mut notes)?;
        parse(recognise(&text, &extension(path))?, &mut notes)
    });
    warnings.extend(notes.iter().map(|note| format!("{}: {note}", path.display())));
    parsed.map_err(|message| Error::File { path: path.to_owned(), message })
}

/// The extension in lower case, looking through `.gz`.
pub fn extension(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let name = name.strip_suffix(".gz").unwrap_or(&name);
    name.rsplit_once('.').map_or("", |(_, extension)| extension).to_owned()
}

fn recognise<'a>(text: &'a str, extension: &str) -> Parsed<Content<'a>> {
    let text = text.trim_start_matches('\u{FEFF}').trim_end_matches('\u{1A}');
    if text.trim_start().is_empty() {
        return Err("the file is empty".into());
    }
    if market::recognise(text) {
        return Ok(Content::Market(text));
    }
    if libsvm::recognise(text) {
        return Ok(Content::Libsvm(text));
    }
    Ok(match extension {
        "libsvm" | "svm" | "svmlight" if !text.contains(',') => Content::Libsvm(text),
        // Read as a table, a size line would pass for data.
        "mtx" | "mm" if !text.contains(',') => Content::Market(text),
        _ => Content::Table(text),
    })
}
