"""The lasso and the disjoint group lasso, by skglm's working-set solvers."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from skglm import datafits, penalties, solvers

from race.problem import Floats, Indices, Problem
from race.trial import Outcome, Trial, tighten


class LogisticGroup(datafits.LogisticGroup):  # type: ignore[misc]
    """Adds the one method that skglm's own class lacks for a sparse X."""

    def gradient_g_sparse(
        self,
        data: Floats,
        starts: Indices,
        rows: Indices,
        y: Floats,
        w: Floats,
        eta: Floats,
        g: int,
    ) -> Floats:
        columns = self.grp_indices[self.grp_ptr[g] : self.grp_ptr[g + 1]]
        gradient = np.empty(len(columns))
        for place, j in enumerate(columns):
            gradient[place] = self.gradient_scalar_sparse(data, starts, rows, y, eta, j)
        return gradient


def run(trial: Trial) -> Iterator[Outcome]:
    problem, entrant, (lam,) = trial.problem, trial.entrant, trial.lambdas
    x, y = problem.by_columns(entrant.dtype), problem.y.astype(entrant.dtype)
    datafit, penalty = model(problem, lam)

    def solve(tolerance: float) -> Floats:
        build = getattr(solvers, entrant.method)
        solver = build(tol=tolerance, max_iter=1000, fit_intercept=False)
        beta, eta = np.zeros(x.shape[1], x.dtype), np.zeros_like(y)
        return np.atleast_2d(solver.solve(x, y, datafit, penalty, beta, eta)[0])

    # Numba compiles each function at its first call, so this goes far enough to call them all.
    solve(1e-3 * lam)
    # The tolerance bounds a gradient, whose scale is λ.
    tolerances = [lam * 10 ** (-half / 2) for half in range(15)]
    yield from tighten(trial, tolerances, solve, f"{entrant.method}, {entrant.dtype}")


def model(problem: Problem, lam: float) -> tuple[Any, Any]:
    squared = problem.loss == "squared"
    if problem.penalty == "l1":
        return (datafits.Quadratic if squared else datafits.Logistic)(), penalties.L1(lam)
    count, size = problem.groups.shape
    layout = size * np.arange(count + 1, dtype=np.int32), problem.groups.ravel().astype(np.int32)
    datafit = (datafits.QuadraticGroup if squared else LogisticGroup)(*layout)
    return datafit, penalties.WeightedGroupL2(lam, np.full(count, problem.group_weight), *layout)
