"""Draw the noise of every run from its posterior, for probabilities that allow for its doubt.

A run at x departs from the true value by `exp(level + s g(x))` times Student's t of unknown degrees
of freedom. g is a standard GP, so s says how uneven the noise is. A run with a SEM departs by
`SEM exp(excess)` times the same t. Given each run's precision, the t is normal and the model is
a GP again. So a Gibbs sampler takes turns between the true values and the noise.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from linear_operator.utils.cholesky import psd_safe_cholesky
from numpy.typing import NDArray
from scipy.special import gammaln
from torch import Tensor

from ax_priorbo.arrays import Array
from ax_priorbo.models.dense_gp import DenseGP
from ax_priorbo.models.fitting.particles import root_for_draws
from ax_priorbo.models.hyperparameters import BoundedNormal
from ax_priorbo.models.kernels.base import LARGE, correlation
from ax_priorbo.models.noise import NOISY_PLANT, Observations

# Each with its prior probabilities. Normal, even noise is the likeliest case.
_DEGREES, _OF_DEGREES = np.array([1e4, 6.0, 2.5]), (0.6, 0.2, 0.2)
_UNEVENNESS, _OF_UNEVENNESS = np.array([0.0, 0.4, 1.0]), (0.5, 0.25, 0.25)
_REACH = 0.3  # g's length-scale, as a share of the cube's diagonal
_SWEEPS, _FEW_SWEEPS = 24, 6
_STEPS = (1.0, 0.3)  # of the Metropolis proposals
_LEAST_VARIANCE = 1e-6


class Pooled(NamedTuple):
    """The k groups of some `Observations` as each of P chains sees them; all are `P x k`.

    Attributes:
        means: Of the runs, weighed by their precision.
        variances: Of those means.
        run_variances: Of a further run that is no outlier.
    """

    means: Tensor
    variances: Tensor
    run_variances: Tensor


class _Noise(NamedTuple):
    """The state of P chains. `white` is `P x k`, and gives g; the others are `P x 1`."""

    level: Array
    unevenness: Array
    white: Array
    excess: Array
    degrees: Array

    def where(self, kept: NDArray[np.bool_], other: "_Noise") -> "_Noise":
        return _Noise(*(np.where(kept[:, None], a, b) for a, b in zip(self, other, strict=True)))


@torch.no_grad()
def sample_noise(
    particles: DenseGP,
    seen: Observations,
    *,
    noisy: bool = True,
    heavy_tails: bool = True,
    seed: int = 0,
) -> Pooled:
    """Return the results as pooled under one draw of the noise for each member of `particles`.

    Args:
        particles: A batch of P GPs of `seen`. Their kernels stay as they are.
        seen: Standardised.
        noisy: Whether the plant is known to be. Otherwise the level's prior expects little noise.
        heavy_tails: Whether a run may be discounted as an outlier.
        seed: For the chains.
    """
    prior = NOISY_PLANT if noisy else particles.noise_prior
    chains = _Chains(particles, seen, prior, heavy_tails, np.random.default_rng(seed))
    sweeps = _SWEEPS if len(seen.X) <= LARGE else _FEW_SWEEPS
    for _ in range(0 if chains.is_known.all() else sweeps):
        chains.sweep()
    return chains.pooled()


class _Chains:
    def __init__(
        self,
        particles: DenseGP,
        seen: Observations,
        level_prior: BoundedNormal,
        heavy_tails: bool,
        rng: np.random.Generator,
    ) -> None:
        self._of_degrees = _OF_DEGREES if heavy_tails else (1.0, 0.0, 0.0)
        self._rng, rows = rng, seen.rows
        self._groups, self._values = rows.groups.numpy(), rows.values.numpy()
        self._membership = np.eye(len(seen.X))[self._groups]
        self._has_sem, is_exact = ~rows.variances.isnan().numpy(), rows.variances.numpy() == 0
        self._log_sems = np.log(rows.variances.nan_to_num().numpy() + 1e-12) / 2
        # Without replicates nothing speaks against the SEMs, and they are taken at their word.
        self.is_known = is_exact if rows.check.degrees else self._has_sem
        self._level, self._excess = level_prior, rows.excess

        self._mean, observed = particles.observation_prior()
        self._covariance = observed - particles.noise().diag_embed()
        self._root = root_for_draws(self._covariance)
        size = seen.X.shape[-1]
        reach = seen.X.new_full((1, size), math.log(_REACH * math.sqrt(size)))
        nearness = correlation(seen.X, seen.X, reach, False, seen.categorical)
        self._pattern = root_for_draws(nearness).numpy()

        level = particles.log_noise.numpy().copy()
        by_sems = seen.noise_by_sems() is not None  # then the particles' level is the excess
        self._noise = _Noise(
            level=level,
            unevenness=0 * level,
            white=rng.standard_normal(self._mean.shape),
            excess=level if by_sems else np.full_like(level, math.log(rows.check.factor)),
            degrees=np.full_like(level, _DEGREES[0]),
        )
        self._weights = np.ones((len(level), len(self._values)))

    def sweep(self) -> None:
        """Draw the true values, then the noise's parameters, then each run's precision."""
        rng, errors = self._rng, self._values - self._true_values()[:, self._groups]
        self._errors, shape = errors, self._noise.level.shape
        self._fit = self._log_density(self._noise)
        for step in _STEPS:
            self._try(degrees=rng.choice(_DEGREES, shape, p=self._of_degrees), step=0.3 * step)
            if (self._has_sem & ~self.is_known).any():
                self._try(excess=self._noise.excess + step / 2 * rng.standard_normal(shape))
            if not self._has_sem.all():
                self._try(
                    unevenness=rng.choice(_UNEVENNESS, shape, p=_OF_UNEVENNESS), step=step / 2
                )
                for angle in (step, step / 2):
                    white = self._noise.white
                    fresh = rng.standard_normal(white.shape)
                    self._try(white=math.cos(angle) * white + math.sin(angle) * fresh)
                self._try(step=step / 2)
        degrees, squares = (
            self._noise.degrees,
            (errors / np.exp(self._log_scales(self._noise))) ** 2,
        )
        weights = rng.gamma((degrees + 1) / 2, 2 / (degrees + squares))
        self._weights = np.where(self.is_known, 1.0, weights)

    def pooled(self) -> Pooled:
        """Return the groups' results under the present noise."""
        precisions = np.exp(-2 * self._log_scales(self._noise))
        total = (precisions * self._weights) @ self._membership
        means = (precisions * self._weights * self._values) @ self._membership / total
        of_a_run = self._membership.sum(axis=0) / (precisions @ self._membership)
        return Pooled(*map(torch.from_numpy, (means, 1 / total, of_a_run)))

    def _true_values(self) -> Array:
        """Return a `P x k` draw from the GPs' posteriors, by Matheron's rule."""
        means, variances, _ = self.pooled()
        variances = variances + _LEAST_VARIANCE
        normal = torch.from_numpy(self._rng.standard_normal((2, *means.shape)))
        prior = self._mean + (self._root @ normal[0, ..., None]).squeeze(-1)
        missed = means - prior - variances.sqrt() * normal[1]
        root = psd_safe_cholesky(self._covariance + variances.diag_embed())
        moved = self._covariance @ torch.cholesky_solve(missed.unsqueeze(-1), root)
        return (prior + moved.squeeze(-1)).numpy()

    def _try(self, step: float = 0.0, **changes: Array) -> None:
        """Take a Metropolis step. The level moves by `step`, beside the `changes`."""
        level = self._noise.level + step * self._rng.standard_normal(self._noise.level.shape)
        proposed = self._noise._replace(level=level, **changes)
        fit = self._log_density(proposed)
        taken = fit - self._fit > -self._rng.exponential(size=len(fit))
        self._noise, self._fit = proposed.where(taken, self._noise), np.where(taken, fit, self._fit)

    def _log_scales(self, noise: _Noise) -> Array:
        unknown = noise.level.clip(self._level.low) + noise.unevenness * (
            noise.white @ self._pattern.T
        )
        by_sem = self._log_sems + noise.excess.clip(self._excess.low)
        return np.where(self._has_sem, by_sem, unknown[:, self._groups])

    def _log_density(self, noise: _Noise) -> Array:
        """Return the `P` log likelihoods of the present errors, with the log priors.

        Only the level and the excess need theirs: the other proposals leave a prior invariant.
        """
        log_scales, degrees = self._log_scales(noise), noise.degrees
        squares = (self._errors / np.exp(log_scales)) ** 2
        terms = gammaln((degrees + 1) / 2) - gammaln(degrees / 2) - np.log(degrees) / 2
        terms = terms - log_scales - (degrees + 1) / 2 * np.log1p(squares / degrees)
        total = terms[:, ~self.is_known].sum(axis=1)
        for value, prior in ((noise.level, self._level), (noise.excess, self._excess)):
            total -= ((value[:, 0] - prior.mean) / prior.deviation) ** 2 / 2
        return total
