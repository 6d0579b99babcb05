//! A made-up cohort, with linked variants in genes, genes in overlapping pathways, and two traits that depend on two of those.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use rand::seq::index::sample;
use rand::{Rng, RngCore, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use super::failure::Failure;
use crate::io::write::write_atomically;

/// A gene has this many variants, which lie this many bases apart. Linkage ends with it.
const GENE: usize = 10;
const SPACING: usize = 2000;
/// A pathway has this many genes, and the next begins this many further on.
const PATHWAY: usize = 5;
const STRIDE: usize = 4;
/// The pathways that matter, from 0. Every third of their variants has an effect.
const CAUSAL: [usize; 2] = [0, 2];
const EFFECT: f64 = 0.25;
/// One call in this many is missing.
const MISSING_ONE_IN: usize = 500;
/// The low bit of each call in a word of 32.
const LOW: u64 = 0x5555_5555_5555_5555;

/// Bits that are each set with a chance of so many sixteenths.
fn bits(sixteenths: u32, random: &mut Random) -> u64 {
    (0..4).fold(0, |word, digit| {
        if sixteenths >> digit & 1 == 1 {
            word | random.next_u64()
        } else {
            word & random.next_u64()
        }
    })
}

/// Writes the calls, and gives each person's genetic value.
fn genotypes(
    out: &mut impl Write,
    people: usize,
    variants: usize,
    random: &mut Random,
) -> std::io::Result<Vec<f64>> {
    // Each person has two neighbouring bits, one for each chromosome.
    let (mut alleles, mut values) = (vec![0u64; people.div_ceil(32)], vec![0.0; people]);
    out.write_all(b"\x6C\x1B\x01")?;
    for variant in 0..variants {
        let frequency = random.random_range(1..=8);
        let mut calls = Vec::with_capacity(8 * alleles.len());
        for word in &mut alleles {
            let linked = if variant % GENE == 0 { 0 } else { random.next_u64() };
            *word = *word & linked | bits(frequency, random) & !linked;
            let (first, second) = (*word & LOW, *word >> 1 & LOW);
            calls.extend(((!(first & second) & LOW) << 1 | !(first | second) & LOW).to_le_bytes());
        }
        let is_causal = CAUSAL.iter().any(|pathway| {
            (pathway * STRIDE..pathway * STRIDE + PATHWAY).contains(&(variant / GENE))
        });
        if is_causal && variant % 3 == 0 {
            let effect = if random.random() { EFFECT } else { -EFFECT };
            values.iter_mut().enumerate().for_each(|(i, value)| {
                *value += effect * f64::from((alleles[i / 32] >> (2 * (i % 32)) & 3).count_ones())
            });
        }
        for i in sample(random, people, people / MISSING_ONE_IN) {
            calls[i / 4] = calls[i / 4] & !(3 << (2 * (i % 4))) | 1 << (2 * (i % 4));
        }
        calls[(people - 1) / 4] &= 0xff >> (2 * (people.next_multiple_of(4) - people));
        out.write_all(&calls[..people.div_ceil(4)])?;
    }
    out.flush().map(|()| values)
}

/// Writes `cohort.bed` with its `.bim` and `.fam`, `phenotypes.txt`, `genes.txt` and `pathways.gmt`.
pub fn write(folder: &Path, people: usize, variants: usize, seed: u64) -> Result<(), Failure> {
    let (mut random, bed) = (Random::seed_from_u64(seed), folder.join("cohort.bed"));
    let file = std::fs::create_dir_all(folder).and_then(|()| File::create(&bed));
    let values =
        file.and_then(|file| genotypes(&mut BufWriter::new(file), people, variants, &mut random));
    let values = values
        .map_err(|reason| Failure::system(format!("cannot write {}: {reason}", bed.display())))?;
    let (mean, genes) = (values.iter().sum::<f64>() / people as f64, variants.div_ceil(GENE));
    let (mut fam, mut traits) = (String::new(), String::from("FID IID height disease age sex\n"));
    for (value, number) in values.into_iter().zip(1..) {
        let ([noise, liability], age, sex): ([f64; 2], i32, i32) = (
            [(); 2].map(|()| random.sample(StandardNormal)),
            random.random_range(40..70),
            random.random_range(1..=2),
        );
        let height = 170.0 + 4.0 * (value - mean + noise) - 0.1 * f64::from(age - 55)
            + 13.0 * (1.5 - f64::from(sex));
        let disease = 1 + u8::from(value - mean + liability + 0.03 * f64::from(age - 55) > 1.0);
        fam += &format!("F{number} P{number} 0 0 {sex} {height:.2}\n");
        traits += &format!("F{number} P{number} {height:.2} {disease} {age} {sex}\n");
    }
    // A chromosome has whole genes.
    let each = GENE * genes.div_ceil(22);
    let place = |variant: usize| (1 + variant / each, SPACING * (1 + variant % each));
    let bim = (0..variants).map(|at| {
        format!(
            "{}\trs{}\t0\t{}\t{}\n",
            place(at).0,
            at + 1,
            place(at).1,
            ["A\tG", "C\tT", "G\tA", "T\tC"][at % 4]
        )
    });
    let loci =
        (0..genes).map(|at| (place(GENE * at), at + 1)).map(|((chromosome, start), number)| {
            format!("{chromosome} {start} {} GENE{number}\n", start + SPACING * (GENE - 1))
        });
    let members = |first: usize| {
        String::from_iter((first..genes.min(first + PATHWAY)).map(|at| format!("\tGENE{}", at + 1)))
    };
    let pathways = (0..genes)
        .step_by(STRIDE)
        .zip(1..)
        .map(|(first, number)| format!("pathway{number}\tna{}\n", members(first)));
    [
        ("cohort.bim", bim.collect()),
        ("cohort.fam", fam),
        ("phenotypes.txt", traits),
        ("genes.txt", loci.collect()),
        ("pathways.gmt", pathways.collect()),
    ]
    .iter()
    .try_for_each(|(name, text): &(_, String)| {
        Ok(write_atomically(&folder.join(name), text.as_bytes())?)
    })
}
