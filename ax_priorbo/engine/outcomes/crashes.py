"""Decide which results are crashes: beyond a jump, where their size says nothing more."""

import numpy as np

from ax_priorbo.arrays import Array, Mask
from ax_priorbo.sources.tails import CRASH_WIDTHS

_JUMP = 3.0  # times the better results' range; any that fill such a gap show a slope to follow
_LEAST_SPREAD = 0.25  # in widths; results differ by so much even where the sources do not


def crashes_among(losses: Array, simulated: Array, *, is_lone: bool) -> Mask:
    """Return which of an objective's `n` results lie beyond a jump.

    `simulated` has the sources' values at those settings, in the widths of their cliff. The better
    results are taken to span as many widths as these do, so the two need no common units.
    Two results show no jump. But if a lone model has led to a worse one, a crash is to be feared.
    """
    order = losses.argsort(stable=True)
    ranked, said = losses[order], simulated[order]
    spans = ranked[:-1] - ranked[:1]
    widths = (np.maximum.accumulate(said) - np.minimum.accumulate(said))[:-1].clip(_LEAST_SPREAD)
    is_jump = np.diff(ranked) > spans * np.maximum(_JUMP, CRASH_WIDTHS / 2 / widths)
    # Results without noise close in on the best by leaps, and those leave most of them behind.
    is_minority = (spans > 0) & (2 * np.arange(1, len(losses)) >= len(losses))
    is_plateau = CRASH_WIDTHS * (ranked[-1:] - ranked[1:]) < np.diff(ranked)
    is_plateau[-1:] = is_lone and len(losses) == 2
    is_jump &= is_minority | is_plateau
    is_beyond = losses >= ranked[1:][is_jump].min(initial=np.inf)
    # One that the sources saw coming may be merely poor, and is no reason to doubt them.
    return np.asarray(is_beyond & (simulated <= simulated[~is_beyond].max() + 1))
