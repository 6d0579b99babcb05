//! Opens a file, unpacks it and recognises its format.

use std::fs::File;
use std::io::Read;
use std::ops::Deref;
use std::path::Path;

use flate2::bufread::MultiGzDecoder;
use memmap2::Mmap;

use super::{Parsed, encoding, libsvm, limits, market, npy};
use crate::error::{Error, Result};

/// The bytes of a file.
#[derive(Debug)]
pub enum Bytes {
    Mapped(Mmap),
    Owned(Vec<u8>),
}

impl Deref for Bytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::Mapped(map) => map,
            Self::Owned(bytes) => bytes,
        }
    }
}

/// A file's content, by format.
pub enum Content<'a> {
    Npy(Bytes),
    Npz(&'a [u8]),
    Market(&'a str),
    Libsvm(&'a str),
    Table(&'a str),
}

/// Formats that people bring and that we do not read, by their first bytes.
const FOREIGN: &[(&[u8], &str)] = &[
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

/// Runs a parser on a file, and puts the file's name on its error and its notes.
pub fn read<T>(
    path: &Path,
    warnings: &mut Vec<String>,
    parse: impl FnOnce(Content<'_>, &mut Vec<String>) -> Parsed<T>,
) -> Result<T> {
    let mut notes = Vec::new();
    let parsed = open(path).and_then(|bytes| {
        if bytes.starts_with(npy::MAGIC) {
            return parse(Content::Npy(bytes), &mut notes);
        }
        if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"PK\x05\x06") {
            return parse(Content::Npz(&bytes), &mut notes);
        }
        if let Some((_, what)) = FOREIGN.iter().find(|(magic, _)| bytes.starts_with(magic)) {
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

fn open(path: &Path) -> Parsed<Bytes> {
    if path.is_dir() {
        return Err("this is a folder; name a file in it".into());
    }
    let mut file = File::open(path).map_err(|error| format!("cannot open it: {error}"))?;
    let regular = file.metadata().is_ok_and(|about| about.is_file() && about.len() > 0);
    // SAFETY: the map is only read. That the file stays unchanged meanwhile is a condition that
    // `Reader` documents, as no library can enforce it.
    let map = regular.then(|| unsafe { Mmap::map(&file) });
    let bytes = match map {
        Some(Ok(map)) => Bytes::Mapped(map),
        _ => Bytes::Owned(drain(&mut file, "cannot read it", |_, length| {
            if !regular && length > limits::MAX_PIPED {
                let limit = limits::MAX_PIPED >> 30;
                return Err(format!("the stream is over the limit of {limit} GiB; use a file"));
            }
            Ok(())
        })?),
    };
    if !bytes.starts_with(b"\x1F\x8B") {
        return Ok(bytes);
    }
    let mut decoder = MultiGzDecoder::new(&bytes[..]);
    let expanded = drain(&mut decoder, "the gzip data is truncated or damaged", |gzip, length| {
        limits::check_expansion((bytes.len() - gzip.get_ref().len()) as u64, length)
    })?;
    Ok(Bytes::Owned(expanded))
}

/// Reads to the end in pieces, asking `check` about the length so far after each.
pub fn drain<R: Read>(
    reader: &mut R,
    failure: &str,
    check: impl Fn(&R, u64) -> Parsed<()>,
) -> Parsed<Vec<u8>> {
    const PIECE: usize = 1 << 16;
    let mut bytes = Vec::new();
    loop {
        limits::reserve(&mut bytes, PIECE)?;
        let piece = reader.by_ref().take(PIECE as u64).read_to_end(&mut bytes);
        let length = piece.map_err(|error| format!("{failure}: {error}"))?;
        check(reader, bytes.len() as u64)?;
        if length < PIECE {
            return Ok(bytes);
        }
    }
}
