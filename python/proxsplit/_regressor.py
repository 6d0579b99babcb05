"""Regression on values and counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.metrics import r2_score
from sklearn.utils import check_array, column_or_1d

from ._base import AtAlpha, CrossValidated, Structured, with_parameters
from ._data import Alpha, Data, Floats, by_row, spelled, titles, warn

LOSSES = ("squared", "huber", "quantile", "sqrt", "poisson")
FOR_SEVERAL_RESPONSES = ("squared", "huber")


@dataclass(eq=False, repr=False, kw_only=True)
class Regressor(RegressorMixin, Structured):  # type: ignore[misc]
    """
    loss : "squared", "huber", "quantile", "sqrt" or "poisson", default="squared"
        The first two also take a y of several columns.
    huber_delta : float, default=1.0
        Where the Huber loss turns linear.
    quantile : float, default=0.5
        That of the quantile loss.
    """

    loss: str = "squared"
    huber_delta: float = 1.0
    quantile: float = 0.5

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = self.loss in FOR_SEVERAL_RESPONSES
        tags.target_tags.positive_only = self.loss == "poisson"
        return tags

    def _response(self, y: Any) -> Data:
        if self.loss not in LOSSES:
            raise ValueError(f"loss is {self.loss!r}; use one of {', '.join(LOSSES)}")
        values = check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")
        if values.shape[1:] == (1,) and self.loss not in FOR_SEVERAL_RESPONSES:
            values = column_or_1d(values, warn=True)
        count, names = values[0].size, titles(y)
        names = spelled(names or (f"y{at + 1}" for at in range(count))) if count > 1 else None
        return Data(self.loss, values.ravel(), count, response_names=names)

    def predict(self, X: Any, offset: ArrayLike | None = None, alpha: Alpha = None) -> Floats:
        """The linear predictor, or for the Poisson loss the expected count.

        `alpha` may be "min", "1se" or any number within a fitted path.
        """
        eta = self._at(alpha)._linear(X, offset)
        return np.exp(eta) if self._loss == "poisson" else eta

    def score(
        self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        """R², or for the Poisson loss the share of the deviance that is explained.

        The null model has the offset and a constant.
        """
        predicted = self.predict(X, offset)
        if self._loss == "poisson":
            explained = self._metrics(X, y, sample_weight, offset).get("explained")
            if explained is None:
                why = "a constant fits these counts exactly"
                warn(f"the explained deviance is NaN, since {why}", UndefinedMetricWarning)
            return np.nan if explained is None else explained
        if (shift := by_row(offset, "offset", len(predicted))) is not None:
            y, predicted = ((np.asarray(own, float).T - shift).T for own in (y, predicted))
        return float(r2_score(y, predicted, sample_weight=sample_weight))


@dataclass(eq=False, repr=False)
class StructuredRegressor(Regressor, AtAlpha):
    """Regression with structured sparsity, at one alpha."""


@dataclass(eq=False, repr=False)
class StructuredRegressorCV(Regressor, CrossValidated):
    """Regression with structured sparsity, with alpha chosen by cross-validation."""


with_parameters(StructuredRegressor)
with_parameters(StructuredRegressorCV)
