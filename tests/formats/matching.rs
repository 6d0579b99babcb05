use proxsplit::io::{Dataset, Model, Reader};

use crate::support::*;

const X: &str = "id,a,b\ns1,1,2\ns2,3,4\ns3,5,6\n";

fn with(x: &str, y: &str, classes: bool) -> proxsplit::Result<Dataset> {
    let (x, y) = (file(x), file(y));
    Reader::new().x(&x).y(&y).classes(classes).read()
}

#[test]
fn y_weights_and_folds_follow_the_row_names() {
    let files = [X, "id,y\nS3,30\ns1,10\ns2,20\n", "id,w\ns2,2\ns3,3\ns1,1\n"].map(file);
    let mut data = Reader::new().x(&files[0]).y(&files[1]).weights(&files[2]).read().unwrap();
    assert_eq!(data.y(), [10.0, 20.0, 30.0]);
    assert_eq!(data.weights().unwrap(), [1.0, 2.0, 3.0]);
    assert_eq!(data.row_names().unwrap(), ["s1", "s2", "s3"]);
    assert_eq!(data.read_folds(file("id,fold\ns3,b\ns2,a\ns1,b\n")).unwrap(), [1, 0, 1]);
    assert!(data.warnings().is_empty());
    assert_eq!(data.read_folds(file("10\n9\n10\n")).unwrap(), [1, 0, 1]);
    warned(data.warnings(), &["by position"]);
    assert_eq!(data.read_folds(file("c\na\nb\n")).unwrap(), [2, 0, 1]);
    refused(data.read_folds(file("fold\n1\n1\n1\n")), &["two or more"]);
}

#[test]
fn rows_that_do_not_match_are_named() {
    refused(with(X, "id,y\ns1,1\ns2,2\ns9,3\n", false), &["no value", "\"s3\""]);
    let data = with(X, "id,y\ns4,4\ns1,1\ns2,2\ns3,3\n", false).unwrap();
    assert_eq!(data.y(), [1.0, 2.0, 3.0]);
    warned(data.warnings(), &["left out 1 value", "\"s4\""]);
    warned(with(X, ",y\n0,1\n1,2\n2,3\n", false).unwrap().warnings(), &["by position"]);
    refused(with(X, "y\n1\n2\n", false), &["2 values for 3 rows", "add --transpose"]);
    assert_eq!(with(X, "0\n7\n8\n9\n", false).unwrap().y(), [7.0, 8.0, 9.0], "pandas' header");
}

#[test]
fn a_negative_weight_is_refused_with_its_place() {
    let (y, weights) = (file("1\n2\n"), file("w\n1\n-0.5\n"));
    refused(Reader::new().y(&y).weights(&weights).read(), &["line 3", "-0.5", "negative"]);
}

#[test]
fn the_label_that_sorts_last_is_positive() {
    let cases = [
        ("y\n10\n9\n1e1\n", ["9", "10"]),
        ("+1\n-1\n1\n", ["-1", "1"]),
        ("status\nsick\nhealthy\nsick\n", ["healthy", "sick"]),
        ("type 2\ntype 1\ntype 2\n", ["type 1", "type 2"]),
        ("TRUE\nFALSE\nTRUE\n", ["FALSE", "TRUE"]),
        ("id,class\ns2,no\ns1,yes\ns3,yes\n", ["no", "yes"]),
    ];
    for (y, labels) in cases {
        let data = with(X, y, true).unwrap();
        assert_eq!(data.labels().unwrap(), labels, "{y}");
        assert_eq!(data.y(), [1.0, -1.0, 1.0], "{y}");
    }
    assert_eq!(with(X, "b\na\na\n", true).unwrap().y(), [1.0, -1.0, -1.0]);
    refused(with(X, "y\n1\n2\n3\n", true), &["two distinct labels", "has 3"]);
    refused(with(X, "y\na\nNA\na\n", true), &["line 3", "missing"]);
}

#[test]
fn the_target_may_be_any_column_or_with_transpose_any_row() {
    let cases = [
        ("Class,a,b\nno,1,2\nyes,3,4\nno,5,6\n", false),
        ("id,a,class,b\ns1,1,no,2\ns2,3,yes,4\ns3,5,no,6\n", false),
        ("gene,s1,s2,s3\na,1,3,5\nclass,no,yes,no\nb,2,4,6\n", true),
    ];
    for (text, transpose) in cases {
        let x = file(text);
        let reader = Reader::new().x(&x).classes(true).transpose(transpose);
        let data = reader.clone().target("class").read().unwrap();
        assert_eq!(rows(data.x().unwrap()), [[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]], "{text}");
        assert_eq!(data.features(), ["a", "b"]);
        assert_eq!(data.y(), [-1.0, 1.0, -1.0]);
        refused(reader.target("outcome").read(), &["no column \"outcome\""]);
    }
    let both = file("a,y\n1,2\n3,4\n");
    let data = Reader::new().x(&both).y(&both).target("y").read().unwrap();
    assert_eq!((data.features(), data.y()), (&["a".to_string()][..], &[2.0, 4.0][..]));
}

#[test]
fn a_signal_names_its_nodes() {
    let data = signal("name,y\nAshe,1\nSurry,2\n").unwrap();
    assert!(data.x().is_none() && data.has_feature_names());
    assert_eq!(data.features(), ["Ashe", "Surry"]);
}

fn by_name(x: &str, names: &[&str]) -> proxsplit::Result<(f64, Vec<String>)> {
    let names: Vec<_> = names.iter().map(|name| name.to_string()).collect();
    predict(&decimal_model(names.len()).with_features(&names)?, x)
}

#[test]
fn new_rows_are_matched_to_a_model_by_name() {
    let (value, warnings) = by_name("class,B,note,a\nno,2,,1\nno,4,x,3\n", &["a", "b"]).unwrap();
    assert_eq!(value, 21.0);
    warned(&warnings, &["2 columns", "\"class\", \"note\""]);
    assert_eq!(by_name("A,a\n1,2\n", &["a", "A"]).unwrap().0, 12.0);
    let wavelengths = by_name("854,850,852\n1,2,3\n4,5,6\n", &["850", "852", "854"]).unwrap();
    assert_eq!(wavelengths, (132.0, vec![]));
    refused(by_name("a,z\n1,2\n", &["a", "b", "c"]), &["lacks 2", "\"b\", \"c\""]);
    refused(by_name("a\n1\n", &["A", "a"]), &["lacks 1", "\"A\""]);
    refused(by_name("AB,Ab\n1,2\n", &["ab"]), &["could be \"AB\" or \"Ab\""]);
}

#[test]
fn new_rows_are_matched_by_position_where_a_side_has_no_names() {
    let (value, warnings) = by_name("1,2\n", &["b", "a"]).unwrap();
    assert_eq!(value, 21.0);
    warned(&warnings, &["by position"]);
    assert_eq!(predict(&decimal_model(2), "x2,x1\n1,2\n").unwrap().0, 21.0);
    refused(by_name("1,2,3\n", &["a", "b"]), &["3 columns", "2 features"]);
    assert_eq!(predict(&decimal_model(3), "1 2:5\n").unwrap().0, 50.0);
    warned(&predict(&decimal_model(1), "1 1:1 3:5\n").unwrap().1, &["left out 2 columns"]);
}

#[test]
fn a_model_refuses_names_and_labels_that_do_not_fit_it() {
    refused(decimal_model(2).with_features(&["a".into()]), &["1 features but 2 coefficients"]);
    refused(decimal_model(2).with_labels(&["a".into(), "b".into()]), &["has no labels"]);
    let saved = include_str!("../models/format-1.json");
    for (old, new, cause) in [
        ("\"logistic\"", "\"gamma\"", "\"gamma\" is unknown"),
        ("\"format_version\": 1", "\"format_version\": 0", "version 0"),
        ("\"labels\"", "\"other\"", "needs two labels"),
    ] {
        refused(Model::load(file(saved.replace(old, new))), &[cause]);
    }
}
