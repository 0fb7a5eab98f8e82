"""Kernels that depend only on the distance between two settings."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ax_priorbo.models.hyperparameters import BoundedNormal
from ax_priorbo.models.kernels.base import (
    FeatureKernel,
    correlation,
    lengthscale_prior,
    per_member,
    squared_distance,
)
from ax_priorbo.models.kernels.matern import matern

_UNIT_SCALE = BoundedNormal(0.0, 1.0, low=-3.0, high=3.0)


class SquaredExponentialKernel(FeatureKernel):
    """`σ² exp(-Σ_i (a_i - b_i)² / 2 l_i²)` (Lenz, equation 3.9), with a length-scale a column.

    Args:
        dimensions: Of the features.
        batch_shape: `()` or `(M,)`.
        categorical: Columns that hold category codes.
        lengthscales: The prior and bounds of log l; by default, those for the unit cube.
        scale: The prior and bounds of log σ; by default, those for standardised data.
    """

    log_lengthscale: Tensor
    log_scale: Tensor

    def __init__(
        self,
        dimensions: int,
        *,
        batch_shape: tuple[int, ...] = (),
        categorical: Sequence[int] = (),
        lengthscales: BoundedNormal | None = None,
        scale: BoundedNormal = _UNIT_SCALE,
    ) -> None:
        super().__init__(batch_shape=torch.Size(batch_shape))
        self._categorical = categorical
        lengthscales = lengthscales or lengthscale_prior(dimensions)
        lengthscales.register(self, "log_lengthscale", (*batch_shape, 1, dimensions))
        scale.register(self, "log_scale", batch_shape)

    def between(self, a: Tensor, b: Tensor, diag: bool = False) -> Tensor:
        """Return the covariance of two sets of features."""
        nearness = correlation(a, b, self.log_lengthscale, diag, self._categorical)
        return per_member((2 * self.log_scale).exp(), diag) * nearness


class MaternKernel(SquaredExponentialKernel):
    """`σ² (1 + t) exp(-t)` for `nu=1.5`, `σ² (1 + t + t²/3) exp(-t)` for 2.5; `t = √(2 nu) r`.

    The other arguments are `SquaredExponentialKernel`'s.
    """

    def __init__(self, dimensions: int, *, nu: float = 2.5, **options: Any) -> None:
        if nu not in (1.5, 2.5):
            raise ValueError(f"nu must be 1.5 or 2.5, but is {nu}.")
        super().__init__(dimensions, **options)
        self.nu = nu

    def between(self, a: Tensor, b: Tensor, diag: bool = False) -> Tensor:
        """Return the covariance of two sets of features."""
        squared = squared_distance(a, b, self.log_lengthscale, diag, self._categorical)
        t = (2 * self.nu * squared).clamp_min(1e-30).sqrt()
        return per_member((2 * self.log_scale).exp(), diag) * matern(t, self.nu)
