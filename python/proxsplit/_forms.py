"""Reads groups, edges and values of features from the many forms in which users hold them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
from scipy import sparse

from . import _native
from ._columns import Columns, some
from ._data import is_missing, plain, titles, warn

#: The titles of an edge's ends in a frame, as the command and networkx have them.
ENDS = (("from", "to"), ("source", "target"))


def as_list(items: Any) -> list[Any]:
    """Every fit reads its parameters anew, and would find an iterator empty."""
    if isinstance(items, Iterator):
        raise ValueError(f"{items!r} can be read only once; give a list")
    return list(items)


def by_name(values: Any, columns: Columns) -> Any:
    """A mapping's or a pandas series' values in the features' order. An index of 0, 1, … is none."""
    is_series = hasattr(values, "index")
    if not hasattr(values, "items") or (is_series and columns.labels is None):
        return values
    keys = [key for key, _ in values.items()]
    if is_series and keys in (columns.labels, list(range(len(keys)))):
        return values
    found, ordered = columns.find(keys), {}
    for key, value in values.items():
        ordered.update(dict.fromkeys(found[key], value))
    if len(ordered) < columns.count:
        first = next(at for at in range(columns.count) if at not in ordered)
        name = first if columns.labels is None else columns.labels[first]
        raise ValueError(f"there is no value for the feature {name!r}")
    return [ordered[at] for at in range(columns.count)]


def list_groups(groups: Any, columns: Columns | None = None) -> list[tuple[Any, list[Any]]]:
    """Each group's key and members."""
    if isinstance(groups, str | PathLike):
        pairs, notes = _native.read_groups(groups)
        for note in notes:
            warn(note)
        return list(pairs)
    if (header := titles(groups)) is not None:
        return from_rows(groups, header)
    numbered = list(groups.items() if hasattr(groups, "items") else enumerate(as_list(groups)))
    are_labels = all(isinstance(own, str) or not isinstance(own, Iterable) for _, own in numbered)
    if numbered and are_labels and not isinstance(groups, Mapping):
        return from_labels(groups, columns)
    listed = []
    for name, members in numbered:
        if isinstance(members, str) or not isinstance(members, Iterable):
            raise ValueError(f"the group {name!r} is {members!r}; give a list of its members")
        own = as_list(members)
        if len(own) > 2 and set(own) <= {0, 1}:
            raise ValueError(f"the group {name!r} is a mask; give np.flatnonzero of it")
        listed.append((name, own))
    return listed


def from_labels(labels: Any, columns: Columns | None) -> list[tuple[Any, list[Any]]]:
    """The groups of one label for each column. A column whose label is missing is in none."""
    each = list(labels if columns is None else by_name(labels, columns))
    if columns is not None and len(each) != columns.count:
        raise ValueError(
            f"there are {len(each)} labels of groups for {columns.count} features; "
            "give one for each, or for each group a list of its members"
        )
    # Among columns that numbers label, a number is no position.
    titled = None if columns is None else columns.labels
    is_numbered = titled is not None and not all(isinstance(own, str) for own in titled)
    names = titled if titled is not None and is_numbered else range(len(each))
    members: dict[Any, list[Any]] = {}
    for name, label in zip(names, each, strict=True):
        if not is_missing(label):
            members.setdefault(plain(label), []).append(name)
    return list(members.items())


def from_rows(frame: Any, header: list[Any]) -> list[tuple[Any, list[Any]]]:
    """The groups in a frame of `group,feature` rows."""
    pair = ["group", "feature"] if "group" in header and "feature" in header else header
    if len(pair) != 2:
        raise ValueError(f"a frame of groups needs the columns group and feature, not {header}")
    members: dict[Any, list[Any]] = {}
    for group, feature in zip(frame[pair[0]], frame[pair[1]], strict=True):
        members.setdefault(group, []).append(feature)
    return list(members.items())


def list_edges(edges: Any, edge_weight: str | None) -> list[Sequence[Any]]:
    """Each edge's two nodes, and its weight if it has one."""
    header = titles(edges)
    if hasattr(edges, "adjacency"):
        edges = edges.edges(data=True)
    if header is None:
        rows = edges.tolist() if isinstance(edges, np.ndarray) else as_list(edges)
        return [weighted(row, edge_weight) for row in rows]
    if edge_weight not in (None, *header):
        raise ValueError(f"edge_weight is {edge_weight!r}, but the columns are {header}")
    weight = edge_weight or ("weight" if "weight" in header else None)
    others = [title for title in header if title != weight]
    ends = next((list(pair) for pair in ENDS if set(pair) <= set(others)), others[:2])
    if weight:
        used = [*ends, weight]
    else:
        # A lone column after the ends holds the weights, whatever its title.
        used = header if header[:-1] == ends else ends
    if unused := [title for title in header if title not in used]:
        warn(f"left out the columns {some(unused)} of the edges; edge_weight may name one")
    return list(zip(*(list(edges[title]) for title in used), strict=True))


def weighted(row: Any, edge_weight: str | None) -> Any:
    """networkx has the weight among an edge's attributes."""
    if not (isinstance(row, Sequence) and len(row) == 3 and isinstance(row[2], Mapping)):
        return row
    if edge_weight is not None and edge_weight not in row[2]:
        raise ValueError(f"edge_weight is {edge_weight!r}, which {row[:2]} lacks")
    return (*row[:2], row[2].get(edge_weight or "weight", 1.0))


def adjacent(matrix: Any, count: int) -> list[tuple[int, int, float]]:
    """The entries of an adjacency matrix, but for those that mirror another."""
    if matrix.shape != (count, count):
        raise ValueError(f"the adjacency matrix has the shape {matrix.shape} for {count} features")
    whole = sparse.csr_matrix(matrix, dtype=np.float64)
    lower = sparse.tril(whole, -1)
    rows, columns, weights = sparse.find(sparse.triu(whole) + lower.multiply(whole != whole.T))
    return list(zip(rows.tolist(), columns.tolist(), weights.tolist(), strict=True))
