#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let [choice, body @ ..] = bytes else { return };
    let choice = usize::from(*choice);
    let layout = ["coordinate real", "coordinate pattern", "array real"][choice % 3];
    let symmetry = ["general\n", "symmetric\n", "skew-symmetric\n", ""][choice / 3 % 4];
    let file = [format!("%%MatrixMarket matrix {layout} {symmetry}").as_bytes(), body].concat();
    proxsplit_fuzz::matrix(&file);
    proxsplit_fuzz::edges(&file, None);
});
