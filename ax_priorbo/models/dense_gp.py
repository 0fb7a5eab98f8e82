"""An exact GP on dense tensors, for the few observations that a real plant affords."""

from typing import Any, NamedTuple, Self

import torch
from botorch.models.transforms.input import InputTransform
from botorch.models.transforms.outcome import OutcomeTransform
from botorch.settings import propagate_grads
from gpytorch.distributions import MultivariateNormal
from gpytorch.means import Mean
from gpytorch.mlls import ExactMarginalLogLikelihood, MarginalLogLikelihood
from linear_operator import to_linear_operator
from linear_operator.utils.cholesky import psd_safe_cholesky
from torch import Tensor

from ax_priorbo.models.conditioning import ConditionableGP
from ax_priorbo.models.fitting.mll import fit_by_mll
from ax_priorbo.models.gaussian import gaussian_log_density
from ax_priorbo.models.hyperparameters import BoundedNormal, log_prior
from ax_priorbo.models.kernels.base import FeatureKernel
from ax_priorbo.models.noise import UnknownNoise
from ax_priorbo.models.observed import Observed, check_observations
from ax_priorbo.models.transforms import Transforms

_LEAST_NOISE_VARIANCE = 1e-6


class _Solution(NamedTuple):
    inverse_root: Tensor  # L⁻¹, where L Lᵀ is the covariance of the observations
    coefficients: Tensor  # (L Lᵀ)⁻¹ (y - mean)


class DenseGP(ConditionableGP):
    """One exact GP or, with a batched kernel, several over the same inputs.

    It gives the posterior that `SingleTaskGP` would with the same modules, but skips the lazy
    operators, whose overhead dominates at this size. Fit it with `fit_map` or `fit_gpytorch_mll`.

    Args:
        train_X: `n x d` inputs on the unit cube.
        train_Y: `(batch_shape) x n x 1` standardised observations.
        train_Yvar: `n x 1` noise variances. Where they are NaN or absent, one level is fitted.
        mean_module: The prior mean.
        covar_module: The prior covariance; its batch shape, `()` or `(M,)`, is the model's.
        noise: The prior of that level, and its factor in each row. By default the rows are alike,
            and the prior expects little noise.
        input_transform: Leads to the unit cube, if the inputs are not on it. The mean, the kernel
            and any simulations in them get the transformed inputs.
        outcome_transform: Likewise for observations that are not standardised.
    """

    noise_prior = BoundedNormal(-4.0, 1.5, low=-7.0, high=1.0)
    log_noise: Tensor
    _solved: tuple[Tensor, _Solution] | None

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None = None,
        *,
        mean_module: Mean,
        covar_module: FeatureKernel,
        noise: UnknownNoise | None = None,
        input_transform: InputTransform | None = None,
        outcome_transform: OutcomeTransform | None = None,
    ) -> None:
        transforms = Transforms(input_transform, outcome_transform)
        check_observations(train_X, train_Y, train_Yvar, batched=False)
        super().__init__(mean_module, covar_module, transforms)
        transforms.fit(train_X, train_Y, train_Yvar, learnable=not self._kernel_shape)
        prior, relative = noise or (self.noise_prior, None)
        prior.register(self, "log_noise", (*self._kernel_shape, 1))
        self.to(train_X)
        self._set_data(Observed.of(train_X, train_Y, train_Yvar, relative))

    def noise(self) -> Tensor:
        """Return each observation's noise variance, `batch_shape x n`."""
        return self._noise() + _LEAST_NOISE_VARIANCE

    def observation_prior(self) -> tuple[Tensor, Tensor]:
        """Return the prior mean (`batch_shape x n`) and covariance of the noisy observations."""
        model = self._current()
        return model._prior_on(model._features)

    def log_marginal_likelihood(self) -> Tensor:
        """Return the observations' log density, one for each member."""
        return self._current()._log_likelihood()

    def log_posterior(self) -> Tensor:
        """Return the log marginal likelihood plus the hyperparameters' log prior."""
        return self.log_marginal_likelihood() + log_prior(self, self._kernel_shape)

    def custom_fit(self, mll: MarginalLogLikelihood, **options: Any) -> MarginalLogLikelihood:
        """Fit as `fit_map` does, unless `fit_gpytorch_mll` got another objective or optimiser."""
        return fit_by_mll(self, mll, **options)

    def compute_custom_loss(self, mll: MarginalLogLikelihood) -> Tensor:
        """Return `-mll` for each member. BoTorch's optimisers call this, in place of `forward`."""
        model = self._current()
        if type(mll) is ExactMarginalLogLikelihood:  # per observation, and with the priors
            return -model.log_posterior() / model.train_X.shape[-2]
        mean, covariance = model._prior_on(model._fitting_features())
        latent = to_linear_operator(covariance - model.noise().diag_embed())
        mean = mean.expand(latent.shape[:-1])
        return -mll(MultivariateNormal(mean, latent), model.train_targets.expand_as(mean))

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """Return the posterior means and variances at `q x d` points, each `batch_shape x q`."""
        transforms = self.transforms
        X = transforms.of_points(X)
        mean, variance = self._predictor()._predict(X, diag=True)
        if transforms.outcome_transform is None:
            return mean, variance
        mean, variance = transforms.restored(X, mean.unsqueeze(-1), variance.unsqueeze(-1))
        return mean.squeeze(-1), variance.squeeze(-1)

    def expected(self, X: Tensor) -> Tensor:
        """Return only the posterior means at `... x q x d` points."""
        if not self.transforms.are_absent:
            return self.marginals(X)[0]
        return self._predictor()._predict_mean(X)

    def left_out_means(self) -> Tensor:
        """Return each observation's prediction from all the others, `batch_shape x n`."""
        inverse_root, coefficients = self._solution()
        return self.train_targets - coefficients.squeeze(-1) / inverse_root.square().sum(dim=-2)

    def _noise(self) -> Tensor:
        given = self.train_variances
        return given.where(~given.isnan(), (2 * self.log_noise).exp() * self._data.relative_noise)

    def _predictor(self) -> Self:
        """Return the model, differentiable in its data if a look-ahead function needs that.

        Fantasised targets alone carry the graph of the hyperparameters, which nobody wants.
        """
        data = self._data
        wanted = data.X.requires_grad or (propagate_grads.on() and data.requires_grad)
        if not (wanted and torch.is_grad_enabled()):
            return self
        other = self._rederived()
        other._solved = self._hyperparameters(), other._factorise()
        return other

    def _fitting_features(self) -> Tensor:
        return self._features

    def _log_likelihood(self) -> Tensor:
        mean, covariance = self._prior_on(self._fitting_features())
        return gaussian_log_density(self.train_targets - mean, covariance)

    def _prior_mean(self, X: Tensor, features: Tensor) -> Tensor:
        return self.mean_module(X)

    def _prior_on(self, features: Tensor) -> tuple[Tensor, Tensor]:
        covariance = self.covar_module.between(features, features)
        return self._prior_mean(self.train_X, features), covariance + self.noise().diag_embed()

    def _hyperparameters(self) -> Tensor:
        return torch.cat([parameter.flatten() for parameter in self.parameters()])

    @torch.no_grad()
    def _solution(self) -> _Solution:
        """Factorise the training covariance, anew only if a hyperparameter has changed."""
        values = self._hyperparameters()
        if self._solved is None or not torch.equal(values, self._solved[0]):
            if self._learns_inputs:
                self._refresh()
            self._solved = values, self._factorise()
        return self._solved[1]

    def _factorise(self) -> _Solution:
        mean, covariance = self._prior_on(self._features)
        root = psd_safe_cholesky(covariance)
        identity = torch.eye(root.shape[-1]).to(root)
        return _Solution(
            torch.linalg.solve_triangular(root, identity, upper=False),
            torch.cholesky_solve((self.train_targets - mean).unsqueeze(-1), root),
        )

    def _moments(self, X: Tensor, observation_noise: bool | Tensor) -> tuple[Tensor, Tensor]:
        """`observation_noise=True` adds the observations' mean noise."""
        mean, covariance = self._predictor()._predict(X, diag=False)
        covariance = covariance.expand(*mean.shape, -1)  # fantasies differ only in their means
        if observation_noise is True:
            observation_noise = self.noise().mean(dim=-1)[..., None, None]
        if isinstance(observation_noise, Tensor):
            covariance = covariance + observation_noise[..., 0].expand_as(mean).diag_embed()
        return mean, covariance

    def _predict_mean(self, X: Tensor) -> Tensor:
        features = self.covar_module.embed(X)
        cross = self.covar_module.between(features, self._features)
        return self._prior_mean(X, features) + (cross @ self._solution().coefficients).squeeze(-1)

    def _predict(self, X: Tensor, diag: bool) -> tuple[Tensor, Tensor]:
        inverse_root, coefficients = self._solution()
        features = (kernel := self.covar_module).embed(X)
        if diag:
            cross, prior = kernel.with_variances(features, self._features)
        else:
            cross, prior = (kernel.between(features, b) for b in (self._features, features))
        explained = cross @ inverse_root.mT
        mean = self._prior_mean(X, features) + (cross @ coefficients).squeeze(-1)
        left = prior - (explained.square().sum(dim=-1) if diag else explained @ explained.mT)
        mean, left = self._add_trend(mean, left, explained, diag)
        return mean, left.clamp_min(1e-12).expand_as(mean) if diag else left

    def _add_trend(
        self, mean: Tensor, covariance: Tensor, explained: Tensor, diag: bool
    ) -> tuple[Tensor, Tensor]:
        """Allow for a prior mean estimated from the data. `explained` is `k(x, X) L⁻ᵀ`."""
        return mean, covariance
