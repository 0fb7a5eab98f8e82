"""Ordinary kriging with a Matérn kernel (van der Herten et al., section 2; Moosbauer, 4.1)."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import torch
from botorch.models.transforms.input import InputTransform
from botorch.models.transforms.outcome import OutcomeTransform
from gpytorch.means import ZeroMean
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor

from ax_priorbo.models.dense_gp import DenseGP
from ax_priorbo.models.hyperparameters import BoundedNormal
from ax_priorbo.models.kernels.base import inner, lengthscale_prior
from ax_priorbo.models.kernels.stationary import MaternKernel
from ax_priorbo.models.noise import UnknownNoise
from ax_priorbo.models.transforms import Transforms

# Wider than the standard GP's: for smooth functions the likelihood peaks at a large scale.
_SCALE = BoundedNormal(0.0, 1.0, low=-3.0, high=4.0)
_SHORTEST = 0.005


class KrigingGP(DenseGP):
    """A Matérn GP whose constant mean is estimated by generalised least squares.

    The variance includes that estimate's error (equation 2). The data, `noise` and the transforms
    are as for `DenseGP`.

    Args:
        nu: The kernel's smoothness, 1.5 or 2.5.
        nugget: Whether the results may be noisy. Without it, the model passes through each of
            them, whatever `train_Yvar` says, so replicates must have been averaged.
        categorical: Input columns that hold category codes.
        batch_shape: `(M,)` for M sets of hyperparameters.
    """

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None = None,
        *,
        nu: float = 2.5,
        nugget: bool = True,
        noise: UnknownNoise | None = None,
        categorical: Sequence[int] = (),
        batch_shape: tuple[int, ...] = (),
        input_transform: InputTransform | None = None,
        outcome_transform: OutcomeTransform | None = None,
    ) -> None:
        data = train_X, train_Y, train_Yvar
        transforms = Transforms(input_transform, outcome_transform)
        transformed = transforms.fit(*data, categorical, learnable=True)
        size = transformed[0].shape[-1]
        kernel = MaternKernel(
            size,
            nu=nu,
            batch_shape=batch_shape,
            categorical=categorical,
            lengthscales=replace(lengthscale_prior(size), low=math.log(_SHORTEST)),
            scale=_SCALE,
        )
        super().__init__(
            *data, mean_module=ZeroMean(), covar_module=kernel, noise=noise, **transforms._asdict()
        )
        self._nugget = nugget
        options: dict[str, Any] = {"nugget": nugget, "noise": noise, "categorical": categorical}
        self._alike = partial(type(self), *transformed, nu=nu, **options)

    def copies(self, members: Tensor) -> Self:
        """Return an unfitted batch of the same data, with a member for each index."""
        if self._learns_inputs:
            raise ValueError(
                "The copies would share the input transform's parameters. Hold those fixed with "
                "model.input_transform.requires_grad_(False), and build the model anew."
            )
        other = self._alike(batch_shape=(len(members),))
        other._take_data_of(self, members)
        return other

    def _predict_mean(self, X: Tensor) -> Tensor:
        return self._predict(X, diag=True)[0]

    def _log_likelihood(self) -> Tensor:
        """Return the observations' log density at the estimated mean, one for each member."""
        root = psd_safe_cholesky(super()._prior_on(self._features)[1])
        ones, targets = self._whitened(root)
        residual = targets - ones * _least_squares(ones, targets)
        log_deviations = root.diagonal(dim1=-2, dim2=-1).log()
        return -(0.5 * residual.square() + log_deviations + 0.5 * math.log(math.tau)).sum(dim=-1)

    def _prior_on(self, features: Tensor) -> tuple[Tensor, Tensor]:
        covariance = super()._prior_on(features)[1]
        constant = _least_squares(*self._whitened(psd_safe_cholesky(covariance)))
        return constant.expand(*constant.shape[:-1], covariance.shape[-1]), covariance

    def _whitened(self, root: Tensor) -> tuple[Tensor, ...]:
        columns = torch.stack([torch.ones_like(self.train_targets), self.train_targets], dim=-1)
        return torch.linalg.solve_triangular(root, columns, upper=False).unbind(dim=-1)

    def _add_trend(
        self, mean: Tensor, covariance: Tensor, explained: Tensor, diag: bool
    ) -> tuple[Tensor, Tensor]:
        inverse_root = self._solution().inverse_root
        ones, targets = inverse_root.sum(dim=-1), inverse_root @ self.train_targets.unsqueeze(-1)
        unexplained = (1 - explained @ ones.unsqueeze(-1)) / ones.norm(dim=-1)[..., None, None]
        constant = _least_squares(ones, targets.squeeze(-1))
        return mean + constant, covariance + inner(unexplained, unexplained, diag)

    def _noise(self) -> Tensor:
        variances = super()._noise()
        return variances if self._nugget else 0 * variances


def _least_squares(ones: Tensor, targets: Tensor) -> Tensor:
    return (ones * targets).sum(dim=-1, keepdim=True) / ones.square().sum(dim=-1, keepdim=True)
