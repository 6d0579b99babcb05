//! Signals, full disks, closed pipes and memory caps.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Stdio};

use crate::{BINARY, Desk, Ran, WDBC, WDBC_OPTIMUM, assert_optimum, npy_header};

/// Runs the binary after shell commands that set limits.
fn limited(desk: &Desk, limits: &str, words: &str) -> Ran {
    let mut command = desk.command("bash", "-c");
    command
        .arg(format!("{limits}; exec \"$0\" {words}"))
        .arg(BINARY)
        .env("MALLOC_ARENA_MAX", "1")
        .env("LP_NUM_THREADS", "2");
    command.output().unwrap().into()
}

/// Starts a run that would never end, and returns once it has passed a check point.
fn endless(desk: &Desk, words: &str) -> Child {
    let mut command = desk.command(
        BINARY,
        &format!("{words} {WDBC} --tol 0 --max-iter 1000000000 --json --out m.json"),
    );
    let mut child = command
        .env("RUST_LOG", "proxsplit=debug")
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    assert!(
        BufReader::new(child.stderr.as_mut().unwrap())
            .lines()
            .any(|line| line.unwrap().contains("iteration"))
    );
    child
}

#[test]
fn ctrl_c_prints_and_saves_the_best_so_far() {
    let desk = Desk::new();
    for words in
        ["fit --lambda 0.02", "path --lambdas 0.02,0.01", "cv --lambdas 0.02,0.01 --device gpu"]
    {
        let child = endless(&desk, words);
        assert!(desk.command("kill", &format!("-INT {}", child.id())).status().unwrap().success());
        assert_eq!(
            Ran::from(child.wait_with_output().unwrap()).ends(3).json()["status"],
            "interrupted"
        );
        let resumed = desk.run(&format!(
            "fit {WDBC} --lambda 0.02 --warm-start m.json --max-iter 0 --tol 0 --json"
        ));
        assert!(resumed.ends(3).json()["objective"].as_f64() < Some(1.0001 * WDBC_OPTIMUM));
        std::fs::remove_file(desk.path("m.json")).unwrap();
    }
    let timed = desk
        .run(&format!("fit {WDBC} --lambda 0.02 --time-limit 0 --json --out m.json"))
        .ends(3)
        .json();
    assert!(timed["status"] == "time_limit" && desk.read("m.json").contains("time_limit"));
}

#[test]
fn a_kill_or_a_full_disk_leaves_the_earlier_model_whole() {
    let desk = Desk::new();
    desk.json(&format!("fit {WDBC} --lambda 0.1 --out m.json"));
    let earlier = desk.read("m.json");
    let mut child = endless(&desk, "fit --lambda 0.02");
    child.kill().and_then(|()| child.wait()).unwrap();
    // A file-size limit fails a write halfway, as a full disk does; unhandled, it also kills.
    let again = format!("fit {WDBC} --lambda 0.02 --json --out m.json");
    assert_optimum(
        &limited(&desk, "trap '' XFSZ; ulimit -f 1", &again)
            .ends(1)
            .says("cannot write m.json")
            .json(),
        WDBC_OPTIMUM,
    );
    assert_eq!(limited(&desk, "ulimit -c 0 -f 1", &again).status, None);
    assert_eq!(desk.read("m.json"), earlier);
    limited(&desk, "exec >/dev/full", "demo").ends(1).says("cannot print");
}

#[test]
fn a_closed_pipe_is_no_panic() {
    let desk = Desk::new();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut command = desk.command(BINARY, "demo --out m.json");
    let mut child = command.stdout(writer).stderr(Stdio::piped()).spawn().unwrap();
    let mut complaints = String::new();
    child.stderr.take().unwrap().read_to_string(&mut complaints).unwrap();
    assert!(
        child.wait().unwrap().success() && complaints.is_empty() && desk.path("m.json").exists()
    );
}

#[test]
fn hostile_sizes_are_refused_under_a_memory_cap() {
    let desk = Desk::new();
    desk.write("huge.npy", npy_header(4_000_000_000, 4_000_000_000));
    desk.write("cut.npy", [npy_header(1000, 1_000_000), vec![0; 100]].concat());
    desk.write(
        "huge.mtx",
        "%%MatrixMarket matrix coordinate real general\n4000000000 4000000000 1\n1 1 1\n",
    );
    desk.write(
        "many.mtx",
        "%%MatrixMarket matrix coordinate real general\n9 9 4000000000000\n1 1 1\n",
    );
    desk.write("index.libsvm", "1 1:1 99999999999:1\n");
    let mut member = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    member.write_all(&vec![b'0'; 1 << 22]).unwrap();
    desk.write("bomb.csv.gz", member.finish().unwrap().repeat(700));
    for name in ["huge.npy", "cut.npy", "huge.mtx", "many.mtx", "index.libsvm", "bomb.csv.gz"] {
        limited(
            &desk,
            "ulimit -v 2000000",
            &format!("fit --x {name} --y data/wdbc/y.csv --l1 --lambda 1 --threads 2"),
        )
        .ends(2)
        .says(name);
    }
}

/// The software adapter's buffers are host memory, so a cap on that exhausts the device.
#[test]
fn a_device_out_of_memory_is_status_1() {
    let desk = Desk::new();
    let (rows, columns) = (10_000, 40_000);
    desk.write("y.csv", "1\n2\n".repeat(rows as usize / 2));
    desk.write("x.npy", npy_header(rows, columns));
    std::fs::File::options()
        .write(true)
        .open(desk.path("x.npy"))
        .unwrap()
        .set_len(128 + 4 * rows * columns)
        .unwrap();
    let software = proxsplit::adapters()
        .into_iter()
        .find(|adapter| !adapter.is_hardware())
        .expect("this test needs the software adapter");
    let words = format!(
        "fit --x x.npy --y y.csv --l1 --lambda 1 --threads 2 --device gpu:{}",
        software.index
    );
    limited(&desk, "ulimit -v 2700000", &words).ends(1).says(&software.name).says("out of memory");
}

#[test]
fn a_file_that_fails_in_mid_run_is_named() {
    let desk = crate::genotypes::desk();
    let words = "fit --genotypes a.bed,b.bed --y traits.txt --target value --l1 --lambda 0.01 --device cpu --tol 0 --max-iter 1000000000";
    let mut child = desk
        .command(BINARY, words)
        .env("RUST_LOG", "proxsplit=debug")
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    assert!(lines.any(|line| line.contains("iteration")));
    desk.write("b.bed", "");
    let last = lines.last().unwrap();
    assert!(
        child.wait().unwrap().code() == Some(2) && last.contains("b.bed: it was changed"),
        "{last}"
    );
}
