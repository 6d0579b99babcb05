use proptest::collection::vec;
use proptest::num::f64::{NEGATIVE, NORMAL, POSITIVE, SUBNORMAL, ZERO};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use proxsplit::internal::csv_text;
use proxsplit::io::Reader;

use crate::support::*;

fn matrices() -> impl Strategy<Value = Vec<Vec<f64>>> {
    let value = prop_oneof![POSITIVE | NEGATIVE | NORMAL | SUBNORMAL | ZERO, -9.0..9.0, Just(0.0)];
    (2..6usize).prop_flat_map(move |columns| vec(vec(value.clone(), columns), 1..6))
}

fn samples() -> Vec<Vec<u8>> {
    let indices = [("indptr.npy", &[0, 1, 2][..]), ("indices.npy", &[1, 0])];
    vec![
        "title\n\"\",\"a\",y\r\nr1,1.5,2\n\"r2\",3,4\n".into(),
        "from;to;weight\na;b;1,5\nb;a;2\n".into(),
        "g\tna\ta\tb\nh\tna\t0\n".into(),
        "1 1:2 2:3\n-1 2:1 # note\n".into(),
        "%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n1 1 1\n2 1 3\n".into(),
        doubles("2, 2", &[1.0, 2.0, 3.0, 4.0]),
        npz("csr", [2, 2], doubles("2,", &[1.0, 2.0]), &indices),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn every_format_restores_a_matrix_exactly(
        x in matrices(),
        delimiter in select(vec![",", ";", "\t", " ", " , "]),
        newline in select(vec!["\n", "\r\n", "\r"]),
    ) {
        let (n, p) = (x.len(), x[0].len());
        let mut table = Vec::from_iter((0..p).map(|j| format!("f{j}"))).join(delimiter);
        let mut market = format!("%%MatrixMarket matrix coordinate real general\n{n} {p} {}", n * p);
        let mut libsvm = String::new();
        for (i, row) in x.iter().enumerate() {
            let cells = Vec::from_iter(row.iter().map(|value| format!("{value:e}")));
            let line = cells.join(delimiter);
            table += newline;
            table += &if delimiter == ";" { line.replace('.', ",") } else { line };
            libsvm += &format!("{newline}0");
            for (j, cell) in cells.iter().enumerate() {
                market += &format!("{newline}{} {} {cell}", i + 1, j + 1);
                libsvm += &format!(" {}:{cell}", j + 1);
            }
        }
        let array = doubles(&format!("{n}, {p}"), &x.concat());
        for bytes in [gzip(&table), table.into(), market.into(), libsvm.into(), array] {
            prop_assert_eq!(&matrix(bytes, n), &x);
        }
    }

    #[test]
    fn names_survive_being_written(name in "[k-m][k-m ,;|#\"\t\né]{0,8}[k-m]") {
        let data = signal(format!("name,y\n{},1\nz,2\n", csv_text(&name))).unwrap();
        prop_assert_eq!(data.features(), [name, "z".into()]);
    }

    #[test]
    fn a_damaged_file_is_refused_or_consistent(
        mut bytes in select(samples()),
        edits in vec((any::<Index>(), select(b"\n\r\t ,;:\"#.-09e\0\xFF".to_vec())), 1..4),
    ) {
        for (at, byte) in edits {
            *at.get_mut(&mut bytes) = byte;
        }
        let path = file(bytes);
        for reader in [Reader::new().x(&path), Reader::new().x(&path).target("y")] {
            if let Ok(data) = reader.read() {
                let x = rows(data.x().unwrap());
                prop_assert_eq!((x.len(), x[0].len()), (data.y().len(), data.features().len()));
                prop_assert!(x.concat().iter().chain(data.y()).all(|value| value.is_finite()));
            }
        }
        let mut data = signal("a,1\nb,2\n").unwrap();
        let edges = data.read_edges(&path).unwrap_or_default();
        prop_assert!(edges.iter().all(|&(from, to, weight)| from.max(to) < 2 && weight.is_finite()));
        let groups = data.read_groups(&path).unwrap_or_default();
        prop_assert!(groups.iter().flat_map(|group| &group.1).all(|&member| member < 2));
    }
}
