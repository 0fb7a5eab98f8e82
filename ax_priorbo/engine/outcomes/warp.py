"""Choose how far to draw in the bad side of a quantity's results.

A controller's cost is a narrow valley beside a cliff. On its own scale, one crash flattens every
difference among the good runs. The warp is a `Knee`, whose width is inferred as in a warped GP
(Snelson, Rasmussen and Ghahramani, 2004): it is the one under which the results look most like a
smooth function. Nothing here depends on their units or their zero.
"""

import math

import numpy as np
from scipy.special import logsumexp, softmax

from ax_priorbo.arrays import Array
from ax_priorbo.engine.outcomes.evidence import log_evidence, spread_by_rank
from ax_priorbo.sources.tails import LEVELS_OFF, Knee

_WIDTHS = 32
_LOG_ODDS_OF_NONE = 3.0  # a warp also makes the search cautious, so it needs clear evidence
USUAL_SPREAD = 0.2  # of the results beside a simulated cliff, in widths
_OVER_NOISE = 10.0  # or the warp would move the mean of a good setting's runs
_OVER_GOOD_RESULTS = 0.3  # or the best result would become a spike
_CLEAR_RISE = 0.05  # in widths: beyond an emulator's ripples


def fitted_width(
    X: Array, excess: Array, noise: Array, simulated: Array, *, has_cliff: bool
) -> float | None:
    """Return the width of the warp, or None if the results are best left as they are.

    Args:
        X: The `k x d` tested points.
        excess: By how much each one's mean loss lies beyond the knee.
        noise: The deviation of one run at each; NaN where nothing tells.
        simulated: The simulations' `k` standardised values there.
        has_cliff: Whether the simulations have one. Any results that differ then get a warp.
    """
    if excess.max() <= max(excess.min(), 0):
        return None
    good = np.quantile(excess, 1 / 3, method="lower")
    quiet = noise[(excess <= good) & ~np.isnan(noise)]
    least = max(
        -excess.min(),  # within a limit, a breach as large as the margins is no disaster
        _OVER_NOISE * np.median(quiet) if len(quiet) else 0.0,
        _OVER_GOOD_RESULTS * max(good, excess[excess > 0].min() * (excess.min() == 0)),
    )
    rows = spread_by_rank(excess)
    widths = np.geomspace(least, max(least, excess.max() / USUAL_SPREAD**2), _WIDTHS)
    knees = [Knee(0.0, width, LEVELS_OFF) for width in widths]
    values = np.array([*(knee.softened(excess[rows]) for knee in knees), excess[rows]])
    evidence = log_evidence(X[rows], values / excess.max(), simulated[rows])
    fits = evidence[:-1] + np.log([knee.slope(excess[rows]) for knee in knees]).sum(axis=1)
    if has_cliff:
        fits -= np.log(values[:-1].std(axis=1) / widths / USUAL_SPREAD) ** 2 / 2
    elif logsumexp(fits, b=1 / _WIDTHS) < evidence[-1] + _LOG_ODDS_OF_NONE:
        return None
    return math.exp(softmax(fits) @ np.log(widths))


def least_width(losses: Array, simulated: Array) -> float:
    """Return a share of what the simulations' width is worth, at least, in the results' units.

    Results without noise close in on the best by decades. A warp that followed them would make a
    spike, which no simulation could explain. `simulated` has their `k` values, in their widths.
    """
    rises = simulated - simulated[losses.argmin()]
    if (worse := rises > _CLEAR_RISE).sum() < 2:
        return 0.0
    return USUAL_SPREAD * float(((losses - losses.min())[worse] / rises[worse]).min())
