#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| proxsplit_fuzz::matrix(bytes));
