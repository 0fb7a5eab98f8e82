"""Check reported SEMs against the scatter of replicates.

A SEM from samples within one run misses all that they share, such as the jams of one day.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from ax_priorbo.arrays import Array

_FALSE_ALARMS = 0.01
_ROUNDING = 1e-6  # of the largest result


class SemCheck(NamedTuple):
    """What replicates say of one metric's SEMs.

    Attributes:
        squares: The sum of each replicate's squared departure from its setting's mean, in SEMs.
        degrees: The degrees of freedom of that sum.
        exact_runs_differ: Whether a setting has unequal results with SEM 0.
    """

    squares: float
    degrees: int
    exact_runs_differ: bool

    @classmethod
    def of(cls, settings: NDArray[np.int64], values: Array, variances: Array) -> Self:
        """Take n runs: each one's setting by number, result, and squared SEM or NaN."""
        exact, given = variances == 0, variances > 0
        apart, _ = _departures(settings[exact], values[exact], np.ones(exact.sum()))
        differ = (np.abs(apart) > _ROUNDING * np.abs(values).max(initial=0)).any()
        apart, degrees = _departures(settings[given], values[given], variances[given])
        return cls(float((apart**2 / variances[given]).sum()), degrees, bool(differ))

    @property
    def factor(self) -> float:
        """By how much the SEMs are too small; 1 unless a χ² test at 1 % rejects them.

        They are never lowered: replicates may agree only because they share a seed or a day.
        """
        if not self.degrees or chdtrc(self.degrees, self.squares) > _FALSE_ALARMS:
            return 1.0
        return (self.squares / self.degrees) ** 0.5

    def believed(self, variances: Array) -> Array:
        """Return squared SEMs as the replicates have them. A refuted 0 becomes unknown."""
        refuted = (variances == 0) & self.exact_runs_differ
        return np.where(refuted, np.nan, self.factor**2 * variances)


def _departures(settings: NDArray[np.int64], values: Array, variances: Array) -> tuple[Array, int]:
    """Return each value less its setting's mean by precision, and the degrees of freedom."""
    _, first, group = np.unique(settings, return_index=True, return_inverse=True)
    offsets, weights = values - values[first][group], variances[first][group] / variances
    means = np.bincount(group, weights * offsets) / np.bincount(group, weights)
    return offsets - means[group], len(values) - len(first)
