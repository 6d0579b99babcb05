//! The commands that solve nothing: `predict`, `devices` and `generate`.

use proxsplit::internal::with_flags;
use proxsplit::io::{Model, Reader};
use proxsplit::{Adapter, Synthetic, adapters};
use serde_json::json;

use crate::args::{Generate, PredictArgs};
use crate::failure::{Failure, locate};
use crate::{console, summary, tables};

pub fn predict(args: &PredictArgs) -> Result<(), Failure> {
    let model = args.lambda.into_iter().try_fold(Model::load(&args.model)?, Model::at_lambda)?;
    let predictions = model
        .predict_file(&Reader::new().x(&args.x).transpose(args.transpose))
        .map_err(|error| locate(error, Some(&args.x), args.transpose))?;
    for warning in predictions.warnings.iter().filter(|_| !args.quiet) {
        console::remark("warning", &with_flags(warning));
    }
    console::print(&tables::predictions(
        &model,
        &predictions.values,
        predictions.row_names.as_deref(),
    ))
}

pub fn devices(as_json: bool) -> Result<(), Failure> {
    let found = adapters();
    if as_json {
        let describe = |a: &Adapter| json!({"index": a.index, "name": a.name, "api": a.api, "kind": a.kind, "max_binding": a.max_binding, "memory": a.memory});
        return console::print(&format!(
            "{}\n",
            json!({"adapters": found.iter().map(describe).collect::<Vec<_>>()})
        ));
    }
    let size =
        |bytes: Option<u64>| bytes.map_or("unknown".into(), |bytes| format!("{} MiB", bytes >> 20));
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let mut rows = vec![
        ["device", "name", "kind", "API", "largest binding", "memory"].map(String::from).to_vec(),
        ["cpu", &format!("{threads} threads"), "native", "", "", ""].map(String::from).to_vec(),
    ];
    for a in &found {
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
    console::print(&(summary::table(&rows, 4) + note))
}

/// A word that a POSIX shell reads back as it is.
fn quoted(word: &str) -> String {
    let safe = word.chars().all(|c| c.is_alphanumeric() || "/._-:".contains(c));
    if safe { word.into() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}

pub fn generate(args: &Generate) -> Result<(), Failure> {
    let (common, problem, flag, file) = match *args {
        Generate::GroupLasso { ref common, groups, group_size } => (
            common,
            Synthetic::group_lasso(common.rows, groups, group_size)?,
            "--groups",
            "groups.gmt",
        ),
        Generate::GraphFused { ref common, subnetworks, size, active } => (
            common,
            Synthetic::graph_fused(common.rows, subnetworks, size, active)?,
            "--graph",
            "edges.csv",
        ),
    };
    problem.seed(common.seed).write(&common.out)?;
    let [x, y, structure] =
        ["X.npy", "y.npy", file].map(|name| quoted(&common.out.join(name).to_string_lossy()));
    console::print(&format!(
        "proxsplit fit --x {x} --y {y} {flag} {structure} --index-base 0 --no-intercept --loss-scale sum --lambda {}\n",
        problem.lambda()
    ))
}
