"""Find values that lie absurdly far from all the others."""

import numpy as np

from ax_priorbo.arrays import Array

_OUTLIER, _PENALTY = 30.0, 100.0  # gaps, over the range of the other values
_CLOSE_TOGETHER = 10.0  # gaps


def tame_range(values: Array, most: int, factor: float = _OUTLIER) -> tuple[float, float]:
    """Return the lowest and the highest of the finite `values` that are no outliers.

    Up to `most` values at each end are outliers if a gap of more than `factor` times the range of
    the rest sets them apart. A long tail has no such gap, and stays.
    """
    ordered = np.sort(values)
    last = len(ordered) - 1
    # Outliers at one end would hide those at the other, so try each count at the lower end.
    for low in range(min(most, last - 2), 0, -1):
        gap = ordered[low] - ordered[low - 1]
        if gap > factor * (ordered[max(last - most, low + 1)] - ordered[low]):
            high = _last_tame(ordered, low, most, factor)
            if gap > factor * (ordered[high] - ordered[low]) > 0:
                return float(ordered[low]), float(ordered[high])
    return float(ordered[0]), float(ordered[_last_tame(ordered, 0, most, factor)])


def _last_tame(ordered: Array, low: int, most: int, factor: float) -> int:
    last = len(ordered) - 1
    places = np.arange(max(last - most, low + 2), last)
    spans = ordered[places] - ordered[low]
    cuts = places[(spans > 0) & (ordered[places + 1] - ordered[places] > factor * spans)]
    return int(cuts[0]) if len(cuts) else last


def worst_ordinary(losses: Array) -> float:
    """Return the highest of the finite `losses` that is no penalty, however many are.

    Penalties, such as a million for an unstable run, lie close together beyond a wide gap.
    """
    ordered = np.unique(losses)
    top = len(ordered) - 1
    spans, gaps = ordered[:-1] - ordered[0], np.diff(ordered)
    wide = (spans > 0) & (gaps > _PENALTY * spans)
    wide[:2] &= gaps[:2] > _PENALTY**2 * spans[:2]  # two values are often close by chance
    for place in np.flatnonzero(wide)[::-1]:
        if ordered[top] - ordered[place] <= _CLOSE_TOGETHER * gaps[place]:
            top = place
    return float(ordered[top])
