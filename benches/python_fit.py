"""A fit from Python against the same fit by the binary, on a 1 GB array, with Ctrl-C's delay.

Needs Linux, and a release build of the package. The two sides run in turn.
"""

import argparse
import json
import os
import re
import signal
import statistics
import subprocess
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from proxsplit import StructuredRegressor

ALPHA = 0.05


def megabytes(field: str) -> float:
    found = re.search(rf"{field}:\s*(\d+) kB", Path("/proc/self/status").read_text())
    return int(found[1]) * 1024 / 1e6 if found else float("nan")


def by_binary(binary: Path, folder: str) -> float:
    words = f"fit --x X.npy --y y.npy --l1 --lambda {ALPHA} --device cpu --json".split()
    done = subprocess.run([binary.resolve(), *words], cwd=folder, capture_output=True, check=True)
    return float(json.loads(done.stdout)["seconds"]["solve"])


def delay_of_interrupt(x: object, y: object, after: float) -> float:
    threading.Timer(after, os.kill, [os.getpid(), signal.SIGINT]).start()
    started = time.perf_counter()
    try:
        StructuredRegressor(alpha=1e-4, tol=1e-12, device="cpu").fit(x, y)
    except KeyboardInterrupt:
        return time.perf_counter() - started - after
    return float("nan")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, default=Path("target/release/proxsplit"))
    parser.add_argument("--rounds", type=int, default=15)
    options = parser.parse_args()
    random = np.random.default_rng(1)
    x = random.standard_normal((5000, 25_000))
    y = x[:, :50].sum(axis=1) + 3 * random.standard_normal(len(x))
    model, before = StructuredRegressor(alpha=ALPHA, device="cpu"), megabytes("VmRSS")
    model.fit(x, y)
    print(f"X has {x.nbytes / 1e6:.0f} MB, and a fit adds {megabytes('VmHWM') - before:.0f} MB")

    rounds = []
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/X.npy", x)
        np.save(f"{folder}/y.npy", y)
        os.sync()
        for _ in range(options.rounds):
            started = time.perf_counter()
            model.fit(x, y)
            rounds.append((time.perf_counter() - started, by_binary(options.binary, folder)))
    python, binary = map(statistics.median, zip(*rounds, strict=True))
    print(f"Python takes {python:.3f} s, and the binary {binary:.3f} s: {python / binary:.2f}")
    delays = (delay_of_interrupt(x, y, after) for after in (0.05, 0.3, 1.0, 3.0))
    print(f"Ctrl-C takes at most {max(delays):.2f} s")


if __name__ == "__main__":
    main()
