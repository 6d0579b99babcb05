use proxsplit::io::Reader;

use crate::support::*;

const VALUES: [[f64; 2]; 3] = [[1.5, -2.0], [0.25, 1234.5], [3.0, 4.0]];
const CLEAN: &str = "é,b\n1.5,-2\n0.25,1234.5\n3,4\n";

#[test]
fn tables_as_people_save_them_equal_the_clean_one() {
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let texts = [
        CLEAN,
        "\u{FEFF}é,b\r\n1.5,-2\r\n0.25,1234.5\r\n3,4",
        "é,b\r1.5,-2\r0.25,1234.5\r3,4\r",
        "é;b\n1,5;-2\n0,25;1234,5\n3;4\n",
        "é;b\n1,5;\u{2212}2\n0,25;1.234,5\n3;4\n",
        "sep=;\né;b\n1.5;-2\n0.25;1234.5\n3;4\n",
        "é\tb\n1,5\t-2\n0,25\t1 234,5\n3\t4\n",
        "é,b\n\"1,5\",-2\n\"0,25\",\"1234,5\"\n3,4\n",
        "é,b\n1.5,-2\n0.25,\"1,234.5\"\n3,4\n",
        " \"é\" , b \n 1.5 , \"-2\"\n.25,1.2345E3\n+3,4.\n",
        "  é      b\n1.5     -2\n0.25 \t1234.5 \n  3      4\n",
        "é|b\n1.5|-2\n0.25|1234.5\n3|4\n",
        "Trial one, second run\n\né,b\n1.5,-2\n,\n\n0.25,1234.5\n3,4\n,\n",
        "Results\né,b,\n1.5,-2,\n0.25,1234.5,\n3,4,\n",
        ",,\n,é,b\n,1.5,-2\n,0.25,1234.5\n,3,4\n",
        "# é b\n1.5 -2\n# a remark\n0.25 1234.5\n3 4\n",
        ",é,b\n0,1.5,-2\n1,0.25,1234.5\n2,3,4\n",
        "\"\",\"é\",\"b\"\n\"1\",1.5,-2\n\"2\",0.25,1234.5\n\"3\",3,4\n",
        "\"é\" \"b\"\n\"r 1\" 1.5 -2\n\"r 2\" 0.25 1234.5\n\"r 3\" 3 4\n",
        "id,é,b\n17,1.5,-2\n4,0.25,1234.5\n9,3,4\n",
        "when,é,b\n2024-01-01 10:00,1.5,-2\n2024-01-01 11:00,0.25,1234.5\n\"a\nb\",3,4\n",
    ];
    let encoded: [Vec<u8>; 5] = [
        utf16(&format!("\u{FEFF}{CLEAN}"), u16::to_le_bytes),
        utf16(&format!("\u{FEFF}{CLEAN}"), u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        b"\xE9,b\n1.5,-2\n0.25,1234.5\n3,4\n".into(),
        [gzip(&CLEAN[..9]), gzip(&CLEAN[9..])].concat(),
    ];
    for bytes in texts.map(Vec::from).into_iter().chain(encoded) {
        let shown = String::from_utf8_lossy(&bytes);
        let data = design(&bytes, 3).unwrap_or_else(|error| panic!("{shown}: {error}"));
        assert_eq!(rows(data.x().unwrap()), VALUES, "{shown}");
        assert_eq!(data.features(), ["é", "b"], "{shown}");
    }
}

#[test]
fn a_table_without_a_header_gets_generated_names() {
    let data = design("1.5,-2\n0.25,1234.5\n3,4\n", 3).unwrap();
    assert_eq!(rows(data.x().unwrap()), VALUES);
    assert_eq!(data.features(), ["x1", "x2"]);
    assert!(!data.has_feature_names() && data.warnings().is_empty());
}

#[test]
fn truth_values_are_numbers() {
    assert_eq!(matrix("a,b\nTrue,FALSE\nfalse,2\n", 2), [[1.0, 0.0], [0.0, 2.0]]);
}

#[test]
fn every_guess_leaves_a_warning() {
    let cases = [
        ("My data\na,b,c\n1,2,3\n4,5,6\n", "title"),
        ("Details,Values,\na,b,c\n1,2,3\n4,5,6\n", "title"),
        ("0,1,2\n0.5,1,2\n3,4,5\n", "read as the header"),
        ("900,902,904,906,908,910,912,914\n1,5,2,1,1,1,1,1\n1,1,1,1,1,1,1,1\n", "as the header"),
        ("1,2x,3\n4,5,6\n7,8,9\n", "read as the header"),
        ("0,1,2\n5,5,5\n", "read as data"),
        ("colour,a\nred,1\nblue,2\n", "\"colour\", is read as row names"),
        ("name,a\nfirst,1\nTotal,1\n", "\"Total\""),
        ("a;b\n1.234;5\n6;7\n", "decimals or thousands"),
    ];
    for (text, part) in cases {
        warned(&other_warnings(&design(text, 2).unwrap()), &[part]);
    }
    warned(design(b"\xE9,b\n1,2\n3,4\n", 2).unwrap().warnings(), &["Windows-1252"]);
    warned(signal("y\n1\n\n3\n").unwrap().warnings(), &["empty row above line 4"]);
}

#[test]
fn faults_are_refused_with_their_place() {
    let cases: &[(&str, &[&str])] = &[
        ("a,b\n1,2\n\n3,\n", &["line 4, column 2", "\"b\"", "missing"]),
        ("a,b\r\n1,2\r\nNA,4\r\n", &["line 3, column 1", "\"NA\"", "missing"]),
        ("nan,2\n3,4\n5,6\n", &["line 1, column 1", "missing"]),
        (",2.5\n3.5,4\n5.5,6\n", &["line 1, column 1", "missing"]),
        ("a,b\n1,1e999\n3,4\n", &["line 2, column 2", "infinite"]),
        ("a,b\n1,red\n3,4\n", &["line 2, column 2", "\"red\"", "not a number"]),
        ("a,b\n10%,1\n20%,2\n", &["line 2, column 1", "\"10%\""]),
        ("id,b\nM,1\nF,2\nM,3\n", &["line 4, column 1", "also on line 2"]),
        ("a,b\n1,2\n3\n5,6\n", &["line 3 has 1 field", "2 columns"]),
        ("a,b\n1,2\n3,4,5\n5,6\n", &["line 3 has 3 fields"]),
        (",a,b\n,2,3\nx\n,4,5\n", &["line 3 has 1 field"]),
        ("a,b\n1.5,2,3\n4.5,5,6\n", &["line 1 has 2 fields"]),
        ("x\n1,5\n7,25\n", &["line 1 has 1 field"]),
        ("a,,c\n1,2,3\n4,5,6\n", &["line 1, column 2", "no name"]),
        ("a\tb\n1,234\t2\n3\t4\n", &["line 2, column 1", "decimals or thousands"]),
        ("a;b\n1,5;2\n3;4.5\n", &["line 3, column 2", "decimal mark"]),
        ("a,b\n", &["no rows"]),
        (" \n", &["empty"]),
    ];
    for (text, parts) in cases {
        refused(design(text, 2), parts);
    }
    refused(design(b"\xC3\xA9,b\n1,2\xE9\n", 1), &["line 2", "UTF-8"]);
    refused(Reader::new().y("no such file.csv").read(), &["no such file.csv", "cannot open"]);
}

#[test]
fn a_column_is_read_in_all_its_forms() {
    let forms = [
        "1.5\n2\n7.25\n",
        "body fat\n1.5\n2\n7.25\n",
        "A title\n\"\"\ny\n1.5\n2\n7.25\n",
        "y\n1,5\n2,0\n7,25\n",
        "1,5\n2\n7,25\n",
        "1.5,2,7.25\n",
        "\"x\"\n\"1\" 1.5\n\"2\" 2\n\"3\" 7.25\n",
        ",0\n0,1.5\n1,2\n2,7.25\n",
        "a,1.5\nb,2\nc,7.25\n",
    ];
    for text in forms {
        assert_eq!(signal(text).unwrap().y(), [1.5, 2.0, 7.25], "{text}");
    }
    assert_eq!(signal("y\n1,5\n2,0\n3,7\n").unwrap().y(), [5.0, 0.0, 7.0], "R's row names");
    refused(signal("1,5\n2,25\n7,5\n"), &["decimal comma"]);
    refused(signal("y\n1\n\"\"\n3\n"), &["line 3", "missing"]);
    refused(signal("a,b\n1,2\n3,4\n"), &["2 columns", "--target"]);
}

#[test]
fn a_large_table_is_the_same_on_any_number_of_threads() {
    let (n, p) = (2000, 100);
    let expected: Vec<Vec<f64>> =
        (0..n).map(|i| (0..p).map(|j| f64::from(i * p + j).sin()).collect()).collect();
    let line = |row: &Vec<f64>| Vec::from_iter(row.iter().map(f64::to_string)).join(",");
    let mut lines: Vec<_> = expected.iter().map(line).collect();
    let x = file(lines.join("\n"));
    lines[1900].push('x');
    lines[700].push('y');
    let damaged = file(lines.join("\n"));
    for threads in [0, 1, 3] {
        let data = with_y(&x, 2000).0.threads(threads).read().unwrap();
        assert_eq!(rows(data.x().unwrap()), expected);
        refused(with_y(&damaged, 2000).0.threads(threads).read(), &["line 701, column 100"]);
    }
}

#[test]
fn the_bundled_data_reads_without_warnings() {
    let reader = Reader::new().x("data/wdbc/X.csv").y("data/wdbc/y.csv").classes(true);
    let mut data = reader.read().unwrap();
    // The published class sizes of the Wisconsin data are 212 and 357.
    let positives = data.y().iter().filter(|&&y| y == 1.0).count();
    assert_eq!((positives.min(569 - positives), data.features().len()), (212, 30));
    assert_eq!(data.read_groups("data/wdbc/groups.gmt").unwrap()[0].1, [0, 10, 20]);
    assert!(data.warnings().is_empty());
}
