//! One PLINK 1 file set.

use std::path::{Path, PathBuf};

use super::people::Person;
use super::variants::Variants;
use crate::error::{Error, Result};
use crate::io::formats::source::{self, extension};
use crate::io::input::bytes::{self, Bytes};
use crate::io::input::encoding;
use crate::io::message::{Parsed, count};
use crate::storage::Calls;

/// The third byte says that the calls lie variant after variant.
const MAGIC: &[u8] = b"\x6C\x1B\x01";
/// So many variants show whether the last byte of each has as many people as the `.fam`.
const WITNESSES: usize = 200;

pub(super) struct Bed(Bytes);

impl Calls for Bed {
    fn bytes(&self) -> &[u8] {
        &self.0[MAGIC.len()..]
    }

    fn check(&self) -> Result<()> {
        self.0.check()
    }
}

/// The files of the set that a path stands for. It may be any of them, or lack the ending.
pub(crate) fn paths(path: &Path) -> [PathBuf; 3] {
    let stem =
        if ["bed", "bim", "fam"].iter().any(|own| path.extension().is_some_and(|it| it == *own)) {
            path.with_extension("")
        } else {
            path.into()
        };
    ["bed", "bim", "fam"].map(|ending| ended(&stem, ending))
}

fn ended(stem: &Path, ending: &str) -> PathBuf {
    let mut name = stem.as_os_str().to_owned();
    name.extend([".".as_ref(), ending.as_ref()] as [&std::ffi::OsStr; 2]);
    name.into()
}

/// What to say of genotypes in another format.
fn conversion(path: &Path) -> Option<String> {
    let (shown, stem) = (path.display(), path.with_extension(""));
    let input = match &*extension(path) {
        "pgen" | "pvar" | "psam" => format!("--pfile {}", stem.display()),
        "bgen" => format!("--bgen {shown} ref-first --sample {}.sample", stem.display()),
        "vcf" | "bgz" => format!("--vcf {shown}"),
        "bcf" => format!("--bcf {shown}"),
        "ped" | "map" => format!("--pedmap {}", stem.display()),
        _ if ended(path, "pgen").exists() && !ended(path, "bed").exists() => {
            format!("--pfile {shown}")
        }
        _ => return None,
    };
    Some(format!(
        "only PLINK 1's .bed is read; convert it with `plink2 {input} --max-alleles 2 --make-bed --out converted`"
    ))
}

/// Gives `take` the six fields of each line.
fn lines(
    path: &Path,
    what: &str,
    mut take: impl FnMut([&str; 6]) -> Parsed<()>,
    warnings: &mut Vec<String>,
) -> Result<()> {
    source::within(path, warnings, |notes| {
        let bytes = bytes::open(path)?;
        let text = encoding::decode(&bytes, notes)?;
        for line in encoding::lines(text.trim_start_matches('\u{FEFF}'))
            .filter(|line| !line.trim().is_empty())
        {
            // R quotes the text that it writes.
            let fields =
                Vec::from_iter(line.split_whitespace().map(|field| field.trim_matches('"')));
            let fields = fields.try_into().map_err(|own: Vec<_>| {
                format!("it has {}, where {what} has six", count(own.len(), "field"))
            });
            fields
                .and_then(&mut take)
                .map_err(|why| format!("line {}: {why}", encoding::line_of(&text, line)))?;
        }
        Ok(())
    })
}

/// Adds its variants to those of earlier sets.
pub(super) fn read(
    path: &Path,
    variants: &mut Variants,
    warnings: &mut Vec<String>,
) -> Result<(Bed, Vec<Person>)> {
    if let Some(advice) = conversion(path) {
        return Err(Error::file(path, advice));
    }
    let ([bed, bim, fam], before, mut people) = (paths(path), variants.len(), Vec::new());
    let bytes = bytes::open(&bed).map_err(|why| Error::file(&bed, why))?;
    lines(&bim, "a variant", |fields| variants.push(fields), warnings)?;
    let add = |fields: [&str; 6]| {
        people.push(Person {
            family: fields[0].into(),
            id: fields[1].into(),
            phenotype: fields[5].into(),
        });
        Ok(())
    };
    lines(&fam, "a person", add, warnings)?;
    if variants.len() == before || people.is_empty() {
        return Err(Error::file(if people.is_empty() { &fam } else { &bim }, "the file is empty"));
    }
    check(&bytes, (&bim, variants.len() - before), (&fam, people.len()))
        .map_err(|why| Error::file(&bed, why))?;
    Ok((Bed(bytes), people))
}

/// A `.bed` does not state its shape, so it is held against the other two.
fn check(
    bytes: &[u8],
    (bim, variants): (&Path, usize),
    (fam, people): (&Path, usize),
) -> Parsed<()> {
    let (bim, fam, len) = (bim.display(), fam.display(), people.div_ceil(4));
    let calls = match bytes.strip_prefix(MAGIC) {
        Some(calls) => calls,
        None if bytes.starts_with(&MAGIC[..2]) => return Err("it is not in PLINK 1's usual order, variant after variant; write it again with `plink2 --make-bed`".into()),
        None => return Err("it does not begin as a PLINK .bed does".into()),
    };
    if calls.len() != variants * len {
        let cause = match (calls.len() % len, calls.len() % variants) {
            (0, _) => format!(
                "it has {}, so it is truncated or {bim} is another's",
                count(calls.len() / len, "variant")
            ),
            (_, 0) => {
                format!("it has about {} people, so {fam} is another's", 4 * calls.len() / variants)
            }
            _ => "it is truncated, or those files are another's".into(),
        };
        let (has, needs) = (bytes.len(), MAGIC.len() + variants * len);
        return Err(format!(
            "it has {has} bytes, but the {variants} variants of {bim} for the {people} people of {fam} need {needs}; {cause}"
        ));
    }
    let varies = |person: usize| {
        let codes =
            calls.chunks(len).take(WITNESSES).map(|own| own[person / 4] >> (2 * (person % 4)) & 3);
        codes.fold(0u8, |seen, code| seen | 1 << code)
    };
    if people % 4 != 0 && varies(people).count_ones() > 1 {
        return Err(format!("it has calls for more than the {people} people of {fam}"));
    }
    // Padding reads as two copies of every allele.
    if variants >= WITNESSES
        && people % 4 != 1
        && varies(people - 1) == 1
        && varies(0).count_ones() > 1
    {
        return Err(format!("it has calls for fewer than the {people} people of {fam}"));
    }
    Ok(())
}
