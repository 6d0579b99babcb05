"""Paths, signals, devices and files."""

import json
from os import PathLike, fspath
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _classifier, _native, _regressor
from ._base import Structured
from ._classifier import StructuredClassifier
from ._columns import Columns
from ._command import quieten_mesa
from ._cox import StructuredCox
from ._data import Alpha, Data, Floats, by_row, spelled, warn_of_order
from ._folds import folds
from ._forms import list_groups
from ._penalties import L1, Chain, Multitask, Penalty, Trend, Unsaved, each_of
from ._regressor import StructuredRegressor, StructuredRegressorCV
from ._results import Path
from ._solve import LOSS_PARAMETERS, grid, solve

Estimator = StructuredRegressor | StructuredClassifier | StructuredCox


def estimator(loss: str, **parameters: Any) -> Estimator:
    if loss == "cox":
        return StructuredCox(**parameters)
    if loss not in (losses := (*_regressor.LOSSES, *_classifier.LOSSES, "cox")):
        raise ValueError(f"loss is {loss!r}; use one of {', '.join(losses)}")
    family = StructuredClassifier if loss in _classifier.LOSSES else StructuredRegressor
    return family(loss=loss, **parameters)


def path(
    X: Any,
    y: Any,
    penalty: Any = None,
    *,
    loss: str = "squared",
    alphas: Any = 100,
    alpha_min_ratio: float = 0.01,
    cv: Any = None,
    groups: ArrayLike | None = None,
    fold_by: ArrayLike | None = None,
    repeats: int = 1,
    metric: str = "loss",
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    **parameters: Any,
) -> Path:
    """Fits down a grid of alpha, each fit starting from the last.

    `alphas` is a count, or the values. With `cv` the path also has a `curve`, and `groups`,
    `fold_by`, `repeats` and `metric` are as for a CV estimator. Further parameters are those of the
    estimator for this loss.

    If X is None, y is a signal and the loss is summed, so an alpha means what it does to `denoise`.
    A number of folds then holds out points at random, the same ones each time.
    """
    if "alpha" in parameters:
        raise ValueError("a path takes alphas, not alpha")
    scale = "sum" if X is None else "mean"
    model = estimator(loss, **{"penalty": penalty, "loss_scale": scale, **parameters})
    if X is None:
        x, (data, columns) = None, signal(model, y, sample_weight, offset)
        data.features = columns.names()
    else:
        x, data = model._problem(X, y, sample_weight, offset)
    goal = {"grid": grid(alphas, alpha_min_ratio)}
    if cv is not None:
        settings = StructuredRegressorCV(cv=cv, repeats=repeats, metric=metric)
        goal["folds"] = folds(settings, x, data, groups, fold_by)
    return Path._of(solve(x, data, model, {"path" if cv is None else "cv": goal})[0], data)


def signal(model: Estimator, y: Any, sample_weight: Any, offset: Any) -> tuple[Data, Columns]:
    values, index = np.asarray(y), getattr(y, "index", None)
    labels = None if index is None or callable(index) or values.ndim > 1 else list(index)
    columns = Columns(values.size, labels, values.shape)
    warn_of_order(y, sample_weight=sample_weight, offset=offset)
    sample_weight, offset = (
        np.ravel(own) if own is not None and np.shape(own) == values.shape else own
        for own in (sample_weight, offset)
    )
    values, weights = values.ravel(), by_row(sample_weight, "sample_weight", values.size)
    if np.ma.is_masked(y):
        weights = np.where(y.mask.ravel(), 0.0, 1.0 if weights is None else weights)
    if weights is not None and weights.any():
        # The value of a missing point counts for nothing, but must be one that the loss takes.
        values = np.where(weights == 0, values[weights.argmax()], values)
    return model._data(values, columns, weights, offset), columns


def denoise(
    y: ArrayLike,
    penalty: Any,
    alpha: float,
    *,
    loss: str = "squared",
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    **parameters: Any,
) -> Floats:
    """The signal that minimises the summed loss plus alpha times the penalty, in y's shape.

    A point that is masked or has weight 0 is missing, and may be NaN; the penalty fills it in. For
    the Poisson and logistic losses the result is on the log scale. Further parameters are those of
    the estimator for this loss. `path(None, y, penalty, cv=5)` helps to choose alpha.
    """
    model = estimator(loss, **{"penalty": penalty, "loss_scale": "sum", **parameters})
    if alpha is None:
        raise ValueError("alpha is None; path(None, y, penalty, cv=5) helps to choose one")
    data, columns = signal(model, y, sample_weight, offset)
    # Spelling a long index takes longer than the fit, and only a trend has a use for it.
    if any(isinstance(own, Trend) for own in each_of(model.penalty)):
        data.features = columns.names()
    fit = solve(None, data, model, {"fit": {"lambda": alpha}})[0]["fits"][0]
    count, shape = np.size(fit["intercept"]), np.shape(y)
    return np.asarray(fit["coefficients"].reshape(shape if count == 1 else (count, *shape)))


def score(
    model: Any,
    X: Any,
    y: Any,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
) -> dict[str, float]:
    """Every metric that applies to a fitted estimator's predictions for new rows.

    They are `loss`, `deviance`, `explained`, `auc`, `accuracy`, `concordance`, `mae` and
    `loss_per_event`.
    """
    if not isinstance(model, Structured):
        raise TypeError(f"score takes an estimator of ours, not {model!r}")
    warn_of_order(X, y=y, sample_weight=sample_weight, offset=offset)
    return model._metrics(X, y, sample_weight, offset)


def devices(check: bool = False, tune: bool = False) -> list[dict[str, Any]]:
    """The graphics adapters, best first. One with `index` N is the device "gpu:N".

    With `check`, each also has `kernels`, which have been held against the CPU and measured.
    With `tune`, each is first tuned for later fits, and has `tuning`.
    """
    quieten_mesa()
    return _native.devices(check, tune)


def read_groups(file: str | PathLike[str]) -> dict[str, list[str]]:
    """The members of each group in a GMT file or a table of `group,feature` rows."""
    return dict(list_groups(fspath(file)))


def typed(labels: list[str]) -> NDArray[Any]:
    """A file has labels as text. Those that were numbers or booleans become so again."""
    if labels == ["False", "True"]:
        return np.array([False, True])
    for kind in (int, float):
        try:
            numbers = [kind(label) for label in labels]
        except ValueError:
            continue
        if spelled(numbers) == labels:
            return np.array(numbers)
    return np.array(labels)


def restored(term: dict[str, Any]) -> Penalty:
    """A penalty in a model file. Its detail is for people, so one that has any cannot be rebuilt."""
    plain: dict[str, type[Penalty]] = {"l1": L1, "multitask": Multitask, "chain": Chain}
    if term["name"] in plain and not term["detail"]:
        return plain[term["name"]](weight=term["weight"])
    return Unsaved(term["name"], weight=term["weight"])


def load(file: str | PathLike[str], alpha: Alpha = None) -> Estimator:
    """An estimator that predicts as a model file does, or as its path does at another `alpha`.

    That may be "min", "1se" or any number within the path.
    The file does not hold a penalty's groups or edges, so set `penalty` before fitting again.
    It has labels and groups' keys as text, and those that spell numbers come back as numbers.
    """
    native = _native.Model.load(file)
    native = native if alpha is None else native.at(str(alpha))
    saved = json.loads(native.text())
    loss, keys = (
        saved["loss"],
        ("ridge", "lower", "upper", "standardize", "fit_intercept", "loss_scale"),
    )
    optional = ("l1_ratio", "relaxed", "adaptive", "concave", "concave_gamma")
    parameters = {key: saved[key] for key in keys} | {
        key: saved[key] for key in optional if key in saved
    }
    if name := LOSS_PARAMETERS.get(loss):
        parameters[name] = saved.get("ties", saved["loss_parameter"])
    model = estimator(
        loss, penalty=list(map(restored, saved["penalties"])), alpha=saved["lambda"], **parameters
    )
    data = Data(loss, np.empty(0), offset=np.empty(0) if saved.get("has_offset") else None)
    data.classes = typed(saved["labels"]) if saved["labels"] else None
    saved["intercept"] = saved.get("intercepts", saved["intercept"])
    names = [group["name"] for group in saved.get("active_groups", [])]
    data.group_keys = dict(zip(names, typed(names).tolist() if names else [], strict=True))
    model._keep(native, saved, data)
    model.n_features_in_ = len(saved["features"])
    if saved["named_features"]:
        model.feature_names_in_ = np.array(saved["features"], dtype=object)
    return model
