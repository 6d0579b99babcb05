#![no_main]

use proxsplit_fuzz::edges;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for head in
        ["a pp b\n", "a b {'weight': 2}\na b {", ",a,b\na,", "protein1 protein2 x combined_score\n"]
    {
        edges(&[head.as_bytes(), bytes].concat(), None);
    }
});
