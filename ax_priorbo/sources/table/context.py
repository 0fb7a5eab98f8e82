"""Take a context's own effect out of a table's values."""

import numpy as np
from scipy.spatial import KDTree

from ax_priorbo.arrays import Array

_SHARE_NEARBY, _FEWEST_NEARBY, _MOST_CENTRES = 0.1, 20, 100


def within_context(values: Array, contexts: Array, sign: float) -> Array:
    """Return `n` values as if each of their `n x c` contexts allowed the same best one.

    A heavy load makes even its best setting costly. That widens the good values' range, and would
    hide the cliff that each load has by itself.
    """
    spans = np.ptp(contexts, axis=0)
    unit, losses = contexts / np.where(spans > 0, spans, 1), -sign * values
    centres = unit[:: max(len(unit) // _MOST_CENTRES, 1)]
    count = min(max(int(_SHARE_NEARBY * len(unit)), _FEWEST_NEARBY), len(unit))
    tree = KDTree(unit)
    floors = np.array([losses[tree.query(centre, count)[1]].min() for centre in centres])
    excess = losses - floors[KDTree(centres).query(unit)[1]]
    return -sign * (losses.min() + excess.clip(0))
