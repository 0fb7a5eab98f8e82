"""Where a table has rows, and so where its emulator deserves belief."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from scipy.spatial.distance import cdist
from torch import Tensor

from ax_priorbo.arrays import Array

_LANDMARKS, _MOST_ROWS = 256, 5000
_SLACK = 1.25
_FADE = 0.15  # of a column's range


@dataclass(frozen=True, eq=False, kw_only=True)
class Coverage:
    """A box around the rows, and balls around some of them that together hold the rest.

    Attributes:
        weights: Of each feature: one over its range, or 0 if the table says nothing of it.
        box: `2 x features`, weighted.
        landmarks: The `k x features` centres, weighted.
        radius: Of each ball.
    """

    weights: Array
    box: Array
    landmarks: Array
    radius: float

    @classmethod
    def of(cls, features: Array, weights: Array) -> Self:
        """Describe `n x features` distinct rows."""
        rows = features * weights
        gap = float(np.clip(3 / len(rows), 0.02, 0.3))  # random rows stop short of the bounds
        box = np.stack([rows.min(axis=0) - gap, rows.max(axis=0) + gap])
        rows = np.random.default_rng(0).permutation(rows)[:_MOST_ROWS]
        chosen, farthest = spread_out(rows, _LANDMARKS)
        # Apart from a few stray rows, which must not make a hole look covered.
        spacing = np.quantile(np.sort(cdist(chosen, chosen), axis=1)[:, 1], 0.95)
        radius = _SLACK * max(farthest, float(spacing))
        return cls(weights=weights, box=box, landmarks=chosen, radius=radius)


def spread_out(rows: Array, count: int) -> tuple[Array, float]:
    """Return up to `count` rows, each the farthest from those before; and the widest gap left."""
    chosen, distances = [], np.full(len(rows), np.inf)
    for _ in range(min(count, len(rows))):
        chosen.append(rows[distances.argmax()])
        distances = np.minimum(distances, cdist(chosen[-1][None], rows)[0])
    return np.array(chosen), float(distances.max())


def extrapolation(features: Tensor, coverages: Sequence[Coverage | None]) -> Tensor:
    """Map `n x features` to `n x J`: 0 among a table's rows, rising to 1 away from them."""
    columns = [
        features.new_zeros(len(features)) if c is None else _extrapolation(features, c)
        for c in coverages
    ]
    return torch.stack(columns, dim=-1)


def _extrapolation(features: Tensor, coverage: Coverage) -> Tensor:
    x, landmarks = features * torch.tensor(coverage.weights), torch.tensor(coverage.landmarks)
    outside = (x - x.clamp(*torch.tensor(coverage.box))).square().sum(dim=-1)
    nearest = landmarks[torch.cdist(x.detach(), landmarks).argmin(dim=-1)]
    in_hole = (((x - nearest).square().sum(dim=-1) + 1e-12).sqrt() - coverage.radius).clamp_min(0)
    return -torch.expm1(-outside.maximum(in_hole.square()) / (2 * _FADE**2))
