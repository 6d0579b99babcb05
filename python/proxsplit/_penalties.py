"""The penalties. Each is a plain description, which is matched to X's columns at every fit."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from os import PathLike
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator

from ._columns import Columns
from ._data import Floats, Term, flag, in_days, plain, spelled, titles, warn
from ._forms import adjacent, by_name, list_edges, list_groups


@dataclass(eq=False, repr=False)
class Penalty(BaseEstimator):  # type: ignore[misc]
    """Its parameters can be searched, as in `penalty__weight`."""

    _: KW_ONLY
    weight: float | Sequence[float] = 1.0

    def _on(self, columns: Columns) -> Term:
        raise NotImplementedError


@dataclass(eq=False, repr=False)
class Unsaved(Penalty):
    """Stands in a loaded model for a penalty that its file only names."""

    name: str

    def _on(self, columns: Columns) -> Term:
        raise ValueError(f"the model's file does not hold its {self.name} penalty; set penalty")


def each_of(penalty: Any) -> Sequence[Any]:
    """Those in an estimator's `penalty`."""
    return penalty if isinstance(penalty, list | tuple) else [L1() if penalty is None else penalty]


def group_keys(penalty: Any) -> dict[str, Any]:
    """The keys of all groups that are not in a file, by their spelling."""
    given = (own for own in each_of(penalty) if isinstance(own, Groups))
    listed = (
        list_groups(own.groups) for own in given if not isinstance(own.groups, str | PathLike)
    )
    keys = [key for groups in listed for key, _ in groups]
    return dict(zip(spelled(keys), keys, strict=True))


def on_columns(penalty: Any, columns: Columns) -> list[tuple[Term, Any]]:
    built = []
    for own in each_of(penalty):
        if not isinstance(own, Penalty):
            raise ValueError(f"penalty has {own!r}; use L1(), Groups(...) or the like, or a list")
        try:
            built.append((own._on(columns), plain(own.weight)))
        except (TypeError, OverflowError) as error:
            raise ValueError(f"{type(own).__name__} has a faulty parameter: {error}") from error
    return built


def floats(values: ArrayLike) -> Floats:
    return np.asarray(values, dtype=np.float64)


@dataclass(eq=False, repr=False, kw_only=True)
class L1(Penalty):
    """The lasso, Σ wⱼ|βⱼ|.

    Parameters
    ----------
    weight : float or list, default=1.0
        Multiplies this penalty, relative to the others. Every penalty has one. A CV estimator
        chooses from a list.
    feature_weights : array-like or mapping, optional
        One wⱼ for each feature, in order or by name. 0 leaves a feature unpenalised.
    """

    feature_weights: Any = None

    def _on(self, columns: Columns) -> Term:
        weights = self.feature_weights
        weights = None if weights is None else floats(by_name(weights, columns))
        return {"l1": {"feature_weights": plain(weights)}}


class Multitask(Penalty):
    """Σ ‖βⱼ‖₂, which keeps a feature for all responses or classes, or for none."""

    def _on(self, columns: Columns) -> Term:
        return "multitask"


@dataclass(eq=False, repr=False)
class Groups(Penalty):
    """Σ w_g‖β_g‖ over groups that may overlap. A feature is zero if any of its groups is.

    Parameters
    ----------
    groups : mapping, list of lists, array of labels, data frame, or path
        Each group's members, as column names or positions from 0; one label for each column; a
        frame or a file of `group,feature` rows; or a GMT file.
        Names that X lacks are dropped, with a warning.
    group_weights : "sqrt", "one", array-like or mapping, default="sqrt"
        Each w_g. The default is the root of the group's size.
    norm : float, default=2.0
        The q of the norm within a group: above 1, or infinite.
    standardize : bool, default=False
        Whether a group costs the standard deviation of its predictions, as in grpreg.
    index_base : 0 or 1, optional
        Where column numbers begin that are written as text, if that is not evident.
    """

    groups: Any
    _: KW_ONLY
    group_weights: Any = "sqrt"
    norm: float = 2.0
    standardize: bool = False
    index_base: int | None = None
    _term: ClassVar[str] = "groups"

    def _weights(self, names: list[Any], left: list[int]) -> Floats | None:
        given = self.group_weights
        if isinstance(given, str):
            if given not in ("sqrt", "one"):
                raise ValueError(f"group_weights is {given!r}; use 'sqrt', 'one' or numbers")
            return None if given == "sqrt" else np.ones(len(left))
        if hasattr(given, "items"):
            if absent := [names[at] for at in left if names[at] not in given]:
                raise ValueError(f"group_weights has no weight for {absent[0]!r}")
            return floats([given[names[at]] for at in left])
        if len(given) != len(names):
            raise ValueError(f"there are {len(names)} groups but {len(given)} group weights")
        return floats(given)[left]

    def _on(self, columns: Columns) -> Term:
        listed = list_groups(self.groups, columns)
        found = columns.find((own for _, members in listed for own in members), self.index_base)
        sets = [[at for own in members for at in found[own]] for _, members in listed]
        left, names = [at for at, own in enumerate(sets) if own], [name for name, _ in listed]
        lost = sum(not own for own in found.values())
        columns.report(
            found, f"{lost} of the members and {len(sets) - len(left)} of the groups", not left
        )
        named = list(zip(spelled(names[at] for at in left), (sets[at] for at in left), strict=True))
        term = {"groups": named, "group_weights": plain(self._weights(names, left))}
        standardize = flag(self.standardize, "standardize")
        return {self._term: term | {"norm": float(self.norm), "standardize": standardize}}


class LatentGroups(Groups):
    """The least Σ w_g‖v_g‖ over parts v_g that sum to β.

    A feature is kept if any of its groups is, and is 0 if it has none. The parameters are those
    of `Groups`.
    """

    _term = "latent_groups"


@dataclass(eq=False, repr=False)
class Graph(Penalty):
    """Σ |w|·|βᵢ − sign(w)βⱼ| over the edges of a graph.

    Parameters
    ----------
    edges : list, array, data frame, sparse matrix, networkx graph, or path
        Rows of `from, to[, weight]`, with column names or positions from 0; a sparse adjacency
        matrix; or a file that the command line reads. Edges to names that X lacks are dropped,
        with a warning.
    edge_weight : str, optional
        The attribute or column with the weights. The default is `weight`, or a third column.
    index_base : 0 or 1, optional
        Where a file's column numbers begin, if that is not evident.
    """

    edges: Any
    _: KW_ONLY
    edge_weight: str | None = None
    index_base: int | None = None

    def _on(self, columns: Columns) -> Term:
        if isinstance(self.edges, str | PathLike):
            features = columns.for_files(self.index_base, self.edge_weight)
            edges = features.read_edges(self.edges)
            for note in features.warnings():
                warn(note)
            return {"graph": {"edges": edges}}
        if sparse.issparse(self.edges):
            return {"graph": {"edges": adjacent(self.edges, columns.count)}}
        rows = list_edges(self.edges, self.edge_weight)
        if any(isinstance(row, str) or len(row) not in (2, 3) for row in rows):
            raise ValueError("an edge is two nodes and perhaps a weight; a matrix must be sparse")
        found = columns.find((node for row in rows for node in row[:2]), self.index_base)
        edges = [
            (i, j, float(row[2]) if len(row) == 3 else 1.0)
            for row in rows
            for i in found[row[0]]
            for j in ([i] if row[0] == row[1] else found[row[1]])
        ]
        lost = sum(not (found[row[0]] and found[row[1]]) for row in rows)
        columns.report(found, f"{lost} of the edges", all(i == j for i, j, _ in edges))
        if edges and not any(weight for *_, weight in edges):
            warn("every edge has the weight 0; a third column is read as the weights")
        return {"graph": {"edges": edges}}


class Chain(Penalty):
    """Σ |βⱼ₊₁ − βⱼ|, which fuses neighbouring columns."""

    def _on(self, columns: Columns) -> Term:
        return "chain"


@dataclass(eq=False, repr=False)
class Trend(Penalty):
    """Trend filtering: the ℓ1 norm of the differences of order `order + 1`.

    Parameters
    ----------
    order : int, default=1
        The degree of the pieces.
    positions : array-like, mapping or "names", optional
        Where the features lie, as numbers, or as dates or durations in days. "names" takes them from
        the columns' names, or a series' index. By default they are evenly spaced.
    """

    order: int = 1
    positions: Any = None

    def _on(self, columns: Columns) -> Term:
        positions = self.positions
        if isinstance(positions, str):
            if positions != "names":
                raise ValueError(f"positions is {positions!r}; use 'names' or numbers")
            positions = columns.for_files().positions()
        elif positions is not None:
            positions = plain(in_days(by_name(positions, columns)))
        return {"trend": {"order": self.order, "positions": positions}}


@dataclass(eq=False, repr=False)
class Grid(Penalty):
    """The total variation of β as a row-major image or volume.

    Parameters
    ----------
    shape : tuple of int, optional
        For `denoise` the default is y's.
    isotropic : bool, default=False
        Whether each cell's differences count by their ℓ2 norm.
    """

    shape: Sequence[int] | None = None
    isotropic: bool = False

    def _on(self, columns: Columns) -> Term:
        shape = columns.shape if self.shape is None else self.shape
        if shape is None:
            raise ValueError("Grid needs a shape, such as (8, 8)")
        return {"grid": {"shape": list(shape), "isotropic": flag(self.isotropic, "isotropic")}}


@dataclass(eq=False, repr=False)
class Matrix(Penalty):
    """The generalized lasso, ‖Dβ‖₁.

    Parameters
    ----------
    matrix : array-like, sparse matrix or data frame
        D, with a column for each feature. A frame's are matched by name.
    """

    matrix: Any

    def _on(self, columns: Columns) -> Term:
        header, given = titles(self.matrix), self.matrix
        own = sparse.csr_matrix(
            given if sparse.issparse(given) else floats(given), dtype=float, copy=True
        )
        if header is not None and columns.labels is not None:
            places = np.array(columns.find_all(header))
            own = sparse.csr_matrix(
                (own.data, places[own.indices], own.indptr), (own.shape[0], columns.count)
            )
        own.sum_duplicates()
        # As memory views, the arrays are sequences without a copy.
        parts = {"starts": own.indptr.data, "indices": own.indices.data, "values": own.data.data}
        return {"matrix": {"shape": own.shape, **parts}}


@dataclass(eq=False, repr=False)
class Nuclear(Penalty):
    """The nuclear norm of β, for a low rank.

    Parameters
    ----------
    shape : (int, int), optional
        That of β as a row-major matrix. The default is features by responses or classes, or for
        `denoise` y's.
    """

    shape: Sequence[int] | None = None

    def _on(self, columns: Columns) -> Term:
        shape = columns.shape if self.shape is None else self.shape
        return {"nuclear": {"shape": None if shape is None else tuple(shape)}}
