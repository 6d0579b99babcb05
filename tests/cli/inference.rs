//! What follows the fit: stability, p-values, effects, honest scores and their figures.

use serde_json::{Value, json};

use crate::{Desk, WDBC, numbers};

const ROWS: usize = 90;

fn features(i: usize) -> [f64; 6] {
    [1.0, 2.3, 0.37, 1.7, 2.9, 0.83].map(|rate| (rate * i as f64).sin())
}

/// Only `a` and `b` have an effect.
fn outcome(i: usize) -> f64 {
    2.0 * features(i)[0] - features(i)[1] + (i * i % 7) as f64 / 8.0
}

/// `b` is written in thousandths, so its coefficient is the largest, but not its effect.
pub fn desk() -> Desk {
    let (desk, mut x, mut y) =
        (Desk::new(), String::from("a,b,c,d,e,f\n"), String::from("y,high,time,event\n"));
    for i in 0..ROWS {
        let mut row = features(i);
        row[1] /= 1000.0;
        x += &(row.map(|value| value.to_string()).join(",") + "\n");
        let (value, is_high) = (outcome(i), outcome(i) + (i % 5) as f64 > 2.0);
        y += &format!("{value},{},{},{}\n", u8::from(is_high), (-value).exp(), (i % 4).min(1));
    }
    desk.write("x.csv", x);
    desk.write("y.csv", y);
    desk.write("groups.gmt", "=late\t\td\te\tf\nearly\t\ta\tb\nmiddle\t\tc\td\n");
    desk.write("edges.csv", "from,to\nf,e\nb,a\nc,d\nd,e\n");
    desk
}

pub const DATA: &str = "--x x.csv --y y.csv --target y --standardize";

fn rows(text: &str) -> Vec<Vec<&str>> {
    text.lines().map(|line| line.split(',').collect()).collect()
}

#[test]
fn stability_counts_groups_or_edges_in_the_order_of_their_file() {
    let (desk, job) = (desk(), format!("stability {DATA} --subsamples 6 --max-selected 1"));
    for device in ["cpu", "gpu"] {
        let found = desk.json(&format!(
            "{job} --latent-groups groups.gmt --device {device} --effects t.csv --plot s.svg"
        ));
        assert_eq!(found["selected"], json!(["early"]));
        assert_eq!(numbers(&found["group_frequencies"]), [0.0, 1.0, 0.0]);
        assert_eq!(numbers(&found["frequencies"]), [1.0, 1.0, 0.0, 0.0, 0.0, 0.0]);
    }
    let table = desk.read("t.csv");
    assert_eq!(rows(&table)[1], ["group", "early", "1.0", "true"]);
    assert!(table.contains("'=late") && desk.read("s.svg").contains("early"));
    let fused = desk.json(&format!("{job} --graph edges.csv"));
    assert_eq!(fused["edges"][1], json!(["b", "a"]));
    assert_eq!(numbers(&fused["edge_frequencies"]), [0.0, 1.0, 0.0, 0.0]);
    desk.run(&format!("{job} --l1 --out model.json")).ends(2).says("--out");
}

#[test]
fn significance_finds_the_effects_and_says_what_it_assumes() {
    let (desk, job) = (desk(), format!("significance {DATA} --splits 4 --n-lambdas 10"));
    let found = desk.json(&format!("{job} --groups groups.gmt --plot p.svg"));
    let is_small = |key: &str| Vec::from_iter(numbers(&found[key]).iter().map(|&p| p < 0.01));
    assert_eq!(is_small("p_values"), [true, true, false, false, false, false]);
    assert_eq!(is_small("group_p_values"), [false, true, false]);
    assert!(desk.run(&format!("{job} --l1")).ends(0).out.contains("independent rows"));
    desk.run(&format!("{job} --l1 --loss huber")).ends(2).says("not for the huber loss");
    desk.run(&format!("{job} --chain")).ends(2).says("sets coefficients to zero");
}

#[test]
fn effects_go_by_their_standardised_size() {
    let desk = desk();
    let job = "fit --x x.csv --y y.csv --target high --loss logistic --standardize --latent-groups groups.gmt --lambda 0.05";
    let fit = desk.json(&format!("{job} --effects effects.csv"));
    let text = desk.read("effects.csv");
    let table = rows(&text);
    assert_eq!(
        table[0][..5],
        ["feature", "coefficient", "standardized", "odds_ratio", "odds_ratio_per_sd"]
    );
    assert_eq!((table[1][0], table[2][0], table[1][5]), ("a", "b", "early"));
    let moment = |power| (0..ROWS).map(|i| features(i)[0].powi(power)).sum::<f64>() / ROWS as f64;
    let (beta, deviation) =
        (numbers(&fit["coefficients"])[0], (moment(2) - moment(1).powi(2)).sqrt());
    let expected = [beta, beta * deviation, beta.exp(), (beta * deviation).exp()];
    for (cell, expected) in table[1][1..].iter().zip(expected) {
        assert!((cell.parse::<f64>().unwrap() / expected - 1.0).abs() < 1e-6, "{cell}");
    }
    let summary = desk.run(job).ends(0).out;
    let line = |name: &str| summary.lines().position(|line| line.trim().starts_with(name)).unwrap();
    assert!(line("a ") < line("b "), "{summary}");
}

#[test]
fn a_score_is_that_of_the_printed_predictions() {
    let desk = desk();
    desk.run(&format!("cv {DATA} --l1 --n-lambdas 5 --relaxed 0,0.5 --out model.json")).ends(0);
    let rows = "--model model.json --x x.csv --lambda 1se";
    let printed = desk.run(&format!("predict {rows}")).ends(0).out;
    let errors = printed
        .lines()
        .skip(1)
        .enumerate()
        .map(|(i, own)| own.parse::<f64>().unwrap() - outcome(i));
    let (errors, scored) =
        (Vec::from_iter(errors), desk.json(&format!("score {rows} --y y.csv --target y")));
    let mean = |of: &dyn Fn(usize) -> f64| (0..ROWS).map(of).sum::<f64>() / ROWS as f64;
    let (square, centre) = (mean(&|i| errors[i].powi(2)), mean(&outcome));
    let explained = 1.0 - square / mean(&|i| (outcome(i) - centre).powi(2));
    for (key, expected) in
        [("loss", square / 2.0), ("mae", mean(&|i| errors[i].abs())), ("explained", explained)]
    {
        assert!((scored[key].as_f64().unwrap() - expected).abs() < 1e-9, "{key}");
    }
    desk.run(&format!("score {rows}")).ends(2).says("--y");
}

#[test]
fn outer_folds_leave_the_final_model_as_it_is() {
    let (desk, job) = (Desk::new(), format!("cv {WDBC} --n-lambdas 4 --folds 3"));
    let (plain, nested) =
        (desk.json(&job), desk.json(&format!("{job} --outer-folds 2 --plot-path p.svg")));
    assert_eq!((&plain["lambda_min"], plain.get("outer")), (&nested["lambda_min"], None));
    assert!(nested["outer"]["auc"].as_f64().unwrap() > 0.97 && nested["outer"]["folds"] == 2);
    let group = nested["fit"]["active_groups"][0]["name"].as_str().unwrap();
    assert!(desk.read("p.svg").contains(group));
}

#[test]
fn a_concave_fit_claims_no_gap() {
    let (desk, job) = (desk(), format!("fit {DATA} --l1 --lambda 0.1"));
    let [concave, refit] =
        ["--concave mcp", "--relaxed 0"].map(|stage| desk.json(&format!("{job} {stage}")));
    assert_eq!(concave["gap"], Value::Null);
    // Both effects are beyond γλ, where MCP is flat.
    let pairs = numbers(&concave["coefficients"]).into_iter().zip(numbers(&refit["coefficients"]));
    assert!(pairs.into_iter().all(|(a, b)| (a - b).abs() <= 1e-3 * b.abs()));
    assert!(desk.run(&format!("{job} --concave scad")).ends(0).out.contains("stationar"));
}

#[test]
fn survival_and_grids_have_their_figures() {
    let desk = desk();
    let outcome = "--x x.csv --y y.csv --target time,event";
    desk.run(&format!("cv {outcome} --loss cox --grid 2x3 --standardize --n-lambdas 4 --out m.json --plot-survival a.svg --plot-coefficients c.svg")).ends(0);
    desk.run(&format!("score --model m.json {outcome} --plot-survival b.svg")).ends(0);
    desk.run("predict --model m.json --x x.csv --plot-survival d.svg").ends(0);
    for (name, part) in [
        ("a.svg", "held-out"),
        ("b.svg", "predicted risk"),
        ("c.svg", "<image"),
        ("d.svg", "90 of 90"),
    ] {
        assert!(desk.read(name).contains(part), "{name}");
    }
    desk.run(&format!("cv {DATA} --l1 --plot-survival a.svg")).ends(2).says("cox");
}
