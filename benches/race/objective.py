"""The objective in f64, computed the same way for both sides."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from race.problem import Floats, Problem


def objectives(problem: Problem, lambdas: Sequence[float], betas: Floats) -> Floats:
    """The objective at each λ, given one row of coefficients for each."""
    betas = np.asarray(betas, dtype=np.float64)
    columns = betas.shape[1] // (problem.shape[1] + problem.intercept)
    betas = betas.reshape(len(lambdas) * columns, -1)
    betas, shifts = (betas[:, :-1], betas[:, -1]) if problem.intercept else (betas, np.zeros(1))
    if problem.is_signal:
        etas = betas.T
    elif problem.is_sparse:
        etas = sparse.load_npz(problem.x_file) @ betas.T
    else:
        etas = np.vstack([block @ betas.T for _, block in problem.row_blocks()])
    betas, etas = (part.reshape(len(lambdas), -1) for part in (betas, (etas + shifts).T))
    points = zip(lambdas, betas, etas, strict=True)
    return np.array([loss(problem, eta) + lam * penalty(problem, b) for lam, b, eta in points])


def loss(problem: Problem, eta: Floats) -> float:
    y = problem.y
    match problem.loss:
        case "squared":
            terms = (y - eta) ** 2 / 2
        case "logistic":
            terms = np.logaddexp(0, -y * eta)
        case "quantile":
            terms = np.abs(y - eta) / 2
        case "hinge":
            terms = np.maximum(0, 1 - y * eta)
        case "poisson":
            terms = np.exp(eta) - y - y * (eta - np.log(np.maximum(y, 1)))
        case "multinomial":
            logits = eta.reshape(-1, len(y))
            terms = np.logaddexp.reduce(logits) - logits[y.astype(int), np.arange(len(y))]
        case "cox":
            # No two times are equal.
            order = np.argsort(-y[::2])
            terms = y[1::2][order] * (np.logaddexp.accumulate(eta[order]) - eta[order])
    return float(terms.mean() if problem.loss_scale == "mean" else terms.sum())


def penalty(problem: Problem, beta: Floats) -> float:
    match problem.penalty:
        case "l1":
            return float(np.abs(beta).sum())
        case "graph":
            return float(np.abs(np.diff(beta[problem.edges])).sum())
        case "trend":
            return float(np.abs(np.diff(beta, problem.order + 1)).sum())
        case "grid":
            cells = beta.reshape(problem.sides)
            return sum(float(np.abs(np.diff(cells, axis=a)).sum()) for a in range(cells.ndim))
        case "isotropic":
            cells = beta.reshape(problem.sides)
            steps = (np.diff(cells, axis=a, append=cells.take([-1], a)) for a in range(cells.ndim))
            return float(np.sqrt(sum(step**2 for step in steps)).sum())
        case "groups":
            return problem.group_weight * float(np.linalg.norm(beta[problem.groups], axis=1).sum())
        case "latent-groups":
            return problem.group_weight * latent_norm(problem, beta)


def latent_norm(problem: Problem, beta: Floats) -> float:
    """The least Σ ‖v_g‖ over all ways to write β as Σ v_g, from above.

    Each round splits every coefficient among its groups in proportion to their last norms.
    """
    groups = problem.groups
    norms = np.ones(len(groups))
    for _ in range(2000):
        totals = np.bincount(groups.ravel(), np.repeat(norms, groups.shape[1]), len(beta))
        dual = beta / totals
        growth = np.linalg.norm(dual[groups], axis=1)
        value = float(norms @ growth)
        # dual / max(growth) is feasible for the dual problem, and so bounds the norm from below.
        if not value * growth.max() > (1 + 1e-9) * (dual @ beta):
            break
        norms = np.maximum(norms * growth, 1e-100)
    return value
