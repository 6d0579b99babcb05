"""The folds of a cross-validation, in the words of the library's job."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import KFold, StratifiedKFold, check_cv

from ._data import Data, check_labels, plain, warn


def splits(cv: Any, x: Any, data: Data, groups: Any = None) -> list[tuple[Any, Any]]:
    """The training and held-out rows of each fold. A signal has no x."""
    y = data.y.reshape(-1, data.responses) if data.responses > 1 else data.y
    y = y if data.events is None else data.events
    is_stratified = data.classes is not None or data.events is not None
    if x is None and isinstance(cv, Integral):
        # A point is predicted from its neighbours, so a fold must not be one stretch.
        cv = (StratifiedKFold if is_stratified else KFold)(cv, shuffle=True, random_state=0)
    rows, more = np.arange(len(y)), {} if groups is None else {"groups": groups}
    found = check_cv(cv, y, classifier=is_stratified).split(rows if x is None else x, y, **more)
    try:
        return [(plain(rows[train]), plain(rows[test])) for train, test in found]
    except IndexError as error:
        raise ValueError(f"a split does not suit the {len(rows)} rows: {error}") from error


def together(fold_by: Any) -> list[int] | None:
    """A number for each row's label."""
    if fold_by is None:
        return None
    if (labels := np.asarray(fold_by)).ndim != 1:
        raise ValueError(f"fold_by has the shape {labels.shape}; give a label for each row")
    check_labels(labels, "fold_by")
    return list(np.unique(labels, return_inverse=True)[1].tolist())


def folds(settings: Any, x: Any, data: Data, groups: Any, fold_by: Any) -> dict[str, Any]:
    """`settings` has a CV estimator's parameters as attributes."""
    names = ("select", "metric", "repeats", "outer_folds", "keep_predictions")
    options = {name: plain(getattr(settings, name)) for name in names}
    options["groups"] = together(fold_by)
    is_redrawn = settings.repeats != 1 or settings.outer_folds is not None or data.targets
    is_count = settings.cv is None or isinstance(settings.cv, Integral)
    if is_count and (fold_by is not None or is_redrawn):
        if groups is not None:
            warn("groups is ignored without a splitter; fold_by keeps rows together")
        return options | ({} if settings.cv is None else {"folds": int(settings.cv)})
    return options | {"splits": splits(settings.cv, x, data, groups), "splits_are_by_row": is_count}
