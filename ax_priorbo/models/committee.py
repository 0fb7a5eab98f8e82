"""A weighted mixture of models of the same objective."""

from collections.abc import Sequence
from typing import Self, cast

import torch
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior
from gpytorch.distributions import MultivariateNormal
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from torch import Tensor

from ax_priorbo.models.dense_gp import DenseGP
from ax_priorbo.models.gaussian import GaussianModel


def _distribution(model: Model, X: Tensor, noise: bool | Tensor = False) -> MultivariateNormal:
    posterior = model.posterior(X, observation_noise=noise)
    if not isinstance(posterior, GPyTorchPosterior):
        raise TypeError(f"Members must be Gaussian, but one has a {type(posterior).__name__}.")
    return posterior.distribution


def _marginals(model: Model, X: Tensor) -> tuple[Tensor, Tensor]:
    """Return the means and variances at `q x d` points: `M x q`, with M = 1 unless batched."""
    if isinstance(model, DenseGP):
        mean, variance = model.marginals(X)
        return mean.reshape(-1, len(X)), variance.reshape(-1, len(X))
    posterior = _distribution(model, X.view(len(X), *[1] * len(model.batch_shape), 1, -1))
    return posterior.mean.reshape(len(X), -1).T, posterior.variance.reshape(len(X), -1).T


class Committee(GaussianModel):
    """Single-output Gaussian models, each with a weight.

    Its `posterior` is the Gaussian with the mixture's mean and covariance, so members that
    disagree widen it. `WMEI` looks at the members one by one instead.

    Args:
        models: BoTorch models. One with batch shape `(M,)` counts as M members.
        weights: One for each member, not negative; they are normalised. Equal by default.
    """

    weights: Tensor

    def __init__(self, models: Sequence[Model], weights: Tensor | None = None) -> None:
        super().__init__()
        if not models or any(m.num_outputs != 1 or len(m.batch_shape) > 1 for m in models):
            raise ValueError(
                "A committee needs one or more models, each with one output and at most one "
                "batch dimension."
            )
        size = sum(model.batch_shape.numel() for model in models)
        weights = torch.ones(size, dtype=torch.double) if weights is None else weights
        if weights.shape != (size,) or not ((weights >= 0).all() and 0 < weights.sum() < torch.inf):
            raise ValueError(
                f"Expected {size} finite weights, none negative and not all zero, got {weights}."
            )
        self.models = cast(Sequence[Model], torch.nn.ModuleList(models))
        self.register_buffer("weights", weights / weights.sum())

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Return each member's means and variances at `q x d` points, `members x q`."""
        means, variances = zip(*(_marginals(model, X) for model in self.models), strict=True)
        return torch.cat(means), torch.cat(variances)

    def believing(self, X: Tensor) -> Self:
        """Return the committee after each member has seen its own prediction at `q x d` points."""
        models = []
        for model in self.models:
            with torch.no_grad():
                prediction = _distribution(model, X).mean.unsqueeze(-1)
            known = {}
            if isinstance(
                likelihood := getattr(model, "likelihood", None), FixedNoiseGaussianLikelihood
            ):
                known["noise"] = likelihood.noise.mean().expand_as(prediction)
            models.append(model.condition_on_observations(X, prediction, **known))
        return type(self)(models, self.weights)

    def given(self, X: Tensor, Y: Tensor, Yvar: Tensor | None = None) -> Self:
        """Return the committee of `DenseGP`s after each has seen only these data."""
        models = cast(Sequence[DenseGP], self.models)
        return type(self)([model.given(X, Y, Yvar) for model in models], self.weights)

    def moments(self, X: Tensor, observation_noise: bool | Tensor = False) -> tuple[Tensor, Tensor]:
        """Return the mixture's mean (`... x q`) and covariance at `... x q x d` points."""
        means, covariances = self.member_moments(X, observation_noise)
        weights = self.weights.to(means).unsqueeze(-1)
        mean = (weights * means).sum(dim=-2)
        spread = means - mean.unsqueeze(-2)
        within = (weights.unsqueeze(-1) * covariances).sum(dim=-3)
        return mean, within + spread.mT @ (weights * spread)

    def member_moments(
        self, X: Tensor, observation_noise: bool | Tensor = False
    ) -> tuple[Tensor, Tensor]:
        """Return the `... x members x q` means and `... x members x q x q` covariances."""
        if X.shape[-2] == 1 and observation_noise is False:  # much the faster for many points
            mean, variance = self.marginals(X.reshape(-1, X.shape[-1]))
            shape = (*X.shape[:-2], len(mean), 1)
            return mean.T.reshape(shape), variance.T.reshape(*shape, 1)
        if isinstance(observation_noise, Tensor):
            observation_noise = observation_noise.unsqueeze(-3)
        members = [
            _distribution(model, X.unsqueeze(-3), observation_noise) for model in self.models
        ]
        return (
            torch.cat([member.mean for member in members], dim=-2),
            torch.cat([member.covariance_matrix for member in members], dim=-3),
        )
