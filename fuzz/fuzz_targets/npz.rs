#![no_main]

use std::io::{Cursor, Write};

use proxsplit_fuzz::{matrix, npy};
use zip::write::{SimpleFileOptions, ZipWriter};

const FORMATS: [(&str, [&str; 2]); 5] = [
    ("csr", ["indptr", "indices"]),
    ("csc", ["indptr", "indices"]),
    ("bsr", ["indptr", "indices"]),
    ("coo", ["row", "col"]),
    ("dia", ["offsets", "unused"]),
];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    matrix(&[b"PK\x03\x04", bytes].concat());
    // Checksums keep random bytes from the sparse layouts, so build a sound archive too.
    let [format, rows, columns, a, b, c, first, rest @ ..] = bytes else { return };
    let (format, arrays) = FORMATS[usize::from(format % 5)];
    let sides = [a, b, c].map(|&side| usize::from(side % 4));
    let sides = &sides[..["csr", "dia", "bsr"].iter().position(|&f| f == format).unwrap_or(0) + 1];
    let layout: String = sides.iter().map(|side| format!("{side},")).collect();
    let (first, second) = rest.split_at(usize::from(first % 8).min(rest.len()));
    let vector = |values: &[u8]| npy("|i1", false, &format!("{},", values.len()), values);
    let members = [
        ("format", npy("|S3", false, "", format.as_bytes())),
        ("shape", vector(&[rows % 8, columns % 8])),
        ("data", npy("|i1", false, &layout, &vec![1; sides.iter().product()])),
        (arrays[0], vector(first)),
        (arrays[1], vector(second)),
    ];
    let stored = SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, member) in members {
        zip.start_file(format!("{name}.npy"), stored).unwrap();
        zip.write_all(&member).unwrap();
    }
    matrix(zip.finish().unwrap().get_ref());
});
