"""Writes the signals that are raced. None has an X, and each has a summed squared loss."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import Delaunay, KDTree

from race.datasets import Generator
from race.problem import Floats, Penalty, Problem

Prepare = Callable[[Generator], tuple[Problem, float]]


def _problem(data: Generator, y: Floats, penalty: Penalty, order: int = 0) -> Problem:
    np.save(data.folder / "y.npy", y)
    return Problem(data.folder, "squared", penalty, "sum", order)


def _regions(random: np.random.Generator, points: Floats, count: int) -> Floats:
    """A value between 0 and 1 for each cell of a random Voronoi diagram."""
    centres = random.random((count, points.shape[1]))
    return np.asarray(random.random(count)[KDTree(centres).query(points)[1]])


def steps(length: int, lam: float) -> Prepare:
    """Levels of about a thousand points each, under noise of their own size."""

    def prepare(data: Generator) -> tuple[Problem, float]:
        random, size = np.random.default_rng(1), data.scaled(length)
        levels = random.standard_normal(size)[np.cumsum(random.random(size) < 1e-3)]
        return _problem(data, levels + random.standard_normal(size), "trend"), lam

    return prepare


def wave(length: int, order: int, lam: float) -> Prepare:
    """Two periods of a sine and a kink, with noise of 0.3."""

    def prepare(data: Generator) -> tuple[Problem, float]:
        t = np.linspace(0, 1, data.scaled(length))
        noise = 0.3 * np.random.default_rng(1).standard_normal(len(t))
        y = np.sin(12 * t) + 2 * np.abs(t - 0.4) + noise
        return _problem(data, y, "trend", order), lam * data.scale ** (order + 1)

    return prepare


def image(shape: tuple[int, ...], lam: float, penalty: Penalty = "grid") -> Prepare:
    """Regions of 1500 cells with some shading, between 0 and 1, and noise of 0.1."""

    def prepare(data: Generator) -> tuple[Problem, float]:
        random, sides = np.random.default_rng(1), [data.scaled(side) for side in shape]
        cells = np.indices(sides).reshape(len(sides), -1).T
        shading = (1 + np.sin(cells / 40).prod(axis=1)) / 2
        clean = 0.7 * _regions(random, cells / sides, len(cells) // 1500 + 2) + 0.3 * shading
        y = clean + 0.1 * random.standard_normal(len(cells))
        return _problem(data, y.reshape(sides), penalty), lam

    return prepare


def mesh(nodes: int, lam: float) -> Prepare:
    """The Delaunay triangles of random points, with regions of 5000 and noise of 0.2."""

    def prepare(data: Generator) -> tuple[Problem, float]:
        random = np.random.default_rng(1)
        points = random.random((data.scaled(nodes), 2))
        sides = Delaunay(points).simplices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
        edges = np.unique(np.sort(sides), axis=0)
        np.savetxt(data.folder / "edges.csv", edges, "%d", ",", header="from,to", comments="")
        clean = _regions(random, points, len(points) // 5000 + 2)
        return _problem(data, clean + 0.2 * random.standard_normal(len(points)), "graph"), lam

    return prepare
