"""A weighted mixture of models of the same objective."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Self, cast

import torch
from botorch.models.model import Model
from botorch.posteriors import Posterior
from botorch.settings import propagate_grads
from botorch.utils.transforms import is_ensemble
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from gpytorch.mlls import MarginalLogLikelihood
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor

from ax_priorbo.models.dense_gp import DenseGP
from ax_priorbo.models.fittable import FittableModel
from ax_priorbo.models.fitting.mll import fit_each
from ax_priorbo.models.fitting.scoring import Scoring, check_weighing, score
from ax_priorbo.models.gaussian import GaussianModel, distribution_of, posterior_on_demand
from ax_priorbo.models.observed import check_observations, common_shape


class Draws(GaussianModel):
    """A batch of members that have no data of their own, and are known only point by point."""

    @abstractmethod
    def marginals(self, X: Tensor, observation_noise: bool = False) -> tuple[Tensor, Tensor]:
        """Return the `members x q` means and variances at `q x d` points."""

    @abstractmethod
    def believing(self, X: Tensor, noise: Tensor | None = None) -> Self:
        """Return the members after each has seen its own values at `q x d` points."""

    def moments(self, X: Tensor, observation_noise: bool | Tensor = False) -> tuple[Tensor, Tensor]:
        """Map `... x 1 x q x d` points to `... x members x q` means, and diagonal covariances."""
        flat = self.marginals(X.reshape(-1, X.shape[-1]), observation_noise is True)
        mean, variance = (m.T.reshape(*X.shape[:-3], X.shape[-2], -1).mT for m in flat)
        if isinstance(observation_noise, Tensor):
            variance = variance + observation_noise[..., 0]
        return mean, variance.diag_embed()


def _moments(model: Model, X: Tensor, noise: bool | Tensor = False) -> tuple[Tensor, Tensor]:
    if isinstance(model, DenseGP | Draws):
        return model.moments(X, noise)
    if is_ensemble(model) and X.ndim > 2:  # it adds the members' dimension itself
        X = X.squeeze(-3)
    normal = distribution_of(model.posterior(X, observation_noise=noise))
    return normal.mean, normal.covariance_matrix


def _size(model: Model) -> int:
    """Return how many members a model counts as."""
    return model.batch_shape[-1:].numel()


def _marginals(model: Model, X: Tensor) -> tuple[Tensor, Tensor]:
    """Return the means and variances at `q x d` points: `M x q`, with M = 1 unless batched."""
    if isinstance(model, Draws):
        return model.marginals(X)
    if isinstance(model, DenseGP) and model.batch_shape == model.member_shape:
        mean, variance = model.marginals(X)
        return mean.reshape(-1, len(X)), variance.reshape(-1, len(X))
    mean, variance = _moments(model, X.view(len(X), *[1] * len(model.batch_shape), 1, -1))
    return mean.reshape(len(X), -1).T, variance.reshape(len(X), -1).T


def _conditioned(model: Model, X: Tensor, Y: Tensor, noise: Tensor | None) -> Model:
    if is_ensemble(model) and X.ndim == 2:  # each of its members holds the data
        X, Y = (rows.expand(_size(model), -1, -1) for rows in (X, Y))
    likelihood = None if isinstance(model, FittableModel) else getattr(model, "likelihood", None)
    if noise is None and isinstance(likelihood, FixedNoiseGaussianLikelihood):
        noise = likelihood.noise.mean().expand(*X.shape[:-1], 1)  # such a model has no default
    return model.condition_on_observations(X, Y, **({} if noise is None else {"noise": noise}))


def _scored(models: Sequence[Model], scoring: Scoring) -> Tensor:
    scores = [score(model, scoring).reshape(-1) for model in cast(Sequence[DenseGP], models)]
    return torch.cat(scores).softmax(dim=0)


class Committee(FittableModel):
    """Single-output Gaussian models, each with a weight.

    Its `posterior` is the Gaussian with the mixture's mean and covariance, so members that
    disagree widen it. `WMEI` looks at the members one by one instead.

    Args:
        models: BoTorch models. One with batch shape `(M,)` counts as M members.
        weights: One for each member, not negative; they are normalised. Equal by default. In a
            batch of committees they are `batch_shape x members`, and each model's members are
            its last batch dimension.
        scoring: In place of `weights`, the `score` of `DenseGP`s whose softmax gives them.
    """

    weights: Tensor

    def __init__(
        self,
        models: Sequence[Model],
        weights: Tensor | None = None,
        *,
        scoring: Scoring | None = None,
    ) -> None:
        super().__init__()
        check_weighing(models, weights, scoring)
        depth = 1 if weights is None else max(weights.ndim, 1)
        if not models or any(m.num_outputs != 1 or len(m.batch_shape) > depth for m in models):
            raise ValueError(
                "A committee needs one or more models, each with one output and at most one "
                "batch dimension."
            )
        size = sum(map(_size, models))
        if weights is None:
            weights = _scored(models, scoring) if scoring else torch.ones(size, dtype=torch.double)
        total = weights.sum(dim=-1, keepdim=True)
        is_proper = (weights >= 0).all() and ((total > 0) & (total < torch.inf)).all()
        if weights.shape[-1:] != (size,) or not is_proper:
            raise ValueError(
                f"Expected {size} finite weights, none negative and not all zero, got {weights}."
            )
        self.models, self._scoring = cast(Sequence[Model], torch.nn.ModuleList(models)), scoring
        self.register_buffer("weights", weights / total)
        transforms = [model._modules.get("input_transform") for model in models]
        self._has_marginals = depth == 1 and not any(t and t.is_one_to_many for t in transforms)

    @property
    def batch_shape(self) -> torch.Size:
        """Empty, unless it was conditioned on a batch."""
        return self.weights.shape[:-1]

    def noise(self) -> Tensor:
        """Return the members' mean noise variances, averaged by weight: `batch_shape x 1`."""
        levels = [
            cast(FittableModel, model).likelihood.noise.mean(dim=-1).expand(*self.batch_shape, size)
            for model, size in zip(self.models, map(_size, self.models), strict=True)
        ]
        return (self.weights * torch.cat(levels, dim=-1)).sum(dim=-1, keepdim=True)

    def custom_fit(self, mll: MarginalLogLikelihood, **options: Any) -> MarginalLogLikelihood:
        """Fit each model on its own and, with a `scoring`, weigh the members anew."""
        fit_each(self.models, mll, **options)
        if self._scoring is not None:
            self.weights = _scored(self.models, self._scoring)
        return mll.eval()

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Return each member's means and variances at `q x d` points, `members x q`."""
        if not self._has_marginals:
            raise ValueError(
                "A batch of committees, or one whose input transform turns one point into many, "
                "has no `members x q` marginals. Use `posterior`, as BoTorch's functions do."
            )
        means, variances = zip(*(_marginals(model, X) for model in self.models), strict=True)
        return torch.cat(means), torch.cat(variances)

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **kwargs: Any
    ) -> Self:
        """Return the mixture given `Y` at `X`; the arguments are as for `DenseGP`.

        Each member is conditioned, and by Bayes' rule its weight is multiplied by the density
        that it gave to `Y`. So a look-ahead function values finding out which member is right.
        """
        if kwargs:
            raise TypeError(f"condition_on_observations takes no {sorted(kwargs)}.")
        check_observations(X, Y, noise, batched=True)
        weights = self._weights_given(X, Y, noise)
        if weights.ndim == 1:
            return type(self)([_conditioned(m, X, Y, noise) for m in self.models], weights)
        # GPyTorch wants the inputs to have all of the observations' batch shape but the fantasies.
        outer = weights.shape[:-1]
        inner, models = common_shape(X.shape[:-2], self.batch_shape, outer[1:]), []
        for model in self.models:
            own = X.unsqueeze(-3)
            if not isinstance(model, FittableModel):
                own = own.expand(*inner, _size(model), -1, -1)
            seen = Y.unsqueeze(-3).expand(*outer, _size(model), -1, -1)
            models.append(
                _conditioned(model, own, seen, None if noise is None else noise.unsqueeze(-3))
            )
        return type(self)(models, weights)

    def believing(self, X: Tensor, noise: Tensor | None = None) -> Self:
        """Return the committee after each member has seen its own prediction at `q x d` points."""
        models: list[Model] = []
        for model in self.models:
            if isinstance(model, Draws):
                models.append(model.believing(X, noise))
                continue
            with torch.no_grad():
                prediction = _moments(model, X)[0].unsqueeze(-1)
            models.append(_conditioned(model, X, prediction, noise))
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
        if X.shape[-2] == 1 and observation_noise is False and self._has_marginals:
            # Much the faster for many points.
            mean, variance = self.marginals(X.reshape(-1, X.shape[-1]))
            shape = (*X.shape[:-2], len(mean), 1)
            return mean.T.reshape(shape), variance.T.reshape(*shape, 1)
        if isinstance(observation_noise, Tensor):
            observation_noise = observation_noise.unsqueeze(-3)
        members = (_moments(model, X.unsqueeze(-3), observation_noise) for model in self.models)
        means, covariances = zip(*members, strict=True)
        return torch.cat(means, dim=-2), torch.cat(covariances, dim=-3)

    def _posterior(self, X: Tensor, observation_noise: bool | Tensor) -> Posterior:
        if self._has_marginals and self._is_too_many(X, observation_noise):
            return posterior_on_demand(self.moments, X)
        return super()._posterior(X, observation_noise)

    def _weights_given(self, X: Tensor, Y: Tensor, noise: Tensor | None) -> Tensor:
        """Return the `... x members` posterior weights."""
        shape = common_shape(self.batch_shape, X.shape[:-2], Y.shape[:-2])
        if not X.shape[-2]:
            return self.weights.expand(*shape, -1)
        # Fantasised `Y` alone carry the graph of the hyperparameters, which nobody wants.
        wanted = X.requires_grad or self.weights.requires_grad or propagate_grads.on()
        tracks = wanted and torch.is_grad_enabled()
        with torch.set_grad_enabled(tracks), propagate_grads(tracks):
            mean, covariance = self.member_moments(X, True if noise is None else noise)
            normal = torch.distributions.MultivariateNormal(
                mean, scale_tril=psd_safe_cholesky(covariance), validate_args=False
            )
            # The logarithm of a weight of 0 would turn every gradient into NaN.
            is_absent = self.weights == 0
            log_weights = self.weights.masked_fill(is_absent, 1).log()
            log_weights = log_weights.masked_fill(is_absent, -torch.inf)
            return (log_weights + normal.log_prob(Y.mT)).softmax(dim=-1)
