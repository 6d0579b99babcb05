"""A trend or a graph as a quadratic program, in its primal or its dual form."""

from collections.abc import Iterator
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from race.problem import Floats, Problem
from race.trial import Outcome, Trial, tighten

TOLERANCES = [1e-3, 3e-4, 1e-4, 3e-5, *(10.0**-power for power in range(5, 13))]
#: The power of λ that each primal form moves from the objective into the constraints. With none
#: of it there, a large λ multiplies their residuals, and a quadratic trend stays 3e-3 too high.
SHARES_OF_LAMBDA = {"primal": 0.0, "balanced primal": 0.5, "scaled primal": 1.0}


def differences(problem: Problem) -> Any:
    d = sparse.identity(len(problem.y), format="csr")
    if problem.penalty == "graph":
        return d[problem.edges[:, 1]] - d[problem.edges[:, 0]]
    for _ in range(problem.order + 1):
        d = d[1:] - d[:-1]
    return d


def run(trial: Trial) -> Iterator[Outcome]:
    y, d, lam = trial.problem.y, differences(trial.problem), trial.lambdas[0]
    (form, factorisation), (m, n) = trial.entrant.method.split(", "), d.shape
    each = sparse.identity(m)
    if form in SHARES_OF_LAMBDA:
        # The variables are the residual and the size of each difference, so that the solver's
        # objective is ours and its relative gap means the same.
        moved = lam ** SHARES_OF_LAMBDA[form]
        d, lam = moved * d, lam / moved
        p = sparse.diags(np.r_[np.ones(n), np.zeros(m)], format="csc")
        q = np.r_[np.zeros(n), np.full(m, lam)]
        a, b = sparse.bmat([[d, -each], [-d, -each]], "csc"), np.r_[d @ y, -(d @ y)]
    else:
        p, q = sparse.triu(d @ d.T, format="csc"), -(d @ y)
        a, b = sparse.vstack([each, -each], "csc"), np.full(2 * m, lam)

    def solve(tolerance: float) -> Floats:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.direct_solve_method = False, factorisation
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        # Equilibration would undo the scaling.
        settings.equilibrate_enable = form != "scaled primal"
        settings.max_threads = trial.entrant.threads
        solver = clarabel.DefaultSolver(p, q, a, b, [clarabel.NonnegativeConeT(2 * m)], settings)
        x = np.array(solver.solve().x)
        return np.asarray(y - (d.T @ x if form == "dual" else x[:n]))[None]

    yield from tighten(trial, TOLERANCES, solve, trial.entrant.method)
