//! Turns bytes into text, and text into numbered lines.

use std::borrow::Cow;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::io::message::Parsed;

/// Decodes by the byte-order mark, else as UTF-8 without a copy, else as Windows-1252.
pub fn decode<'a>(bytes: &'a [u8], notes: &mut Vec<String>) -> Parsed<Cow<'a, str>> {
    if bytes.starts_with(b"\xFF\xFE\0\0") || bytes.starts_with(b"\0\0\xFE\xFF") {
        return Err("the file is in UTF-32; save it as UTF-8".into());
    }
    let start = &bytes[..bytes.len().min(1024)];
    let marked = Encoding::for_bom(bytes).map(|(encoding, _)| encoding);
    if let Some(encoding) = marked.filter(|&e| e != UTF_8).or_else(|| unmarked_utf16(start)) {
        return convert(encoding, bytes).map(Cow::Owned);
    }
    if start.contains(&0) {
        return Err("the file is binary, in a format that is not read; export it as CSV".into());
    }
    match std::str::from_utf8(bytes) {
        Ok(text) => Ok(Cow::Borrowed(text)),
        Err(error) => {
            let line = line_at(bytes, error.valid_up_to());
            if !bytes[..error.valid_up_to()].is_ascii() {
                return Err(format!(
                    "line {line} is not UTF-8, though the text before it is; correct it or save the file as UTF-8"
                ));
            }
            notes.push(format!(
                "line {line} is not UTF-8, so the file is read as Windows-1252; if names look \
                 wrong, save it as UTF-8"
            ));
            convert(WINDOWS_1252, bytes).map(Cow::Owned)
        }
    }
}

/// Tables are mostly ASCII, so in UTF-16 most high bytes are zero and few low bytes are.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let zeros = |parity| start.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    let (even, odd, units) = (zeros(0), zeros(1), start.len() / 2);
    let high = even.max(odd) * 2 > units && even.min(odd) * 20 <= units;
    high.then_some(if odd > even { UTF_16LE } else { UTF_16BE })
}

fn convert(encoding: &'static Encoding, bytes: &[u8]) -> Parsed<String> {
    let mut decoder = encoding.new_decoder_with_bom_removal();
    let mut text = String::new();
    let mut rest = bytes;
    loop {
        text.try_reserve(rest.len() + 8).map_err(|_| "there is not enough memory to decode it")?;
        match decoder.decode_to_string_without_replacement(rest, &mut text, true) {
            (DecoderResult::InputEmpty, _) => return Ok(text),
            (DecoderResult::OutputFull, used) => rest = &rest[used..],
            (DecoderResult::Malformed(..), _) => {
                let line = line_at(text.as_bytes(), text.len());
                return Err(format!("line {line}: the {} text is damaged", encoding.name()));
            }
        }
    }
}

/// The lines of a text, whichever way they end. Empty ones are left out.
pub fn lines(text: &str) -> impl Iterator<Item = &str> {
    let mut start = 0;
    let ends = memchr::memchr2_iter(b'\n', b'\r', text.as_bytes()).chain([text.len()]);
    ends.map(move |end| &text[std::mem::replace(&mut start, end + 1)..end])
        .filter(|line| !line.is_empty())
}

/// The line, from 1, on which `part`, a slice of `text`, starts.
///
/// Counting on demand spares the parsers from tracking line numbers.
pub fn line_of(text: &str, part: &str) -> usize {
    line_at(text.as_bytes(), part.as_ptr().addr() - text.as_ptr().addr())
}

/// The text from the start of such a line.
pub fn from_line(text: &str, line: usize) -> Option<&str> {
    let ends = memchr::memchr2_iter(b'\n', b'\r', text.as_bytes());
    let starts = ends.filter(|&at| !text[at..].starts_with("\r\n")).map(|at| at + 1);
    Some(&text[std::iter::once(0).chain(starts).nth(line.checked_sub(1)?)?..])
}

fn line_at(bytes: &[u8], offset: usize) -> usize {
    let ends = memchr::memchr2_iter(b'\n', b'\r', &bytes[..offset]);
    1 + ends.filter(|&at| !bytes[at..].starts_with(b"\r\n")).count()
}
