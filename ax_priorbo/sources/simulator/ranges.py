"""The scale on which each constant's range is 0 to 1."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ax_priorbo.arrays import Array

Bounds = Mapping[str, tuple[float, float]]


def constants_at(bounds: Bounds, point: Array) -> dict[str, float]:
    """Return the constants in their own units. Positive ranges over a decade are logarithmic."""
    values = {}
    for (name, (low, high)), share in zip(bounds.items(), point, strict=True):
        value = low * (high / low) ** share if 0 < 10 * low < high else low + (high - low) * share
        values[name] = float(min(max(value, low), high))
    return values


def at_bound(point: Array) -> NDArray[np.bool_]:
    """Return whether each constant is at an end of its range."""
    return np.abs(point - 0.5) > 0.499
