//! Feeds bytes to the public readers, and checks what they promise of anything they accept.

use std::collections::HashSet;
use std::path::Path;
use std::sync::LazyLock;

use proxsplit::io::{Dataset, MatrixView, Missing, Model, Reader};
use proxsplit::{Devices, Problem, Solver};

/// A model of the features `a` and `b`.
static MODEL: LazyLock<Model> = LazyLock::new(|| {
    let problem = Problem::signal(&[1.0, 2.0]).build().unwrap();
    let fit = Solver::new(Devices::Cpu).unwrap().fit(&problem, 0.0).unwrap();
    Model::new(&problem, &fit).with_features(&["a".into(), "b".into()]).unwrap()
});

/// Runs `read` on a file that holds the bytes.
pub fn with_file<T>(bytes: &[u8], read: impl FnOnce(&Path) -> T) -> T {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    read(file.path())
}

/// A signal with three named nodes, against which other files are read.
pub fn signal(index_base: Option<u8>) -> Dataset {
    let read = |path: &Path| Reader::new().y(path).index_base(index_base).read().unwrap();
    with_file(b"name,y\na,1\nb,2\nB,3\n", read)
}

/// Reads the bytes in every role that a matrix can have.
pub fn matrix(bytes: &[u8]) {
    with_file(bytes, |path| {
        let x = Reader::new().x(path);
        let (classes, filled) =
            (x.clone().target("y").classes(true), x.clone().target("y").missing(Missing::Mean));
        for reader in [x.clone(), classes, filled, x.clone().transpose(true)] {
            check(&reader);
            if let Ok(predictions) = MODEL.predict_file(&reader) {
                assert!(predictions.values.iter().all(|value| value.is_finite()));
                assert!(
                    predictions
                        .row_names
                        .is_none_or(|names| names.len() == predictions.values.len())
                );
            }
        }
        check(&x.transpose(true).target("y"));
        check(&Reader::new().y(path));
        check(&Reader::new().y(path).missing(Missing::Drop));
        if let Ok(matrix) = signal(None).read_penalty_matrix(path) {
            assert_eq!(shape(MatrixView::Sparse(matrix.view())).1, 3);
        }
    });
}

/// Checks the data set, if the reader gives one.
pub fn check(reader: &Reader) {
    let Ok(data) = reader.read() else { return };
    let rows = data.y().len();
    assert!(data.weights().is_none_or(|weights| weights.len() == rows));
    let (x_rows, columns) = data.x().map_or((rows, rows), shape);
    assert!(rows > 0 && columns > 0 && x_rows == rows);
    assert!(data.y().iter().all(|value| value.is_finite()));
    assert!(data.row_names().is_none_or(|names| names.len() == rows));
    if data.has_feature_names() {
        assert_eq!(data.features().iter().collect::<HashSet<_>>().len(), columns);
    }
}

/// Reads the bytes as a graph.
pub fn edges(bytes: &[u8], index_base: Option<u8>) {
    let edges = with_file(bytes, |path| signal(index_base).read_edges(path)).unwrap_or_default();
    assert!(edges.iter().all(|&(from, to, weight)| from < 3 && to < 3 && weight.is_finite()));
}

fn shape(x: MatrixView) -> (usize, usize) {
    match x {
        MatrixView::F32(x) => x.dim(),
        MatrixView::F64(x) => {
            assert!(x.as_slice_memory_order().is_some());
            x.dim()
        }
        MatrixView::Sparse(x) => {
            assert!(x.check_compressed_structure().is_ok());
            assert!(x.data().iter().all(|value| value.is_finite()));
            x.shape()
        }
        _ => unreachable!(),
    }
}

/// An `.npy` file with the given header entries and data.
pub fn npy(descr: &str, fortran: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let order = if fortran { "True" } else { "False" };
    let header = format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': ({shape})}}");
    [b"\x93NUMPY\x01\x00\x76\x00", format!("{header:<118}").as_bytes(), data].concat()
}
