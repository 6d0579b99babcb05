use proxsplit::io::Reader;

use crate::support::*;

fn market(rest: &str) -> String {
    format!("%%MatrixMarket matrix {rest}")
}

#[test]
fn matrix_market_layouts_and_symmetries() {
    let cases = [
        (
            "coordinate real general\n% note\n\n2 2 3\n2 1 1.5D0\n1 2 -2\n2 1 1\n",
            [[0.0, -2.0], [2.5, 0.0]],
        ),
        ("Coordinate Integer Symmetric\r\n2 2 2\r\n1 1 3\r\n2 1 4\r\n", [[3.0, 4.0], [4.0, 0.0]]),
        ("coordinate real skew-symmetric\n2 2 1\n2 1 4\n", [[0.0, -4.0], [4.0, 0.0]]),
        ("coordinate pattern general\n2 2 1\n1 2\n", [[0.0, 1.0], [0.0, 0.0]]),
        ("array real general\n2 2\n1\n2\n3\n4\n", [[1.0, 3.0], [2.0, 4.0]]),
        ("array real symmetric\n2 2\n1\n2\n3\n", [[1.0, 2.0], [2.0, 3.0]]),
        ("array real skew-symmetric\n2 2\n5\n", [[0.0, -5.0], [5.0, 0.0]]),
    ];
    for (text, expected) in cases {
        assert_eq!(matrix(market(text), 2), expected, "{text}");
    }
    let column = signal(market("coordinate real general\n3 1 1\n2 1 7\n")).unwrap();
    assert_eq!(column.y(), [0.0, 7.0, 0.0]);
}

#[test]
fn matrix_market_faults_name_the_line() {
    let cases: [(&str, &[&str]); 7] = [
        ("coordinate complex general\n1 1 1\n1 1 1 0\n", &["line 1", "complex"]),
        ("coordinate real general\n2 2 1\n0 1 1\n", &["line 3", "between 1 and 2"]),
        ("coordinate real general\n2 2 1\n1 1 nan\n", &["line 3", "missing"]),
        ("coordinate real general\n2 2 1\n1 1\n", &["line 3", "row column value"]),
        ("coordinate real general\n2 2 1\n1 1 1\n2 2 1\n", &["line 4", "more entries"]),
        ("coordinate real general\n2 2 2\n1 1 1\n", &["truncated"]),
        ("array real symmetric\n2 3\n", &["line 2", "square"]),
    ];
    for (text, parts) in cases {
        refused(design(market(text), 2), parts);
    }
}

#[test]
fn libsvm_carries_y_and_counts_from_one_unless_it_has_a_zero() {
    let x = file("# note\n+1 3:2 1:0.5 # note\n-1\n1.0\t2:-4 \n");
    let data = Reader::new().x(&x).classes(true).read().unwrap();
    assert_eq!(rows(data.x().unwrap()), [[0.5, 0.0, 2.0], [0.0; 3], [0.0, -4.0, 0.0]]);
    assert_eq!(data.y(), [1.0, -1.0, 1.0]);
    assert_eq!(data.features(), ["x1", "x2", "x3"]);

    let data = Reader::new().x(file("2.5 0:1\n3 1:7\n").as_os_str()).read().unwrap();
    assert_eq!(rows(data.x().unwrap()), [[1.0, 0.0], [0.0, 7.0]]);
    assert_eq!(data.y(), [2.5, 3.0]);
    let model = decimal_model(2).named_after(&data).unwrap();
    assert_eq!(predict(&model, "0 1:9\n").unwrap().0, 90.0, "index 1 is still the second feature");
}

#[test]
fn libsvm_faults_name_the_line() {
    let read = |text: &str| Reader::new().x(file(text).as_os_str()).read();
    refused(read("1 1:2\n1 1:2 3\n"), &["line 2", "\"3\"", "index:value"]);
    refused(read("1 1:2\n\n1 2:inf\n"), &["line 3", "infinite"]);
    refused(read("1 1:2\n1,2 1:2\n"), &["line 2, label"]);
    refused(read("1 1:1e308 1:1e308\n"), &["row 1, column 1"]);
}

#[test]
fn a_header_of_genomic_positions_is_not_libsvm() {
    let data = design("id\t1:100\t1:200\ns1\t0\t1\ns2\t2\t0\n", 2).unwrap();
    assert_eq!(data.features(), ["1:100", "1:200"]);
}
