//! The terminal: results, remarks, the progress bar and Ctrl-C.

use std::io::{BufWriter, ErrorKind, StdoutLock, Write};
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use super::failure::Failure;
use crate::Progress;
use crate::io::input::mapping;

pub type Output = BufWriter<StdoutLock<'static>>;

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// Users' names may hold control characters, which a terminal would obey.
pub fn plain(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { '\u{fffd}' } else { c }).collect()
}

pub fn print(text: &str) -> Result<(), Failure> {
    print_with(|out| out.write_all(text.as_bytes()))
}

pub fn print_json(value: &impl serde::Serialize) -> Result<(), Failure> {
    print_with(|out| {
        serde_json::to_writer(&mut *out, value)?;
        writeln!(out)
    })
}

/// Writes to standard output. A reader that has gone away is not an error.
pub fn print_with(write: impl FnOnce(&mut Output) -> std::io::Result<()>) -> Result<(), Failure> {
    let mut out = BufWriter::with_capacity(1 << 16, std::io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Failure::system(format!("cannot print the result: {error}")))
        }
        _ => Ok(()),
    }
}

/// Writes a line to standard error, if that can be done.
pub fn remark(kind: &str, message: &str) {
    let _ = std::io::stderr().write_all(format!("{kind}: {}\n", plain(message)).as_bytes());
}

/// From now on, the first Ctrl-C ends the solve in order and the second ends the process.
pub fn catch_interrupts() {
    // Without a handler, Ctrl-C simply keeps its usual meaning.
    let _ = ctrlc::set_handler(|| {
        if INTERRUPTED.swap(true, Ordering::Relaxed) {
            std::process::exit(130);
        }
    });
}

/// A bar that fills as the gap falls to the tolerance, or as many fits end. It shows only on a terminal.
pub fn progress_bar(shown: bool) -> ProgressBar {
    if !shown {
        return ProgressBar::hidden();
    }
    let style = ProgressStyle::with_template("{elapsed:>4} [{bar:24}] {wide_msg}");
    let bar = ProgressBar::new(1000)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("=> "));
    bar.enable_steady_tick(Duration::from_millis(200));
    bar
}

pub fn observer(
    bar: ProgressBar,
    tolerance: f64,
) -> impl Fn(&Progress) -> ControlFlow<()> + Send + Sync {
    move |now| {
        let [done, planned] = now.fits;
        if done > 0 && planned > 1 {
            bar.set_position((1000 * done / planned.max(done)) as u64);
            bar.set_message(format!(
                "{done} of {planned} fits  λ {:.3e}  gradient {}",
                now.lambda, now.iteration
            ));
        } else if now.objective.is_infinite() {
            bar.set_message(if now.lambda.is_finite() { "preparing" } else { "finding λ_max" });
        } else if !bar.is_hidden() {
            let (name, error) = now.gap.map_or(("residual", now.residual), |gap| ("gap", gap));
            bar.set_position(
                (1000.0 * error.ln() / tolerance.max(1e-16).ln()).clamp(0.0, 1000.0) as u64
            );
            bar.set_message(format!(
                "λ {:.3e}  gradient {}  {name} {error:.1e}",
                now.lambda, now.iteration
            ));
        }
        if INTERRUPTED.load(Ordering::Relaxed) || mapping::has_failed() {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    }
}
