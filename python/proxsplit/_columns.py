"""Finds the columns that a penalty refers to."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from . import _native
from ._data import spelled, warn

#: The names that a message shows.
SHOWN = 5


@dataclass(frozen=True)
class Columns:
    """Those of X, or the nodes of a signal."""

    count: int
    labels: Sequence[Hashable] | None = None
    #: Of a signal.
    shape: tuple[int, ...] | None = None
    #: Of genotypes, which may know the variants of genes.
    cohort: _native.Cohort | None = None

    def names(self) -> list[str] | None:
        return None if self.labels is None else spelled(self.labels)

    def for_files(
        self, index_base: int | None = None, edge_weight: str | None = None
    ) -> _native.Features:
        if index_base not in (None, 0, 1):
            raise ValueError(f"index_base is {index_base!r}; use 0 or 1")
        return _native.Features(self.count, self.names(), index_base, edge_weight, self.cohort)

    def find(self, members: Iterable[Any], index_base: int | None = None) -> dict[Any, list[int]]:
        """The columns of each member, which has none if the data lacks its name.

        A whole number is a position from 0, unless columns are labelled by such numbers.
        """
        distinct = list(dict.fromkeys(members))
        words = [member for member in distinct if isinstance(member, str)]
        found: dict[Any, list[int]] = {}
        if words:
            found.update(zip(words, self.for_files(index_base).find(words), strict=True))
        labelled: dict[Hashable, list[int]] = {}
        for at, label in enumerate(
            self.labels if len(words) < len(distinct) and self.labels else ()
        ):
            if not isinstance(label, str):
                labelled.setdefault(label, []).append(at)
        for member in (member for member in distinct if not isinstance(member, str)):
            found[member] = labelled.get(member, []) if labelled else [self._position(member)]
        return found

    def _position(self, member: Any) -> int:
        is_whole = isinstance(member, Real) and float(member).is_integer()
        if isinstance(member, bool) or not (is_whole and 0 <= member < self.count):
            raise ValueError(f"{member!r} is no column: positions run from 0 to {self.count - 1}")
        return int(member)

    def find_all(self, members: Sequence[Any]) -> list[int]:
        """It is an error if the data lacks any."""
        found = self.find(members)
        if absent := [member for member in found if not found[member]]:
            raise ValueError(f"there is no feature {some(absent)}; {self._known()}")
        return [at for member in members for at in found[member]]

    def report(self, found: dict[Any, list[int]], lost: str, is_all_lost: bool) -> None:
        """Says what the members that the data lacks have cost."""
        absent = [member for member in found if not found[member]]
        if absent and is_all_lost:
            raise ValueError(
                f"nothing is left, since the data lacks {some(absent)}; {self._known()}"
            )
        if absent:
            warn(f"dropped {lost}, since the data lacks {some(absent)}")

    def _known(self) -> str:
        if self.labels is None:
            return (
                "X has no column names, so give positions or a data frame, "
                "which in a pipeline needs set_output(transform='pandas')"
            )
        return f"the features are {some(self.labels)}"


def some(items: Sequence[Any]) -> str:
    more = f" and {len(items) - SHOWN} more" if len(items) > SHOWN else ""
    return ", ".join(map(repr, spelled(items[:SHOWN]))) + more
