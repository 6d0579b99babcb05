//! Each kernel's bandwidth beside a bare streaming read, on the CPU and on every adapter.

fn main() -> proxsplit::Result<()> {
    let adapters = proxsplit::adapters();
    for adapter in std::iter::once(None).chain(adapters.iter().map(Some)) {
        println!(
            "\n| {} | GB/s | Of streaming |\n|---|--:|--:|",
            adapter.map_or("cpu", |a| &a.name)
        );
        let rates = proxsplit::internal::bandwidth::measure(adapter)?;
        for (name, rate) in &rates {
            println!("| {name} | {rate:.1} | {:.0}% |", 100.0 * rate / rates[0].1);
        }
    }
    Ok(())
}
