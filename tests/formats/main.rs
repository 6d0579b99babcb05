//! Every input format, through the public readers. Fixtures are built here from the formats'
//! specifications.
#![cfg(feature = "io")]

mod binary;
mod clinical;
mod expression;
mod keys;
mod limits;
mod matching;
mod networks;
mod properties;
mod registries;
mod sparse_text;
mod structure;
mod support;
mod tables;
#[cfg(all(feature = "excel", feature = "parquet"))]
mod workbooks;
mod writing;
