#![no_main]

use proxsplit_fuzz::matrix;

const HEADS: [&str; 4] =
    ["#1.2\n", "#1.2\n2\t2\n", "#1.3\n2\t2\t1\t1\n", "!Sample_characteristics_ch1\t"];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let [head, rest @ ..] = bytes else { return };
    let head = HEADS[usize::from(*head) % HEADS.len()];
    let mut text = [head.as_bytes(), rest].concat();
    if let Some(at) = text.iter().position(|&byte| byte == b'\n').filter(|_| head.starts_with('!'))
    {
        text.splice(at..at, *b"\n!series_matrix_table_begin");
        text.extend(b"\n!series_matrix_table_end");
    }
    matrix(&text);
});
