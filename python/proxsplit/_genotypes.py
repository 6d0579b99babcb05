"""PLINK's files as an X."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from os import PathLike, fspath
from os.path import abspath
from typing import Any

import numpy as np
from sklearn.utils import check_array

from . import _native
from ._data import spelled, titles, warn

File = str | PathLike[str]


class Genotypes:
    """PLINK 1 file sets of the same people, as an X that stays on disk at two bits a call.

    A feature counts the allele in column 5 of the `.bim`, and a missing call is its mean over the
    people who are fitted. `X[rows]` has some of the people, so splitters and searches work.
    The path of one `.bed` also serves as an X.

    Parameters
    ----------
    files : path or list of paths
    covariates : array or data frame, optional
        Unpenalised features ahead of the variants, with a row for each person of the `.fam`.
    min_maf, max_missing : float, optional
        Leave out the variants that are rarer, or more often missing, among all those people.
    genes : path, optional
        Their positions, as PLINK or MAGMA lists them. Members of groups may then be genes.
    window : float, default=0
        The kilobases by which a gene reaches further on each side.
    """

    def __init__(
        self,
        files: File | Sequence[File],
        *,
        covariates: Any = None,
        min_maf: float | None = None,
        max_missing: float | None = None,
        genes: File | None = None,
        window: float = 0,
    ) -> None:
        listed = [files] if isinstance(files, str | PathLike) else files
        self._files, self._filters = [abspath(own) for own in listed], (min_maf, max_missing)
        self._genes = None if genes is None else (abspath(genes), window)
        for note in self._open():
            warn(note)
        self._rows = np.arange(len(self._whole.people()))
        self._titles, self._others = titles(covariates), np.empty((len(self), 0))
        if covariates is not None:
            self._others = check_array(
                covariates, dtype=np.float64, ensure_all_finite=False, input_name="covariates"
            )
        if len(self._others) != len(self):
            raise ValueError(f"covariates has {len(self._others)} rows for {len(self)} people")
        names = spelled(self._titles or (f"x{at}" for at in range(self._others.shape[1])))
        self._names = _native.Features(0, names, None, None, self._cohort).names()

    def _open(self) -> list[str]:
        self._whole, notes = _native.Cohort.open(self._files, self._filters, self._genes)
        return notes

    @cached_property
    def _cohort(self) -> _native.Cohort:
        return self._whole.of(self._rows.tolist(), self._others.ravel("F"))

    @property
    def shape(self) -> tuple[int, int]:
        """The people, and the covariates and variants."""
        return len(self), len(self._names)

    @property
    def people(self) -> list[str]:
        """Each row's IID, after its FID if others have that IID too."""
        return self._cohort.people()

    @property
    def features(self) -> list[str]:
        """The covariates' titles, and the variants' ids."""
        return list(self._names)

    def gene_groups(self) -> dict[str, list[int]]:
        """The columns of each gene that has any, for `Groups` or `LatentGroups`."""
        return dict(self._cohort.gene_groups())

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, rows: Any) -> "Genotypes":
        if isinstance(rows, tuple):
            rows, columns = rows
            if not (columns is ... or (isinstance(columns, slice) and columns == slice(None))):
                raise IndexError("genotypes can be indexed by people only")
        places, some = np.atleast_1d(np.arange(len(self))[rows]), copy(self)
        some._rows, some._others = self._rows[places], self._others[places]
        return some

    def __copy__(self) -> "Genotypes":
        other = object.__new__(type(self))
        other.__dict__ = self.__getstate__() | {"_whole": self._whole}
        return other

    def __getstate__(self) -> dict[str, Any]:
        """A pickle has the paths, and each process maps the files for itself."""
        return {key: own for key, own in vars(self).items() if key not in ("_whole", "_cohort")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state
        self._open()

    def __repr__(self) -> str:
        return f"<Genotypes of {len(self)} people with {self.shape[1]} features>"


def opened(x: Any) -> Any:
    """A path stands for its file set."""
    return Genotypes(fspath(x)) if isinstance(x, str | PathLike) else x
