"""The weighted mixture kernel (Lenz, equation 3.33)."""

from collections.abc import Sequence
from typing import Self, cast

import torch
from torch import Tensor

from ax_priorbo.models.dense_gp import DenseGP
from ax_priorbo.models.kernel_base import FeatureKernel, per_member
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

    Its constant mean and its noise variance are the models', averaged with the same weights.

    Args:
        models: K fitted GPs of the same data, each with a constant mean.
        weights: `K` or `K x M`.
    """

    def __init__(self, models: Sequence[DenseGP], weights: Tensor) -> None:
        kernel = WeightedMixtureKernel([model.covar_module for model in models], weights)

        def mixed(values: list[Tensor]) -> Tensor:
            terms = [w * v.detach() for w, v in zip(kernel.weights, values, strict=True)]
            return torch.stack([term.expand(kernel.batch_shape) for term in terms]).sum(dim=0)

        first = models[0]
        super().__init__(
            first.train_X,
            first.train_targets.unsqueeze(-1),
            first.train_variances.unsqueeze(-1),
            mean_module=constant_mean(mixed([model.mean_module.constant for model in models])),
            covar_module=kernel,
        )
        variance = mixed([(2 * model.log_noise.squeeze(-1)).exp() for model in models])
        self.log_noise.data.copy_(variance.log().unsqueeze(-1) / 2)
