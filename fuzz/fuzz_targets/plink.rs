#![no_main]

use proxsplit::io::Reader;

const FILES: [(&str, &[u8]); 5] = [
    ("a.bed", b"\x6C\x1B\x01\x38\x0B"),
    ("a.bim", b"1 a 0 10 A G\n1 b 0 20 C T\n"),
    ("a.fam", b"f p 0 0 1 1.5\nf q 0 0 2 2.5\ng p 0 0 1 0.5\n"),
    ("y.txt", b"FID IID y\nf p 1\nf q 2\ng p 4\n"),
    ("genes.txt", b"1 5 15 G\n"),
];

// The bytes take the place of each file in turn.
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let folder = tempfile::tempdir().unwrap();
    let path = |name| folder.path().join(name);
    for (spoiled, _) in FILES {
        for (name, sound) in FILES {
            std::fs::write(path(name), if name == spoiled { bytes } else { sound }).unwrap();
        }
        let reader =
            Reader::new().genotypes([path("a")]).genes(path("genes.txt"), 0.0).min_maf(0.1);
        for reader in [reader.clone(), reader.y(path("y.txt"))] {
            let Ok(mut data) = reader.read() else { continue };
            assert!(data.y().iter().all(|value| value.is_finite()));
            let (columns, groups) = (data.features().len(), data.read_groups("genes"));
            assert!(groups.iter().flatten().flat_map(|own| &own.1).all(|&member| member < columns));
        }
    }
});
