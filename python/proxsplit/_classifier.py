"""Classification into two classes or more."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import log_softmax
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils import assert_all_finite, column_or_1d
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets

from ._base import AtAlpha, CrossValidated, Structured, with_parameters
from ._data import Alpha, Data, Floats, check_labels

LOSSES = ("logistic", "multinomial", "hinge")


def coded(y: Any) -> tuple[NDArray[Any], Floats]:
    """The classes, and each row's place among them."""
    labels = column_or_1d(y, warn=True)
    check_labels(labels, "y")
    assert_all_finite(labels, input_name="y")
    check_classification_targets(labels)
    classes, places = np.unique(labels, return_inverse=True)
    return classes, places.astype(np.float64)


def has_probabilities(estimator: "Classifier") -> bool:
    return estimator.loss != "hinge"


@dataclass(eq=False, repr=False, kw_only=True)
class Classifier(ClassifierMixin, Structured):  # type: ignore[misc]
    """
    loss : "logistic", "multinomial" or "hinge", default="logistic"
        With more than two classes, "logistic" is "multinomial". The hinge loss takes two.
    class_weight : "balanced" or dict, optional
        Multiplies the weights of each class. "balanced" gives all classes the same total.
    """

    loss: str = "logistic"
    class_weight: str | Mapping[Any, float] | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = self.loss != "hinge"
        return tags

    def _response(self, y: Any) -> Data:
        if self.loss not in LOSSES:
            raise ValueError(f"loss is {self.loss!r}; use one of {', '.join(LOSSES)}")
        classes, places = coded(y)
        if len(classes) < 2:
            raise ValueError(f"y has only one class, {classes.tolist()}; a classifier needs two")
        if len(classes) > 2 and self.loss == "hinge":
            # scikit-learn's checks look for this sentence.
            raise ValueError(
                f"Only binary classification is supported. y has {len(classes)} classes."
            )
        loss = "multinomial" if len(classes) > 2 else self.loss
        return Data(loss, places, classes=classes)

    def _test_response(self, y: Any) -> Data:
        classes, places = coded(y)
        return Data(self._loss, places, classes=classes)

    def decision_function(
        self, X: Any, offset: ArrayLike | None = None, alpha: Alpha = None
    ) -> Floats:
        """A score for each class, or of two classes for the last against the first."""
        eta = self._at(alpha)._linear(X, offset)
        return (
            eta if eta.shape[1] > 2 else eta[:, 1] - eta[:, 0] if eta.shape[1] == 2 else eta[:, 0]
        )

    def predict(self, X: Any, offset: ArrayLike | None = None, alpha: Alpha = None) -> NDArray[Any]:
        """The likeliest class. `alpha` may be "min", "1se" or any number within a fitted path."""
        scores = self.decision_function(X, offset, alpha)
        places = scores.argmax(axis=1) if scores.ndim == 2 else (scores > 0).astype(int)
        return np.asarray(self.classes_[places])

    def score(
        self,
        X: Any,
        y: Any,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        """The share that is predicted rightly."""
        return float(accuracy_score(y, self.predict(X, offset), sample_weight=sample_weight))

    @available_if(has_probabilities)  # type: ignore[untyped-decorator]
    def predict_log_proba(
        self, X: Any, offset: ArrayLike | None = None, alpha: Alpha = None
    ) -> Floats:
        """The logarithm of each class's probability."""
        scores = self.decision_function(X, offset, alpha)
        logits = scores if scores.ndim == 2 else np.column_stack([np.zeros_like(scores), scores])
        return np.asarray(log_softmax(logits, axis=1))

    @available_if(has_probabilities)  # type: ignore[untyped-decorator]
    def predict_proba(self, X: Any, offset: ArrayLike | None = None, alpha: Alpha = None) -> Floats:
        """Each class's probability."""
        return np.asarray(np.exp(self.predict_log_proba(X, offset, alpha)))


@dataclass(eq=False, repr=False)
class StructuredClassifier(Classifier, AtAlpha):
    """Classification with structured sparsity, at one alpha."""


@dataclass(eq=False, repr=False)
class StructuredClassifierCV(Classifier, CrossValidated):
    """Classification with structured sparsity, with alpha chosen by cross-validation."""


with_parameters(StructuredClassifier)
with_parameters(StructuredClassifierCV)
