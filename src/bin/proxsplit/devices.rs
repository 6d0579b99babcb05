//! `devices`: the list of adapters, and their check.

use proxsplit::{Adapter, KernelCheck, adapters};
use serde_json::{Value, json};

use super::console::{self, counted, plain};
use super::failure::Failure;
use super::summary::table;

type Checks = Result<Vec<KernelCheck>, Failure>;

fn list(found: &[Adapter]) -> String {
    let size =
        |bytes: Option<u64>| bytes.map_or("unknown".into(), |bytes| format!("{} MiB", bytes >> 20));
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let mut rows = vec![
        ["device", "name", "kind", "API", "largest binding", "memory"].map(String::from).to_vec(),
        ["cpu", &format!("{threads} threads"), "native", "", "", ""].map(String::from).to_vec(),
    ];
    for a in found {
        rows.push(vec![
            format!("gpu:{}", a.index),
            a.name.clone(),
            a.kind.into(),
            a.api.into(),
            size(Some(a.max_binding)),
            size(a.memory),
        ]);
    }
    let note = if found.iter().any(Adapter::is_hardware) {
        ""
    } else {
        "There is no hardware GPU, so --device auto uses the CPU.\n"
    };
    table(&rows, 4) + note
}

fn report(adapter: &Adapter, checks: &Checks) -> String {
    let (version, system) = (env!("CARGO_PKG_VERSION"), std::env::consts::OS);
    let heading = format!(
        "\ngpu:{} {}, with {} on {system}, proxsplit {version}\n",
        adapter.index,
        plain(&adapter.name),
        plain(&adapter.driver)
    );
    let row = |check: &KernelCheck| {
        let (error, rate) = (format!("{:.1e}", check.error), check.gigabytes_per_second);
        let verdict = if check.passed() { "ok" } else { "WRONG" };
        vec![check.name.clone(), error, format!("{rate:.2}"), verdict.into()]
    };
    let titles = ["kernel", "error", "GB/s", ""].map(String::from).to_vec();
    match checks {
        Ok(checks) => {
            heading + &table(&Vec::from_iter([titles].into_iter().chain(checks.iter().map(row))), 1)
        }
        Err(failure) => format!("{heading}  {}\n", plain(&failure.message)),
    }
}

fn describe(a: &Adapter, checks: Option<&Checks>) -> Value {
    let mut object = json!({
        "index": a.index,
        "name": a.name,
        "driver": a.driver,
        "api": a.api,
        "kind": a.kind,
        "max_binding": a.max_binding,
        "memory": a.memory,
    });
    let kernel = |check: &KernelCheck| {
        // JSON has no infinity, and a null would not compare as large.
        let (error, rate) = (check.error.min(f64::MAX), check.gigabytes_per_second);
        json!({"name": check.name, "error": error, "gigabytes_per_second": rate, "passed": check.passed()})
    };
    if let Some(checks) = checks {
        object["kernels"] = checks.iter().flatten().map(kernel).collect();
        object["failure"] = json!(checks.as_ref().err().map(|failure| &failure.message));
    }
    object
}

fn fault(adapter: &Adapter, checks: &Checks) -> Option<String> {
    match checks {
        Ok(checks) => {
            let wrong = checks.iter().filter(|check| !check.passed()).count();
            let (index, kernels) = (adapter.index, counted(wrong, "kernel"));
            (wrong > 0).then(|| format!("gpu:{index} computes wrong values in {kernels}"))
        }
        Err(failure) => Some(failure.message.clone()),
    }
}

pub fn run(check: bool, as_json: bool) -> Result<(), Failure> {
    let (found, mut objects, mut faults) = (adapters(), Vec::new(), Vec::new());
    let say = |text: String| if as_json { Ok(()) } else { console::print(&text) };
    say(list(&found))?;
    for adapter in &found {
        let checks = check.then(|| adapter.check().map_err(Failure::from));
        if let Some(checks) = &checks {
            say(report(adapter, checks))?;
            faults.extend(fault(adapter, checks));
        }
        objects.push(describe(adapter, checks.as_ref()));
    }
    if as_json {
        console::print(&format!("{}\n", json!({"adapters": objects})))?;
    }
    if faults.is_empty() { Ok(()) } else { Err(Failure::system(faults.join("; "))) }
}
