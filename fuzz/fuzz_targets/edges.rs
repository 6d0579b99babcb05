#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for index_base in [None, Some(0), Some(1)] {
        proxsplit_fuzz::edges(bytes, index_base);
    }
});
