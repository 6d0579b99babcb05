//! Recognises a file's format, and hands its content to a parser.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::path::{Path, PathBuf};

use super::delimited::dialect::Dialect;
use super::delimited::floats::Floats;
use super::delimited::sheet::{Hints, Sheet};
use super::delimited::table::{Origin, Text};
use super::{gct, geo, libsvm, market, npy, npz};
use crate::error::{Error, Result};
use crate::io::data::matrix::OwnedMatrix;
use crate::io::data::missing;
use crate::io::data::names::same;
use crate::io::input::bytes::{self, Bytes};
use crate::io::input::encoding;
use crate::io::message::Parsed;
use crate::parameter::MISSING_MARKS;

/// A file's content, by format.
#[derive(Clone)]
pub enum Content<'a> {
    Npy(Bytes),
    Npz(&'a [u8]),
    Market(&'a str),
    Libsvm(&'a str),
    Table(Text<'a>),
}

impl Content<'_> {
    /// The matrix in any format, without its names or labels. A dense array may hold NaN if that is allowed.
    pub fn into_matrix(self, hints: Hints, notes: &mut Vec<String>) -> Parsed<OwnedMatrix> {
        match self {
            Self::Npy(bytes) => npy::matrix(bytes, missing::is_allowed(hints.missing)),
            Self::Npz(bytes) => npz::matrix(bytes, missing::is_allowed(hints.missing)),
            Self::Market(text) => market::matrix(text),
            Self::Libsvm(text) => Ok(OwnedMatrix::Sparse(libsvm::read(text, None, notes)?.x)),
            Self::Table(text) => {
                let sheet = sheet(text, hints, notes)?;
                sheet.numbers(&Vec::from_iter(0..sheet.shape().1)).map(OwnedMatrix::Dense)
            }
        }
    }
}

/// The values of a table, in whichever of its forms.
pub fn sheet<'a>(text: Text<'a>, hints: Hints, notes: &mut Vec<String>) -> Parsed<Sheet<'a>> {
    let mut sheet = match () {
        () if gct::recognise(text.body) => gct::sheet(text, hints.threads, notes),
        () if geo::recognise(text.body) => geo::sheet(text, hints.threads, notes),
        () => Sheet::new(text, hints, notes),
    }?;
    sheet.missing = hints.missing;
    Ok(sheet)
}

const OLD_EXCEL: &[u8] = b"\xD0\xCF\x11\xE0";
const PARQUET: &[u8] = b"PAR1\x15";

/// Common formats that are not read, by their first bytes, each with what to do instead.
const UNSUPPORTED: &[(&[u8], &str)] = &[
    (OLD_EXCEL, "an Excel workbook, and this build lacks the feature excel; save the sheet as CSV"),
    (PARQUET, "a Parquet file, and this build lacks the feature parquet; export it as CSV"),
    (b"\x6C\x1B\x01", "a PLINK .bed; give it as the genotypes"),
    (b"\x89HDF", "an HDF5 file; export the matrix as .npy or CSV"),
    (b"MATLAB 5.0", "a MATLAB file; export the matrix as CSV or Matrix Market"),
    (b"MATLAB 7.3", "a MATLAB file; export the matrix as CSV or Matrix Market"),
    (b"ARROW1\0", "an Arrow file; export it as Parquet, CSV or .npy"),
    (b"RDX3\n", "an R data file; export it with write.csv"),
    (b"RDX2\n", "an R data file; export it with write.csv"),
    (b"X\n\0\0\0", "an R data file; export it with write.csv"),
    (b"\x80\x04\x95", "a Python pickle; export it with numpy.save"),
    (b"\x80\x05\x95", "a Python pickle; export it with numpy.save"),
    (b"BZh91AY", "compressed with bzip2; unpack it, or use gzip"),
    (b"\xFD7zXZ", "compressed with xz; unpack it, or use gzip"),
    (b"\x28\xB5\x2F\xFD", "compressed with zstd; unpack it, or use gzip"),
];

/// Puts a file's name on a parser's error, and on its `notes`, which become warnings.
pub fn within<T>(
    path: &Path,
    warnings: &mut Vec<String>,
    parse: impl FnOnce(&mut Vec<String>) -> Parsed<T>,
) -> Result<T> {
    let mut notes = Vec::new();
    let parsed = parse(&mut notes);
    for warning in notes.iter().map(|note| format!("{}: {note}", path.display())) {
        // One file may be read in several roles.
        if !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }
    parsed.map_err(|message| Error::file(path, message))
}

/// An open file, from which its content borrows.
pub struct Source {
    pub path: PathBuf,
    bytes: Bytes,
    origin: Origin,
    /// The text, unless the bytes are that already.
    converted: OnceCell<String>,
    floats: Floats,
    /// A table that stands for the file's own.
    rewritten: Option<(String, Origin)>,
    /// The names of a workbook's sheets.
    pub sheets: Vec<String>,
    /// The place among them of the one that was read.
    pub sheet: usize,
    pub dialect: Dialect,
}

impl Source {
    /// A workbook that lacks the `sheet` gives its first.
    #[cfg_attr(not(feature = "excel"), expect(unused_variables))]
    pub fn open(path: &Path, sheet: Option<&str>, warnings: &mut Vec<String>) -> Result<Self> {
        within(path, warnings, |notes| {
            let bytes = bytes::open(path)?;
            let (origin, converted, floats, sheets) = match &bytes[..] {
                #[cfg(feature = "excel")]
                all if all.starts_with(OLD_EXCEL) || npz::is_workbook(all) => {
                    let (text, sheets) = super::excel::text(all, sheet, notes)?;
                    (Origin::Workbook, text.into(), Floats::default(), sheets)
                }
                #[cfg(feature = "parquet")]
                all if all.starts_with(PARQUET) => {
                    let (text, floats) = super::parquet::read(&bytes)?;
                    (Origin::Parquet, text.into(), floats, Vec::new())
                }
                _ => (Origin::Text, OnceCell::new(), Floats::default(), Vec::new()),
            };
            let sheet = sheets
                .iter()
                .position(|own| sheet.is_some_and(|name| same(own, name)))
                .unwrap_or(0);
            Ok(Self {
                path: path.into(),
                bytes,
                origin,
                converted,
                floats,
                rewritten: None,
                sheets,
                sheet,
                dialect: Dialect::default(),
            })
        })
    }

    pub fn parse<'a, T>(
        &'a self,
        warnings: &mut Vec<String>,
        parse: impl FnOnce(Content<'a>, &mut Vec<String>) -> Parsed<T>,
    ) -> Result<T> {
        within(&self.path, warnings, |notes| {
            let mut content = self.content(notes)?;
            match &mut content {
                Content::Table(text) => text.dialect = Some(&self.dialect),
                _ => {
                    notes.extend(self.dialect.has_numbers().then(|| {
                        format!("it is no table, so {MISSING_MARKS} does not apply to it")
                    }))
                }
            }
            parse(content, notes)
        })
    }

    /// From now on it reads as this table, which has tabs.
    pub fn rewrite(&mut self, text: String, origin: Origin) {
        (self.rewritten, self.dialect.header_line) = (Some((text, origin)), None);
    }

    /// Its text, if it is a table.
    pub fn table(&self) -> Option<Text<'_>> {
        if let Ok(Content::Table(text)) = self.content(&mut Vec::new()) { Some(text) } else { None }
    }

    fn content(&self, notes: &mut Vec<String>) -> Parsed<Content<'_>> {
        let bytes = &self.bytes;
        if let Some((text, origin)) = &self.rewritten {
            return Ok(Content::Table(Text::new(text, *origin).with_tabs()));
        }
        if let Some(text) = self.converted.get().filter(|_| self.origin != Origin::Text) {
            return Ok(Content::Table(Text::new(text, self.origin).with_floats(&self.floats)));
        }
        if bytes.starts_with(npy::MAGIC) {
            return Ok(Content::Npy(bytes.clone()));
        }
        if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"PK\x05\x06") {
            return Ok(Content::Npz(bytes));
        }
        if let Some((_, what)) = UNSUPPORTED.iter().find(|(magic, _)| bytes.starts_with(magic)) {
            return Err(format!("the file is {what}"));
        }
        let text = match encoding::decode(bytes, notes)? {
            Cow::Borrowed(text) => text,
            Cow::Owned(text) => self.converted.get_or_init(|| text),
        };
        recognise(text, &extension(&self.path))
    }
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
        _ => Content::Table(Text::new(text, Origin::Text)),
    })
}
