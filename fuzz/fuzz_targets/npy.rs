#![no_main]

use proxsplit_fuzz::{matrix, npy};

const TYPES: [&str; 8] = ["<f8", "<f4", ">f8", "<f2", "|i1", ">u2", "|b1", "<U1"];
const SIDES: [usize; 8] = [0, 1, 2, 3, 4, 1 << 31, 1 << 62, usize::MAX];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    matrix(&[b"\x93NUMPY", bytes].concat());
    // Random bytes seldom make a valid header, so build one too.
    let [kind, a, b, c, data @ ..] = bytes else { return };
    let sides = [a, b, c].map(|&side| format!("{},", SIDES[usize::from(side % 8)]));
    let shape = sides[..usize::from(kind / 8 % 4)].concat();
    matrix(&npy(TYPES[usize::from(kind % 8)], *kind >= 128, &shape, data));
});
