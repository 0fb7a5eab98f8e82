"""A formula at fixed quasi-random draws of its inputs, as the members of a committee.

Their mean expected improvement is that of a composite function (Astudillo and Frazier, 2019).
"""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import Self

import torch
from torch import Tensor
from torch.special import ndtri

from ax_priorbo.engine.outcomes.scale import Scale
from ax_priorbo.engine.record.formula_predictor import on_draws
from ax_priorbo.engine.record.formulas import Formula
from ax_priorbo.engine.surrogates.training_data import TrainingData
from ax_priorbo.models.committee import Committee, Draws

MEMBERS = 128
BLUR = 0.05
"""The share of an input's deviation that a member keeps. It gives a gradient where no draw wins."""

_STAGES = 3  # a model may believe in the best setting, and then in the pending ones
_NEAREST_TO_ZERO = 0.1  # times the nearest result


@cache
def uniforms(count: int, inputs: int) -> Tensor:
    """Return `inputs x (1 + stages) x count` Sobol numbers. The first row chooses a member."""
    engine = torch.quasirandom.SobolEngine(inputs * (1 + _STAGES), scramble=True, seed=0)
    rows = engine.draw(count, dtype=torch.double).clamp(1e-4, 1 - 1e-4).T
    # Sobol's first dimensions are its best, so they go to the values.
    return rows.reshape(1 + _STAGES, inputs, count).roll(1, dims=0).transpose(0, 1)


def chosen(weights: Tensor, uniform: Tensor) -> Tensor:
    """Return a member for each of `S` uniform numbers, in proportion to the weights."""
    places = torch.searchsorted(weights.cumsum(dim=0), uniform.contiguous())
    return places.clamp_max(len(weights) - 1)


@dataclass(frozen=True)
class Link:
    """Leads from the standardised values of the `inputs` to those of the formula, on a `scale`."""

    formula: Formula
    inputs: Sequence[TrainingData]
    scale: Scale

    def values(self, inputs: Sequence[Tensor]) -> Tensor:
        """Map m tensors in the inputs' units to one in the formula's."""
        pairs = zip(inputs, self._ranges, strict=True)
        return on_draws(self.formula, [y.clamp(*ends) for y, ends in pairs])

    def restored(self, inputs: Sequence[Tensor]) -> Tensor:
        """Map m standardised tensors to one in the formula's units."""
        return self.values([d.scale.restored(z) for d, z in zip(self.inputs, inputs, strict=True)])

    def moments(self, centres: Tensor, deviations: Tensor) -> tuple[Tensor, Tensor]:
        """Map `m x S x q` narrow normals to `S x q` means and variances, all standardised.

        The variance is that of `Formula.variance`, from one batch.
        """
        axes = torch.eye(len(centres), dtype=centres.dtype)
        steps = torch.cat([0 * axes[:, :1], axes, -axes], dim=1)[..., None, None]
        y, scale = self.restored([*(centres[:, None] + steps * deviations[:, None])]), self.scale
        z = ((y if scale.warp is None else scale.warp.drawn_in(y)) - scale.offset) / scale.factor
        return z[0], (z[1:] - z[0]).square().sum(dim=0) / 2 + 1e-12

    @cached_property
    def _ranges(self) -> list[tuple[float, float]]:
        """A divisor whose results have one sign keeps it, or a few draws would decide all."""
        ranges = []
        for (name, _), data in zip(self.formula.inputs, self.inputs, strict=True):
            low, high = (_NEAREST_TO_ZERO * float(end) for end in data.runs.Y.aminmax())
            keeps = name in self.formula.one_signed
            ranges.append(
                (low if keeps and low > 0 else -math.inf, high if keeps and high < 0 else math.inf)
            )
        return ranges


class FormulaDraws(Draws):
    """`MEMBERS` equally likely, nearly certain functions. They hold point by point, not jointly.

    Args:
        link: From the inputs to the formula.
        committees: Of the inputs.
    """

    def __init__(self, link: Link, committees: Sequence[Committee]) -> None:
        super().__init__()
        self._link, self._stages = link, [[committee] for committee in committees]
        numbers = uniforms(MEMBERS, len(committees))
        self._members = [chosen(c.weights, u[0]) for c, u in zip(committees, numbers, strict=True)]
        self._normals = math.sqrt(1 - BLUR**2) * ndtri(numbers[:, 1:, :, None])

    @property
    def batch_shape(self) -> torch.Size:
        """The members."""
        return torch.Size([MEMBERS])

    def marginals(self, X: Tensor, observation_noise: bool = False) -> tuple[Tensor, Tensor]:
        """Return the `members x q` means and variances at `q x d` points."""
        centres, deviations = [], []
        for stages, members, normals in zip(
            self._stages, self._members, self._normals, strict=True
        ):
            moments = [c.member_moments(X[:, None], observation_noise) for c in stages]
            variances = [covariance[..., 0, 0].T[members] for _, covariance in moments]
            explained = [before - after for before, after in pairwise(variances)]
            parts = torch.stack([*explained, variances[-1]]).clamp_min(1e-14).sqrt()
            mean = moments[0][0][..., 0].T[members]
            centres.append(mean + (parts * normals[: len(parts)]).sum(dim=0))
            deviations.append(BLUR * parts[-1])
        return self._link.moments(torch.stack(centres), torch.stack(deviations))

    def believing(self, X: Tensor, noise: Tensor | None = None) -> Self:
        """Return the members after each has seen its own values at `q x d` points.

        The variance that those explain keeps its draw, and the rest gets a new one. To believe the
        inputs' means instead would put a pending point right on the target, and invite it again.
        """
        other = copy(self)
        other._stages = [[*own, own[-1].believing(X, noise)] for own in self._stages]
        return other
