use proxsplit::io::{MatrixView, Reader};

use crate::support::*;

const VALUES: [[f64; 3]; 2] = [[1.0, -2.0, 3.0], [4.0, 5.0, 0.5]];

#[test]
fn npy_floats_read_in_either_order_and_byte_order() {
    let by_rows = [1.0f32, -2.0, 3.0, 4.0, 5.0, 0.5];
    let by_columns = [1.0f32, 4.0, -2.0, 5.0, 3.0, 0.5];
    for (fortran, values) in [(false, by_rows), (true, by_columns)] {
        let wide = values.map(f64::from);
        let encodings = [
            ("<f4", values.map(f32::to_le_bytes).concat()),
            (">f4", values.map(f32::to_be_bytes).concat()),
            ("<f8", wide.map(f64::to_le_bytes).concat()),
            (">f8", wide.map(f64::to_be_bytes).concat()),
        ];
        for (descr, data) in encodings {
            let bytes = npy(descr, fortran, "2, 3", &data);
            assert_eq!(matrix(&bytes, 2), VALUES, "{descr} {fortran}");
            assert_eq!(matrix(gzip(&bytes), 2), VALUES, "{descr} {fortran}");
            assert_eq!(signal(&bytes).unwrap().y(), VALUES.concat());
            let data = with_y(&file(&bytes), 3).0.transpose(true).read().unwrap();
            assert_eq!(rows(data.x().unwrap()), [[1.0, 4.0], [-2.0, 5.0], [3.0, 0.5]]);
        }
    }
}

#[test]
fn npy_of_other_real_types_is_converted() {
    let cases: [(&str, &[u8], [f64; 2]); 6] = [
        ("|i1", &[0xFF, 2], [-1.0, 2.0]),
        ("|u1", &[0xFF, 2], [255.0, 2.0]),
        ("|b1", &[0, 1], [0.0, 1.0]),
        (">i2", &[0xFF, 0xFE, 1, 0], [-2.0, 256.0]),
        ("<u4", &[0, 0, 0, 0x80, 7, 0, 0, 0], [2147483648.0, 7.0]),
        ("<f2", &[0x00, 0xC1, 0x01, 0x00], [-2.5, 1.0 / 16777216.0]),
    ];
    for (descr, data, expected) in cases {
        assert_eq!(signal(npy(descr, false, "2L,", data)).unwrap().y(), expected, "{descr}");
    }
}

#[test]
fn only_a_mapped_x_goes_unscanned() {
    let single = npy("=f4", false, "2, 1", &[1.0, f32::NAN].map(f32::to_ne_bytes).concat());
    let data = design(&single, 2).unwrap();
    assert!(matches!(data.x(), Some(MatrixView::F32(x)) if x[[1, 0]].is_nan()));
    refused(design(gzip(&single), 2), &["row 2, column 1", "NaN"]);
    refused(signal(&single), &["row 2, column 1", "NaN"]);
    refused(signal("1\n").unwrap().read_penalty_matrix(file(&single)), &["row 2", "NaN"]);
}

#[test]
fn unaligned_npy_data_is_copied() {
    let mut bytes = doubles("2, 3", &VALUES.concat());
    bytes[8] += 1;
    bytes.insert(100, b' ');
    assert_eq!(matrix(bytes, 2), VALUES);
}

#[test]
fn what_cannot_be_fitted_is_refused_by_name() {
    let cases = [
        (npy("<c16", false, "1,", &[0; 16]), "complex"),
        (npy("|O", false, "1,", &[0; 8]), "pickled"),
        (npy("<U1", false, "1,", &[65, 0, 0, 0]), "text"),
        (npy("<M8[s]", false, "1,", &[0; 8]), "dates"),
        (doubles("1, 1, 1", &[1.0]), "3-dimensional"),
        (doubles("1,", &[1.0, 2.0]), "one array per file"),
        (archive(&[("a.npy", integers(&[1])), ("b.npy", integers(&[2]))]), "\"a\", \"b\""),
        (archive(&[("[Content_Types].xml", vec![])]), "workbook"),
        (b"\x89HDF\r\n\x1a\n".into(), "HDF5"),
        (vec![1, 0, 0, 0, 0, 0, 7, 9], "binary"),
    ];
    for (bytes, part) in cases {
        refused(design(bytes, 1), &[part]);
    }
    refused(
        Reader::new().x(file(doubles("1,", &[1.0])).as_os_str()).target("y").read(),
        &["no header"],
    );
}

#[test]
fn every_scipy_layout_gives_the_same_matrix() {
    let expected = [[1.0, 0.0, 2.0, 0.0], [0.0, 3.0, 0.0, 4.0]];
    let four = |values: [f64; 4]| doubles("4,", &values);
    let compressed = |format, data, indptr, indices| {
        npz(format, [2, 4], data, &[("indptr.npy", indptr), ("indices.npy", indices)])
    };
    let repeated = [("row.npy", &[1, 0, 0, 1, 1][..]), ("col.npy", &[3, 0, 2, 1, 3])];
    let diagonals = doubles("2, 4", &[1.0, 3.0, 9.0, 9.0, 9.0, 9.0, 2.0, 4.0]);
    let archives = [
        compressed("csr", four([2.0, 1.0, 3.0, 4.0]), &[0, 2, 4], &[2, 0, 1, 3]),
        compressed("csc", four([1.0, 3.0, 2.0, 4.0]), &[0, 1, 2, 3, 4], &[0, 1, 0, 1]),
        compressed(
            "bsr",
            doubles("2, 2, 2", &[2.0, 0.0, 0.0, 4.0, 1.0, 0.0, 0.0, 3.0]),
            &[0, 2],
            &[1, 0],
        ),
        npz("coo", [2, 4], doubles("5,", &[1.5, 1.0, 2.0, 3.0, 2.5]), &repeated),
        npz("dia", [2, 4], diagonals, &[("offsets.npy", &[0, 2])]),
        archive(&[("arr_0.npy", doubles("2, 4", &expected.concat()))]),
    ];
    for (at, bytes) in archives.iter().enumerate() {
        assert_eq!(matrix(bytes, 2), expected, "archive {at}");
    }
}

#[test]
fn an_inconsistent_npz_is_refused() {
    let csr = |value, indptr, indices| {
        let arrays = [("indptr.npy", indptr), ("indices.npy", indices)];
        design(npz("csr", [2, 2], doubles("1,", &[value]), &arrays), 2)
    };
    refused(csr(1.0, &[0, 1, 1], &[2]), &["outside the shape"]);
    refused(csr(1.0, &[0, 1, 1], &[-1]), &["-1 is not an index"]);
    refused(csr(1.0, &[0, 5, 1], &[0]), &["indptr"]);
    refused(csr(1.0, &[0, 1], &[0]), &["indptr"]);
    refused(csr(f64::INFINITY, &[0, 0, 1], &[0]), &["row 2, column 1", "inf"]);
}
