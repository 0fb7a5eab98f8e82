"""Gaussian densities, and a base for models that compute their own moments."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior, Posterior
from gpytorch.distributions import MultivariateNormal
from linear_operator import LinearOperator, to_linear_operator
from linear_operator.operators import KernelLinearOperator
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor
from torch.autograd.function import once_differentiable


class _LogDensity(torch.autograd.Function):
    """With its gradient in closed form, which is cheaper than going back through the Cholesky."""

    @staticmethod
    def forward(context: Any, residual: Tensor, covariance: Tensor) -> Tensor:
        root = psd_safe_cholesky(covariance)
        white = torch.linalg.solve_triangular(root, residual.unsqueeze(-1), upper=False)
        context.save_for_backward(root, white)
        terms = 0.5 * white[..., 0].square() + root.diagonal(dim1=-2, dim2=-1).log()
        return -(terms + 0.5 * math.log(math.tau)).sum(dim=-1)

    @staticmethod
    @once_differentiable
    def backward(context: Any, outer: Tensor) -> tuple[Tensor, Tensor]:
        root, white = context.saved_tensors
        solved = torch.linalg.solve_triangular(root.mT, white, upper=True)
        of_covariance = covariance_gradient(solved, torch.cholesky_inverse(root))
        return -outer[..., None] * solved[..., 0], of_covariance.mul_(outer[..., None, None])


def covariance_gradient(solved: Tensor, inverse: Tensor, scale: Tensor | None = None) -> Tensor:
    """Return the `... x n x n` gradient of `log N(y; 0, scale K)` in K.

    Args:
        solved: `K⁻¹ y`, `... x n x 1`.
        inverse: `K⁻¹`.
        scale: 1 by default.
    """
    fit = solved * solved.mT
    return (fit if scale is None else fit.div_(scale)).sub_(inverse).mul_(0.5)


def gaussian_log_density(residual: Tensor, covariance: Tensor) -> Tensor:
    """Return `log N(residual; 0, covariance)` for `... x n` and `... x n x n`."""
    return _LogDensity.apply(residual, covariance)


def gaussian_posterior(mean: Tensor, covariance: Tensor | LinearOperator) -> GPyTorchPosterior:
    """Return the posterior with a `... x q` mean and a `... x q x q` covariance."""
    return GPyTorchPosterior(MultivariateNormal(mean, to_linear_operator(covariance)))


def posterior_on_demand(
    moments: Callable[[Tensor], tuple[Tensor, Tensor]], X: Tensor
) -> GPyTorchPosterior:
    """Return an unbatched model's posterior at `... x q x d` points, with a lazy covariance."""

    def covariance(a: Tensor, b: Tensor) -> Tensor:
        both = a if torch.equal(a, b) else torch.cat([a, b], dim=-2)
        return moments(both)[1][..., : a.shape[-2], -b.shape[-2] :]

    mean = moments(X.unsqueeze(-2))[0].squeeze(-1)
    return gaussian_posterior(mean, KernelLinearOperator(X, X, covariance))


def distribution_of(posterior: Posterior) -> MultivariateNormal:
    """Return a posterior's distribution, or say that it is not Gaussian."""
    if not isinstance(posterior, GPyTorchPosterior):
        raise TypeError(
            f"The model must be Gaussian, but has a {type(posterior).__name__}. Of outcome "
            "transforms, only linear ones such as Standardize keep it so."
        )
    return posterior.distribution


class GaussianModel(Model):
    """A BoTorch model of one output, whose posterior is the Gaussian with its `moments`."""

    @property
    def batch_shape(self) -> torch.Size:
        """Empty, unless a subclass has a batch."""
        return torch.Size()

    @property
    def num_outputs(self) -> int:
        """One."""
        return 1

    @abstractmethod
    def moments(
        self, X: Tensor, observation_noise: bool | Tensor = False
    ) -> tuple[Tensor, Tensor | LinearOperator]:
        """Return the `... x q` mean and `... x q x q` covariance at `... x q x d` points."""

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: PosteriorTransform | None = None,
    ) -> Posterior:
        """Return the joint posterior at `... x q x d` points; `...` broadcasts with the batch."""
        if output_indices not in (None, [0]):
            raise ValueError(f"The model has one output, but got output_indices={output_indices}.")
        posterior = self._posterior(X, observation_noise)
        return posterior if posterior_transform is None else posterior_transform(posterior, X=X)

    def _posterior(self, X: Tensor, observation_noise: bool | Tensor) -> Posterior:
        return gaussian_posterior(*self.moments(X, observation_noise))
