"""What a peer's process is asked to do, and what it answers."""

import math
import signal
import statistics
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from race.objective import objectives
from race.problem import Floats, Problem
from race.process import give_turn

#: How far above the optimum, relatively, counts as reaching it. It is our default tolerance.
PROMISED = 1e-4
#: The two sides run in turn this often, or until that has taken so many seconds.
TURNS = 5
TURNS_SECONDS = 30.0
#: Settings that take this many times as long as the peer's best so far get no turns.
HOPELESS = 1.5


@dataclass(frozen=True)
class Entrant:
    """A peer with one choice of settings."""

    peer: str
    method: str
    dtype: str = "float32"
    step: float | None = None
    threads: int | None = None


@dataclass(frozen=True)
class Trial:
    entrant: Entrant
    problem: Problem
    lambdas: list[float]
    #: The optimum at each λ.
    targets: list[float]
    #: The time allowed, in seconds.
    cap: float
    #: The time of the peer's best settings so far.
    to_beat: float = math.inf

    def excess(self, betas: Floats) -> float:
        """How far above the optimum the coefficients are, relatively, at the worst λ."""
        worst = np.max(objectives(self.problem, self.lambdas, betas) / self.targets) - 1
        return float(worst) if np.isfinite(worst) else np.inf


@dataclass(frozen=True)
class Outcome:
    #: The time taken to reach the targets, or None if they were not reached.
    seconds: float | None
    excess: float
    settings: str
    #: Whether the peer stopped by itself, short of both the targets and the cap.
    gave_up: bool = False


def in_turns(trial: Trial, first: Outcome, timed: Callable[[], float]) -> Iterator[Outcome]:
    """Repeats a run that reached the targets, each time after one of ours. The median counts."""
    yield first
    if (first.seconds or 0) > HOPELESS * trial.to_beat:
        return
    started, times = time.perf_counter(), list[float]()
    while len(times) < TURNS and time.perf_counter() - started < TURNS_SECONDS:
        give_turn()
        times.append(timed())
        yield replace(first, seconds=statistics.median(times))


def tighten(
    trial: Trial,
    tolerances: Iterable[float],
    solve: Callable[[float], Floats],
    settings: str,
    label: str = "tol {:.0e}",
) -> Iterator[Outcome]:
    """Times `solve` at the loosest of the falling `tolerances` that reaches the targets.

    They may stand for another setting, such as a count of iterations, which `label` formats.
    Yields the standing after each run, since a run that passes the cap ends the process.
    """

    def timed(tolerance: float) -> tuple[float, Floats]:
        # Nothing but an unhandled signal stops native code.
        signal.setitimer(signal.ITIMER_REAL, trial.cap)
        start = time.perf_counter()
        betas = solve(tolerance)
        seconds = time.perf_counter() - start
        signal.setitimer(signal.ITIMER_REAL, 0)
        return seconds, betas

    closest = np.inf
    yield Outcome(None, closest, settings)
    for tolerance in tolerances:
        seconds, betas = timed(tolerance)
        excess = trial.excess(betas)
        if excess <= PROMISED:
            break
        closest = min(closest, excess)
        yield Outcome(None, closest, settings)
    else:
        yield Outcome(None, closest, settings, gave_up=True)
        return
    settings = ", ".join(filter(None, [settings, label.format(tolerance)]))
    yield from in_turns(trial, Outcome(seconds, excess, settings), lambda: timed(tolerance)[0])
