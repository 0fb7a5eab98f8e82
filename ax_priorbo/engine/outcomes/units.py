"""Whether results and a simulation share their units, and what they then say of crashes."""

from ax_priorbo.arrays import Array

_OVER_THE_CLIFF = 6.0  # in widths
_ALIKE = 1.5  # a ratio


def share_units(results: Array, lowest: float, highest: float, reach: float = 1.0) -> bool:
    """Whether some result lies within a simulation's range, or within `reach` such ranges of it.

    This is the one test of it. It needs no zero, so converting both alike changes nothing.
    """
    span = reach * (highest - lowest)
    return bool(((results >= lowest - span) & (results <= highest + span)).any())


def are_all_crashes(excess: Array, simulated: Array, width: float) -> bool:
    """Whether results lie on a plateau far beyond the simulations' best.

    Args:
        excess: By how much each result is worse than that best.
        simulated: The same for the simulations' values at those settings.
        width: Of the simulations' cliff.
    """
    is_far = excess.min() > _OVER_THE_CLIFF * width and excess.max() < _ALIKE * excess.min()
    # Results that differ as the simulations do are good ones with another zero.
    follows = (excess - simulated).std() < excess.std() / _ALIKE
    return bool(len(excess) > 1 and is_far and not follows)
