"""A problem on disk, as both sides read it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.intp]
Loss = Literal["squared", "logistic", "quantile", "hinge", "poisson", "multinomial", "cox"]
Penalty = Literal["l1", "groups", "latent-groups", "graph", "trend", "grid", "isotropic"]

BLOCK_ENTRIES = 1 << 20


@dataclass(frozen=True)
class Problem:
    """The folder holds y.npy, X.npy or X.npz unless y is a signal, and groups.gmt or edges.csv."""

    folder: Path
    loss: Loss
    penalty: Penalty
    loss_scale: Literal["mean", "sum"]
    #: Of a trend.
    order: int = 0
    #: It follows the other coefficients, of each class in turn.
    intercept: bool = False

    @property
    def is_signal(self) -> bool:
        return not self.x_file.exists()

    @property
    def is_sparse(self) -> bool:
        return (self.folder / "X.npz").exists()

    @property
    def x_file(self) -> Path:
        return self.folder / ("X.npz" if self.is_sparse else "X.npy")

    @property
    def folds_file(self) -> Path:
        """If it exists, it has each row's fold, from 0."""
        return self.folder / "folds.csv"

    @cached_property
    def shape(self) -> tuple[int, int]:
        if self.is_signal:
            return len(self.y), len(self.y)
        x = sparse.load_npz(self.x_file) if self.is_sparse else np.load(self.x_file, mmap_mode="r")
        return x.shape[0], x.shape[1]

    @cached_property
    def y(self) -> Floats:
        """For survival data, each row's time and event in turn."""
        return np.asarray(np.load(self.folder / "y.npy"), dtype=np.float64).ravel()

    @cached_property
    def sides(self) -> tuple[int, ...]:
        return tuple(np.load(self.folder / "y.npy", mmap_mode="r").shape)

    @cached_property
    def groups(self) -> Indices:
        """One row of column numbers per group; all groups here have the same size."""
        lines = (self.folder / "groups.gmt").read_text().splitlines()
        return np.array([line.split("\t")[2:] for line in lines], dtype=np.intp)

    @property
    def group_weight(self) -> float:
        return float(np.sqrt(self.groups.shape[1]))

    @cached_property
    def edges(self) -> Indices:
        file = self.folder / "edges.csv"
        return np.loadtxt(file, dtype=np.intp, delimiter=",", skiprows=1, ndmin=2)

    def row_blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Reads a dense X in pieces, since a map or a copy would add to a peer's peak memory."""
        header = np.load(self.x_file, mmap_mode="r")
        rows, columns = header.shape
        step = max(1, BLOCK_ENTRIES // columns)
        with self.x_file.open("rb") as file:
            file.seek(header.offset)
            for start in range(0, rows, step):
                count = min(step, rows - start)
                block = np.fromfile(file, header.dtype, count * columns)
                yield slice(start, start + count), block.reshape(count, columns)

    def by_columns(self, dtype: str, columns: Indices | None = None) -> Any:
        """X, or the given columns of it, in the layout that coordinate descent wants."""
        chosen = slice(None) if columns is None else columns
        if self.is_sparse:
            return sparse.csc_matrix(sparse.load_npz(self.x_file), dtype=dtype)[:, chosen]
        width = self.shape[1] if columns is None else len(columns)
        x = np.empty((self.shape[0], width), dtype, order="F")
        for rows, block in self.row_blocks():
            x[rows] = block[:, chosen]
        return x

    def arguments(self) -> list[str]:
        """The flags that state this problem to proxsplit."""
        flags = [] if self.is_signal else ["--x", str(self.x_file)]
        flags += [] if self.is_signal or self.intercept else ["--no-intercept"]
        flags += ["--y", str(self.folder / "y.npy"), "--loss", self.loss]
        flags += ["--loss-scale", self.loss_scale, f"--{self.penalty}"]
        if self.penalty == "trend":
            flags.append(str(self.order))
        elif self.penalty == "isotropic":
            flags.append("--grid")
        elif self.penalty not in ("l1", "grid"):
            file = "edges.csv" if self.penalty == "graph" else "groups.gmt"
            flags += [str(self.folder / file), "--index-base", "0"]
        return flags
