"""Lasso paths and their cross-validation, by glmnet in an R process that stays warm.

glmnet keeps its default threshold, whether or not that comes near enough to the optimum.
"""

import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from race.trial import Outcome, Trial, in_turns


def run(trial: Trial) -> Iterator[Outcome]:
    problem, entrant, folder = trial.problem, trial.entrant, trial.problem.folder
    problem.by_columns("float64").T.tofile(folder / "x.bin")
    problem.y.tofile(folder / "y.bin")
    np.array(trial.lambdas).tofile(folder / "lambda.bin")
    (folder / "beta.bin").unlink(missing_ok=True)
    script = Path(__file__).with_name("glmnet.R")
    command = ["Rscript", str(script), problem.loss, entrant.method, str(entrant.threads)]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, cwd=folder, stdin=pipe, stdout=pipe, text=True) as r:

        def timed() -> float:
            assert r.stdin and r.stdout
            print(file=r.stdin, flush=True)
            return float(r.stdout.readline())

        first = timed()
        betas = np.fromfile(folder / "beta.bin").reshape(len(trial.lambdas), -1)
        workers = f", {entrant.threads} workers" if entrant.threads != 1 else ""
        outcome = Outcome(first, trial.excess(betas), f"{entrant.method}{workers}")
        yield from in_turns(trial, outcome, timed)
