"""What to take for a result that is only known to be at least so bad."""

import numpy as np
from scipy.special import stdtr

from ax_priorbo.arrays import Array

_FAR = 1e4  # deviations, beyond which the tail's mean is a third further to every digit


def expected_beyond(bound: Array, centre: Array, deviation: Array) -> Array:
    """Return the means of predicted losses, given that they are at least `bound`.

    That is Schmee and Hahn's imputation (1979), but under Student's distribution with four degrees
    of freedom. A normal one would put a loss that nobody expected right at its bound.
    """
    deviation = np.maximum(deviation, np.abs(bound - centre) / _FAR + 1e-300)
    t = (bound - centre) / deviation
    return centre + deviation * 4 / (4 + t**2) ** 1.5 / stdtr(4, -t)
