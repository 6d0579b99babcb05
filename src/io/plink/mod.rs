//! PLINK's files: sets of `.bed`, `.bim` and `.fam`, tables keyed by people, and the positions of genes.

pub(crate) mod cohort;
mod fileset;
pub(super) mod genes;
pub(super) mod people;
pub(crate) mod variants;
