"""Optimal computing budget allocation (Chen et al.; Moosbauer, section 3.1 and appendix A)."""

import numpy as np
from scipy.special import ndtr

from ax_priorbo.arrays import Array, Counts, Mask
from ax_priorbo.replication.tally import Tally

_NEGLIGIBLE = 1e-12


def ocba_allocation(
    tally: Tally, budget: int, *, tolerance: float = 0.0, allowed: Mask | None = None
) -> Counts:
    """Return how many of `budget` further runs each setting gets, by rule 3.1.

    The rule gives real-valued shares of all runs, which a setting may already exceed. So each run
    in turn goes to the setting that is furthest below its share, and the result sums to `budget`.

    Args:
        tally: The results so far.
        budget: The runs to hand out.
        tolerance: Added to each setting's gap to the best, so that near ties do not take all.
        allowed: Which settings may run again; by default, all that contend.

    Examples:
        >>> tally = Tally(counts=[4, 4, 4], means=[1.0, 0.5, -2.0], variances=[0.5, 0.5, 0.5])
        >>> ocba_allocation(tally, budget=10).tolist()
        [5, 5, 0]
    """
    allowed = tally.contending if allowed is None else tally.contending & allowed
    if budget < 0 or tolerance < 0:
        raise ValueError(f"budget and tolerance cannot be negative, got {budget} and {tolerance}.")
    if not allowed.any():
        raise ValueError("No setting can run again. Give one a result, or allow one.")
    shares = np.where(allowed, _shares(tally, tolerance), -1.0)
    extra = np.zeros_like(tally.counts)
    for _ in range(budget):
        extra[(shares / (tally.counts + extra + 0.5)).argmax()] += 1
    return extra


def _shares(tally: Tally, tolerance: float) -> Array:
    best, rivals = tally.best, tally.contending
    rivals[best] = False
    shares = np.zeros_like(tally.means)
    if not rivals.any():
        return shares
    # Both in units of their largest entry, with floors for ties and for samples without scatter.
    gaps = _relative(tally.means[best] - tally.means[rivals] + tolerance)
    variances = _relative(tally.variances)
    shares[rivals] = variances[rivals] / gaps**2
    shares[best] = np.sqrt(variances[best] * (shares[rivals] ** 2 / variances[rivals]).sum())
    return shares


def _relative(values: Array) -> Array:
    """Divide by the largest value, which also stands in for unknown ones."""
    largest = np.nan_to_num(values).max()
    if largest == 0:
        return np.ones_like(values)
    return np.maximum(np.nan_to_num(values / largest, nan=1.0), _NEGLIGIBLE)


def bonferroni(tally: Tally, pick: int | None = None, *, tolerance: float = 0.0) -> float:
    """Return the approximate probability of correct selection (definition A.4), at least 0.

    It is 1 less each rival's chance of being better than the pick by more than `tolerance`, from
    sample means alone. It is NaN if a variance is unknown.

    Args:
        tally: The results so far.
        pick: The selected setting; by default, the one with the best mean.
        tolerance: The difference that does not matter.

    Examples:
        >>> tally = Tally(counts=[4, 4, 4], means=[1.0, 0.5, -2.0], variances=[0.5, 0.5, 0.5])
        >>> round(bonferroni(tally), 2)
        0.84
    """
    pick, rivals = tally.best if pick is None else pick, tally.contending
    if not rivals[pick]:
        return 0.0
    rivals[pick] = False
    of_means = tally.variances / np.maximum(tally.counts, 1)
    leads = tally.means[pick] - tally.means[rivals] + tolerance
    spreads = np.sqrt(of_means[pick] + of_means[rivals])
    with np.errstate(divide="ignore", invalid="ignore"):
        risks = np.where(spreads == 0, leads < 0, ndtr(-leads / spreads))
    return float(np.maximum(1 - risks.sum(), 0.0))
