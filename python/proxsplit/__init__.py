"""Regression, classification and survival models with structured sparsity, on any GPU or CPU."""

from importlib import import_module
from typing import TYPE_CHECKING

from ._native import VERSION

if TYPE_CHECKING:
    from ._classifier import StructuredClassifier, StructuredClassifierCV
    from ._cox import StructuredCox, StructuredCoxCV
    from ._functions import denoise, devices, load, path, read_groups, score
    from ._genotypes import Genotypes
    from ._halves import StabilitySelector, significance, stability
    from ._penalties import (
        L1,
        Chain,
        Graph,
        Grid,
        Groups,
        LatentGroups,
        Matrix,
        Multitask,
        Nuclear,
        Trend,
    )
    from ._regressor import StructuredRegressor, StructuredRegressorCV
    from ._targets import each_target

__version__ = VERSION
__all__ = [
    "L1",
    "Chain",
    "Genotypes",
    "Graph",
    "Grid",
    "Groups",
    "LatentGroups",
    "Matrix",
    "Multitask",
    "Nuclear",
    "StabilitySelector",
    "StructuredClassifier",
    "StructuredClassifierCV",
    "StructuredCox",
    "StructuredCoxCV",
    "StructuredRegressor",
    "StructuredRegressorCV",
    "Trend",
    "denoise",
    "devices",
    "each_target",
    "load",
    "path",
    "read_groups",
    "score",
    "significance",
    "stability",
]

if not TYPE_CHECKING:
    # The command imports this module too, and should not wait a second for scikit-learn.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'proxsplit' has no attribute {name!r}")
        homes = (
            "penalties",
            "regressor",
            "classifier",
            "cox",
            "functions",
            "targets",
            "halves",
            "genotypes",
        )
        modules = (import_module(f"._{home}", __name__) for home in homes)
        return next(getattr(module, name) for module in modules if hasattr(module, name))

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
