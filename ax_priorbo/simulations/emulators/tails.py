"""Draw in a long tail of bad values, so that it does not drown the differences among good ones."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ax_priorbo.simulations.query import Array

_ONSET, _WIDTH = 2.0, 1.5  # in deviations of the better half
_WORTHWHILE = 0.8  # of the values' deviation, at most, may be left


class Knee(NamedTuple):
    """Values beyond `at`, on the side of `width`'s sign, grow only with their logarithm."""

    at: float
    width: float

    def softened(self, values: Array) -> Array:
        """Return the values with their tail drawn in."""
        beyond = np.maximum((values - self.at) / self.width, 0)
        return np.where(beyond > 0, self.at + self.width * np.log1p(beyond), values)

    def restored(self, values: Tensor) -> Tensor:
        """Undo `softened`."""
        beyond = ((values - self.at) / self.width).clamp(0, 100)
        return torch.where(beyond > 0, self.at + self.width * beyond.expm1(), values)


def knee_of(values: Array, sign: float) -> Knee | None:
    """Return the knee if the bad side has a long tail. `sign` is 1 if higher is better, or -1."""
    poor, median, good = np.quantile(sign * values, [0.25, 0.5, 0.93]).tolist()
    # As for normal values. The second term serves where the better half is a plateau.
    deviation = max((good - median) / 1.5, (median - poor) / 10)
    if not deviation:
        return None
    knee = Knee(sign * (median - _ONSET * deviation), -sign * _WIDTH * deviation)
    return knee if knee.softened(values).std() < _WORTHWHILE * values.std() else None
