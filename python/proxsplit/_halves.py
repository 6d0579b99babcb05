"""Stability selection and p-values, which both rest on random halves of the rows."""

from copy import copy
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted

from ._base import Structured
from ._data import Data, Floats, plain
from ._folds import together
from ._functions import estimator
from ._regressor import StructuredRegressor
from ._results import axes, literal
from ._solve import grid, solve

if TYPE_CHECKING:
    from typing_extensions import Self

#: The bars of a plot.
BARS = 20


@dataclass(eq=False)
class Stability:
    """How often the halves of the rows selected each feature, group and edge.

    Attributes
    ----------
    frequencies : ndarray of shape (n_features,)
    group_frequencies, edge_frequencies : dict
        By each group's key, and by each edge's two names, in the order given. An edge is selected
        if its ends are not fused.
    unit : "group", "feature" or "edge"
        What `selected` and `max_selected` count.
    selected : list
        The names of those that reach the `cutoff`, the most frequent first.
    expected_false : float
        A bound on how many of them are expected to be false.
    """

    selected: list[Any]
    expected_false: float
    unit: str
    cutoff: float
    max_selected: int
    subsamples: int
    status: str
    frequencies: Floats = field(repr=False)
    group_frequencies: dict[Any, float] = field(repr=False)
    edge_frequencies: dict[tuple[str, str], float] = field(repr=False)
    feature_names: list[str] = field(repr=False)
    _svg: str = field(repr=False)

    def plot(self, ax: Any = None) -> Any:
        """Draws the most frequent as bars on matplotlib axes, and returns those."""
        of_units: dict[Any, Any] = {
            "group": self.group_frequencies,
            "feature": dict(zip(self.feature_names, self.frequencies, strict=True)),
            "edge": {" – ".join(ends): own for ends, own in self.edge_frequencies.items()},
        }[self.unit]
        names = sorted((name for name in of_units if of_units[name] > 0), key=of_units.__getitem__)
        names = names[-max(BARS, len(self.selected)) :]
        shares, ax = [of_units[name] for name in names], axes(ax)
        colours = ["C0" if share >= self.cutoff else "0.75" for share in shares]
        ax.barh(range(len(names)), shares, color=colours, tick_label=list(map(literal, names)))
        ax.axvline(self.cutoff, color="0.3", linestyle="--")
        ax.set(xlim=(0, 1), xlabel="share of the halves that selected it")
        return ax

    def _repr_svg_(self) -> str:
        return self._svg


@dataclass(eq=False)
class Significance:
    """P-values that are adjusted for the family-wise error. One that was never selected has 1.

    Attributes
    ----------
    p_values : ndarray of shape (n_features,)
    group_p_values : dict
        By each group's key, in the order given.
    """

    splits: int
    status: str
    p_values: Floats = field(repr=False)
    group_p_values: dict[Any, float] = field(repr=False)
    feature_names: list[str] = field(repr=False)
    _svg: str = field(repr=False)

    def _repr_svg_(self) -> str:
        return self._svg


def on_halves(
    model: Structured, rows: tuple[Any, ...], goal: dict[str, Any], seed: int
) -> tuple[dict[str, Any], Data]:
    """`rows` are X, y, the weights and the offset. The model records X's features."""
    x, data = model._problem(*rows)
    settings = copy(model)
    settings.method_options = {**(model.method_options or {}), "seed": plain(seed)}
    [result] = solve(x, data, settings, goal)
    # The library counts unnamed features from 1, and scikit-learn from 0.
    names = data.features or [f"x{at}" for at in range(data.width)]
    result["names"] = dict(zip(result["features"], names, strict=True))
    result["keys"] = [data.group_keys.get(name, name) for name in result["groups"]]
    return result, data


@dataclass(eq=False, repr=False)
class StabilitySelector(SelectorMixin, MetaEstimatorMixin, BaseEstimator):  # type: ignore[misc]
    """Keeps the features that are selected on most halves of the rows.

    Parameters
    ----------
    estimator : estimator of ours, optional
        Has the loss, the penalties and the solver's settings. Its alpha is not used. The default
        is the lasso.
    subsamples : int, default=100
        How many halves, in complementary pairs.
    max_selected : int, optional
        The most groups, or else features or edges, that one half may select. The default is the
        most at which one false selection is expected.
    cutoff : float, default=0.8
        The share of the halves that must select one.
    alphas, alpha_min_ratio
        The grid, as for a CV estimator.
    seed : int, default=0
        That of the halves.

    Attributes
    ----------
    stability_ : Stability
        Every frequency, with the bound on false selections.
    """

    estimator: Any = None
    _: KW_ONLY
    subsamples: int = 100
    max_selected: int | None = None
    cutoff: float = 0.8
    alphas: Any = 100
    alpha_min_ratio: float = 0.01
    seed: int = 0

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse, tags.target_tags.required = True, True
        return tags

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        fold_by: ArrayLike | None = None,
    ) -> "Self":
        """Rows that share their value of `fold_by` stay in one half."""
        model = StructuredRegressor() if self.estimator is None else clone(self.estimator)
        if not isinstance(model, Structured):
            raise TypeError(f"estimator must be one of ours, not {model!r}")
        names = ("subsamples", "max_selected", "cutoff")
        halves = {name: plain(getattr(self, name)) for name in names}
        halves["groups"] = together(fold_by)
        goal = {"stability": {"grid": grid(self.alphas, self.alpha_min_ratio), "halves": halves}}
        result, data = on_halves(model, (X, y, sample_weight, offset), goal, self.seed)
        rename = result["names"]
        edges = [(rename[first], rename[second]) for first, second in result["edges"]]
        known = {
            "group": data.group_keys,
            "feature": rename,
            "edge": {
                " – ".join(ends[::step]): edge
                for ends, edge in zip(result["edges"], edges, strict=True)
                for step in (1, -1)
            },
        }[result["unit"]]
        self.stability_ = Stability(
            selected=[known.get(name, name) for name in result["selected"]],
            **{key: result[key] for key in (*names, "expected_false", "unit", "status")},
            frequencies=np.array(result["frequencies"]),
            group_frequencies=dict(zip(result["keys"], result["group_frequencies"], strict=True)),
            edge_frequencies=dict(zip(edges, result["edge_frequencies"], strict=True)),
            feature_names=list(rename.values()),
            _svg=result["svg"],
        )
        self.__dict__.pop("feature_names_in_", None)
        self.__dict__.update({key: own for key, own in vars(model).items() if key.endswith("_in_")})
        return self

    def _get_support_mask(self) -> NDArray[np.bool_]:
        check_is_fitted(self, "stability_")
        return np.asarray(self.stability_.frequencies >= self.stability_.cutoff)


def stability(
    X: Any,
    y: Any,
    penalty: Any = None,
    *,
    loss: str = "squared",
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    fold_by: ArrayLike | None = None,
    **parameters: Any,
) -> Stability:
    """How often each feature, group or edge is selected on halves of the rows.

    Further parameters are those of `StabilitySelector`, and of the estimator for this loss.
    """
    names = StabilitySelector().get_params().keys() - {"estimator"}
    own = {name: parameters.pop(name) for name in names & parameters.keys()}
    selector = StabilitySelector(estimator(loss, penalty=penalty, **parameters), **own)
    return selector.fit(X, y, sample_weight, offset, fold_by).stability_


def significance(
    X: Any,
    y: Any,
    penalty: Any = None,
    *,
    loss: str = "squared",
    splits: int = 50,
    max_selected: int | None = None,
    alphas: Any = 100,
    alpha_min_ratio: float = 0.01,
    seed: int = 0,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    fold_by: ArrayLike | None = None,
    **parameters: Any,
) -> Significance:
    """P-values, from selecting on one half of the rows and testing on the other, many times.

    They assume independent rows, a right model, and selections that include the true features.
    The loss is "squared", "logistic", "poisson" or "cox". Further parameters are those of its
    estimator.
    """
    model = estimator(loss, penalty=penalty, **parameters)
    halves = {"splits": plain(splits), "max_selected": plain(max_selected)}
    halves["groups"] = together(fold_by)
    goal = {"significance": {"grid": grid(alphas, alpha_min_ratio), "halves": halves}}
    result, _ = on_halves(model, (X, y, sample_weight, offset), goal, seed)
    return Significance(
        splits=result["splits"],
        status=result["status"],
        p_values=np.array(result["p_values"]),
        group_p_values=dict(zip(result["keys"], result["group_p_values"], strict=True)),
        feature_names=list(result["names"].values()),
        _svg=result["svg"],
    )
