use proxsplit::io::Reader;

use crate::support::*;

#[test]
fn enormous_claims_are_refused() {
    let market = |rest| format!("%%MatrixMarket matrix {rest}").into_bytes();
    let empty = [("row.npy", &[][..]), ("col.npy", &[])];
    let cases = [
        (doubles("1000000000, 1000000", &[1.0]), "truncated"),
        (doubles("4611686018427387904, 4", &[]), "truncated"),
        (b"\x93NUMPY\x02\x00\xFF\xFF\xFF\xFF{".into(), "truncated"),
        (market("array real general\n1000000 1000000\n1\n"), "truncated"),
        (market("coordinate real general\n2 2 99999999999999\n1 1 1\n"), "truncated"),
        (market("coordinate real general\n5000000000 1 1\n1 1 1\n"), "too large"),
        (market("coordinate real general\n2 4000000000 1\n1 1 1\n"), "too large"),
        (npz("coo", [4_000_000_000, 2], doubles("0,", &[]), &empty), "too large"),
        (b"1 4000000000:1\n".into(), "too large"),
        (b"1 4294967296:1\n".into(), "4294967295"),
    ];
    for (bytes, part) in cases {
        refused(design(bytes, 2), &[part]);
    }
}

#[test]
fn wide_first_rows_do_not_size_the_matrix() {
    // Trusting the width would take 160 GB.
    let text = format!("{}1\n", "1,".repeat(99_999)).repeat(4) + &"1\n".repeat(200_000);
    refused(design(text, 200_004), &["line 5 has 1 field"]);
}

#[test]
fn an_endless_archive_is_refused() {
    refused(signal(gzip(vec![b'0'; 1 << 20]).repeat(4096)), &["expands past"]);

    let mut bytes = archive(&[("x.npy", integers(&[1; 1000]))]);
    let size = bytes.windows(4).rposition(|window| window == b"PK\x01\x02").unwrap() + 24;
    bytes[size..size + 4].copy_from_slice(&4_000_000_000u32.to_le_bytes());
    refused(signal(&bytes), &["expands past the limit"]);
    bytes[size..size + 4].copy_from_slice(&200u32.to_le_bytes());
    refused(signal(&bytes), &["damaged"]);
}

#[test]
fn a_binary_file_cut_anywhere_is_refused() {
    let array = doubles("3,", &[1.0, 2.0, 3.0]);
    for whole in [gzip("1\n2\n3\n"), archive(&[("y.npy", array.clone())]), array] {
        assert_eq!(signal(&whole).unwrap().y(), [1.0, 2.0, 3.0]);
        for length in 0..whole.len() {
            assert!(
                Reader::new().y(file(&whole[..length]).as_os_str()).read().is_err(),
                "cut at {length}"
            );
        }
    }
}
