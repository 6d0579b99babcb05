//! Every input format, through the public readers. Fixtures are built here from the formats'
//! specifications.
#![cfg(feature = "io")]

mod binary;
mod limits;
mod matching;
mod properties;
mod sparse_text;
mod structure;
mod support;
mod tables;
mod writing;
