"""An exact GP on dense tensors, for the few observations that a real plant affords."""

from copy import copy
from typing import Any, NamedTuple, Self

import gpytorch
import torch
from gpytorch.means import Mean
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor

from ax_priorbo.models.gaussian import GaussianModel, gaussian_log_density
from ax_priorbo.models.hyperparameters import BoundedNormal
from ax_priorbo.models.kernels.base import FeatureKernel
from ax_priorbo.models.noise import UnknownNoise

_LEAST_NOISE_VARIANCE = 1e-6


class _Data(NamedTuple):
    X: Tensor
    targets: Tensor
    variances: Tensor
    relative_noise: Tensor | None = None


class _Solution(NamedTuple):
    inverse_root: Tensor  # L⁻¹, where L Lᵀ is the covariance of the observations
    coefficients: Tensor  # (L Lᵀ)⁻¹ (y - mean)


class DenseGP(GaussianModel, gpytorch.Module):
    """One exact GP or, with a batched kernel, several over the same inputs.

    It gives the posterior that `SingleTaskGP` would with the same modules, but skips the lazy
    operators, whose overhead dominates at this size. Fit it with `fit_map`.

    Args:
        train_X: `n x d` inputs on the unit cube.
        train_Y: `(batch_shape) x n x 1` standardised observations.
        train_Yvar: `n x 1` noise variances. Where they are NaN or absent, one level is fitted.
        mean_module: The prior mean.
        covar_module: The prior covariance; its batch shape, `()` or `(M,)`, is the model's.
        noise: The prior of that level, and its factor in each row. By default the rows are alike,
            and the prior expects little noise.
    """

    noise_prior = BoundedNormal(-4.0, 1.5, low=-7.0, high=1.0)
    log_noise: Tensor

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None = None,
        *,
        mean_module: Mean,
        covar_module: FeatureKernel,
        noise: UnknownNoise | None = None,
    ) -> None:
        super().__init__()
        columns = [train_Y] if train_Yvar is None else [train_Y, train_Yvar]
        if train_X.ndim != 2 or any(c.shape[-2:] != (len(train_X), 1) for c in columns):
            shapes = [tuple(tensor.shape) for tensor in (train_X, *columns)]
            raise ValueError(f"Expected inputs of n x d and columns of n x 1, got {shapes}.")
        if not (train_X.isfinite().all() and train_Y.isfinite().all()):
            raise ValueError("The training data hold NaN or infinity. Leave those rows out.")
        self.mean_module, self.covar_module = mean_module, covar_module
        self._batch_shape = torch.Size(covar_module.batch_shape)  # slow to ask for each time
        prior, relative = noise or (self.noise_prior, None)
        prior.register(self, "log_noise", (*self.batch_shape, 1))
        self.to(train_X)
        self._set_data(train_X, train_Y.squeeze(-1), _variances(train_X, train_Yvar), relative)

    @property
    def batch_shape(self) -> torch.Size:
        """`()`, or `(M,)` for M members."""
        return self._batch_shape

    def noise(self) -> Tensor:
        """Return each observation's noise variance, `batch_shape x n`."""
        return self._noise() + _LEAST_NOISE_VARIANCE

    def observation_prior(self) -> tuple[Tensor, Tensor]:
        """Return the prior mean (`batch_shape x n`) and covariance of the noisy observations."""
        return self._prior_on(self._features)

    def log_marginal_likelihood(self) -> Tensor:
        """Return the observations' log density, one for each member."""
        mean, covariance = self._prior_on(self._features_for_fitting)
        return gaussian_log_density(self.train_targets - mean, covariance)

    def log_posterior(self) -> Tensor:
        """Return the log marginal likelihood plus the hyperparameters' log prior."""
        total = self.log_marginal_likelihood()
        for _, module, prior, value, _ in gpytorch.Module.named_priors(self):
            total = total + prior.log_prob(value(module)).reshape(*self.batch_shape, -1).sum(-1)
        return total

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Return the posterior means and variances at `q x d` points, each `batch_shape x q`."""
        return self._predict(X, diag=True)

    def expected(self, X: Tensor) -> Tensor:
        """Return only the posterior means at `... x q x d` points."""
        features = self.covar_module.embed(X)
        cross = self.covar_module.between(features, self._features)
        return self._prior_mean(X, features) + (cross @ self._solution().coefficients).squeeze(-1)

    def left_out_means(self) -> Tensor:
        """Return each observation's prediction from all the others, `batch_shape x n`."""
        inverse_root, coefficients = self._solution()
        return self.train_targets - coefficients.squeeze(-1) / inverse_root.square().sum(dim=-2)

    def moments(self, X: Tensor, observation_noise: bool | Tensor = False) -> tuple[Tensor, Tensor]:
        """Return the joint moments; `observation_noise=True` adds the observations' mean noise."""
        mean, covariance = self._predict(X, diag=False)
        if observation_noise is True:
            observation_noise = self.noise().mean(dim=-1)[..., None, None]
        if isinstance(observation_noise, Tensor):
            covariance = covariance + observation_noise[..., 0].expand_as(mean).diag_embed()
        return mean, covariance

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **kwargs: Any
    ) -> Self:
        """Return a model that has also seen `Y` (`(batch_shape) x q x 1`) at `X` (`q x d`).

        It shares this model's hyperparameters. `noise` (`q x 1`) defaults to the fitted level or,
        if all variances were given, to their mean.
        """
        if kwargs:
            raise TypeError(f"condition_on_observations takes no {sorted(kwargs)}.")
        if noise is None:
            noise = self.train_variances.mean().expand(len(X), 1)
        targets = [y.expand(*self.batch_shape, -1) for y in (self.train_targets, Y.squeeze(-1))]
        data = _Data(
            torch.cat([self.train_X, X]),
            torch.cat(targets, dim=-1),
            torch.cat([self.train_variances, noise.squeeze(-1)]),
            torch.cat([self._relative_noise, X.new_ones(len(X))]),
        )
        return self._variant(data=data)

    def given(self, X: Tensor, Y: Tensor, Yvar: Tensor | None = None) -> Self:
        """Return a model with the same hyperparameters that has seen only these data."""
        data = _Data(X, Y.squeeze(-1), _variances(X, Yvar))
        return self._variant(self.covar_module.given(X, Y, Yvar), data)

    def with_kernel_from(self, rows: Tensor) -> Self:
        """Return this model, with all its data, but a kernel that has seen only those `rows`."""
        columns = (self.train_targets[..., rows, None], self.train_variances[rows, None])
        data = _Data(self.train_X, self.train_targets, self.train_variances, self._relative_noise)
        return self._variant(self.covar_module.given(self.train_X[rows], *columns), data)

    def on_rows(self, rows: Tensor) -> Self:
        """Return a model of only those observations. Fitting it fits this one too."""
        data = self.train_X[rows], self.train_targets[..., rows], self.train_variances[rows]
        return self._variant(data=_Data(*data, self._relative_noise[rows]))

    def _variant(self, kernel: FeatureKernel | None = None, data: _Data | None = None) -> Self:
        """Return a model on the same hyperparameters with another kernel, other data, or both.

        Only `data` are embedded, so a kernel that comes alone must embed as the present one does.
        """
        other = copy(self)
        other._solved = None
        if kernel is not None:
            other._modules = {**self._modules, "covar_module": kernel}
        if data is not None:
            other._set_data(*data)
        return other

    def _noise(self) -> Tensor:
        given = self.train_variances
        return given.where(~given.isnan(), (2 * self.log_noise).exp() * self._relative_noise)

    def _set_data(
        self, X: Tensor, targets: Tensor, variances: Tensor, relative: Tensor | None = None
    ) -> None:
        self.train_X, self.train_targets, self.train_variances = X, targets, variances
        self._relative_noise = X.new_ones(len(X)) if relative is None else relative
        with torch.no_grad():
            self._features = self._features_for_fitting = self.covar_module.embed(X)
        self._solved: tuple[Tensor, _Solution] | None = None

    def _prior_mean(self, X: Tensor, features: Tensor) -> Tensor:
        return self.mean_module(X)

    def _prior_on(self, features: Tensor) -> tuple[Tensor, Tensor]:
        covariance = self.covar_module.between(features, features)
        return self._prior_mean(self.train_X, features), covariance + self.noise().diag_embed()

    @torch.no_grad()
    def _solution(self) -> _Solution:
        """Factorise the training covariance, anew only if a hyperparameter has changed."""
        values = torch.cat([parameter.flatten() for parameter in self.parameters()])
        if self._solved is None or not torch.equal(values, self._solved[0]):
            mean, covariance = self.observation_prior()
            root = psd_safe_cholesky(covariance)
            identity = torch.eye(root.shape[-1]).to(root)
            self._solved = (
                values,
                _Solution(
                    torch.linalg.solve_triangular(root, identity, upper=False),
                    torch.cholesky_solve((self.train_targets - mean).unsqueeze(-1), root),
                ),
            )
        return self._solved[1]

    def _predict(self, X: Tensor, diag: bool) -> tuple[Tensor, Tensor]:
        inverse_root, coefficients = self._solution()
        features = self.covar_module.embed(X)
        cross = self.covar_module.between(features, self._features)
        explained = cross @ inverse_root.mT
        mean = self._prior_mean(X, features) + (cross @ coefficients).squeeze(-1)
        prior = self.covar_module.between(features, features, diag=diag)
        left = prior - (explained.square().sum(dim=-1) if diag else explained @ explained.mT)
        mean, left = self._add_trend(mean, left, explained, diag)
        return mean, left.clamp_min(1e-12) if diag else left

    def _add_trend(
        self, mean: Tensor, covariance: Tensor, explained: Tensor, diag: bool
    ) -> tuple[Tensor, Tensor]:
        """Allow for a prior mean estimated from the data. `explained` is `k(x, X) L⁻ᵀ`."""
        return mean, covariance


def _variances(X: Tensor, Yvar: Tensor | None) -> Tensor:
    return X.new_full((len(X),), torch.nan) if Yvar is None else Yvar.squeeze(-1)
