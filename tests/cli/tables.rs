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
