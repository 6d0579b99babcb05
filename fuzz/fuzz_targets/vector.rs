#![no_main]

use proxsplit::io::Reader;
use proxsplit_fuzz::{check, signal, with_file};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    with_file(bytes, |path| {
        check(&Reader::new().y(path).weights(path));
        check(&Reader::new().y(path).classes(true));
        let mut data = signal(None);
        let groups = ["a", "b", "1"].map(|name| (name.into(), vec![0]));
        let weights = [data.read_feature_weights(path), data.read_group_weights(path, &groups)];
        for weights in weights.into_iter().flatten() {
            assert!(weights.len() == 3 && weights.iter().all(|w| w.is_finite() && *w >= 0.0));
        }
        if let Ok(folds) = data.read_folds(path) {
            assert!(folds.len() == 3 && folds.contains(&0) && folds.contains(&1));
        }
    });
});
