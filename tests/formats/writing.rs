use std::fs;

use proxsplit::internal::{check_writable, csv_text, write_atomically};

use crate::support::*;

#[test]
fn formulas_stay_text_and_numbers_stay_numbers() {
    let cases = [
        ("gene", "gene"),
        ("-1", "-1"),
        ("+1", "+1"),
        ("-1e-3", "-1e-3"),
        ("=SUM(A1)", "'=SUM(A1)"),
        ("-1+2", "'-1+2"),
        ("@x", "'@x"),
        (" =1", "' =1"),
        ("a;=1", "\"a;=1\""),
        ("say \"a,b\"", "\"say \"\"a,b\"\"\""),
    ];
    for (text, field) in cases {
        assert_eq!(csv_text(text), field);
    }
}

#[test]
fn a_file_is_replaced_whole_and_nothing_is_left_beside_it() {
    let folder = tempfile::tempdir().unwrap();
    let (path, link) = (folder.path().join("model"), folder.path().join("earlier"));
    check_writable(&path).unwrap();
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
    write_atomically(&path, b"first").unwrap();
    // A second name for the old file shows whether it was written in place.
    fs::hard_link(&path, &link).unwrap();
    check_writable(&path).unwrap();
    write_atomically(&path, b"second").unwrap();
    assert_eq!(fs::read(&path).unwrap(), b"second");
    assert_eq!(fs::read(&link).unwrap(), b"first");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 2);
}

#[test]
fn unwritable_paths_are_reported() {
    let folder = tempfile::tempdir().unwrap();
    for path in ["", "missing/model", "missing/"].map(|name| folder.path().join(name)) {
        refused(check_writable(&path), &["cannot write"]);
        refused(write_atomically(&path, b""), &["cannot write"]);
    }
}

#[cfg(unix)]
#[test]
fn links_are_followed_and_permissions_are_ordinary() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let folder = tempfile::tempdir().unwrap();
    let [link, real, plain] = ["link", "real", "plain"].map(|name| folder.path().join(name));
    let mode = |path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    symlink("real", &link).unwrap();
    write_atomically(&link, b"first").unwrap();
    fs::write(&plain, b"").unwrap();
    assert_eq!(mode(&real), mode(&plain));
    fs::set_permissions(&real, fs::Permissions::from_mode(0o640)).unwrap();
    write_atomically(&link, b"second").unwrap();
    assert!(link.is_symlink());
    assert_eq!((fs::read(&real).unwrap(), mode(&real)), (b"second".into(), 0o640));
}

#[cfg(unix)]
#[test]
fn a_pipe_is_written_and_read_in_place() {
    use std::os::unix::fs::FileTypeExt;

    let folder = tempfile::tempdir().unwrap();
    let pipe = folder.path().join("pipe");
    assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    check_writable(&pipe).unwrap();
    let reader = proxsplit::io::Reader::new().y(&pipe);
    let reading = std::thread::spawn(move || reader.read());
    write_atomically(&pipe, b"1\n2\n").unwrap();
    assert!(fs::metadata(&pipe).unwrap().file_type().is_fifo());
    assert_eq!(reading.join().unwrap().unwrap().y(), [1.0, 2.0]);
}
