#![no_main]

use proxsplit::io::{Missing, Reader};
use proxsplit_fuzz::{check, with_file};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let [choice, rest @ ..] = bytes else { return };
    let (x, y) = rest.split_at(rest.iter().position(|&byte| byte == b'@').unwrap_or(0));
    with_file(x, |x| {
        with_file(y.get(1..).unwrap_or(y), |y| {
            let has = |bit: u8| choice >> bit & 1 == 1;
            let missing =
                [Missing::Error, Missing::Drop, Missing::Mean][usize::from(choice >> 6) % 3];
            let reader = Reader::new().x(x).transpose(has(0)).missing(missing);
            let reader = if has(1) { reader.target("y").weights(y) } else { reader.y(y) };
            let reader = if has(2) { reader.id("id") } else { reader };
            let reader = if has(3) { reader.drop("a") } else { reader };
            let reader = if has(4) { reader.categorical("b") } else { reader };
            check(&if has(5) { reader.target("y") } else { reader });
        })
    });
});
