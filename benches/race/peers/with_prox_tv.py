"""Chains by one of its exact methods, and images by one of its iterative ones."""

from collections.abc import Iterator

import numpy as np
import prox_tv

from race.problem import Floats
from race.trial import Outcome, Trial, tighten

ITERATIONS = sorted({round(5 * 1.15**power) for power in range(46)})


def run(trial: Trial) -> Iterator[Outcome]:
    problem, method, lam = trial.problem, trial.entrant.method, trial.lambdas[0]
    if problem.penalty == "trend":
        y = problem.y
        yield from tighten(
            trial, [0], lambda _: prox_tv.tv1_1d(y, lam, method=method)[None], method, ""
        )
        return
    image, threads = np.asfortranarray(problem.y.reshape(problem.sides)), trial.entrant.threads

    def solve(iterations: float) -> Floats:
        x = prox_tv.tv1_2d(image, lam, n_threads=threads, max_iters=int(iterations), method=method)
        return np.asarray(x).reshape(1, -1)

    yield from tighten(trial, ITERATIONS, solve, method, "{} iterations")
