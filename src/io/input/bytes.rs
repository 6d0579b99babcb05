//! The bytes of a file: mapped where possible, and unpacked if gzipped.

use std::fs::File;
use std::io::Read;
use std::ops::Deref;
use std::path::Path;
use std::sync::Arc;

use flate2::bufread::MultiGzDecoder;

use super::limits;
use super::mapping::Mapping;
use crate::io::message::Parsed;

/// The bytes of a file.
#[derive(Clone, Debug)]
pub enum Bytes {
    Mapped(Arc<Mapping>),
    Owned(Arc<Vec<u8>>),
}

impl Bytes {
    /// Whether they are still those of the file.
    pub fn check(&self) -> crate::Result<()> {
        if let Self::Mapped(own) = self { own.check() } else { Ok(()) }
    }
}

impl AsRef<[u8]> for Bytes {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl Deref for Bytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::Mapped(own) => &own.map,
            Self::Owned(bytes) => bytes,
        }
    }
}

pub fn open(path: &Path) -> Parsed<Bytes> {
    if path.is_dir() {
        return Err("this is a folder; name a file in it".into());
    }
    let mut file = File::open(path).map_err(|error| format!("cannot open it: {error}"))?;
    let regular = file.metadata().is_ok_and(|about| about.is_file() && about.len() > 0);
    let map = regular.then(|| Mapping::new(&file, path));
    let bytes = match map {
        Some(Ok(map)) => Bytes::Mapped(map.into()),
        _ => Bytes::Owned(
            read_checked(&mut file, "cannot read it", |_, length| {
                if !regular && length > limits::MAX_PIPED {
                    let limit = limits::MAX_PIPED >> 30;
                    return Err(format!("the stream is over the limit of {limit} GiB; use a file"));
                }
                Ok(())
            })?
            .into(),
        ),
    };
    if !bytes.starts_with(b"\x1F\x8B") {
        return Ok(bytes);
    }
    let mut decoder = MultiGzDecoder::new(&bytes[..]);
    let expanded =
        read_checked(&mut decoder, "the gzip data is truncated or damaged", |gzip, length| {
            limits::check_expansion((bytes.len() - gzip.get_ref().len()) as u64, length)
        })?;
    Ok(Bytes::Owned(expanded.into()))
}

/// Reads to the end in pieces, asking `check` about the length so far after each.
pub fn read_checked<R: Read>(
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
