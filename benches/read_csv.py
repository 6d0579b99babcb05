"""Compare reading a large CSV file with proxsplit and with pandas.read_csv.

Usage: python3 benches/read_csv.py target/release/proxsplit

Needs Linux, NumPy, pandas and 1 GB in the temporary folder. Exits with 1 unless
proxsplit is faster and uses less than twice the matrix's memory.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

# Prints its time as proxsplit does, and likewise leaves out start-up.
PANDAS = """
import json, sys, time, pandas
start = time.perf_counter()
pandas.read_csv(sys.argv[1])
print(json.dumps({"seconds": {"read": time.perf_counter() - start}}))
"""


def write_table(path: Path, rows: int, columns: int, digits: int) -> None:
    """Write standard normal values under a header."""
    values = np.random.default_rng(columns).standard_normal((rows, columns))
    header = ",".join(f"v{column}" for column in range(columns))
    np.savetxt(path, values, f"%.{digits}g", ",", header=header, comments="")


def anonymous_bytes(pid: int) -> int:
    """Return a process's resident memory, leaving out mapped files."""
    status = Path(f"/proc/{pid}/status").read_text()
    match = re.search(r"RssAnon:\s*(\d+) kB", status)
    return 1024 * int(match[1]) if match else 0


def measure(command: list[str]) -> tuple[float, int]:
    """Run a command and return its seconds of reading and its peak memory."""
    peak = 0
    with tempfile.TemporaryFile() as output:
        with subprocess.Popen(command, stdout=output) as process:
            while process.poll() is None:
                peak = max(peak, anonymous_bytes(process.pid))
                time.sleep(0.005)
        if process.returncode != 0:
            sys.exit(f"{command[0]} exited with status {process.returncode}")
        output.seek(0)
        return float(json.load(output)["seconds"]["read"]), peak


def main() -> int:
    """Run both readers in turn and print the best time and worst memory of each."""
    parser = argparse.ArgumentParser(description="Time CSV reading against pandas.")
    parser.add_argument("binary", type=Path, help="a release build of proxsplit")
    parser.add_argument("--rows", type=int, default=5000)
    parser.add_argument("--columns", type=int, default=9010)
    parser.add_argument("--digits", type=int, default=17)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        x, y = Path(folder, "X.csv"), Path(folder, "y.csv")
        write_table(x, args.rows, args.columns, args.digits)
        write_table(y, args.rows, 1, args.digits)
        matrix = 8 * args.rows * args.columns
        print(f"file {x.stat().st_size / 1e6:.0f} MB, matrix {matrix / 1e6:.0f} MB")
        fit = [str(args.binary.resolve()), "fit", "--x", str(x), "--y", str(y)]
        fit += ["--l1", "--lambda", "1e9", "--json"]
        pandas = [sys.executable, "-c", PANDAS, str(x)]
        runs = [(measure(fit), measure(pandas)) for _ in range(args.repeats)]

    seconds = [min(run[side][0] for run in runs) for side in (0, 1)]
    memory = [max(run[side][1] for run in runs) for side in (0, 1)]
    for name, best, peak in zip(("proxsplit", "pandas"), seconds, memory, strict=True):
        share = f"{peak / matrix:.2f} x the matrix"
        print(f"{name:10} {best:6.2f} s {peak / 1e6:6.0f} MB ({share})")
    return 0 if seconds[0] < seconds[1] and memory[0] < 2 * matrix else 1


if __name__ == "__main__":
    sys.exit(main())
