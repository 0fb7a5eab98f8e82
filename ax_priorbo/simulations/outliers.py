"""Find values that lie absurdly far from all the others."""

import numpy as np

from ax_priorbo.simulations.query import Array


def tame_range(values: Array, *, factor: float, most: int) -> tuple[float, float]:
    """Return the lowest and the highest of the finite `values` that are not wild.

    Up to `most` values at each end are wild if a gap of more than `factor` times the range of the
    rest sets them apart. A long tail has no such gap, and stays.
    """
    ordered = np.sort(values)
    last = len(ordered) - 1
    # Wild values at one end would hide those at the other, so try each count at the lower end.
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
