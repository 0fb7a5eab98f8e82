"""The weighted mixture kernel (Lenz, equation 3.33)."""

from collections.abc import Sequence
from typing import Self, cast

import torch
from torch import Tensor

from ax_priorbo.models.dense_gp import DenseGP
from ax_priorbo.models.kernels.base import FeatureKernel, per_member
from ax_priorbo.models.standard import constant_mean


class WeightedMixtureKernel(FeatureKernel):
    """`Σ_i w_i k_i(x, x')`.

    Args:
        kernels: K of this package's kernels, whose batch shapes broadcast.
        weights: `K` or `K x M`, not negative; they are normalised over K.
    """

    weights: Tensor

    def __init__(self, kernels: Sequence[FeatureKernel], weights: Tensor) -> None:
        if len(weights) != len(kernels) or (weights < 0).any() or not (weights.sum(0) > 0).all():
            raise ValueError(
                f"Expected {len(kernels)} weights, none negative and not all zero, got {weights}."
            )
        shapes = [weights.shape[1:], *(kernel.batch_shape for kernel in kernels)]
        super().__init__(batch_shape=torch.broadcast_shapes(*shapes))
        self.kernels = cast(Sequence[FeatureKernel], torch.nn.ModuleList(kernels))
        self.register_buffer("weights", weights / weights.sum(dim=0))

    @property
    def depends_on_data(self) -> bool:
        """Whether one of the kernels does."""
        return any(kernel.depends_on_data for kernel in self.kernels)

    def given(self, X: Tensor, Y: Tensor, Yvar: Tensor | None = None) -> Self:
        """Return the mixture of the kernels conditioned on only these data."""
        return type(self)([kernel.given(X, Y, Yvar) for kernel in self.kernels], self.weights)

    def embed(self, X: Tensor) -> Tensor:
        """Return each kernel's features side by side, `... x n x Σk`."""
        parts = [kernel.embed(X) for kernel in self.kernels]
        self._sizes = [part.shape[-1] for part in parts]
        rows = torch.broadcast_shapes(*(part.shape[:-1] for part in parts))
        return torch.cat([part.expand(*rows, -1) for part in parts], dim=-1)

    def between(self, a: Tensor, b: Tensor, diag: bool = False) -> Tensor:
        """Return the covariance of two sets of features."""
        parts = zip(
            self.kernels,
            self.weights,
            a.split(self._sizes, dim=-1),
            b.split(self._sizes, dim=-1),
            strict=True,
        )
        terms = [per_member(w, diag) * kernel.between(u, v, diag) for kernel, w, u, v in parts]
        return sum(terms[1:], start=terms[0])


class WeightedMixtureGP(DenseGP):
    """The composed GP of algorithm 3, which adopts its hyperparameters and needs no fitting.

    Its constant mean is the models', averaged with the same weights. Its noise is the least of
    theirs: what a prior-informed kernel must pass off as noise, the standard kernel now explains.

    Args:
        models: K fitted GPs of the same data, each with a constant mean.
        weights: `K` or `K x M`.
    """

    def __init__(self, models: Sequence[DenseGP], weights: Tensor) -> None:
        kernel = WeightedMixtureKernel([model.covar_module for model in models], weights)

        def stacked(values: list[Tensor]) -> Tensor:
            return torch.stack([value.detach().expand(kernel.batch_shape) for value in values])

        constants = [
            w * m.mean_module.constant for w, m in zip(kernel.weights, models, strict=True)
        ]
        first = models[0]
        super().__init__(
            first.train_X,
            first.train_targets.unsqueeze(-1),
            first.train_variances.unsqueeze(-1),
            mean_module=constant_mean(stacked(constants).sum(dim=0)),
            covar_module=kernel,
        )
        least = stacked([model.log_noise.squeeze(-1) for model in models]).amin(dim=0)
        self.log_noise.data.copy_(least.unsqueeze(-1))
