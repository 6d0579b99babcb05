"""What a run on wgpu leaves to the host, beside a whole run on the CPU.

Both are profiler samples inside the binary itself, which leaves out a software adapter's work.
A ratio above 1 would mean that no GPU could win. It needs perf, and runs the two sides in turn.
"""

import argparse
import json
import statistics
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

GRID = ["--n-lambdas", "30", "--lambda-min-ratio", "0.05"]


@dataclass(frozen=True)
class Run:
    samples: int
    seconds: float
    work: dict[str, float]


def commands(folder: Path) -> dict[str, list[str]]:
    data = ["--x", str(folder / "X.npy"), "--y", str(folder / "y.npy")]
    groups = [str(folder / "groups.gmt"), "--index-base", "0"]
    return {
        "fit --groups": ["fit", *data, "--groups", *groups, "--lambda", "0.02"],
        "path --l1": ["path", *data, "--l1", *GRID],
        "cv --latent-groups": ["cv", *data, "--latent-groups", *groups, *GRID],
    }


def profile(binary: Path, words: list[str], device: str, record: Path) -> Run:
    perf = ["perf", "record", "--quiet", "--no-buildid-cache", "-e", "cpu-clock", "-F", "1000"]
    command = [str(binary), *words, "--device", device, "--quiet", "--json"]
    started = time.perf_counter()
    printed = subprocess.check_output([*perf, "-o", str(record), *command])
    seconds = time.perf_counter() - started
    owners = subprocess.check_output(
        ["perf", "script", "-i", str(record), "-F", "ip,dso"], text=True
    )
    return Run(owners.count(f"({binary})"), seconds, json.loads(printed).get("work", {}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, default=Path("target/release/proxsplit"))
    parser.add_argument("--cpu-binary", type=Path, help="another build for the CPU's side")
    parser.add_argument("--device", default="gpu")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    binary, cpu_binary = args.binary.resolve(), (args.cpu_binary or args.binary).resolve()

    print("| Run | Host work | Wall time | Host's passes over X | Device's |")
    print("|---|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as name:
        folder, record = Path(name), Path(name) / "perf.data"
        shape = ["group-lasso", "--rows", "1000", "--groups", "500"]
        subprocess.check_output([str(binary), "generate", *shape, "--out", name])
        for title, words in commands(folder).items():
            pairs = [
                (
                    profile(cpu_binary, words, "cpu", record),
                    profile(binary, words, args.device, record),
                )
                for _ in range(args.rounds)
            ]
            host = statistics.median(gpu.samples / cpu.samples for cpu, gpu in pairs)
            wall = statistics.median(gpu.seconds / cpu.seconds for cpu, gpu in pairs)
            work = pairs[0][1].work
            passes = f"{work['host_passes']:.1f} | {work['device_passes']:.0f}"
            print(f"| `{title}` | {host:.2f} | {wall:.1f} | {passes} |", flush=True)


if __name__ == "__main__":
    main()
