//! PLINK's files, against the same calls written out as a table.

use serde_json::Value;

use crate::{Desk, numbers};

/// Neither fills a byte or a word.
const PEOPLE: usize = 203;
const VARIANTS: usize = 610;
/// The variants of the first of two sets.
const FIRST: usize = 251;
pub const PACKED: &str = "--genotypes a.bed,b.bed --y traits.txt --covariates age";
pub const DENSE: &str = "--x dense.csv --y dense_y.csv --unpenalised age";

fn chance(seed: usize) -> f64 {
    (((seed * seed % 1_000_003) as f64).sin() * 1e4).fract().abs()
}

/// The copies of the first allele. Neighbours are linked, one variant is constant, and one is never called.
fn call(person: usize, variant: usize) -> Option<u8> {
    let draw = |copy: usize, of: usize| chance(7 + 2 * (of * PEOPLE + person) + copy);
    let has = |copy| {
        u8::from(
            draw(copy, variant).min(draw(copy, variant + 1)) < 0.03 + 0.02 * (variant % 20) as f64,
        )
    };
    match variant {
        17 => Some(2),
        18 => None,
        _ => (draw(0, VARIANTS + 1 + variant) > 0.03).then(|| has(0) + has(1)),
    }
}

/// A set of these variants. Those that are `swapped` list their alleles the other way round.
fn write_set(
    desk: &Desk,
    stem: &str,
    variants: impl Iterator<Item = usize>,
    swapped: fn(usize) -> bool,
) {
    let (mut bed, mut bim) = (vec![0x6C, 0x1B, 1], String::new());
    for j in variants {
        let code = |i: usize| {
            call(i, j).map_or(1, |copies| {
                [3, 2, 0][usize::from(if swapped(j) { 2 - copies } else { copies })]
            })
        };
        bed.extend((0..PEOPLE).step_by(4).map(|first| {
            (first..PEOPLE.min(first + 4)).map(|i| code(i) << (2 * (i % 4))).sum::<u8>()
        }));
        bim += &format!(
            "{}\trs{j}\t0\t{}\t{}\n",
            1 + usize::from(j >= FIRST),
            1000 * (j + 1),
            if swapped(j) { "G\tA" } else { "A\tG" }
        );
    }
    desk.write(&format!("{stem}.bed"), bed);
    desk.write(&format!("{stem}.bim"), bim);
    desk.write(
        &format!("{stem}.fam"),
        String::from_iter((0..PEOPLE).map(|i| format!("\"f{i}\" p{i} 0 0 1 -9\n"))),
    );
}

/// The people who have the traits. One lacks a line, and others have PLINK's marks.
fn fitted() -> impl Iterator<Item = usize> + Clone {
    (0..PEOPLE).filter(|i| ![4, 9, 100].contains(i))
}

fn age(person: usize) -> f64 {
    (40.0 + 30.0 * chance(person + 3)).round()
}

/// Missing calls are the mean of those people.
fn dosages(variant: usize) -> Vec<f64> {
    let called = Vec::from_iter(fitted().filter_map(|i| call(i, variant)).map(f64::from));
    let mean = called.iter().sum::<f64>() / called.len().max(1) as f64;
    (0..PEOPLE).map(|i| call(i, variant).map_or(mean, f64::from)).collect()
}

pub fn desk() -> Desk {
    let (desk, columns) = (Desk::new(), Vec::from_iter((0..VARIANTS).map(dosages)));
    write_set(&desk, "a", 0..FIRST, |_| false);
    write_set(&desk, "b", FIRST..VARIANTS, |_| false);
    let traits = |i: usize| {
        let value =
            columns[5][i] - columns[12][i] + columns[310][i] + age(i) / 50.0 + chance(i + 900)
                - 2.0;
        format!(
            "{value} {} {} {} {}",
            1 + u8::from(value > 0.0),
            value.exp().floor(),
            (-value).exp() * chance(i + 50),
            u8::from(!i.is_multiple_of(4))
        )
    };
    let line = |i: usize| match i {
        4 => String::new(),
        9 | 100 => format!("f{i} p{i} {}50\n", if i == 9 { "-9 " } else { "NA " }.repeat(5)),
        _ => format!("f{i} p{i} {} {}\n", traits(i), age(i)),
    };
    desk.write(
        "traits.txt",
        "#FID IID value case count time event age\n".to_owned()
            + &String::from_iter((0..PEOPLE).rev().map(line)),
    );
    desk.write(
        "dense_y.csv",
        "value,case,count,time,event\n".to_owned()
            + &String::from_iter(fitted().map(|i| traits(i).replace(' ', ",") + "\n")),
    );
    let row = |i: usize| {
        format!(
            "{}{}\n",
            age(i),
            String::from_iter(columns.iter().map(|own| format!(",{}", own[i])))
        )
    };
    desk.write(
        "dense.csv",
        format!(
            "age{}\n{}",
            String::from_iter((0..VARIANTS).map(|j| format!(",rs{j}"))),
            String::from_iter(fitted().map(row))
        ),
    );
    // A gene has ten variants, and a pathway three genes, of which it shares one.
    let genes = (0..VARIANTS / 10).map(|g| {
        format!("{} {} {} G{g}\n", 1 + usize::from(g >= 25), 10_000 * g + 1000, 10_000 * g + 10_000)
    });
    desk.write("genes.txt", String::from_iter(genes) + "1.0 251000 251000 G25\n");
    let pathways = |members: fn(usize) -> String| {
        String::from_iter((0..30).map(|at| {
            format!("P{at}\tna{}\n", String::from_iter((2 * at..2 * at + 3).map(members)))
        }))
    };
    desk.write("genes.gmt", pathways(|g| format!("\tG{g}")));
    desk.write(
        "variants.gmt",
        pathways(|g| String::from_iter((10 * g..10 * g + 10).map(|j| format!("\trs{j}")))),
    );
    desk
}

#[track_caller]
pub fn assert_same(got: &Value, expected: &Value, case: &str) {
    let objectives = |own: &Value| match own["fits"].as_array() {
        Some(fits) => Vec::from_iter(fits.iter().map(|fit| fit["objective"].as_f64().unwrap())),
        None => vec![own["objective"].as_f64().unwrap()],
    };
    let (a, b) = (objectives(got), objectives(expected));
    assert!(
        a.len() == b.len() && a.iter().zip(&b).all(|(a, b)| (a / b - 1.0).abs() < 1.01e-4),
        "{case}: {a:?} and {b:?}"
    );
    if expected["cv_mean"].is_array() {
        let (a, b) = (numbers(&got["cv_mean"]), numbers(&expected["cv_mean"]));
        assert!(
            a.iter().zip(&b).all(|(a, b)| (a / b - 1.0).abs() < 0.01),
            "{case}: {a:?} and {b:?}"
        );
    }
}

#[test]
fn packed_calls_have_the_optima_of_the_table_on_every_device() {
    let desk = desk();
    for words in [
        "path --target value --l1 --standardize --n-lambdas 10 --lambda-min-ratio 0.1",
        "cv --target case --loss logistic --latent-groups variants.gmt --n-lambdas 3 --lambda-min-ratio 0.5 --folds 2",
        "fit --target time,event --loss cox --groups variants.gmt --l1 --lambda 0.01",
        "fit --target count --loss poisson --chain --l1 --lambda 0.1",
        "fit --target value,count --multitask --lambda 0.1",
        "fit --target value --loss quantile --l1 --lambda 0.03",
    ] {
        let expected = desk.json(&format!("{words} {DENSE} --device cpu"));
        for device in ["cpu", "gpu", "gpu:0,gpu:0"] {
            assert_same(
                &desk.json(&format!("{words} {PACKED} --device {device}")),
                &expected,
                &format!("{words} on {device}"),
            );
        }
    }
}

#[test]
fn pathways_of_genes_are_groups_of_their_variants() {
    let (desk, words) = (desk(), "fit --target value --lambda 0.02 --latent-groups");
    let expected = desk.json(&format!("{words} variants.gmt {DENSE}"));
    assert_same(
        &desk.json(&format!("{words} genes.gmt --genes genes.txt {PACKED}")),
        &expected,
        "pathways",
    );
    let each = desk.json(&format!("{words} genes --genes genes.txt {PACKED}"));
    let mut names = Vec::from_iter(
        each["active_groups"].as_array().unwrap()[..3]
            .iter()
            .map(|own| own["name"].as_str().unwrap()),
    );
    names.sort();
    assert_eq!(names, ["G0", "G1", "G31"]);
    desk.write(
        "shifted.txt",
        String::from_iter((0..40).map(|g| format!("1 {0} {0} G{g}\n", 1000 + 1001 * g))),
    );
    desk.run(&format!("{words} genes --genes shifted.txt {PACKED}"))
        .ends(0)
        .says("only 1 of its 40 genes")
        .says("build");
}

#[test]
fn what_does_not_fit_is_streamed() {
    let desk = desk();
    let words = "path --target value --l1 --standardize --n-lambdas 6 --lambda-min-ratio 0.3";
    let expected = desk.json(&format!("{words} {DENSE} --device cpu"));
    for (data, memory) in [(DENSE, "400K"), (PACKED, "55K")] {
        let run = |more: &str| desk.json(&format!("{words} {data} --device gpu {more}"));
        let (streamed, held) = (run(&format!("--device-memory {memory}")), run(""));
        assert_same(&streamed, &expected, data);
        let [streamed, held] =
            [streamed, held].map(|own| own["work"]["host_passes"].as_f64().unwrap());
        assert!(streamed > held, "{streamed} and {held}");
    }
    desk.run(&format!("{words} {PACKED} --memory 1M")).ends(2).says("--memory is 1M");
}

/// The last column of each line but the first.
fn last_column(text: &str) -> Vec<f64> {
    text.lines()
        .skip(1)
        .map(|line| line.rsplit([',', '\t']).next().unwrap().parse().unwrap())
        .collect()
}

#[test]
fn a_model_finds_its_variants_by_id_and_allele() {
    let desk = desk();
    let fit =
        desk.json(&format!("fit {PACKED} --target value --l1 --lambda 0.05 --out model.json"));
    let (columns, weights) = (numbers(&fit["columns"]), numbers(&fit["coefficients"]));
    assert!(
        fit["n_features"] == VARIANTS + 1
            && columns.len() < 30
            && weights.iter().all(|&weight| weight != 0.0)
    );
    let expected = |absent: usize| {
        let mut sums = Vec::from_iter(
            (0..PEOPLE).map(|i| fit["intercept"].as_f64().unwrap() + weights[0] * age(i)),
        );
        for (j, weight) in columns[1..].iter().map(|&j| j as usize - 1).zip(&weights[1..]) {
            let own = dosages(j);
            let mean = fitted().map(|i| own[i]).sum::<f64>() / fitted().count() as f64;
            sums.iter_mut()
                .zip(own)
                .for_each(|(sum, own)| *sum += weight * if j == absent { mean } else { own });
        }
        sums
    };
    desk.write(
        "ages.txt",
        "IID age\n".to_owned()
            + &String::from_iter((0..PEOPLE).map(|i| format!("p{i} {}\n", age(i)))),
    );
    let predict = |sets: &str, absent: usize| {
        let ran = desk
            .run(&format!("predict --model model.json --genotypes {sets} --y ages.txt"))
            .ends(0);
        let got = last_column(&ran.out);
        assert!(
            got.len() == PEOPLE
                && got.iter().zip(expected(absent)).all(|(a, b)| (a - b).abs() < 1e-9),
            "{sets}"
        );
        ran
    };
    predict("a.bed,b.bed", VARIANTS);
    write_set(&desk, "new", (0..VARIANTS).rev().filter(|&j| j != 12), |j| j % 5 == 0);
    predict("new.bed", 12).says("are absent").says("rs12").says("swapped");
    write_set(&desk, "new", 0..VARIANTS, |_| false);
    desk.write("new.bim", desk.read("new.bim").replace("rs5\t0\t6000\tA\tG", "rs5\t0\t6000\tT\tC"));
    predict("new.bed", 5).says("other alleles");
    desk.write("new.bim", desk.read("new.bim").replace("rs", "snp"));
    desk.run("predict --model model.json --genotypes new.bed --y ages.txt")
        .ends(2)
        .says("none of the model's");
    desk.run("predict --model model.json --x dense.csv").ends(2).says("--genotypes");
    let scored =
        desk.json("score --model model.json --genotypes a.bed,b.bed --y traits.txt --target value");
    assert!(
        scored["rows"] == fitted().count() && scored["explained"].as_f64().unwrap() > 0.8,
        "{scored}"
    );
}

#[test]
fn a_saved_model_of_format_3_predicts() {
    let desk = desk();
    desk.write("model.json", include_str!("../models/format-3.json"));
    let saved: Value = serde_json::from_str(&desk.read("model.json")).unwrap();
    let got =
        last_column(&desk.run("predict --model model.json --genotypes a.bed,b.bed").ends(0).out);
    let terms = saved["variants"].as_array().unwrap().iter().zip(numbers(&saved["coefficients"]));
    let terms = terms.map(|(own, weight)| {
        weight * dosages(own["id"].as_str().unwrap()[2..].parse().unwrap())[0]
    });
    assert!((got[0] - saved["intercept"].as_f64().unwrap() - terms.sum::<f64>()).abs() < 1e-9);
}

#[cfg(target_os = "linux")]
#[test]
fn plink_2_gives_the_same_scores() {
    let desk = Desk::new();
    desk.run("generate genotypes --out . --rows 601 --variants 400").ends(0);
    let fit = desk
        .json("fit --genotypes cohort.bed --l1 --lambda 0.1 --out model.json --scores weights.txt");
    let words = "--bfile cohort --score weights.txt 1 2 3 header cols=scoresums --out plink";
    assert!(desk.command("plink2", words).output().unwrap().status.success());
    let (ours, theirs) = (
        last_column(&desk.run("predict --model model.json --genotypes cohort").ends(0).out),
        last_column(&desk.read("plink.sscore")),
    );
    let intercept = fit["intercept"].as_f64().unwrap();
    // PLINK prints six digits.
    assert!(
        theirs.len() == 601
            && ours.iter().zip(&theirs).all(|(a, b)| (a - intercept - b).abs() < 1e-4)
    );
}

#[test]
fn filters_count_the_people_who_are_fitted() {
    let passes = |&j: &usize| {
        let called = Vec::from_iter(fitted().filter_map(|i| call(i, j)).map(f64::from));
        let frequency = called.iter().sum::<f64>() / (2 * called.len()) as f64;
        called.len() >= 193 && frequency.min(1.0 - frequency) >= 0.21
    };
    let fit = desk().json(&format!(
        "fit {PACKED} --target value --l1 --lambda 1 --min-maf 0.21 --max-missing 0.037"
    ));
    assert_eq!(fit["n_features"], 1 + (0..VARIANTS).filter(passes).count());
}

#[test]
fn a_faulty_set_is_named_with_its_cause() {
    let desk = desk();
    let fails = |sets: &str| {
        desk.run(&format!("fit --genotypes {sets} --y traits.txt --target value --l1 --lambda 1"))
            .ends(2)
    };
    type Spoil = fn(&[u8]) -> Vec<u8>;
    let without_a_line: Spoil =
        |bytes| bytes.splitn(2, |&byte| byte == b'\n').nth(1).unwrap().into();
    let faults: [(&str, Spoil, &str); 6] = [
        ("b.bed", |bytes| bytes[..bytes.len() - 7].into(), "truncated"),
        ("b.bed", |bytes| bytes[1..].into(), "does not begin"),
        ("b.bim", without_a_line, "is another's"),
        ("b.fam", without_a_line, "more than the 202 people"),
        (
            "b.fam",
            |bytes| String::from_utf8_lossy(bytes).replace(" p7 ", " q7 ").into(),
            "its person 8",
        ),
        ("b.bim", |bytes| [bytes, b"2 rs 0 1 A\n"].concat(), "line 360"),
    ];
    for (name, spoil, cause) in faults {
        let whole = std::fs::read(desk.path(name)).unwrap();
        desk.write(name, spoil(&whole));
        fails("a.bed,b.bed").says(name).says(cause);
        desk.write(name, whole);
    }
    desk.write(
        "ages.txt",
        "IID y age\n".to_owned()
            + &String::from_iter((0..PEOPLE).map(|i| format!("p{i} {i} a{i}x\n"))),
    );
    desk.run("fit --genotypes a.bed --y ages.txt --target y --covariates age --l1 --lambda 1")
        .ends(2)
        .says("covariate \"age\" has no numbers");
    for (name, flag) in
        [("c.pgen", "--pfile c"), ("c.bgen", "--bgen c.bgen"), ("c.vcf.gz", "--vcf c.vcf.gz")]
    {
        fails(name).says(&format!("plink2 {flag}"));
    }
}
