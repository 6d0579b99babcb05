"""Cox's proportional hazards."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import UndefinedMetricWarning

from . import _native
from ._base import AtAlpha, CrossValidated, Structured, with_parameters
from ._columns import some
from ._data import Alpha, Data, Floats, by_row, check_labels, in_days, spelled, titles, warn

ROLES = ("time", "event", "start", "strata")


def parts(y: Any) -> dict[str, Any]:
    """y's columns by their roles."""
    header = titles(y)
    if header is None:
        table = np.asarray(y)
        if table.ndim != 2 or table.shape[1] not in (2, 3):
            raise ValueError(
                f"y has the shape {table.shape}; give it a time, an event and perhaps a start"
            )
        return dict(zip(ROLES, table.T, strict=False))
    named = {str(title).lower(): y[title] for title in header}
    if "time" in named and "event" in named:
        if unused := [title for title in header if str(title).lower() not in ROLES]:
            warn(f"left out {some(unused)} of y, whose columns may be {', '.join(ROLES)}")
        return named
    # scikit-survival's fields may have any names, and the event is the one of booleans.
    pair = sorted(named.values(), key=lambda own: np.asarray(own).dtype == bool)
    if [np.asarray(own).dtype == bool for own in pair] != [False, True]:
        raise ValueError(f"survival data need columns called time and event, but y has {header}")
    title = next(title for title, column in named.items() if column is pair[1])
    if "censored" in title or "cnsr" in title:
        warn(f"True in {title!r} is read as an event; if it means censored, negate it")
    return dict(zip(ROLES, pair, strict=False))


def event_flags(column: Any) -> Floats:
    """From numbers, or from the words that the command reads."""
    cells = np.asarray(column)
    if cells.dtype.kind in "biuf" or not any(isinstance(cell, str) for cell in cells):
        return np.asarray(cells, dtype=np.float64)
    check_labels(cells, "the event")
    labels, places = np.unique(cells.astype(str), return_inverse=True)
    flags, notes = _native.events(labels.tolist(), "event")
    for note in notes:
        warn(note)
    return np.array(flags, dtype=np.float64)[places]


@dataclass(eq=False, repr=False, kw_only=True)
class Cox(Structured):
    """
    loss : "cox", default="cox"
        y is a frame or a structured array with `time` and `event`, and perhaps `start` and
        `strata`; or an array whose columns are the first two or three of those. Durations count
        in days.
    ties : "efron" or "breslow", default="efron"
        How events at the same time are treated.
    """

    loss: str = "cox"
    ties: str = "efron"

    def _response(self, y: Any) -> Data:
        if self.loss != "cox":
            raise ValueError(f"loss is {self.loss!r}; a survival model has the loss cox")
        own = parts(y)
        times, events = in_days(own["time"]), event_flags(own["event"])
        if not np.isin(events, (0, 1)).all():
            raise ValueError(
                "an event is 1 or True, and a censored time 0 or False, but y has others; "
                "the columns of an array are the time, the event and perhaps the start"
            )
        starts = by_row(in_days(own["start"]), "start", len(times)) if "start" in own else None
        data = Data("cox", times, events=events, starts=starts)
        if "strata" not in own:
            return data
        check_labels(strata := np.asarray(own["strata"]), "the stratum")
        labels, places = np.unique(strata, return_inverse=True)
        return replace(data, strata=places.astype(np.float64), stratum_names=spelled(labels))

    def predict(self, X: Any, offset: ArrayLike | None = None, alpha: Alpha = None) -> Floats:
        """The risk score, which is the logarithm of the relative hazard.

        `alpha` may be "min", "1se" or any number within a fitted path.
        """
        return self._at(alpha)._linear(X, offset)

    def predict_survival(
        self,
        X: Any,
        times: ArrayLike,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        alpha: Alpha = None,
    ) -> Floats:
        """Each row's chance of surviving past each time. A model with strata needs each row's."""
        fitted = self._at(alpha)
        risks, at = fitted.predict(X, offset), in_days(times).ravel().tolist()
        labels = (
            [None] * len(risks) if strata is None else spelled(np.broadcast_to(strata, len(risks)))
        )
        return np.array(
            [
                fitted._model.survival(risk, at, label)
                for risk, label in zip(risks, labels, strict=True)
            ]
        )

    def score(
        self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        """Harrell's concordance, or NaN if no two rows are comparable."""
        has_events = np.any(self._response(y).events)
        found = self._metrics(X, y, sample_weight, offset) if has_events else {}
        if "concordance" not in found:
            why = "no event comes before another row's time" if has_events else "there is no event"
            warn(f"the concordance of these rows is NaN, since {why}", UndefinedMetricWarning)
        return found.get("concordance", np.nan)


@dataclass(eq=False, repr=False)
class StructuredCox(Cox, AtAlpha):
    """Survival times with structured sparsity, at one alpha."""


@dataclass(eq=False, repr=False)
class StructuredCoxCV(Cox, CrossValidated):
    """Survival times with structured sparsity, with alpha chosen by cross-validation."""


with_parameters(StructuredCox)
with_parameters(StructuredCoxCV)
