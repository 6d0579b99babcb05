#![no_main]

use proxsplit_fuzz::{signal, with_file};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for index_base in [None, Some(1)] {
        let groups = with_file(bytes, |path| signal(index_base).read_groups(path));
        for (_, members) in groups.unwrap_or_default() {
            assert!((1..=3).contains(&members.len()) && members.iter().all(|&member| member < 3));
        }
    }
});
