"""The races, and the settings that each peer may try in them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Literal

from race import signals
from race.datasets import Generator
from race.problem import Loss, Problem
from race.trial import Entrant

LOSSES: tuple[Loss, ...] = ("squared", "logistic")
PRECISIONS = ("float32", "float64")
#: The shape of X, and the correlation of neighbouring columns.
LASSO_PATHS = {
    "wide": ((200, 20_000), 0.5),
    "medium": ((1000, 10_000), 0.5),
    "tall": ((20_000, 500), 0.5),
    "correlated": ((1000, 5000), 0.95),
}


@dataclass(frozen=True)
class Race:
    name: str
    kind: Literal["fit", "path", "gradient"]
    #: Writes the data, and gives λ unless the race is a path.
    prepare: Callable[[Generator], tuple[Problem, float | None]]
    entrants: list[Entrant]


def races(threads: int, baseline: Path | None) -> list[Race]:
    """Those against an earlier build of ours are left out unless there is a `baseline`."""
    # A step is a multiple of 1/L; without one, copt searches for it.
    splitting = [Entrant("copt", "three-operator splitting", step=s) for s in (1.9, 1.0, None)]
    primal_dual = [Entrant("copt", "primal-dual", step=s) for s in (1.9, 1.5, 1.0, 0.5, None)]
    for_groups = splitting + primal_dual[:2]
    adelie = [
        Entrant("adelie", "grpnet", dtype, threads=count)
        for dtype, count in product(PRECISIONS, sorted({1, threads}, reverse=True))
    ]
    return [
        Race("groups-1", "fit", partial(overlapping_groups, 1), for_groups),
        Race("groups-100", "fit", partial(overlapping_groups, 100), for_groups),
        Race("graph-500", "fit", partial(graph, 500), primal_dual),
        Race("latent-path", "path", partial(latent_groups, 5000, 100), adelie),
        Race("latent-path-wide", "path", partial(latent_groups, 1000, 500), adelie),
        *lasso_paths(threads),
        *likelihood_paths(),
        *(against_ourselves(threads, baseline) if baseline else ()),
        *regressions(),
        Race("gradient", "gradient", wide_groups, [Entrant("numpy", "two products")]),
        *denoising(threads),
    ]


def overlapping_groups(lam: float, data: Generator) -> tuple[Problem, float]:
    data.paper_groups(rows=5000, groups=100, size=100)
    # The summed loss shrinks with the rows, so λ does too.
    return Problem(data.folder, "squared", "groups", "sum"), lam * data.scale


def graph(lam: float, data: Generator) -> tuple[Problem, float]:
    data.paper_graph()
    return Problem(data.folder, "squared", "graph", "sum"), lam * data.scale


def latent_groups(rows: int, groups: int, data: Generator) -> tuple[Problem, None]:
    data.paper_groups(rows, groups, size=100)
    return Problem(data.folder, "squared", "latent-groups", "mean"), None


def wide_groups(data: Generator) -> tuple[Problem, float]:
    data.paper_groups(rows=5000, groups=1000, size=130)
    return Problem(data.folder, "squared", "groups", "sum"), data.scale


def lasso_paths(threads: int) -> Iterator[Race]:
    methods = {"squared": ("naive", "covariance"), "logistic": ("Newton", "modified.Newton")}
    for folds, loss, (name, (shape, correlation)) in product((0, 5), LOSSES, LASSO_PATHS.items()):
        prepare = partial(
            Generator.correlated, loss=loss, shape=shape, correlation=correlation, folds=folds
        )
        # Only the folds can run side by side.
        glmnet = [
            Entrant("glmnet", m, "float64", threads=threads if folds else 1) for m in methods[loss]
        ]
        yield Race(f"{'cv' if folds else 'path'}-{loss}-{name}", "path", prepare, glmnet)


def likelihood_paths() -> Iterator[Race]:
    losses: tuple[Loss, ...] = ("poisson", "cox", "multinomial")
    shape, correlation = LASSO_PATHS["medium"]
    for loss in losses:
        prepare = partial(Generator.correlated, loss=loss, shape=shape, correlation=correlation)
        yield Race(f"path-{loss}", "path", prepare, [Entrant("glmnet", loss, "float64", threads=1)])


def against_ourselves(threads: int, baseline: Path) -> Iterator[Race]:
    earlier = [Entrant("baseline", str(baseline), threads=threads)]
    yield Race("graph-1", "fit", partial(graph, 1), earlier)
    kinked: tuple[Loss, ...] = ("quantile", "hinge")
    for loss in kinked:
        prepare = partial(Generator.correlated, loss=loss, shape=(5000, 30), correlation=0.5)
        yield Race(f"path-{loss}", "path", prepare, earlier)


def regressions() -> Iterator[Race]:
    for grouped, loss, is_sparse in product((False, True), LOSSES, (False, True)):
        name = f"{'group-' if grouped else ''}lasso-{loss}-{'sparse' if is_sparse else 'dense'}"
        prepare = partial(Generator.regression, loss=loss, is_sparse=is_sparse, grouped=grouped)
        yield Race(name, "fit", prepare, skglm_entrants(loss, is_sparse, grouped))


def denoising(threads: int) -> Iterator[Race]:
    for lam in (2, 50):
        prepare = signals.steps(1_000_000, lam)
        yield Race(f"chain-{lam}", "fit", prepare, [Entrant("prox_tv", "condat")])
    methods = ("dr", "kolmogorov", "yang", "pd")
    prox_tv = [Entrant("prox_tv", method, threads=threads) for method in methods]
    for size in (0.1, 1):
        yield Race(f"image-{size}", "fit", signals.image((512, 512), size), prox_tv)
    forms = ["primal, qdldl", "primal, faer", "dual, qdldl"]
    forms += ["balanced primal, qdldl", "scaled primal, qdldl"]
    clarabel = [Entrant("clarabel", form, threads=threads) for form in forms]
    for length, order, size in ((10_000, 1, 29_000), (10_000, 2, 3.5e5), (100_000, 1, 3e4)):
        yield Race(f"trend-{order}-{length}", "fit", signals.wave(length, order, size), clarabel)
    yield Race("mesh", "fit", signals.mesh(100_000, 0.5), clarabel[:2])


def skglm_entrants(loss: Loss, is_sparse: bool, grouped: bool) -> list[Entrant]:
    if loss == "squared":
        solver = "GroupBCD" if grouped else "AndersonCD"
        return [Entrant("skglm", solver, dtype) for dtype in PRECISIONS]
    if grouped and is_sparse:
        return [Entrant("skglm", "GroupBCD", dtype) for dtype in PRECISIONS]
    # These do not compile for f32. AndersonCD is several times slower than ProxNewton here.
    solvers = ["GroupProxNewton", "GroupBCD"] if grouped else ["ProxNewton"]
    return [Entrant("skglm", solver, "float64") for solver in solvers]
