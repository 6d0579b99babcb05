"""The latent group path as a disjoint one, with each group given its own copy of its columns."""

from collections.abc import Iterator

import adelie
import numpy as np
from scipy import sparse

from race.problem import Floats
from race.trial import Outcome, Trial, tighten

TOLERANCES = [10 ** (-half / 2) for half in range(4, 29)]


def run(trial: Trial) -> Iterator[Outcome]:
    problem, dtype, threads = trial.problem, trial.entrant.dtype, trial.entrant.threads
    count, size = problem.groups.shape
    columns = problem.groups.ravel()
    x = adelie.matrix.dense(problem.by_columns(dtype, columns), method="naive", n_threads=threads)
    add_copies = sparse.identity(problem.shape[1], format="csr")[columns]

    def solve(tolerance: float, points: int = len(trial.lambdas)) -> Floats:
        state = adelie.grpnet(
            x,
            adelie.glm.gaussian(problem.y.astype(dtype)),
            groups=size * np.arange(count),
            penalty=np.full(count, problem.group_weight, dtype),
            lmda_path=np.array(trial.lambdas[:points], dtype),
            tol=tolerance,
            # The default is below the rounding of f32.
            newton_tol=1e-5 if dtype == "float32" else 1e-12,
            intercept=False,
            early_exit=False,
            n_threads=threads,
            progress_bar=False,
        )
        # A path that fails comes back short; its missing points count as zero.
        betas = np.zeros((points, problem.shape[1]))
        (state.betas @ add_copies).toarray(out=betas[: state.betas.shape[0]])
        return betas

    solve(TOLERANCES[0], points=10)
    settings = f"grpnet on copied columns, {dtype}, n_threads {threads}"
    yield from tighten(trial, TOLERANCES, solve, settings)
