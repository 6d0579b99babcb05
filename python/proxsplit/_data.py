"""Arrays and frames, as the native module takes them."""

import os
import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

Floats = NDArray[np.float64]
#: A penalty in the words of the library's job.
Term = str | dict[str, Any]
#: Where on its path a model predicts: at a number, "min" or "1se", or as it was fitted.
Alpha = float | str | None

#: For scikit-learn's validation. The library finds values that are not finite as it reads X.
X_OPTIONS: dict[str, Any] = {
    "accept_sparse": ("csr", "csc"),
    "dtype": (np.float64, np.float32),
    "ensure_all_finite": False,
}


@dataclass
class Target:
    """A column of y that has a model of its own. In the `missing` rows, y has a stand-in."""

    name: str
    labels: list[str] | None
    y: Floats
    missing: list[int]


@dataclass
class Data:
    """All but X that the native module needs to know of a problem."""

    loss: str
    #: Row after row.
    y: Floats
    responses: int = 1
    weights: Floats | None = None
    offset: Floats | None = None
    events: Floats | None = None
    starts: Floats | None = None
    strata: Floats | None = None
    penalties: list[tuple[Term, Any]] = field(default_factory=list)
    unpenalised: list[int] = field(default_factory=list)
    width: int = 1
    #: What features, classes, responses and strata are called.
    features: list[str] | None = None
    classes: NDArray[Any] | None = None
    response_names: list[str] | None = None
    stratum_names: list[str] = field(default_factory=list)
    #: What the user calls each group, by the text that the library has for it.
    group_keys: dict[str, Any] = field(default_factory=dict)
    targets: list[Target] = field(default_factory=list)
    #: The native side of an X that has genotypes.
    cohort: Any = None

    def __post_init__(self) -> None:
        # The fields of a packed structured array are not aligned, which Rust requires.
        self.y = np.require(self.y, requirements=["C", "A"])
        if self.events is not None:
            self.events = np.require(self.events, requirements=["C", "A"])

    @property
    def labels(self) -> list[str] | None:
        return None if self.classes is None else spelled(self.classes)

    def by_key(self, groups: list[dict[str, Any]]) -> dict[Any, float]:
        """Of groups that share a key, in different penalties, the first is kept."""
        norms: dict[Any, float] = {}
        for group in groups:
            norms.setdefault(self.group_keys.get(group["name"], group["name"]), group["norm"])
        return norms


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warns at the first caller outside this package."""
    frame, level, own = sys._getframe(), 1, os.path.dirname(__file__)
    while frame.f_back and os.path.dirname(frame.f_code.co_filename) == own:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def borrowable(x: Any) -> Any:
    """X itself, unless the library cannot read it as it lies in memory."""
    if not sparse.issparse(x):
        # The library would copy a strided X too, but NumPy releases the GIL for it.
        is_plain = x.dtype.isnative and x.flags.aligned and x.flags.forc
        return x if is_plain else x.astype(x.dtype.newbyteorder("="))
    parts = x.data, x.indices, x.indptr
    is_plain = all(p.flags.c_contiguous and p.flags.aligned for p in parts) and len(x.data) == x.nnz
    if not (is_plain and x.has_canonical_format):
        x = x.copy()
        x.sum_duplicates()
        x.prune()
    if x.dtype != np.float64 or x.indices.dtype != x.indptr.dtype:
        x = type(x)((x.data.astype(np.float64), x.indices, x.indptr), shape=x.shape)
    return x


def by_row(values: ArrayLike | None, name: str, rows: int) -> Floats | None:
    """One number for each row, or one for all."""
    if values is None:
        return None
    array = np.asarray(values, dtype=np.float64)
    if array.shape not in ((), (rows,)):
        raise ValueError(f"{name} has the shape {array.shape}, but there are {rows} rows")
    return np.array(np.broadcast_to(array, rows))


def in_days(values: Any) -> Floats:
    """Numbers as they are, and dates and durations as days."""
    array = np.asarray(values)
    if array.dtype == object and array.size and isinstance(array.flat[0], date | timedelta):
        array = array.astype("m8[us]" if isinstance(array.flat[0], timedelta) else "M8[us]")
    if array.dtype.kind == "M":
        array = array.astype("M8[us]") - np.datetime64(0, "us")
    return np.asarray(array / np.timedelta64(1, "D") if array.dtype.kind == "m" else array, float)


def plain(values: Any) -> Any:
    """A job takes sequences, and an array is none."""
    return values.tolist() if hasattr(values, "tolist") else values


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} is {value!r}; use True or False")
    return bool(value)


def is_missing(cell: Any) -> bool:
    """pandas' NA cannot be compared, so it goes by its spelling."""
    return cell is None or (not isinstance(cell, str) and str(cell) in ("nan", "NaT", "<NA>"))


def missing_rows(values: NDArray[Any]) -> NDArray[np.intp]:
    if values.dtype == object:
        return np.flatnonzero([is_missing(cell) for cell in values])
    return np.flatnonzero(np.isnan(values) if values.dtype.kind == "f" else [])


def check_labels(labels: NDArray[Any], name: str) -> None:
    if (rows := missing_rows(labels)).size:
        raise ValueError(f"{name} is missing or NaN in row {rows[0] + 1} (counting from 1)")


def warn_of_order(rows: Any, **others: Any) -> None:
    """Rows pair by position, which is wrong if pandas' indices have been shuffled apart."""
    index: Any = getattr(rows, "index", None)
    for name, other in others.items():
        own: Any = getattr(other, "index", None)
        if (
            all(hasattr(each, "is_unique") for each in (index, own))
            and len(own) == len(index)
            and not own.equals(index)
            and set(own) == set(index)
        ):
            warn(f"{name} has the data's index in another order, but rows pair by position")


def titles(table: object) -> list[Any] | None:
    """The titles of a frame's columns, or of a structured array's fields."""
    fields = getattr(getattr(table, "dtype", None), "names", None)
    found = getattr(table, "columns", fields)
    return None if found is None else list(found)


def spelled(labels: Iterable[Any]) -> list[str]:
    """As the command line spells labels: 1.0 is 1."""
    values = (label.item() if isinstance(label, np.generic) else label for label in labels)
    return [str(int(v) if isinstance(v, float) and v.is_integer() else v) for v in values]
