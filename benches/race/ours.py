"""Times proxsplit at its default settings."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from race.objective import objectives
from race.problem import Floats, Problem
from race.process import RaceError, measure

STOPPED_SHORT = 3


@dataclass(frozen=True)
class OurResult:
    seconds: float
    peak_bytes: int
    lambdas: list[float]
    #: Recomputed from the coefficients.
    objectives: list[float]
    gradients: int
    #: Every status but `converged` that a fit ended with.
    shortfalls: list[str]


def coefficients(fit: dict[str, Any], intercept: bool) -> Floats:
    parts = [np.atleast_2d(fit["coefficients"]), np.reshape(fit["intercept"], (-1, 1))]
    return np.hstack(parts[: 1 + intercept], dtype=np.float64).ravel()


@dataclass(frozen=True)
class Proxsplit:
    binary: Path
    threads: int

    def seconds(self, problem: Problem, lam: float | None) -> float:
        return self._run(problem, lam)[0]

    def solve(self, problem: Problem, lam: float | None, *flags: str) -> OurResult:
        """One fit. Without a λ it is the default path, cross-validated if there are folds."""
        seconds, peak_bytes, fits = self._run(problem, lam, *flags)
        lambdas = [float(fit["lambda"]) for fit in fits]
        betas = [coefficients(fit, problem.intercept) for fit in fits]
        values = objectives(problem, lambdas, np.array(betas))
        for fit, value in zip(fits, values, strict=True):
            if not abs(fit["objective"] - value) <= 1e-4 * value:
                raise RaceError(
                    f"at λ = {fit['lambda']} proxsplit reports the objective {fit['objective']}, "
                    f"but its coefficients give {value}"
                )
        gradients = sum(fit["iterations"] for fit in fits)
        shortfalls = sorted({fit["status"] for fit in fits} - {"converged"})
        return OurResult(seconds, peak_bytes, lambdas, values.tolist(), gradients, shortfalls)

    def gradient(self, problem: Problem, lam: float | None) -> OurResult:
        """The time of one iteration of LV. A difference of two runs cancels the set-up."""
        few, many = 10, 60
        flags = ["--method", "lv", "--tol", "0", "--max-iter"]
        short, long = (self.solve(problem, lam, *flags, str(count)) for count in (few, many))
        if long.shortfalls != ["max_iterations"]:
            raise RaceError(f"proxsplit stopped before iteration {many}")
        seconds = (long.seconds - short.seconds) / (many - few)
        if seconds <= 0:
            raise RaceError("the gradient is too quick to time at this scale")
        return replace(long, seconds=seconds, objectives=[], gradients=1, shortfalls=[])

    def seconds_per_iteration(self, problem: Problem, lam: float) -> float:
        """Of the default solver, without its set-up and check points."""
        fit = self._run(problem, lam, "--tol", "0", "--max-iter", "30")[2][0]
        return float(fit["counters"]["seconds_per_iteration"])

    def _run(
        self, problem: Problem, lam: float | None, *flags: str
    ) -> tuple[float, int, list[dict[str, Any]]]:
        job = ["path"] if lam is None else ["fit", "--lambda", repr(lam)]
        if problem.folds_file.exists():
            job = ["cv", "--fold-file", str(problem.folds_file)]
        command = [str(self.binary), *job, *problem.arguments(), *flags]
        done = measure([*command, "--device", "cpu", "--threads", str(self.threads), "--json"])
        if done.status not in (0, STOPPED_SHORT):
            raise done.failure("proxsplit")
        report = json.loads(done.output)
        return report["seconds"]["solve"], done.peak_bytes, report.get("fits", [report])
