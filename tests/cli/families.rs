//! Counts, classes, survival times and several responses, from files to predictions.

use proxsplit::io::Model;
use serde_json::{Value, json};

use crate::{Desk, numbers};

/// The header, and the numbers in each row after its first `words` cells.
fn table(text: &str, words: usize) -> (&str, Vec<Vec<f64>>) {
    let (header, rows) = text.split_once('\n').unwrap();
    let row = |line: &str| line.split(',').skip(words).map(|cell| cell.parse().unwrap()).collect();
    (header, rows.lines().map(row).collect())
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64]) {
    let is_close = found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-5);
    assert!(found.len() == expected.len() && is_close, "{found:?} and {expected:?}");
}

fn format_of(desk: &Desk) -> Value {
    serde_json::from_str::<Value>(&desk.read("m.json")).unwrap()["format_version"].clone()
}

const EXACT: &str = "--lambda 0 --tol 1e-13 --out m.json";

#[test]
fn counts_with_an_exposure_give_each_groups_rate() {
    let desk = Desk::new();
    let rows = [(0, 1.0, 2), (0, 3.0, 4), (1, 2.0, 9), (1, 4.0, 15)];
    let lines = rows.map(|(urban, years, n)| format!("{urban},{},{n}\n", f64::ln(years)));
    desk.write("d.csv", format!("urban,exposure,n\n{}", lines.concat()));
    desk.write("offset.csv", format!("o\n0\n{}\n", f64::ln(10.0)));
    desk.write("new.csv", "urban\n0\n1\n");
    let fit =
        desk.json(&format!("fit --x d.csv --target n --offset exposure --loss poisson {EXACT}"));
    assert_eq!((&fit["features"], format_of(&desk)), (&json!(["urban"]), json!(2)));
    let half = |y: f64, mean: f64| mean - y - y * (mean / y).ln();
    let deviance = 2.0 * (half(2.0, 1.5) + half(4.0, 4.5) + half(9.0, 8.0) + half(15.0, 16.0));
    assert_close(&[fit["deviance"].as_f64().unwrap()], &[deviance]);

    let predicted = desk.run("predict --model m.json --x new.csv --offset offset.csv").ends(0).out;
    assert_close(&table(&predicted, 0).1.concat(), &[1.5, 40.0]);
    desk.run("predict --model m.json --x new.csv").ends(2).says("--offset");
}

#[test]
fn classes_get_their_shares_as_probabilities() {
    let desk = Desk::new();
    desk.write("d.csv", "x,kind\n0,b\n0,b\n0,a\n0,c\n1,c\n1,c\n1,c\n1,a\n1,b\n");
    desk.write("new.csv", "x\n0\n1\n");
    let fit = desk.json(&format!(
        "fit --x d.csv --target kind --loss multinomial {EXACT} --coefficients b.csv"
    ));
    assert_eq!(fit["responses"], json!(["a", "b", "c"]));
    assert_eq!((numbers(&fit["intercept"]).len(), numbers(&fit["coefficients"][2]).len()), (3, 1));
    assert_eq!(table(&desk.read("b.csv"), 1).0, "feature,a,b,c");
    let predicted = desk.run("predict --model m.json --x new.csv").ends(0).out;
    let (header, shares) = table(&predicted, 1);
    assert_eq!(header, "label,probability_a,probability_b,probability_c");
    assert_close(&shares.concat(), &[0.25, 0.5, 0.25, 0.2, 0.2, 0.6]);
    assert!(predicted.contains("\nb,") && predicted.contains("\nc,"));

    desk.write("d.csv", desk.read("d.csv") + "1,rare\n");
    let fit =
        desk.json("fit --x d.csv --target kind --loss multinomial --l1 --lambda 1 --tol 1e-12");
    let intercepts = numbers(&fit["intercept"]);
    assert!((intercepts[2] - intercepts[3] - 4f64.ln()).abs() < 1e-5, "{intercepts:?}");
}

#[test]
fn several_responses_are_named_and_predicted_side_by_side() {
    let desk = Desk::new();
    desk.write("x.csv", "x\n-1\n0\n1\n");
    desk.write("y.csv", "u,v\n1,7\n2,5\n3,3\n");
    for (target, names, row) in [("all", "u,v", [1.0, 7.0]), ("v,u", "v,u", [7.0, 1.0])] {
        let fit = desk.json(&format!("fit --x x.csv --y y.csv --target {target} {EXACT}"));
        assert_eq!(fit["responses"], json!(Vec::from_iter(names.split(','))));
        let predicted = desk.run("predict --model m.json --x x.csv").ends(0).out;
        assert_eq!(table(&predicted, 0).0, names);
        assert_close(&table(&predicted, 0).1[0], &row);
    }
    // The slopes (1, −2) shrink together, by λ over the variance of x.
    for penalty in ["--multitask", "--nuclear"] {
        let fit = desk.json(&format!(
            "fit --x x.csv --y y.csv --target all {penalty} --lambda 1 --tol 1e-12"
        ));
        let kept = 1.0 - 1.5 / 5f64.sqrt();
        assert_close(&[0, 1].map(|c| numbers(&fit["coefficients"][c])[0]), &[kept, -2.0 * kept]);
    }
    let one = desk
        .json("fit --x x.csv --y y.csv --target u --l1 --unpenalised x --lambda 9 --out m.json");
    assert!(one.get("responses").is_none() && format_of(&desk) == 1);
    assert_close(&numbers(&one["coefficients"]), &[1.0]);
    desk.run("fit --x x.csv --y y.csv --lambda 1").ends(2).says("--target");
}

#[test]
fn without_effects_survival_is_nelson_and_aalens_in_each_stratum() {
    let desk = Desk::new();
    desk.write("x.csv", "x\n1\n5\n2\n4\n3\n6\n");
    desk.write("y.csv", "event,strata,time\n1,a,1\n0,a,2\n1,a,3\n1,a,4\n1,b,2\n0,b,9\n");
    desk.write("new.csv", "x,strata\n1,b\n1,a\n");
    desk.run("fit --x x.csv --y y.csv --loss cox --l1 --lambda 99 --out m.json").ends(0);
    let predicted = desk.run("predict --model m.json --x new.csv --times 0.5,3").ends(0).out;
    let (header, rows) = table(&predicted, 0);
    assert_eq!(header, "risk_score,survival_0.5,survival_3");
    assert_close(&rows.concat(), &[0.0, 1.0, f64::exp(-0.5), 0.0, 1.0, f64::exp(-0.75)]);
    desk.run("predict --model m.json --x x.csv --times 3").ends(2).says("--strata");

    for (y, cause) in [
        ("time,event\n1,1\n-2,1\n3,1\n4,1\n5,1\n6,1\n", "the time in line 3 of y.csv is negative"),
        ("time,event\n1,0\n2,0\n3,0\n4,0\n5,0\n6,0\n", "no events"),
        ("time,event\n1,0\n2,1\n3,3\n4,0\n5,0\n6,0\n", "write 1 for an event"),
        ("months\n1\n2\n3\n4\n5\n6\n", "columns called time and event"),
    ] {
        desk.write("y.csv", y);
        desk.run("fit --x x.csv --y y.csv --loss cox --l1 --lambda 1").ends(2).says(cause);
    }
}

#[test]
fn cross_validation_finds_the_generated_pathways() {
    let desk = Desk::new();
    let command = desk.run("generate survival --out made").ends(0).out;
    let words =
        format!("{} --n-lambdas 12 --select 1se --plot cv.svg", &command["proxsplit".len()..]);
    let cv = desk.json(&words);
    let mut best = [0, 1].map(|at| cv["fit"]["active_groups"][at]["name"].as_str().unwrap());
    best.sort_unstable();
    assert_eq!(best, ["pathway23", "pathway7"]);
    let concordance = numbers(&cv["cv_concordance"]);
    assert!(concordance[0] + 0.05 < concordance[6] && numbers(&cv["cv_deviance"]).len() == 12);
    assert!(desk.run(&words).ends(0).out.contains("concordance"));
}

#[test]
fn model_files_of_format_2_open_whole() {
    let desk = Desk::new();
    desk.write("new.csv", "x,z,strata,o\n1,2,b,0.5\n");
    for (saved, flags) in [
        (include_str!("../models/format-2-cox.json"), "--offset o --times 3"),
        (include_str!("../models/format-2-multinomial.json"), ""),
        (include_str!("../models/format-2-responses.json"), ""),
    ] {
        desk.write("m.json", saved);
        Model::load(desk.path("m.json")).unwrap().save(desk.path("again.json")).unwrap();
        let [file, again] = [saved, &desk.read("again.json")]
            .map(|text| serde_json::from_str::<Value>(text).unwrap());
        assert_eq!(file, again);

        let (beta, predicted) = (
            numbers(&file["coefficients"]),
            desk.run(&format!("predict --model m.json --x new.csv {flags}")).ends(0).out,
        );
        let intercept = |c: usize| file["intercepts"][c].as_f64().unwrap_or(0.5);
        let eta = Vec::from_iter(
            beta.chunks(2).enumerate().map(|(c, b)| intercept(c) + b[0] + 2.0 * b[1]),
        );
        let (words, expected) = match file["loss"].as_str().unwrap() {
            // The one event of stratum b is the last of all.
            "cox" => (
                0,
                vec![eta[0], (-(eta[0] + numbers(&file["log_cumulative_hazard"])[3]).exp()).exp()],
            ),
            "multinomial" => (
                1,
                eta.iter()
                    .map(|own| 1.0 / eta.iter().map(|other| (other - own).exp()).sum::<f64>())
                    .collect(),
            ),
            _ => (0, eta),
        };
        assert_close(&table(&predicted, words).1[0], &expected);
    }
}
