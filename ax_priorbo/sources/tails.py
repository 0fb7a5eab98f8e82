"""Draw in a long tail of bad values, so that it does not drown the differences among good ones."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ax_priorbo.arrays import Array

_ONSET, _WIDTH = 2.0, 1.5  # in deviations of the better half
_WORTHWHILE = 0.8  # of the values' deviation, at most, may be left
_NEVER = 1000.0  # beyond the logarithm of any float
_GOOD_SHARE, _SMALLER_SHARES, _FEWEST_ROWS = 0.15, (0.05, 0.02), 8
_BAD_SHARE, _STEEPER, _LEAST_HEIGHT = 0.98, 3.0, 8.0  # the last in widths
LEVELS_OFF, _LEVELS_OFF_AT_LIMIT = 3.0, 0.5  # in widths
FAR_BEYOND_LIMIT, CRASH_WIDTHS = 2.0, 20.0  # in widths; the second is where a cliff levels off


class Knee(NamedTuple):
    """Values beyond `at`, on the side of `width`'s sign, grow only with their logarithm.

    Once that has reached `levels_off` widths, they grow with the logarithm of the logarithm.
    """

    at: float
    width: float
    levels_off: float = _NEVER

    @property
    def is_cliff(self) -> bool:
        """Whether the bad values are of another order than the good ones, not just a long tail."""
        return self.levels_off < _NEVER

    def softened(self, values: Array) -> Array:
        """Return the values with their tail drawn in."""
        widths = np.log1p(np.maximum((values - self.at) / self.width, 0))
        further = np.maximum(widths - self.levels_off, 0)
        return np.where(
            widths > 0, self.at + self.width * (widths - further + np.log1p(further)), values
        )

    def drawn_in(self, values: Tensor) -> Tensor:
        """Like `softened`, with a gradient."""
        widths = ((values - self.at) / self.width).clamp_min(0).log1p()
        further = (widths - self.levels_off).clamp_min(0)
        return values.where(
            widths == 0, self.at + self.width * (widths - further + further.log1p())
        )

    def restored(self, values: Tensor) -> Tensor:
        """Undo `softened`."""
        widths = ((values - self.at) / self.width).clamp(0, 100)
        further = (widths - self.levels_off).clamp_min(0)
        widths = (widths - further + further.expm1()).clamp_max(100)
        return torch.where(widths > 0, self.at + self.width * widths.expm1(), values)

    def slope(self, values: Array) -> Array:
        """Return the derivative of `softened`."""
        beyond = np.maximum((values - self.at) / self.width, 0)
        return 1 / (1 + beyond) / (1 + np.maximum(np.log1p(beyond) - self.levels_off, 0))


def knee_of(values: Array, sign: float) -> Knee | None:
    """Return the knee if the bad side has a long tail. `sign` is 1 if higher is better, or -1."""
    poor, median, good = np.quantile(sign * values, [0.25, 0.5, 0.93]).tolist()
    # As for normal values. The second term serves where the better half is a plateau.
    deviation = max((good - median) / 1.5, (median - poor) / 10)
    if not deviation:
        return None
    knee = Knee(sign * (median - _ONSET * deviation), -sign * _WIDTH * deviation)
    return knee if knee.softened(values).std() < _WORTHWHILE * values.std() else None


def cliff_of(values: Array, sign: float, dimensions: int, *, crashes: bool) -> Knee | None:
    """Return a knee at the best value, if the values rise far more steeply than a bowl's would.

    Its width is the range of the best 15 %. In a bowl, the range of the best share p grows as
    `p ** (2 / dimensions)`, which also tells that width where the good region is smaller still.
    """
    losses, power = np.unique(-sign * values), 2 / dimensions
    if len(losses) * _GOOD_SHARE <= 1:
        return None

    def in_a_bowl(share: float) -> float:
        least = len(losses) ** -power  # even the best row lies above the bottom
        return float((share**power - least) / (_GOOD_SHARE**power - least))

    excess = losses - losses[0]
    shares = [_GOOD_SHARE, *(p for p in _SMALLER_SHARES if p * len(losses) >= _FEWEST_ROWS)]
    width = min(float(np.quantile(excess, share)) / in_a_bowl(share) for share in shares)
    height = float(np.quantile(-sign * values, _BAD_SHARE) - losses[0]) / width
    if not crashes and height < max(_STEEPER * in_a_bowl(_BAD_SHARE), _LEAST_HEIGHT):
        return None
    return Knee(float(-sign * losses[0]), -sign * width, LEVELS_OFF)


def cliff_at_limit(values: Array, sign: float, bound: float, *, crashes: bool) -> Knee | None:
    """Return a knee at a limit, if the breaches are far larger than the margins of the others."""
    margins = sign * (values - bound)
    if not (margins > 0).any():
        return None
    width = float(np.quantile(margins[margins > 0], 0.9))
    if not (crashes or -np.quantile(margins, 1 - _BAD_SHARE) > FAR_BEYOND_LIMIT * width):
        return None
    return Knee(bound, -sign * width, _LEVELS_OFF_AT_LIMIT)
