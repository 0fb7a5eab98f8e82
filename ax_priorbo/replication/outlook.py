"""Joint posterior draws of one quantity."""

from typing import NamedTuple

import numpy as np

from ax_priorbo.arrays import Array


class Outlook(NamedTuple):
    """What is believed of one quantity at n settings.

    Attributes:
        draws: `S x n` joint posterior draws of its true values, in random order.
        noise: `n` deviations of a single run.
        borrowed: The share of each value's precision that comes from other settings and from the
            simulations, rather than from its own runs.
    """

    draws: Array
    noise: Array
    borrowed: Array | float = 0.0

    def first(self, count: int) -> "Outlook":
        """Return that of the first so many settings."""
        borrowed = np.broadcast_to(self.borrowed, self.noise.shape)
        return Outlook(self.draws[:, :count], self.noise[:count], borrowed[:count])

    def widened(self, common: Array | None = None) -> "Outlook":
        """Return the outlook with each variance raised by its `borrowed` share.

        What is borrowed holds only as far as the model does, and the leading settings are those
        where it errs most in their favour. Neighbours share that error, so it concerns their
        values far more than their differences.

        `common` has draws of one value for all settings alike, which replace as many others.
        """
        means = self.draws.mean(axis=0)
        draws = means + (self.draws - means) * np.sqrt(1 + self.borrowed)
        if common is not None:
            draws[: len(common)] = common[:, None]
        return Outlook(draws, self.noise)
