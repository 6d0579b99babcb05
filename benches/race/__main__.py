"""Races proxsplit against other solvers, on the same data and threads.

proxsplit runs at its default settings. A peer's time is what its best settings take to reach
proxsplit's objective, once warm and with X already in the layout it wants. For a signal, it
need only come as near to the optimum as proxsplit promises to.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from race import growth, table
from race.catalogue import Race, races
from race.contest import Contest
from race.datasets import Generator
from race.ours import Proxsplit
from race.process import RaceError
from race.trial import Trial

#: Our default tolerance.
PROMISED = 1e-4


def parse_options() -> argparse.Namespace:
    names = [race.name for race in races(1)]
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    parser = argparse.ArgumentParser(
        prog="benches/race/run",
        description=__doc__,
        epilog="races:\n  " + "\n  ".join(names),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("--only", metavar="NAME[,NAME]", help="the races to run (default: all)")
    add("--growth", action="store_true", help="times signals at two sizes, and runs no race")
    add("--threads", type=int, default=cores, help="for both sides (default: all cores)")
    add("--cap", type=float, default=40.0, help="seconds that a peer may take (default: 40)")
    add("--slack", type=float, default=1e-6, help="how far above our objective counts (1e-6)")
    add("--scale", type=float, default=1.0, help="shrinks rows and columns; 0.1 is a quick run")
    add("--binary", type=Path, help="the proxsplit to race (default: a fresh release build)")
    add("--work", type=Path, help="the folder for peers and data (default: target/race)")
    options = parser.parse_args()

    options.only = options.only.split(",") if options.only else names
    if unknown := [name for name in options.only if name not in names]:
        parser.error(f"no race is called {unknown[0]!r}; choose from {', '.join(names)}")
    for flag in ("threads", "cap", "slack", "scale"):
        if not 0 < getattr(options, flag) < math.inf:
            parser.error(f"--{flag} must be a positive number")
    if not (options.binary and options.work):
        parser.error("start this with benches/race/run, which installs the peers")
    options.binary = options.binary.resolve()
    if not (options.binary.is_file() and os.access(options.binary, os.X_OK)):
        parser.error(f"{options.binary} is not an executable file")
    return options


def hold(race: Race, options: argparse.Namespace) -> str:
    """Runs both sides, and returns their row of the table."""
    with tempfile.TemporaryDirectory(prefix="data-", dir=options.work) as folder:
        problem, lam = race.prepare(Generator(options.binary, Path(folder), options.scale))
        proxsplit = Proxsplit(options.binary, options.threads)
        ours = (proxsplit.gradient if race.kind == "gradient" else proxsplit.solve)(problem, lam)
        print(f"  proxsplit: {ours.seconds:.3g} s", file=sys.stderr)
        targets, slack = ours.objectives, options.slack
        if problem.is_signal:
            targets, slack = proxsplit.solve(problem, lam, "--tol", "1e-7").objectives, PROMISED
        trial = Trial(race.entrants[0], problem, ours.lambdas, targets, slack, options.cap)
        peer = Contest(options.work, options.threads).best(race.entrants, trial)
        return table.row(race.name, problem.shape, ours, peer, options.cap)


def main() -> int:
    options = parse_options()
    if options.growth:
        proxsplit = Proxsplit(options.binary, options.threads)
        for line in growth.table(proxsplit, options.work, options.scale):
            print(line, flush=True)
        return 0
    rows, status = [], 0
    for race in races(options.threads):
        if race.name not in options.only:
            continue
        print(race.name, file=sys.stderr)
        try:
            rows.append(hold(race, options))
        except (RaceError, subprocess.CalledProcessError) as error:
            print(f"  {error}", file=sys.stderr)
            rows.append(table.failed_row(race.name))
            status = 1
    print(table.table(rows, options.threads, options.scale))
    return status


if __name__ == "__main__":
    sys.exit(main())
