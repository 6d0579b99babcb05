//! Rows pair by the column that two files share, and never wrongly without a word.

use proxsplit::io::{Dataset, Missing, Reader};

use crate::support::*;

const ORDER: [usize; 10] = [3, 7, 0, 9, 4, 1, 8, 2, 6, 5];

/// Row i has the feature i + 0.5 and the response i + 0.25.
fn x(title: &str, id: impl Fn(usize) -> String) -> String {
    lines(&format!("{title},a"), 0..10, |i| format!("{},{i}.5", id(i)))
}

fn y(title: &str, id: impl Fn(usize) -> String) -> String {
    lines(&format!("y,{title}"), ORDER, |i| format!("{i}.25,{}", id(i)))
}

fn text(i: usize) -> String {
    format!("PT-{i:02}")
}

fn number(i: usize) -> String {
    (1001 + 3 * i).to_string()
}

#[track_caller]
fn assert_paired(data: proxsplit::Result<Dataset>) -> Dataset {
    let data = data.unwrap();
    assert_eq!(data.features(), ["a"], "{:?}", data.warnings());
    assert!(
        rows(data.x().unwrap()).iter().zip(data.y()).all(|(x, y)| x[0] == y + 0.25),
        "{:?}",
        data.y()
    );
    data
}

#[test]
fn the_key_may_stand_anywhere_under_any_title() {
    let last = lines("a,Kennung", 0..10, |i| format!("{i}.5,{}", text(i)));
    let counted = lines(",sample,y", 0..10, |k| format!("{k},{},{}.25", text(ORDER[k]), ORDER[k]));
    let recounted = |y: bool| {
        let line = |k: usize| {
            if y {
                format!("{k},{},{}.25", number(ORDER[k]), ORDER[k])
            } else {
                format!("{k},{},{k}.5", number(k))
            }
        };
        lines(if y { "index,MRN,y" } else { "index,MRN,a" }, 0..10, line)
    };
    let cases = [
        (x("sample", text), y("sample", text)),
        (x("sample", text), counted),
        (last, y("Fall", text)),
        (x("PatientID", number), y("PatientID", number)),
        (x("Nr", number), y("case", |i| format!("00{}", number(i)))),
        (x("Nr", |i| (i + 1).to_string()), y("case", |i| format!("{}.0", i + 1))),
        (x("sample", text), y("sample", |i| format!("pt.{i:02}"))),
        (recounted(false), recounted(true)),
    ];
    for (x, y) in cases {
        assert_paired(read(&x, &y, |reader| reader));
        assert_eq!(
            assert_paired(read(&x, &y, |reader| reader.target("y"))).row_names().unwrap().len(),
            10
        );
    }
    let data =
        assert_paired(read(&x("PatientID", number), &y("PatientID", number), |reader| reader));
    warned(data.warnings(), &["\"PatientID\" names the rows"]);
}

#[test]
fn weights_offsets_and_folds_may_be_the_only_ones_to_share_it() {
    let table = file(lines("Nr,a,y", 0..10, |i| format!("{},{i}.5,{i}.25", number(i))));
    let (side, reader) = (file(y("Nr", number)), Reader::new().x(&table).target("y"));
    let data = assert_paired(reader.clone().weights(&side).read());
    assert_eq!(data.weights().unwrap(), data.y());
    assert_paired(reader.clone().offset(&side).read());
    assert_eq!(
        assert_paired(reader.clone().folds(&side).read()).folds().unwrap(),
        Vec::from_iter(0..10)
    );
    assert_eq!(reader.read().unwrap().read_folds(&side).unwrap(), Vec::from_iter(0..10));

    // Where X has no ids, those of y serve.
    let named = lines("id,y", 0..10, |i| format!("{},{i}.25", text(i)));
    let weights = file(y("id", text));
    let data = assert_paired(read(&lines("a", 0..10, |i| format!("{i}.5")), &named, |reader| {
        reader.weights(&weights)
    }));
    assert_eq!(data.weights().unwrap(), data.y());
}

#[test]
fn ids_that_go_unused_get_a_warning() {
    let plain = lines("y", 0..10, |i| format!("{i}.25"));
    warned(
        assert_paired(read(&x("sample", text), &plain, |reader| reader)).warnings(),
        &["by position", "\"sample\""],
    );
    let bare = lines("a", ORDER, |i| format!("{i}.5"));
    warned(
        assert_paired(read(&bare, &y("who", text), |reader| reader)).warnings(),
        &["by position", "\"who\""],
    );

    let dropped = read(&x("Nr", number), &y("Nr", number), |reader| reader.drop("Nr")).unwrap();
    warned(dropped.warnings(), &["by position", "--id"]);
    let leak = read("a,y\n1,2\n3,4\n", "y\n2\n4\n", |reader| reader).unwrap();
    warned(leak.warnings(), &["\"y\" is also a feature", "--target"]);

    let data = read(&x("Nr", number), &plain, |reader| reader).unwrap();
    assert_eq!(data.features(), ["Nr", "a"]);
    warned(&other_warnings(&data), &["\"Nr\" may be ids", "--id", "--drop"]);
    assert_eq!(
        assert_paired(read(&x("Nr", number), &plain, |reader| reader.id("nr")))
            .row_names()
            .unwrap()[1],
        "1004"
    );
    assert_eq!(
        assert_paired(read(&x("Nr", number), &plain, |reader| reader.drop("Nr"))).warnings(),
        [""; 0]
    );
    assert_eq!(
        assert_paired(read(&x("", |i| i.to_string()), &plain, |reader| reader)).warnings(),
        [""; 0]
    );
}

#[test]
fn a_doubtful_pairing_is_refused_and_names_the_flag() {
    let twice = |i: usize| text(i.max(1));
    let two = lines("u,v,a", 0..10, |i| format!("{},{},{i}.5", text(i), text(9 - i)));
    let cases = [
        (x("sample", text), y("sample", |i| format!("other{i}")), "no value for 10 rows"),
        (x("PatientID", number), y("PatientID", |i| number(i + 1)), "no value for 1 row"),
        (x("Nr", text), y("Nr", twice), "\"PT-01\" in rows 3 and 6"),
        (x("code", |i| format!("{i}.1")), y("key", |i| format!("{i}.1")), "in another order"),
        (
            x("ward", |i| (i / 5).to_string()),
            y("ward", |i| (i / 5).to_string()),
            "in another order",
        ),
        (two.clone(), y("w", text), "in two ways"),
        (x("id", |i| i.to_string()), y("id", number), "no value for 10 rows"),
        (x("mrn", number), y("record", |i| number(i + 2)), "no value for 2 rows"),
        (
            x("patient_id", |i| (i / 2).to_string()),
            y("subject_id", |i| (i / 2).to_string()),
            "in another order",
        ),
        (
            lines(",Nr,a", 0..10, |i| format!("{},{},{i}.5", ORDER[i], number(i))),
            lines(",Nr,y", 0..10, |i| format!("{},{},{i}.25", 9 - i, number(i))),
            "in two ways",
        ),
    ];
    for (x, y, cause) in cases {
        refused(read(&x, &y, |reader| reader.target("y")), &[cause, "--id"]);
    }
    assert_paired(read(&two, &y("w", text), |reader| reader.id("u")));
    assert_paired(read(
        &x("code", |i| format!("{i}.1")),
        &y("code", |i| format!("{i}.1")),
        |reader| reader.id("code"),
    ));
    refused(read(&two, &y("w", text), |reader| reader.id("z")), &["--id names no column", "\"z\""]);
    refused(
        read(&two, &y("w", text), |reader| reader.drop("v,z")),
        &["--drop names no column", "\"z\""],
    );
    let fewer =
        read(&x("Nr", number), &y("Nr", |i| number(i + 1)), |reader| reader.missing(Missing::Drop));
    assert_eq!(fewer.unwrap().y()[..2], [0.25, 1.25]);
}

#[test]
fn a_covariate_that_both_files_have_stays_a_feature() {
    let age = |i: usize| 40 + 7 * i % 31;
    for id in [text as fn(usize) -> String, |i| (i + 1).to_string()] {
        let x = lines("id,age,a", 0..10, |i| format!("{},{},{i}.5", id(i), age(i)));
        let y = lines("id,age,y", 0..10, |i| format!("{},{},{i}.25", id(i), age(i)));
        assert_eq!(read(&x, &y, |reader| reader.target("y")).unwrap().features(), ["age", "a"]);
    }
    let x = lines("age,a", 0..10, |i| format!("{},{i}.5", age(i)));
    let ages = lines("age,y", 0..10, |i| format!("{},{i}.25", age(i)));
    assert_eq!(read(&x, &ages, |reader| reader.target("y")).unwrap().features(), ["age", "a"]);
    let whole = lines("age,a,y", 0..10, |i| format!("{},{i}.5,{i}.25", age(i)));
    assert_eq!(read(&x, &whole, |reader| reader.target("y")).unwrap().features(), ["age", "a"]);
}

#[test]
fn a_signals_nodes_are_named_by_any_column() {
    assert_eq!(signal("value,county\n1,Ashe\n2,Surry\n").unwrap().features(), ["Ashe", "Surry"]);
    let values = file("fips,value\n37009,1\n37171,2\n");
    assert_eq!(Reader::new().y(&values).id("fips").read().unwrap().features(), ["37009", "37171"]);
}

#[test]
fn a_broken_line_of_x_is_not_blamed_on_the_file_that_then_seems_short() {
    let (x, other) = ("a,b\n1.5,2.5\n3.5\n4.5\n5.5,6.5\n7.5,8.5\n", "v\n0.5\n1.5\n2.5\n3.5\n");
    refused(read(x, other, |reader| reader), &["line 3 has 1 field"]);
    let (x, offset) = (file(x), file(other));
    let predicted = decimal_model(2).predict_file(&Reader::new().x(&x).offset(&offset));
    refused(predicted, &["line 3 has 1 field"]);
}
