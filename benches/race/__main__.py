"""Races proxsplit against other solvers, on the same data and threads.

proxsplit runs at its default settings. A peer's time is what its best settings take to come as
near to the optimum as proxsplit promises to, once warm and with X already in the layout it wants.
The two sides run in turn, and the medians count.
"""

import argparse
import math
import os
import statistics
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from race import growth, table
from race.catalogue import Race, races
from race.contest import Contest
from race.datasets import Generator
from race.ours import Proxsplit
from race.process import RaceError
from race.trial import Trial


def parse_options() -> argparse.Namespace:
    names = [race.name for race in races(1, Path())]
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
    add("--growth", action="store_true", help="times signals and Cox's loss at two sizes instead")
    add("--threads", type=int, default=cores, help="for both sides (default: all cores)")
    add("--cap", type=float, default=40.0, help="seconds that a peer may take (default: 40)")
    add("--scale", type=float, default=1.0, help="shrinks rows and columns; 0.1 is a quick run")
    add("--binary", type=Path, help="the proxsplit to race (default: a fresh release build)")
    add("--baseline", type=Path, help="an earlier build, for the races that have no other peer")
    add("--work", type=Path, help="the folder for peers and data (default: target/race)")
    options = parser.parse_args()

    options.baseline = options.baseline and options.baseline.resolve()
    possible = [race.name for race in races(1, options.baseline)]
    options.only = options.only.split(",") if options.only else possible
    if unknown := [name for name in options.only if name not in names]:
        parser.error(f"no race is called {unknown[0]!r}; choose from {', '.join(names)}")
    if lacking := [name for name in options.only if name not in possible]:
        parser.error(f"{lacking[0]} needs --baseline")
    for flag in ("threads", "cap", "scale"):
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
        is_gradient = race.kind == "gradient"
        ours = (proxsplit.gradient if is_gradient else proxsplit.solve)(problem, lam)
        print(f"  proxsplit: {ours.seconds:.3g} s", file=sys.stderr)

        def again() -> float:
            if is_gradient:
                return proxsplit.gradient(problem, lam).seconds
            return proxsplit.seconds(problem, lam)

        optimum = [] if is_gradient else proxsplit.solve(problem, lam, "--tol", "1e-7").objectives
        trial = Trial(race.entrants[0], problem, ours.lambdas, optimum, options.cap)
        peer = Contest(options.work, options.threads, again).best(race.entrants, trial)
        ours = replace(ours, seconds=statistics.median(peer.our_seconds or [ours.seconds]))
        return table.row(race.name, problem.shape, ours, peer, options.cap)


def main() -> int:
    options = parse_options()
    if options.growth:
        proxsplit = Proxsplit(options.binary, options.threads)
        for lines in (growth.cox_table, growth.table):
            print(*lines(proxsplit, options.work, options.scale), sep="\n", end="\n\n", flush=True)
        return 0
    rows, status = [], 0
    for race in races(options.threads, options.baseline):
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
