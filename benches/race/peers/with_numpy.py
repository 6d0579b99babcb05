"""One gradient of the squared loss, as two BLAS products."""

import timeit
from collections.abc import Iterator

import numpy as np

from race.trial import Outcome, Trial, in_turns

BATCH = 10


def run(trial: Trial) -> Iterator[Outcome]:
    x = np.load(trial.problem.x_file)
    y = trial.problem.y.astype(x.dtype)
    beta = np.random.default_rng(1).standard_normal(x.shape[1]).astype(x.dtype)

    def timed() -> float:
        return timeit.timeit(lambda: x.T @ (x @ beta - y), number=BATCH) / BATCH

    yield from in_turns(trial, Outcome(timed(), 0.0, f"{trial.entrant.method}, {x.dtype}"), timed)
