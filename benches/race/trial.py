"""What a peer's process is asked to do, and what it answers."""

import signal
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from race.objective import objectives
from race.problem import Floats, Problem

#: A run shorter than this many seconds is timed `REPEATS` times, and the best counts.
SHORT = 5.0
REPEATS = 3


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
    #: Our objective at each λ.
    targets: list[float]
    #: How far above the targets, relatively, still counts as reaching them.
    slack: float
    #: The time allowed, in seconds.
    cap: float

    def excess(self, betas: Floats) -> float:
        """How far above our objective the coefficients are, relatively, at the worst λ."""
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
        if excess <= trial.slack:
            settings = ", ".join(filter(None, [settings, label.format(tolerance)]))
            yield Outcome(seconds, excess, settings)
            for _ in range(REPEATS - 1 if seconds < SHORT else 0):
                seconds = min(seconds, timed(tolerance)[0])
                yield Outcome(seconds, excess, settings)
            return
        closest = min(closest, excess)
        yield Outcome(None, closest, settings)
    yield Outcome(None, closest, settings, gave_up=True)
