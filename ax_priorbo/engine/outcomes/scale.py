"""Convert between a quantity's own units and the models', in which higher is better."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from ax_priorbo.models.noise import Observations
from ax_priorbo.sources.tails import Knee


@dataclass(frozen=True)
class Scale:
    """The map between a metric and its standardised form: `warp(y) = offset + factor * z`.

    The factor is negative for a metric to minimise. Among the good values the warp has slope 1.

    Attributes:
        worst: The lowest z that `restored` takes at face value, since beyond the results the warp's
            inverse would soon give absurd numbers.
    """

    offset: float
    factor: float
    warp: Knee | None = None
    worst: float = -math.inf

    @classmethod
    def of(
        cls, seen: Observations, sign: float, warp: Knee | None, usual: float, least: float
    ) -> Self:
        """Standardise `warped` results by the settings' means or, if all are equal, as `usual`."""
        y, noise = seen.means, float(seen.estimated.nan_to_num().median().sqrt())
        deviation = float(y.std()) if y.max() > y.min() else usual
        scale = cls(float(y.mean()), sign * (max(deviation, noise, least) or 1.0), warp)
        if warp is None:
            return scale
        worst = float(((seen.rows.values - scale.offset) / scale.factor).min())
        return replace(
            scale, worst=min(worst, scale.of_value(warp.at + warp.width * warp.levels_off))
        )

    def of_value(self, y: float) -> float:
        """Return the z of a value."""
        warped = y if self.warp is None else float(self.warp.softened(np.array(y)))
        return (warped - self.offset) / self.factor

    def restored(self, z: Tensor) -> Tensor:
        """Return the values of these z."""
        if self.warp is None:
            return self.offset + self.factor * z
        inside = z.clamp_min(self.worst)
        return self.warp.restored(self.offset + self.factor * inside) + self.factor * (z - inside)

    def stretch(self, mean: Tensor, variance: Tensor) -> Tensor:
        """Return by how much y is spread more widely than a z with these moments."""
        if self.warp is None:
            return torch.full_like(mean, abs(self.factor))
        deviation = variance.clamp_min(1e-12).sqrt()
        ends = self.restored(mean + deviation) - self.restored(mean - deviation)
        return ends.abs() / (2 * deviation)

    def warped(self, Y: Tensor, Yvar: Tensor | None) -> tuple[Tensor, Tensor | None]:
        """Return `n x 1` values and their variances after the warp, still in their own units."""
        if self.warp is None:
            return Y, Yvar
        values, slopes = (
            torch.from_numpy(f(Y.numpy())) for f in (self.warp.softened, self.warp.slope)
        )
        return values, None if Yvar is None else Yvar * slopes**2
