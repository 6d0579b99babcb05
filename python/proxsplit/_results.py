"""Results in scikit-learn's shapes. A path and a curve of cross-validation plot themselves."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._data import Data, Floats

#: A path's plot names this many of its largest curves, or of those active at a chosen alpha.
NAMED = 8
NAMED_ACTIVE = 15


def shaped(fit: dict[str, Any], data: Data) -> tuple[Any, Any]:
    """The coefficients and the intercept. A classifier's always have a row for each predictor."""
    coefficients, intercepts = np.asarray(fit["coefficients"]), np.atleast_1d(fit["intercept"])
    if len(intercepts) == 1 and data.classes is None:
        return coefficients, float(intercepts[0])
    return coefficients.reshape(len(intercepts), -1), intercepts


def iterate(own: dict[str, Any] | None, data: Data) -> dict[str, Any] | None:
    if own is None:
        return None
    coef, intercept = shaped(own, data)
    return {"coef": coef, "intercept": intercept, "objective": own["objective"]}


def axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plots need matplotlib: pip install matplotlib") from error
    return pyplot.subplots()[1]


def literal(text: Any) -> str:
    """matplotlib would read text between dollars as mathematics."""
    return str(text).replace("$", r"\$")


def log_axes(ax: Any, alphas: Floats, label: str) -> Any:
    ax = axes(ax)
    ax.set(xscale="log" if alphas.min() > 0 else "linear", xlabel="alpha", ylabel=label)
    return ax


@dataclass(eq=False, repr=False)
class Path:
    """The fits down a grid, from the largest alpha.

    Attributes
    ----------
    alphas, objectives, gaps, n_iters : ndarray of shape (n_alphas,)
        A gap is NaN where the problem has none.
    coefs : ndarray of shape (n_alphas, n_features), or (n_alphas, n_responses, n_features)
    intercepts : ndarray of shape (n_alphas,), or (n_alphas, n_responses)
    statuses : list of str
    active_groups : list of dict
        Each fit's groups with their norms, largest first.
    knots : list of ndarray
        The positions at which each fit's trend has its pieces meet.
    curve : Curve or None
        The held-out scores, if it was cross-validated.
    alpha_max : float or None
        The least alpha at which every penalised term vanishes.
    feature_names : list of str
    """

    alphas: Floats
    coefs: Floats
    intercepts: Floats
    objectives: Floats
    gaps: Floats
    n_iters: NDArray[np.intp]
    statuses: list[str]
    active_groups: list[dict[Any, float]]
    knots: list[NDArray[np.intp]]
    curve: "Curve | None"
    alpha_max: float | None
    feature_names: list[str]

    @classmethod
    def _of(cls, result: dict[str, Any], data: Data) -> "Path":
        def column(key: str, dtype: type = float) -> Any:
            return np.array([fit[key] for fit in result["fits"]], dtype)

        alphas = column("lambda")
        intercepts = column("intercept").reshape(len(alphas), -1)
        coefs = column("coefficients").reshape(*intercepts.shape, -1)
        own = 0 if intercepts.shape[1] == 1 else slice(None)
        return cls(
            alphas=alphas,
            coefs=coefs[:, own],
            intercepts=intercepts[:, own],
            objectives=column("objective"),
            gaps=column("gap"),
            n_iters=column("iterations", int),
            statuses=[fit["status"] for fit in result["fits"]],
            active_groups=[data.by_key(fit["active_groups"]) for fit in result["fits"]],
            knots=[fit["knots"] for fit in result["fits"]],
            curve=Curve._of(result["path"], alphas),
            alpha_max=result["path"]["lambda_max"],
            feature_names=data.features or [f"x{at}" for at in range(coefs.shape[2])],
        )

    def _curves(self, groups: bool) -> tuple[list[str], Floats]:
        if groups:
            keys = list(dict.fromkeys(key for active in self.active_groups for key in active))
            norms = [[active.get(key, 0.0) for key in keys] for active in self.active_groups]
            return list(map(str, keys)), np.array(norms)
        names = self.feature_names
        if self.coefs.ndim == 3:
            names = [f"{name} ({c})" for c in range(self.coefs.shape[1]) for name in names]
        return names, np.ascontiguousarray(self.coefs.reshape(len(self.alphas), -1))

    def plot(self, ax: Any = None, *, groups: bool = False, alpha: float | None = None) -> Any:
        """Draws each coefficient, or each group's norm, on matplotlib axes, and returns those.

        An `alpha` is marked, and the curves that are active there are named.
        """
        ax = log_axes(ax, self.alphas, "norm of the group" if groups else "coefficient")
        names, curves = self._curves(groups)
        peaks = np.abs(curves).max(axis=0)
        sizes = peaks if alpha is None else np.abs(curves[np.abs(self.alphas - alpha).argmin()])
        most = min(np.count_nonzero(sizes), NAMED if alpha is None else NAMED_ACTIVE)
        named = np.argsort(-sizes)[:most]
        if len(others := np.setdiff1d(np.flatnonzero(peaks), named)):
            ax.plot(self.alphas, curves[:, others], color="0.8", linewidth=0.6)
        lines = [ax.plot(self.alphas, curves[:, at])[0] for at in named]
        if alpha is not None:
            ax.axvline(alpha, color="0.3", linestyle="--")
        ax.legend(lines, [literal(names[at]) for at in named])
        return ax

    def _repr_svg_(self) -> str:
        groups = any(self.active_groups)
        title = "Norm of the group" if groups else "Coefficient"
        chosen = self.curve.alpha_min if self.curve else None
        return _native.path_svg(self.alphas, *self._curves(groups), title, chosen)

    def __repr__(self) -> str:
        return f"<Path of {len(self.alphas)} alphas from {self.alphas[0]:.4g} to {self.alphas[-1]:.4g}>"


@dataclass(eq=False, repr=False)
class Curve:
    """The scores on held-out rows, as means over the folds by their weight.

    Attributes
    ----------
    alphas, mean, se : ndarray of shape (n_alphas,)
        The loss, and its standard error.
    accuracy, auc, deviance, concordance : ndarray of shape (n_alphas,) or None
        Each where it applies.
    alpha_min, alpha_1se : float
        That of the best metric, and the largest within a standard error of it.
    metric : str
        What those were chosen by.
    metric_mean, metric_se : ndarray of shape (n_alphas,)
    fold_scores : ndarray of shape (n_alphas, n_folds)
        The metric on each fold, or NaN where a fold has none.
    """

    alphas: Floats
    mean: Floats
    se: Floats
    accuracy: Floats | None
    auc: Floats | None
    deviance: Floats | None
    concordance: Floats | None
    alpha_min: float
    alpha_1se: float
    # Older pickles lack these, and so have the defaults.
    metric: str = "loss"
    metric_mean: Floats | None = None
    metric_se: Floats | None = None
    fold_scores: Floats | None = None

    @classmethod
    def _of(cls, scores: dict[str, Any], alphas: Floats) -> "Curve | None":
        if scores.get("lambda_min") is None:
            return None
        names = ("mean", "se", "accuracy", "auc", "deviance", "concordance")
        columns: Any = (scores[f"cv_{name}"] and np.array(scores[f"cv_{name}"]) for name in names)
        return cls(
            alphas.copy(),
            **dict(zip(names, columns, strict=True)),
            alpha_min=scores["lambda_min"],
            alpha_1se=scores["lambda_1se"],
            metric=scores["metric"],
            metric_mean=np.array(scores["cv_metric"]),
            metric_se=np.array(scores["cv_metric_se"]),
            fold_scores=np.array(scores["fold_scores"]),
        )

    def _drawn(self) -> tuple[Floats, Floats]:
        if self.metric_mean is None or self.metric_se is None:
            return self.mean, self.se
        return self.metric_mean, self.metric_se

    def plot(self, ax: Any = None) -> Any:
        """Draws the held-out metric against alpha on matplotlib axes, and returns those."""
        ax = log_axes(ax, self.alphas, f"held-out {self.metric}")
        ax.errorbar(self.alphas, *self._drawn(), fmt=".", ecolor="0.8")
        ax.axvline(self.alpha_min, color="0.3", linestyle="--", label="alpha_min")
        ax.axvline(self.alpha_1se, color="0.3", linestyle=":", label="alpha_1se")
        ax.legend()
        return ax

    def _repr_svg_(self) -> str:
        return _native.cv_svg(
            self.metric, self.alphas, *self._drawn(), self.alpha_min, self.alpha_1se
        )

    def __repr__(self) -> str:
        return f"<Curve with alpha_min {self.alpha_min:.4g} and alpha_1se {self.alpha_1se:.4g}>"
