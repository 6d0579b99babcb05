"""Time per iteration and peak memory as the paper's problems grow, or as devices are added.

scale.py width    n = 500 at 120,000 and 1.2 million variables, on the CPU and four shards
scale.py growth   ten times the rows, the columns or the edges, on the CPU and one GPU
scale.py table    the paper's table at n = 5000, on 1, 2, ... of this machine's GPUs
"""

import argparse
import json
import os
import shlex
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_bytes: int
    counters: dict[str, float]


def groups(count: int, rows: int) -> str:
    return f"group-lasso --rows {rows} --groups {count} --group-size 130"


def graph(count: int, rows: int, size: int = 12) -> str:
    return f"graph-fused --rows {rows} --subnetworks {count} --size {size}"


@contextmanager
def generated(binary: str, problem: str) -> Iterator[tuple[list[str], int]]:
    """Yields the fit command and the bytes of X."""
    with tempfile.TemporaryDirectory() as folder:
        words = [binary, "generate", *problem.split(), "--out", folder]
        command = shlex.split(subprocess.check_output(words, text=True))
        yield [binary, *command[1:]], Path(folder, "X.npy").stat().st_size


def measure(command: list[str], device: str, iterations: int) -> Run | None:
    """LV's seconds per iteration, or None if the devices cannot hold the problem."""
    flags = f"--method lv --tol 0 --max-iter {iterations} --json --quiet --device {device}"
    child = subprocess.Popen([*command, *flags.split()], stdout=subprocess.PIPE)
    assert child.stdout is not None
    output = child.stdout.read()
    peak = os.wait4(child.pid, 0)[2].ru_maxrss * 1024
    if not output:
        return None
    counters = json.loads(output)["counters"]
    return Run(counters["seconds_per_iteration"], peak, counters)


def compare(options: argparse.Namespace, pairs: dict[str, list[str]], devices: list[str]) -> None:
    print("| Problem | Device | ms per iteration | Growth | Peak MB | Growth | Peak over X |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for name, (small, large) in pairs.items():
        with (
            generated(options.binary, small) as (first, _),
            generated(options.binary, large) as (second, size),
        ):
            for device in devices:
                a, b = (measure(words, device, options.iterations) for words in (first, second))
                if a is None or b is None:
                    raise SystemExit(f"{name} failed on {device}")
                cells = [
                    f"{1e3 * a.seconds:.1f} → {1e3 * b.seconds:.1f}",
                    f"{b.seconds / a.seconds:.1f}",
                    f"{a.peak_bytes / 1e6:.0f} → {b.peak_bytes / 1e6:.0f}",
                    f"{b.peak_bytes / a.peak_bytes:.1f}",
                    f"{b.peak_bytes / size:.2f}",
                ]
                print(f"| {name} | {device} | {' | '.join(cells)} |", flush=True)


def table(options: argparse.Namespace) -> None:
    listing = json.loads(subprocess.check_output([options.binary, "devices", "--json"]))
    cards = [f"gpu:{a['index']}" for a in listing["adapters"] if a["kind"] != "software"]
    cards = options.devices.split(",") if options.devices else cards
    if not cards:
        raise SystemExit("there is no hardware GPU; name shards with --devices gpu:0,gpu:0")
    counts = range(1, len(cards) + 1)
    print("Seconds per 100 iterations, with dispatches, readbacks and kB moved per iteration.\n")
    print(f"| Problem | {' | '.join(map(str, counts))} |\n|---|{'--:|' * len(cards)}")
    for make, unit in ((graph, 10_000), (groups, 1000)):
        for multiple in options.multiples:
            problem, cells = make(unit * multiple, options.rows), []
            with generated(options.binary, problem) as (command, _):
                for count in counts:
                    run = measure(command, ",".join(cards[:count]), options.iterations)
                    cells.append(describe(run) if run else "no room")
            print(f"| {problem} | {' | '.join(cells)} |", flush=True)


def describe(run: Run) -> str:
    keys = ("dispatches", "readbacks", "bytes")
    dispatches, readbacks, moved = (run.counters[f"{key}_per_iteration"] for key in keys)
    return f"{100 * run.seconds:.2f} ({dispatches:.0f}, {readbacks:.0f}, {moved / 1e3:.0f})"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("what", choices=["width", "growth", "table"])
    parser.add_argument("--binary", default="target/release/proxsplit")
    parser.add_argument("--iterations", type=int, default=100)
    parser.add_argument("--devices", help="for table: the shards, in the order to add them")
    parser.add_argument("--rows", type=int, default=5000, help="for table")
    parser.add_argument(
        "--multiples", type=int, nargs="+", default=[1, 5, 8, 10], help="of 120,000"
    )
    options = parser.parse_args()
    if options.what == "width":
        pairs = {
            "groups": [groups(1000, 500), groups(10_000, 500)],
            "graph": [graph(10_000, 500), graph(100_000, 500)],
        }
        compare(options, pairs, ["cpu", "gpu:0,gpu:0,gpu:0,gpu:0"])
    elif options.what == "growth":
        pairs = {
            "rows": [groups(100, 2500), groups(100, 25_000)],
            "columns": [groups(100, 2500), groups(1000, 2500)],
            "edges": [graph(20_000, 20, 9), graph(2222, 20, 81)],
        }
        compare(options, pairs, ["cpu", "gpu"])
    else:
        table(options)


if __name__ == "__main__":
    main()
