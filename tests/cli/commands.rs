//! Each command's output and exit status.

use proxsplit::io::Model;

use crate::{BINARY, Desk, Ran, WDBC, WDBC_OPTIMUM, assert_optimum, npy_header, numbers};

#[test]
fn demo_names_its_groups_on_any_device_and_without_a_driver() {
    let desk = Desk::new();
    assert!(desk.run("demo").ends(0).out.contains("concave_points"));
    for (device, shards) in [("cpu", 1), ("gpu", 1), ("gpu:0,gpu:0", 2)] {
        let fit = desk.json(&format!("demo --device {device}"));
        assert_optimum(&fit, WDBC_OPTIMUM);
        assert_eq!(fit["devices"].as_array().unwrap().len(), shards);
        assert!(fit["counters"]["dispatches_per_iteration"].as_f64().unwrap() > 1.0);
    }
    let bare = |words: &str| {
        Ran::from(desk.command(BINARY, words).env("WGPU_BACKEND", "noop").output().unwrap())
    };
    assert_eq!(bare("demo --json").ends(0).json()["devices"][0], "cpu");
    bare("demo --device gpu").ends(1).says("no Vulkan, Metal or DX12 adapter");
    assert!(
        desk.run("devices").ends(0).out.contains("gpu:0")
            && !bare("devices").ends(0).out.contains("gpu:0")
    );
}

#[test]
fn fit_prints_the_promised_keys_and_stops_short_with_status_3() {
    let desk = Desk::new();
    let fit = desk.json(&format!("fit {WDBC} --lambda 0.02"));
    assert_optimum(&fit, WDBC_OPTIMUM);
    for key in ["gap", "iterations", "lambda", "intercept"] {
        assert!(fit[key].is_number(), "{key}");
    }
    assert!(fit["seconds"]["read"].is_number() && fit["seconds"]["solve"].is_number());
    assert_eq!(
        (&fit["features"][0], numbers(&fit["coefficients"]).len()),
        (&"radius_mean".into(), 30)
    );

    let short = desk
        .run(&format!(
            "fit {WDBC} --lambda 0.02 --method lv --max-iter 7 --json --out m.json --trace t.csv"
        ))
        .ends(3)
        .json();
    assert_eq!((&short["status"], &short["iterations"]), (&"max_iterations".into(), &7.into()));
    let trace = desk.read("t.csv");
    let last: Vec<&str> = trace.lines().last().unwrap().split(',').collect();
    assert_eq!((trace.lines().count(), last[0]), (9, "7"));
    assert_eq!(
        (last[4].parse().ok(), last[5].parse().ok()),
        (short["objective"].as_f64(), short["averaged"]["objective"].as_f64())
    );
    let resumed = desk.json(&format!("fit {WDBC} --lambda 0.02 --warm-start m.json --trace t.csv"));
    let start: f64 =
        desk.read("t.csv").lines().nth(1).unwrap().split(',').nth(1).unwrap().parse().unwrap();
    assert!((start / short["objective"].as_f64().unwrap() - 1.0).abs() < 1e-12);
    assert_optimum(&resumed, WDBC_OPTIMUM);
}

#[test]
fn bad_input_is_status_2_with_the_file_and_place() {
    let desk = Desk::new();
    desk.write("x.csv", "a,b\n1,2\n3,5\n4,4\n");
    desk.write("y.csv", "y\n1\n2\n4\n");
    desk.write("short.csv", "y\n1\n2\n");
    desk.write("nan.csv", "a,b\n1,2\n3,NaN\n4,4\n");
    desk.write("edges.csv", "from,to,weight\na,b,1\nb,a,heavy\n");
    desk.write(
        "nan.npy",
        [npy_header(3, 2), [1.0, 2.0, 3.0, 4.0, f32::NAN, 6.0].map(f32::to_le_bytes).concat()]
            .concat(),
    );
    for (words, expected) in [
        ("--x x.csv --y short.csv --l1 --lambda 1", "short.csv"),
        ("--x nan.csv --y y.csv --l1 --lambda 1", "nan.csv: line 3, column 2"),
        ("--x nan.npy --y y.csv --l1 --lambda 1", "nan.npy: row 3, column 1"),
        ("--x x.csv --y y.csv --graph edges.csv --lambda 1", "edges.csv: line 3"),
        ("--x x.csv --y y.csv --l1 --lambda -1", "lambda is -1"),
        ("--x absent.csv --y y.csv --l1 --lambda 1", "absent.csv"),
        ("--x x.csv --y y.csv --grid 2x2 --lambda 1", "2x2"),
        ("--x x.csv --y y.csv --l1 --lambda 1 --device gpu:99", "no gpu:99"),
        ("--x x.csv --y y.csv --l1 --lambda 1 --method lv --tau 100", "convergence region"),
        ("--x x.csv --y y.csv --l1 --lambda 1 --quantile 0.2", "--loss quantile"),
        ("--x x.csv --y y.csv --l1 --lambda 1 --out y.csv", "also an input"),
        ("--y y.csv --lambda 1 --warm-start m.json --trace m.json", "also an input"),
        ("--y y.csv --lambda 1 --out m.json --trace data/../m.json", "another output"),
        ("--y y.csv --lambda 1 --nonnegative --lower nan", "lower bound NaN"),
        // Before anything is read, let alone solved.
        (
            "--x absent.csv --y y.csv --l1 --lambda 1 --out nowhere/m.json",
            "cannot write nowhere/m.json",
        ),
    ] {
        assert_eq!(desk.run(&format!("fit {words}")).ends(2).says(expected).out, "");
    }
}

#[test]
fn every_format_gives_the_same_objective() {
    let desk = Desk::new();
    let (rows, y) = (
        [[1.0f32, 0.0, 2.0], [0.0, 3.0, 1.0], [4.0, 0.5, 0.0], [2.0, 2.0, 2.0], [0.0, 1.0, 5.0]],
        [1, 4, 2, 5, 3],
    );
    let stored =
        || (0..15).map(|at| (at / 3, at % 3, rows[at / 3][at % 3])).filter(|entry| entry.2 != 0.0);
    desk.write("y.csv", y.map(|y| format!("{y}\n")).concat());
    desk.write("x.csv", rows.map(|[a, b, c]| format!("{a},{b},{c}\n")).concat());
    desk.write(
        "x.npy",
        [npy_header(5, 3), rows.as_flattened().iter().flat_map(|v| v.to_le_bytes()).collect()]
            .concat(),
    );
    let entries: String = stored().map(|(i, j, v)| format!("{} {} {v}\n", i + 1, j + 1)).collect();
    desk.write(
        "x.mtx",
        format!(
            "%%MatrixMarket matrix coordinate real general\n5 3 {}\n{entries}",
            stored().count()
        ),
    );
    let line = |i: usize| {
        stored()
            .filter(|e| e.0 == i)
            .fold(y[i].to_string(), |line, (_, j, v)| format!("{line} {}:{v}", j + 1))
            + "\n"
    };
    desk.write("x.libsvm", (0..5).map(line).collect::<String>());
    // Written by SciPy's save_npz from the same rows.
    desk.write("x.npz", include_bytes!("x.npz"));
    let objective = |data: &str| {
        desk.json(&format!("fit {data} --chain --lambda 0.1 --tol 1e-10"))["objective"]
            .as_f64()
            .unwrap()
    };
    let expected = objective("--x x.libsvm");
    for name in ["csv", "npy", "mtx", "npz"] {
        assert!(
            (objective(&format!("--x x.{name} --y y.csv")) / expected - 1.0).abs() < 1e-9,
            "{name}"
        );
    }
}

#[test]
fn each_penalty_flag_means_what_it_says() {
    let desk = Desk::new();
    desk.write("y.csv", "name,y\na,3\nb,-4\nc,1\nd,2\n");
    desk.write("g.gmt", "first\tna\ta\tb\nsecond\tna\tc\td\n");
    desk.write("gw.csv", "group,weight\nsecond,0\nfirst,2\n");
    desk.write("fw.csv", "w\n1\n2\n0\n3\n");
    desk.write("e.csv", "from,to,weight\na,b,-2\n");
    desk.write("d.csv", "0,0,1,-1\n");
    // Bounds pin every coefficient at 1, so the objective is a loss of 15 plus the penalty there.
    for (flags, penalty) in [
        ("--l1 --l1-weight 3 --feature-weights fw.csv", 18.0),
        ("--groups g.gmt", 4.0),
        ("--groups g.gmt --group-norm inf --group-weights one --groups-weight 5", 10.0),
        ("--latent-groups g.gmt --group-weights gw.csv --latent-groups-weight 2", 32f64.sqrt()),
        ("--graph e.csv --graph-weight 2", 8.0),
        ("--nuclear 2x2 --nuclear-weight 3 --ridge 1", 8.0),
    ] {
        assert_optimum(
            &desk.json(&format!(
                "fit --y y.csv --loss-scale sum --lower 1 --upper 1 --lambda 1 {flags}"
            )),
            15.0 + penalty,
        );
    }
    // At a tiny λ the fit is the data, and the objective is λ times the penalty there.
    for (flags, penalty) in [
        ("--chain --chain-weight 2", 26.0),
        ("--trend 1 --trend-weight 2", 32.0),
        ("--grid 2x2 --grid-weight 2", 32.0),
        ("--grid 2x2 --isotropic", 53f64.sqrt() + 7.0),
        ("--matrix d.csv --matrix-weight 2", 2.0),
    ] {
        assert_optimum(
            &desk.json(&format!("fit --y y.csv --loss-scale sum --lambda 1e-7 {flags}")),
            1e-7 * penalty,
        );
    }
}

#[test]
fn a_validated_model_predicts_by_name_and_keeps_names_as_text() {
    let desk = Desk::new();
    let row = |i: usize| {
        format!("{},{},{}\n", i % 7, i * i % 5, if i % 7 + i % 2 > 3 { "=yes" } else { "<no>" })
    };
    desk.write(
        "x.csv",
        (0..60).map(row).fold("=SUM(A1),<b>&,class\n".to_string(), |text, row| text + &row),
    );
    let outputs = "--out m.json --coefficients c.csv --plot cv.svg --plot-path path.svg --plot-convergence gap.svg";
    let cv = desk.json(&format!(
        "cv --x x.csv --target class --loss logistic --l1 --n-lambdas 8 --select 1se {outputs}"
    ));
    assert!(
        ["cv_mean", "cv_se", "cv_accuracy", "cv_auc"]
            .iter()
            .all(|key| numbers(&cv[key]).len() == 8)
    );
    assert!(
        cv["lambda_min"].as_f64() <= cv["lambda_1se"].as_f64()
            && cv["fit"]["lambda"] == cv["lambda_1se"]
    );
    assert_eq!(
        (&cv["fits"][0]["lambda"], numbers(&cv["fits"][0]["coefficients"])),
        (&cv["lambda_max"], vec![0.0; 2])
    );
    assert!(desk.read("c.csv").contains("\n'=SUM(A1),"));
    assert!(
        ["cv.svg", "path.svg", "gap.svg"]
            .iter()
            .all(|name| desk.read(name).contains("<svg") && !desk.read(name).contains("<b>"))
    );

    let (beta, intercept) =
        (numbers(&cv["fit"]["coefficients"]), cv["fit"]["intercept"].as_f64().unwrap());
    let model = Model::load(desk.path("m.json")).unwrap();
    assert_eq!((model.coefficients(), model.intercept()), (&beta[..], intercept));
    desk.write("new.csv", "<b>&,=SUM(A1)\n2,6\n1,0\n");
    let predicted = desk.run("predict --model m.json --x new.csv").ends(0).out;
    let lines: Vec<_> = predicted.lines().map(|line| line.split_once(',').unwrap()).collect();
    assert_eq!(lines.iter().map(|line| line.0).collect::<Vec<_>>(), ["label", "'=yes", "<no>"]);
    let expected = 1.0 / (1.0 + f64::exp(-intercept - 6.0 * beta[0] - 2.0 * beta[1]));
    assert!((lines[1].1.parse::<f64>().unwrap() - expected).abs() < 1e-12);
    assert_ne!(
        desk.run(&format!("predict --model m.json --x new.csv --lambda {}", cv["lambda_max"]))
            .ends(0)
            .out,
        predicted
    );

    desk.write("folds.csv", "a\nb\n".repeat(29) + "a\nb.\n");
    desk.write("folds.csv", format!("fold\n{}", desk.read("folds.csv")));
    let given = desk.run(
        "cv --x x.csv --target class --loss hinge --l1 --lambdas 0.1 --fold-file folds.csv --json",
    );
    assert_eq!(
        numbers(&given.ends(0).says("only one row is in the fold \"b.\"").json()["folds"])[57..],
        [2.0, 1.0, 3.0]
    );

    desk.write("less.csv", desk.read("x.csv").replace("=SUM(A1),<b>&", "=sum(a1),other"));
    let resume =
        "fit --x less.csv --target class --loss logistic --l1 --lambda 0.01 --warm-start m.json";
    desk.run(resume).ends(0).says("the warm start lacks 1 feature,");

    desk.write("few.csv", "<b>&,other\n2,6\n");
    desk.run("predict --model m.json --x few.csv").ends(2).says("=SUM(A1)");
    desk.write(
        "m.json",
        desk.read("m.json").replace("\"format_version\": 1", "\"format_version\": 99"),
    );
    desk.run("predict --model m.json --x new.csv").ends(2).says("version 99 is newer");
}

#[test]
fn a_model_file_of_format_1_opens_whole() {
    let (desk, saved) = (Desk::new(), include_str!("../models/format-1.json"));
    desk.write("m.json", saved);
    let model = Model::load(desk.path("m.json")).unwrap();
    let file: serde_json::Value = serde_json::from_str(saved).unwrap();
    assert_eq!(
        (model.coefficients(), model.features()[0].as_str()),
        (&numbers(&file["coefficients"])[..], "radius_mean")
    );
    model.save(desk.path("again.json")).unwrap();
    assert_eq!(serde_json::from_str::<serde_json::Value>(&desk.read("again.json")).unwrap(), file);

    let predicted = desk.run("predict --model m.json --x data/wdbc/X.csv").ends(0).out;
    let truth = desk.read("data/wdbc/y.csv");
    assert!(
        predicted
            .lines()
            .zip(truth.lines())
            .filter(|(line, label)| line.starts_with(label))
            .count()
            > 540
    );
}

#[test]
fn generate_prints_a_command_that_recovers_the_truth() {
    let desk = Desk::new();
    for problem in [
        "group-lasso --groups 3 --group-size 20",
        "graph-fused --subnetworks 6 --size 4 --active 4",
    ] {
        let generate = |seed: u8| {
            desk.run(&format!("generate {problem} --rows 20000 --seed {seed} --out made"))
                .ends(0)
                .out
        };
        let bytes = |name: &str| std::fs::read(desk.path(name)).unwrap();
        let [other, first, again] = [2, 1, 1].map(|seed| (generate(seed), bytes("made/X.npy")));
        assert!(first == again && first != other);
        let fitted =
            numbers(&desk.json(first.0.strip_prefix("proxsplit").unwrap())["coefficients"]);
        let truth = proxsplit::io::Reader::new().y(desk.path("made/beta.npy")).read().unwrap();
        let square = |values: &mut dyn Iterator<Item = f64>| values.map(|v| v * v).sum::<f64>();
        assert!(
            square(&mut fitted.iter().zip(truth.y()).map(|(a, b)| a - b))
                < square(&mut truth.y().iter().copied())
        );
    }
}

#[test]
fn results_say_what_ran_and_where_x_was_read() {
    let desk = Desk::new();
    let words = format!("fit {WDBC} --lambda 0.02 --device gpu --tol 1e-12");
    let fit = desk.json(&words);
    let phases = fit["phases"].as_array().unwrap();
    assert_eq!(
        (&phases[0]["algorithm"], &phases[0]["device"]),
        (&"proximal_gradient".into(), &fit["devices"][0])
    );
    assert_eq!(phases[phases.len() - 1]["device"], "cpu");
    let iterations = phases.iter().map(|phase| phase["iterations"].as_u64().unwrap());
    assert_eq!(iterations.sum::<u64>(), fit["iterations"]);
    assert!(
        ["host_passes", "device_passes"].iter().all(|key| fit["work"][key].as_f64() > Some(2.0))
    );
    let summary = desk.run(&words).ends(0).out;
    assert!(
        summary.contains("It ran proximal_gradient") && summary.contains("on cpu"),
        "{summary}"
    );
}
