"""One gradient of the squared loss, as two BLAS products."""

import timeit
from collections.abc import Iterator

import numpy as np

from race.trial import REPEATS, Outcome, Trial

BATCH = 10


def run(trial: Trial) -> Iterator[Outcome]:
    x = np.load(trial.problem.x_file)
    y = trial.problem.y.astype(x.dtype)
    beta = np.random.default_rng(1).standard_normal(x.shape[1]).astype(x.dtype)
    batches = timeit.repeat(lambda: x.T @ (x @ beta - y), number=BATCH, repeat=REPEATS)
    yield Outcome(min(batches) / BATCH, 0.0, f"{trial.entrant.method}, {x.dtype}")
