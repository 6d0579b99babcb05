"""One call of the native solver, with its progress and warnings."""

import math
import os
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from . import _native
from ._command import quieten_mesa
from ._data import Data, flag, plain, spelled, warn

#: A line of progress is redrawn this often, in seconds. A notebook keeps every one.
REDRAW = 0.2

#: The losses that have a parameter, with its name.
LOSS_PARAMETERS = {"huber": "huber_delta", "quantile": "quantile", "cox": "ties"}

#: Which alphas to fit, in the words of the library's job.
Goal = dict[str, Any]


def grid(alphas: Any, min_ratio: float) -> dict[str, Any]:
    if alphas is None:
        raise ValueError("alphas is None; give a count, or the values")
    if not isinstance(alphas, Integral):
        return {"lambdas": plain(np.sort(np.asarray(alphas, dtype=np.float64).ravel())[::-1])}
    if int(alphas) < 1:
        raise ValueError(f"alphas is {alphas}; a path needs at least one")
    return {"n_lambdas": int(alphas), "lambda_min_ratio": min_ratio}


class ProgressLine:
    """Rewrites one line of standard error, which terminals and notebooks both show."""

    def __init__(self) -> None:
        self.drawn, self.text = -math.inf, ""

    def __call__(self, alpha: float, gradients: int, gap: float | None) -> None:
        self.text = f"alpha {alpha:.3e}  gradient {gradients}" if alpha < math.inf else "preparing"
        self.text += "" if gap is None else f"  gap {gap:.1e}"
        if time.monotonic() - self.drawn >= REDRAW:
            self.draw("")

    def draw(self, end: str) -> None:
        print(f"\r{self.text:<48}", end=end, file=sys.stderr, flush=True)
        self.drawn = time.monotonic()


@contextmanager
def progress(is_shown: bool) -> Iterator[ProgressLine | None]:
    line = ProgressLine() if is_shown else None
    try:
        yield line
    finally:
        if line:
            line.draw("\n")


def thread_limit() -> int | None:
    """joblib shares the cores among its workers by this variable."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(int(limit), os.cpu_count() or 1) or None if limit.isdecimal() else None


def job(data: Data, settings: Any, goal: Goal) -> dict[str, Any]:
    """`settings` has an estimator's parameters as attributes."""

    def take(*names: str) -> dict[str, Any]:
        return {name: plain(getattr(settings, name)) for name in names}

    model = take(
        "loss_scale", "ridge", "l1_ratio", "lower", "upper", "relaxed", "concave", "concave_gamma"
    ) | {
        "adaptive": flag(settings.adaptive, "adaptive"),
        "loss": data.loss,
        "standardize": flag(settings.standardize, "standardize"),
        "no_intercept": not flag(settings.fit_intercept, "fit_intercept"),
    }
    if data.loss in LOSS_PARAMETERS:
        model |= take(LOSS_PARAMETERS[data.loss])
    options = {name: plain(value) for name, value in dict(settings.method_options or {}).items()}
    solver = take("device", "device_memory", "memory", "tol", "max_iter", "time_limit") | {
        "threads": thread_limit() if settings.threads is None else plain(settings.threads),
        "no_working_sets": not flag(settings.working_sets, "working_sets"),
        "method": options | {"method": settings.method},
    }
    columns = {"penalties": data.penalties, "unpenalised": data.unpenalised}
    weights = getattr(settings, "class_weight", None)
    if isinstance(weights, Mapping):
        weights = {"given": list(zip(spelled(weights), weights.values(), strict=True))}
    return {"goal": goal, "model": model, "solver": solver, "class_weights": weights, **columns}


def solve(
    x: Any,
    data: Data,
    settings: Any,
    goal: Goal,
    start: _native.Model | None = None,
    keeps_model: bool = False,
) -> list[dict[str, Any]]:
    """One result, or one for each separate target that was begun."""
    quieten_mesa()
    with progress(settings.verbose) as line:
        results = _native.solve(x, data, job(data, settings, goal), start, keeps_model, line)
    prefixes = [f"for the target {target.name}, " for target in data.targets] or [""]
    for result, prefix in zip(results, prefixes, strict=False):
        for note in dict.fromkeys(result["warnings"]):
            warn(prefix + note)
        if result["why_short"]:
            warn(prefix + shortfall(result, settings.tol), ConvergenceWarning)
    return results


def shortfall(result: dict[str, Any], tol: float) -> str:
    gaps = [
        fit["gap"] for fit in result.get("fits", []) if fit["status"] != "converged" and fit["gap"]
    ]
    gap = f", with a duality gap of {max(gaps):.1e}" if gaps else ""
    folds = f"; {result['fold_shortfalls']}" if result.get("fold_shortfalls") else ""
    return f"a fit stopped short of tol={tol}{gap}: {result['why_short']}{folds}"
