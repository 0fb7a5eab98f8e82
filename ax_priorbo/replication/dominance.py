"""Which settings are on the Pareto front in each draw, and which lists of them are right.

A right list is an ε-accurate Pareto set, much as in ε-PAL (Zuluaga, Krause and Püschel, 2016).
"""

import numpy as np

from ax_priorbo.arrays import Array, Counts, Mask


class Dominance:
    """The relations among n settings in S draws of m objectives, of which higher is better.

    A setting *beats* another if it is no worse in any objective, and better by more than the
    tolerance in one. To ask that of all objectives would leave a setting on the front that costs as
    much as another and does far worse. It *matches* another if it is worse by more in none.

    Args:
        values: `S x n x m`.
        feasible: `S x n`, whether a setting meets the constraints.
        tolerances: `m`.
        thresholds: The `m` values that a setting must reach, or minus infinity.

    Attributes:
        feasible: Whether it reaches the thresholds too.
        optimal: `S x n`, whether it is feasible, and no other such is as good in every objective.
        on_front: `S x n`, whether it is feasible, and no other such beats it.
        needed: The draws and the settings of the p optimal ones that a list has to match. One
            within the tolerance of a threshold is not missed, or no number of runs could settle it.
    """

    def __init__(self, values: Array, feasible: Mask, tolerances: Array, thresholds: Array) -> None:
        self._values, self._tolerances = values, tolerances
        self.feasible = feasible & (values >= thresholds).all(axis=-1)
        self.optimal, self.on_front = np.zeros_like(self.feasible), self.feasible.copy()
        # The highest sum that is left is optimal, so this takes only as many rounds as a front has
        # settings. What any setting beats, an optimal one beats too.
        sums = (values / np.ptp(values, axis=(0, 1)).clip(1e-300)).sum(axis=-1)
        left = self.feasible.copy()
        while len(rows := np.flatnonzero(left.any(axis=1))):
            best = np.where(left[rows], sums[rows], -np.inf).argmax(axis=1)
            leads = values[rows, best, None] - values[rows]
            no_better = (leads >= 0).all(axis=-1)
            self.optimal[rows, best] = True
            self.on_front[rows] &= ~(no_better & (leads > tolerances).any(axis=-1))
            left[rows] &= ~no_better
            left[rows, best] = False
        self.needed = (self.optimal & (values >= thresholds + tolerances).all(axis=-1)).nonzero()

    def matches(self, settings: Counts) -> Mask:
        """Return `k x p`, whether each of k settings is feasible and matches a `needed` one."""
        draws, least = self.needed[0], self._values[self.needed] - self._tolerances
        found = np.zeros((len(settings), len(draws)), dtype=bool)
        for row, setting in zip(found, settings, strict=True):
            row[:] = (self._values[draws, setting] >= least).all(axis=-1)
            row &= self.feasible[draws, setting]
        return found

    def errors(self, settings: Counts, lists: Mask) -> Counts:
        """Return `S x L`, how many settings a list has that are off the front, or leaves unmatched.

        Each of the `L x k` lists says which of the k settings it has.
        """
        matches, off, count = self.matches(settings), ~self.on_front[:, settings], len(self._values)
        missed = (self.needed[0][~matches[listed].any(axis=0)] for listed in lists)
        return off.astype(np.int64) @ lists.T + np.column_stack(
            [np.bincount(draws, minlength=count) for draws in missed]
        )
