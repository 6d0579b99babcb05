//! The flags for tables, held against the same data coded by hand.

use crate::{Desk, assert_optimum};

#[test]
fn a_clinical_table_fits_as_its_coded_form_does() {
    let (desk, rows) = (Desk::new(), 0..24usize);
    let table = |header: &str, line: &dyn Fn(usize) -> String| {
        rows.clone().fold(format!("{header}\n"), |text, i| text + &line(i) + "\n")
    };
    let (dose, stage, y) = (
        |i| (i as f64).sin(),
        |i: usize| ["I", "II", "III"][i % 3],
        |i| (i * i % 7 + i % 3) as f64,
    );
    let raw = table("Nr,dose,stage,ward,junk", &|i| {
        format!("{},{},{},{},x{i}", 500 + i, dose(i), stage(i), 1 + i % 2)
    });
    desk.write("raw.csv", raw + "999,NA,I,1,x\n");
    desk.write("y.csv", table("y,Nr", &|k| format!("{},{}", y(23 - k), 523 - k)) + "4,999\n");
    desk.write(
        "coded.csv",
        table("dose,s2,s3,w2,y", &|i| {
            format!(
                "{},{},{},{},{}",
                dose(i),
                u8::from(i % 3 == 1),
                u8::from(i % 3 == 2),
                i % 2,
                y(i)
            )
        }),
    );
    desk.write("raw.gmt", "d\tna\tdose\n");
    desk.write("coded.gmt", "d\tna\tdose\ns\tna\ts2\ts3\n");
    desk.write("raw.txt", "a b p q\ndose ward 0.5 9\n");
    desk.write("coded.txt", "dose w2 0.5\n");
    let flags = "--id Nr --drop junk --missing drop";
    let raw =
        format!("fit --x raw.csv --y y.csv {flags} --categorical ward --lambda 0.05 --out m.json");
    let coded = "fit --x coded.csv --target y --lambda 0.05 --tol 1e-9";
    for (ours, theirs) in [
        ("--graph raw.txt --edge-weight p", "--graph coded.txt"),
        ("--groups raw.gmt --unpenalised ward", "--groups coded.gmt"),
    ] {
        let expected = desk.json(&format!("{coded} {theirs}"))["objective"].as_f64().unwrap();
        for device in ["cpu", "gpu"] {
            assert_optimum(&desk.json(&format!("{raw} {ours} --device {device}")), expected);
        }
    }
    desk.write("raw.csv", desk.read("raw.csv").replace("III,1", "IV,1"));
    let predicted =
        desk.run(&format!("predict --model m.json --x raw.csv {flags}")).ends(0).says("\"IV\"").out;
    assert!(predicted.starts_with("row,prediction\n500,") && predicted.lines().count() == 25);
}

#[test]
fn a_graph_over_levels_does_not_depend_on_the_baseline() {
    let desk = Desk::new();
    let rows = (0..30)
        .map(|i| format!("{},{}\n", ["east", "north", "west"][i % 3], [0.0, 1.0, 5.0][i % 3]));
    desk.write("t.csv", "region,y\n".to_owned() + &String::from_iter(rows));
    desk.write("bare.csv", "from,to\neast,north\nnorth,west\n");
    desk.write("full.csv", "from,to\nregion=east,region=north\nregion=west,region=north\n");
    // East and north fuse at 1/2 + 3λ/2, and west falls to 5 − 3λ.
    let optimum = (1.25f64.powi(2) + 0.25f64.powi(2) + 1.5f64.powi(2)) / 6.0 + 0.5 * (3.5 - 1.25);
    for more in ["bare.csv --device gpu", "full.csv", "bare.csv --reference region=north"] {
        let fit = desk.json(&format!("fit --x t.csv --target y --lambda 0.5 --graph {more}"));
        crate::assert_optimum(&fit, optimum);
        assert_eq!(fit["warnings"], serde_json::json!([]));
    }
}

#[test]
fn a_fit_without_a_penalty_needs_no_lambda() {
    let desk = Desk::new();
    desk.write("t.csv", "a,y\n0,1\n1,2\n2,6\n");
    crate::assert_optimum(&desk.json("fit --x t.csv --target y"), 0.25);
    desk.run("fit --x t.csv --target y --l1").ends(2).says("--lambda");
}

#[test]
fn the_rows_of_a_subject_stay_in_one_fold() {
    let desk = Desk::new();
    let rows = (0..40).map(|i| {
        format!("P{},{},{},{},{}\n", i / 2, (i * i) % 7, i % 2, 1 + (i % 2) * (1 + i % 5), i % 2)
    });
    desk.write("t.csv", "id,a,tstart,tstop,status\n".to_owned() + &String::from_iter(rows));
    for more in ["", "--fold-by id"] {
        let cv = desk.json(&format!(
            "cv --x t.csv --target tstart,tstop,status --loss cox --l1 --lambdas 0.1 {more}"
        ));
        assert!(crate::numbers(&cv["folds"]).chunks(2).all(|pair| pair[0] == pair[1]));
        assert_eq!(cv["features"], serde_json::json!(["a"]));
    }
}
