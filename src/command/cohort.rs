//! A made-up study of survival, in which two of many overlapping pathways matter.

use std::path::Path;

use rand::{Rng, SeedableRng};
use rand_distr::{Exp1, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::failure::Failure;
use crate::io::write::write_atomically;

const PATHWAYS: usize = 50;
/// A pathway has this many genes, and the next begins this many further on.
const SIZE: usize = 12;
const STRIDE: usize = 10;
const GENES: usize = (PATHWAYS - 1) * STRIDE + SIZE;
/// The pathways that matter, from 0, with what each of their genes adds to the log hazard.
const EFFECTS: [(usize, f64); 2] = [(6, 0.2), (22, -0.15)];
/// Follow-up ends between these numbers of months.
const FOLLOW_UP: std::ops::Range<f64> = 36.0..120.0;

/// One patient's lines of `X.csv` and `y.csv`.
fn patient(number: usize, random: &mut impl Rng) -> [String; 2] {
    let genes = Vec::from_iter((0..GENES).map(|_| random.sample::<f64, _>(StandardNormal)));
    let age: i32 = random.random_range(40..80);
    let effect = |(pathway, each): (usize, f64)| {
        each * genes[pathway * STRIDE..][..SIZE].iter().sum::<f64>()
    };
    let log_hazard = 0.03 * f64::from(age - 60) + EFFECTS.map(effect).iter().sum::<f64>();
    let death = 48.0 * random.sample::<f64, _>(Exp1) / log_hazard.exp();
    let (end, levels) =
        (random.random_range(FOLLOW_UP), genes.iter().map(|level| format!(",{level:.3}")));
    [
        format!("P{number},{age}{}\n", String::from_iter(levels)),
        format!("P{number},{},{}\n", death.min(end).ceil(), u8::from(death <= end)),
    ]
}

/// Writes `X.csv`, `y.csv` and `pathways.gmt`.
pub fn write(folder: &Path, patients: usize, seed: u64) -> Result<(), Failure> {
    let names = |genes: std::ops::Range<usize>, mark: char| {
        String::from_iter(genes.map(|j| format!("{mark}G{}", j + 1)))
    };
    let (mut x, mut y) =
        (format!("id,age{}\n", names(0..GENES, ',')), String::from("id,time,event\n"));
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    for [features, outcome] in (1..=patients).map(|number| patient(number, &mut random)) {
        x += &features;
        y += &outcome;
    }
    let line =
        |g: usize| format!("pathway{}\tna{}\n", g + 1, names(g * STRIDE..g * STRIDE + SIZE, '\t'));
    std::fs::create_dir_all(folder).map_err(|reason| {
        Failure::system(format!("cannot write {}: {reason}", folder.display()))
    })?;
    [("X.csv", x), ("y.csv", y), ("pathways.gmt", (0..PATHWAYS).map(line).collect())]
        .iter()
        .try_for_each(|(name, text)| Ok(write_atomically(&folder.join(name), text.as_bytes())?))
}
