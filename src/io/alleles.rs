//! The variants of a model: which it lists, and how they are found among other genotypes.

use std::collections::HashMap;

use super::dataset::Dataset;
use super::message::{count, show_some};
use super::model::Model;
use super::model_file::{Contents, VERSION, Variant};
use super::plink::cohort::Cohort;
use crate::error::{Error, Result};
use crate::select::predict::checked;
use crate::storage::{Matrix, Stored};
use crate::vector::for_each_nonzero;

impl Dataset {
    /// The features that results list: of the variants, only those that some fit uses. `None` without genotypes.
    pub(crate) fn listed<'c>(&self, fits: impl Iterator<Item = &'c [f64]>) -> Option<Vec<usize>> {
        let others = self.cohort.as_ref()?.x.others();
        let mut is_used = Vec::from_iter((0..self.width).map(|j| j < others));
        fits.for_each(|coefficients| {
            for_each_nonzero(coefficients, |at| is_used[at % self.width] = true)
        });
        Some((0..self.width).filter(|&j| is_used[j]).collect())
    }
}

/// Whether the model's allele is the one that these count, or the other. `None` if they are other alleles.
fn is_counted(Variant { allele, other, .. }: &Variant, [first, second]: [&str; 2]) -> Option<bool> {
    // PLINK writes no allele where nobody has it.
    let agree = |a: &str, b: &str| {
        a.eq_ignore_ascii_case(b) || [a, b].iter().any(|own| ["0", "."].contains(own))
    };
    let is_known = |a: &str, b: &str| a.eq_ignore_ascii_case(b) && !["0", "."].contains(&a);
    let fits =
        |a, b| agree(allele, a) && agree(other, b) && (is_known(allele, a) || is_known(other, b));
    fits(first, second).then_some(true).or(fits(second, first).then_some(false))
}

impl Model {
    /// With those features of the data that are `listed`, and the alleles of their variants.
    pub(crate) fn of_variants(self, data: &Dataset, listed: Option<&[usize]>) -> Result<Self> {
        let Some((cohort, kept)) = data.cohort.as_ref().zip(listed) else { return Ok(self) };
        let (own, others) = (self.0, cohort.x.others());
        let columns = Vec::from_iter(kept[others..].iter().map(|&j| j as u32));
        let means = cohort.x.means(&columns);
        let variants = columns.iter().zip(&means).map(|(&j, &mean)| {
            let own = cohort.variant(j as usize);
            Variant {
                id: own.id.into(),
                allele: own.alleles[0].into(),
                other: own.alleles[1].into(),
                mean,
            }
        });
        Contents {
            format_version: VERSION,
            variants: Some(variants.collect()),
            features: kept.iter().map(|&j| own.features[j].clone()).collect(),
            means: own
                .means
                .get(..others)
                .filter(|all| !all.is_empty())
                .map_or(Vec::new(), |all| [all, &means].concat()),
            chosen: own.chosen.of_features(kept, data.width),
            path: own.path.into_iter().map(|fit| fit.of_features(kept, data.width)).collect(),
            ..own
        }
        .checked()
    }

    pub(crate) fn variants(&self) -> Option<&[Variant]> {
        self.0.variants.as_deref()
    }

    /// How many features come before the variants.
    pub(crate) fn others(&self) -> usize {
        self.features().len() - self.variants().map_or(0, <[_]>::len)
    }

    /// The variants that the fit uses, each with its coefficient for every response.
    pub(crate) fn weights(&self) -> Vec<(&Variant, Vec<f64>)> {
        let each = self.variants().unwrap_or_default().iter().zip(self.others()..);
        let own = |j: usize| {
            Vec::from_iter(
                self.coefficients().iter().copied().skip(j).step_by(self.features().len()),
            )
        };
        each.map(|(variant, j)| (variant, own(j)))
            .filter(|own| own.1.iter().any(|&weight| weight != 0.0))
            .collect()
    }

    /// What the variants add to each prediction. One that the cohort lacks counts as its mean.
    pub(crate) fn polygenic_scores(
        &self,
        cohort: &Cohort,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<f64>> {
        let (weights, mut places) = (self.weights(), HashMap::<&str, Vec<_>>::new());
        weights.iter().for_each(|(variant, _)| _ = places.insert(&variant.id, Vec::new()));
        for (variant, at) in cohort.variants().zip(0u32..) {
            places.get_mut(variant.id).into_iter().for_each(|own| own.push((at, variant.alleles)));
        }
        let mut constants = vec![0.0; self.intercepts().len()];
        let (mut found, mut absent, mut unlike, mut swapped) =
            (Vec::new(), Vec::new(), Vec::new(), 0);
        for (variant, own) in &weights {
            // Copies of an id with the same alleles go by their order.
            let copies = places.entry(&variant.id).or_default();
            let first = copies
                .iter()
                .enumerate()
                .find_map(|(copy, own)| Some((copy, is_counted(variant, own.1)?)));
            let constant = match first.map(|(copy, is_counted)| (copies.remove(copy).0, is_counted))
            {
                Some((at, true)) => {
                    found.push((at, variant.mean, 1.0, own));
                    0.0
                }
                Some((at, false)) => {
                    found.push((at, 2.0 - variant.mean, -1.0, own));
                    swapped += 1;
                    2.0
                }
                None => {
                    let lost = if copies.is_empty() { &mut absent } else { &mut unlike };
                    lost.push(&variant.id);
                    variant.mean
                }
            };
            constants.iter_mut().zip(own).for_each(|(sum, weight)| *sum += constant * weight);
        }
        let (file, all) = (cohort.path.display(), count(weights.len(), "variant"));
        if found.is_empty() && !weights.is_empty() {
            let (ours, theirs) = (
                Vec::from_iter(weights.iter().map(|own| &own.0.id)),
                Vec::from_iter(cohort.variants().take(3).map(|own| own.id)),
            );
            return Err(Error::file(
                &cohort.path,
                format!(
                    "it has none of the model's {all} with their alleles: those are {}, and its own begin {}",
                    show_some(&ours),
                    show_some(&theirs)
                ),
            ));
        }
        for (some, fault) in
            [(absent, "are absent"), (unlike, "have other alleles, perhaps of the other strand")]
        {
            warnings.extend((!some.is_empty()).then(|| {
                format!(
                    "{file}: {} of the model's {all} {fault}, and count as their means: {}",
                    some.len(),
                    show_some(&some)
                )
            }));
        }
        warnings.extend((swapped > 0).then(|| format!("{file}: {swapped} of the model's {all} have their alleles swapped, and are turned round")));
        if found.is_empty() {
            return Ok(constants.repeat(cohort.x.rows()));
        }
        let (columns, means): (Vec<_>, Vec<_>) = found.iter().map(|own| (own.0, own.1)).unzip();
        let x = cohort.x.with_others(Vec::new()).of_variants(&columns).with_means(&means);
        let coefficients = Vec::from_iter(
            (0..constants.len()).flat_map(|c| found.iter().map(move |own| own.2 * own.3[c])),
        );
        checked(Matrix::from(Stored::Genotypes(x)), &coefficients, &constants)
    }
}
