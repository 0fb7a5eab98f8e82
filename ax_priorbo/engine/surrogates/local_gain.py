"""The surrogate of `auto`, whose probabilities also allow for doubt about the fit and the noise."""

import math
from functools import cached_property, partial

import torch
from torch import Tensor

from ax_priorbo.engine.fallback import Fallback
from ax_priorbo.engine.surrogates.model_factory import (
    Members,
    ModelSpec,
    local_gain_gp,
    local_gain_members,
)
from ax_priorbo.engine.surrogates.surrogate import DRAWS, Surrogate
from ax_priorbo.engine.surrogates.training_data import TrainingData
from ax_priorbo.models import Committee, LocalGainGP
from ax_priorbo.models.fitting.large import fit_contenders, particle_count
from ax_priorbo.models.fitting.noise_sampling import sample_noise
from ax_priorbo.models.fitting.particles import joint_draws
from ax_priorbo.models.kernels.base import LARGE
from ax_priorbo.models.noise import UnknownNoise
from ax_priorbo.replication.selection import Outlook


class LocalGainSurrogate(Surrogate):
    """The search gets the members at their mode. Safety and confidence get particles."""

    def __init__(self, data: TrainingData, spec: ModelSpec, fallback: Fallback) -> None:
        super().__init__(data, spec)
        self._fallback = fallback

    @cached_property
    def members(self) -> Members:
        """Fitted when first used."""
        return local_gain_members(self._gp, self._gp.committee(), self.data)

    def next_run(self, X: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return a further run's `P x n` means and variances, in P equally likely cases."""
        mean, variance = self._particles.marginals(X)
        of_a_run = self._particles.noise().detach() * self.data.observations.runs
        evenly = mean.new_full(mean.shape[:1], 1 / len(mean))
        return mean, variance + of_a_run.mean(dim=-1, keepdim=True), evenly

    @torch.no_grad()
    def outlook(self, X: Tensor, seed: int) -> Outlook:
        """Return joint draws of the true values, in the quantity's units."""
        data, particles = self.data, self._particles
        # A breach of a safety limit must not pass for an outlier.
        options = {"noisy": data.noise is not None, "heavy_tails": not data.cautious}
        pooled = sample_noise(particles, data.observations, seed=seed, **options)
        particles = particles.given(data.X, pooled.means[..., None], pooled.variances[..., None])
        draws = joint_draws(particles, X, DRAWS // particles.batch_shape.numel(), seed)
        variances = pooled.variances.mean(dim=0), pooled.run_variances.mean(dim=0)
        return self._outlook(X, draws, *variances)

    @property
    def noise_level(self) -> float:
        """The deviation of one run that the fit has found."""
        # In a large study, the model that is needed anyway spares a second fit.
        gp = self._rough_gp if len(self.data.X) > LARGE else self._gp
        return float((gp.weights() @ gp.log_noise.detach()).exp())

    def residuals(self, runs: TrainingData, rows: slice) -> tuple[Tensor, Tensor]:
        """Return some runs' departures from the best member's prior mean, and their covariance."""
        Y, variances = runs.Y[rows], runs.observations.reported[rows, None]
        mean, covariance = self._gp.given(runs.X[rows], Y, variances).observation_prior()
        best = int(self._weights.argmax())
        return Y[:, 0] - mean[best], covariance[best]

    @property
    def _for_comparisons(self) -> Committee:
        return self._rough_gp.committee()

    def _marginals(self, X: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return *self._gp.marginals(X), self._weights

    @cached_property
    def _weights(self) -> Tensor:
        return self._gp.weights()

    @cached_property
    def _gp(self) -> LocalGainGP:
        return self._fitted(self.data.observations.settled, rough=self.data.noisy)

    @cached_property
    def _rough_gp(self) -> LocalGainGP:
        """Members that allow for kinks, and doubt sample variances and the SEMs of replicates."""
        data, seen = self.data, self.data.observations
        if (by_sems := seen.noise_by_sems()) is not None:
            exact = seen.reported.where(seen.reported == 0, math.nan)
            return self._fitted(exact, rough=True, noise=by_sems)
        if data.changes:
            return self._gp  # no run repeats, so nothing could tell kinks from noise
        alike = data.noisy and seen.settled.isnan().equal(seen.reported.isnan())
        return self._gp if alike else self._fitted(seen.reported, rough=True)

    @cached_property
    def _particles(self) -> LocalGainGP:
        gp, count = self._rough_gp, particle_count(self._rough_gp)
        return self._fallback.fitted(
            lambda: gp.particles(count), lambda: gp.copies(gp.representatives(count))
        )

    def _fitted(
        self, variances: Tensor, rough: bool, noise: UnknownNoise | None = None
    ) -> LocalGainGP:
        data = self.data
        unfitted = partial(local_gain_gp, data, variances, rough, noise)
        # A safety margin and a change of the plant rest on hyperparameters that settle late.
        coarse = not (data.cautious or data.changes)
        return self._fallback.fitted(lambda: fit_contenders(unfitted(), coarse=coarse), unfitted)
