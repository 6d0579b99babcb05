"""Codes a frame's factors as a model from the command line has them."""

from typing import Any

import numpy as np

from ._columns import some
from ._data import is_missing, spelled, titles, warn


def with_indicators(frame: Any, factors: list[dict[str, Any]], features: list[str]) -> Any:
    """A frame of the same kind with the model's features, if this one has any factor."""
    header, coded = titles(frame) or [], {}
    for factor in (factor for factor in factors if factor["name"] in header):
        name, (first, *later) = factor["name"], factor["levels"]
        cells = list(frame[name])
        if any(map(is_missing, cells)):
            raise ValueError(f"{name!r} has a missing value")
        labels = np.array(spelled(cells))
        if new := sorted(set(labels) - set(factor["levels"])):
            warn(f"{name!r} has new levels: {some(new)}; such rows are predicted as for {first!r}")
        for feature, level in zip(features[factor["first"] :], later, strict=False):
            coded[feature] = (labels == level).astype(np.float64)
    if not coded:
        return frame
    present = (name for name in features if name in coded or name in header)
    return type(frame)(
        {name: coded[name] if name in coded else np.asarray(frame[name]) for name in present}
    )
