"""Decide which results are not taken at face value. A result that repeats always is."""

from enum import Enum

import numpy as np

from ax_priorbo.arrays import Array, Counts, Mask
from ax_priorbo.sources.outliers import tame_range

_ENOUGH = 6  # other settings, to make a fair range; with fewer, only an absurd gap counts
_ABSURD = 1000.0
# Times the median distance to other settings' results, which have the same noise in them.
_CONTRADICTION = 10.0


class Fate(Enum):
    """What becomes of an outlier, as the user is told."""

    KEPT = "far from all other results. The models take it as extreme, but not at face value."
    UNCONFIRMED = (
        "far from all other results. It is set aside, unless another run of that setting "
        "confirms it."
    )
    OVERRULED = "but that setting has also done far worse. It is set aside, and the worse counts."


def ordinary_range(losses: Array, settings: int) -> tuple[float, float]:
    """Return the lowest and highest of so many settings' results that no wide gap sets apart."""
    if (spare := settings - _ENOUGH) < -2:
        return float(losses.min()), float(losses.max())
    most = max(min(max(len(losses) // 10, 2), spare), 1 + (len(losses) > settings))
    return tame_range(losses, most) if spare > 1 else tame_range(losses, most, _ABSURD)


def outliers(losses: Array, settings: Counts, exact: Mask, *, is_limited: bool) -> dict[int, Fate]:
    """Return the fate of each outlier among n runs, by its place.

    Args:
        losses: NaN for a run without a result.
        settings: The number of each run's setting.
        exact: Which have a SEM of 0.
        is_limited: Whether the results have to meet a limit. None is then set aside.
    """
    if not (known := ~np.isnan(losses)).any():
        return {}
    low, high = ordinary_range(losses[known], len({*settings[known]}))
    good = losses < low
    fates = dict.fromkeys(np.flatnonzero((losses > high) | good).tolist(), Fate.KEPT)
    if is_limited:
        return fates
    # One that looks good may be a glitch or a discovery.
    is_confirmed = exact[good].any() or len({*settings[good]}) < good.sum()
    for run in np.flatnonzero(good).tolist():
        if is_confirmed:
            del fates[run]
        else:
            fates[run] = Fate.UNCONFIRMED
    known &= is_confirmed | ~good
    for setting in np.flatnonzero(np.bincount(settings[known]) > 1):
        own = known & (settings == setting)
        factor = _CONTRADICTION if len({*settings[known]}) > _ENOUGH else _CONTRADICTION**2
        fates |= _contradicted(np.flatnonzero(own), losses, losses[known & ~own], factor)
    return fates


def _contradicted(runs: Counts, losses: Array, others: Array, factor: float) -> dict[int, Fate]:
    """Return the runs that lose, if a setting has both good ones and disasters.

    Pooled, they would pass for noise that drowns every other difference.
    """
    runs = runs[losses[runs].argsort()]
    gaps = np.diff(losses[runs])
    usual = np.median(np.abs(others - losses[runs[0]])) if len(others) > 1 else 0.0
    if not (usual and (wide := gaps > factor * usual).any()):
        return {}
    better, worse = np.split(runs, [wide.argmax() + 1])
    if len(worse) == 1 < len(better):
        return {int(worse[0]): Fate.UNCONFIRMED}
    return dict.fromkeys(better.tolist(), Fate.OVERRULED)
