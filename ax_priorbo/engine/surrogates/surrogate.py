"""One quantity's posterior: all that the search, the safety margin and `recommend` may ask."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import torch
from scipy.special import stdtrit
from torch import Tensor
from torch.special import log_ndtr

from ax_priorbo.acquisition import estimate_guidance
from ax_priorbo.acquisition.pgei import Guidance
from ax_priorbo.arrays import Array
from ax_priorbo.engine.surrogates.model_factory import Members, ModelSpec
from ax_priorbo.engine.surrogates.training_data import Runs, TrainingData
from ax_priorbo.models import Committee, DenseGP
from ax_priorbo.models.fitting.flat import FlatView
from ax_priorbo.models.fitting.particles import root_for_draws
from ax_priorbo.models.from_class import noise_of
from ax_priorbo.replication.selection import Outlook

DRAWS = 4096


class Surrogate:
    """Answers from the fitted `members` of any model; a subclass may answer with more care.

    Points are `n x d`, on the unit cube. Values are standardised by `data.scale`, with higher being
    better, unless a method says that they are in the quantity's units.

    Attributes:
        inputs: For a formula, the surrogates that it is computed from. Its members are then draws.
    """

    inputs: Sequence["Surrogate"] = ()

    def __init__(self, data: TrainingData, spec: ModelSpec) -> None:
        self.data, self.spec = data, spec

    @cached_property
    def members(self) -> Members:
        """Fitted when first used."""
        return self.spec.kind.build(self.data, self.spec)

    @property
    def committee(self) -> Committee:
        """The members as one BoTorch model."""
        return self.members.committee

    def predict(self, X: Tensor, observation_noise: bool = False) -> tuple[Tensor, Tensor]:
        """Return the `...` means and variances at `... x d` points, in the quantity's units."""
        mean, variance = self.committee.moments(X.unsqueeze(-2), observation_noise)
        mean, variance, scale = mean[..., 0], variance[..., 0, 0], self.data.scale
        return scale.restored(mean), scale.stretch(mean, variance) ** 2 * variance

    def band(self, X: Tensor, observation_noise: bool = False) -> Tensor:
        """Return the `n x 3` medians between the ends of their 95 % intervals, in those units."""
        mean, variance = self.committee.moments(X.unsqueeze(-2), observation_noise)
        z = mean + 1.96 * variance[..., 0].sqrt() * mean.new_tensor([-1, 0, 1])
        return self.data.scale.restored(z).sort(dim=-1).values

    def given(self, runs: Runs) -> "Surrogate":
        """Return one that predicts from other runs, with these hyperparameters and weights."""
        other, own = Surrogate(data := self.data.given(runs), self.spec), self.members.given
        committee = own(data.observations) if own else self.committee.given(*data.tensors)
        other.members = replace(self.members, committee=committee)
        return other

    def log_better(self, X: Tensor, value: float) -> Tensor:
        """Return the `n` log probabilities that the truth beats a value in the quantity's units."""
        mean, variance, weights = self._marginals(X)
        log_better = log_ndtr((mean - self.data.scale.of_value(value)) / variance.sqrt())
        return (log_better + weights.log().unsqueeze(-1)).logsumexp(dim=0)

    def next_run(self, X: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return a further run's `P x n` means and variances, in cases of these `P` weights."""
        mean, variance, weights = self._marginals(X)
        return mean, variance + self.run_variances.unsqueeze(-1), weights

    @torch.no_grad()
    def outlook(self, X: Tensor, seed: int) -> Outlook:
        """Return joint draws of the true values, in the quantity's units."""
        mean, covariance = self.committee.moments(X)
        generator = torch.Generator().manual_seed(seed)
        normal = torch.randn(DRAWS, len(X), generator=generator, dtype=X.dtype)
        variances = (self.noise_level**2 / self.data.observations.runs).clamp_min(1e-12)
        draws = mean + normal @ root_for_draws(covariance).mT
        return self._outlook(X, draws, variances, variances * self.data.observations.runs)

    @torch.no_grad()
    def log_leads(self, X: Tensor, x: Tensor, by: float) -> Tensor:
        """Return the `n` log probabilities of beating a `1 x d` point, by so much in its units."""
        committee = self._for_comparisons
        mean, covariance = committee.member_moments(torch.stack([X, x.expand_as(X)], dim=1))
        lead = mean[..., 0] - mean[..., 1] - by / abs(self.data.scale.factor)
        variance = covariance[..., 0, 0] + covariance[..., 1, 1] - 2 * covariance[..., 0, 1]
        chances = log_ndtr(lead / variance.clamp_min(1e-12).sqrt()) + committee.weights.log()
        return chances.logsumexp(dim=-1)

    @cached_property
    @torch.no_grad()
    def run_variances(self) -> Tensor:
        """The typical noise variance of one run, as each member sees it."""
        seen, variances = self.data.observations, []
        for model in self.committee.models:
            of_runs = seen.means.new_full((1,), seen.run_variance)
            if isinstance(model, DenseGP) and not self.spec.kind.interpolates:
                of_runs = model.noise() * seen.runs
            elif self.spec.kind.judges:
                of_runs = noise_of(model, seen.X) * seen.runs
            variances.append(of_runs.median(dim=-1).values.flatten())
        return torch.cat(variances)

    @property
    def noise_level(self) -> float:
        """The deviation of one run that the fit has found."""
        return float(self.committee.weights @ self.run_variances.sqrt())

    def residuals(self, runs: TrainingData, rows: slice) -> tuple[Tensor, Tensor] | None:
        """Return some runs' departures from the prior mean and their covariance, if it has one."""
        return None

    @cached_property
    def guidance(self) -> Guidance:
        """Each simulation's guidance for the best member."""
        best = self.members.best
        model, span = next((model, span) for model, span in self.members.spans if best in span)
        prior = self.members.mismatch or self.data.simulated
        guidance = estimate_guidance(cast(DenseGP, model), prior)
        return Guidance(*(values.view(len(span), -1)[best - span[0]] for values in guidance))

    @property
    def notes(self) -> dict[str, Any]:
        """What to note of it in a trial."""
        notes: dict[str, Any] = {"model": self.members.kinds[self.members.best]}
        if self.spec.fitting.warm_starts:
            gp = cast(DenseGP, self.committee.models[0])
            notes["hyperparameters"] = FlatView(gp).read().tolist()
        return notes

    @property
    def _for_comparisons(self) -> Committee:
        return self.committee

    def _marginals(self, X: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return *self.committee.marginals(X), self.committee.weights

    def _outlook(self, X: Tensor, draws: Tensor, of_means: Tensor, of_runs: Tensor) -> Outlook:
        """Take `S x n` draws, and the variances of the data's `k` means and of one run at each."""
        distances, scale = torch.cdist(X, self.data.X, p=torch.inf), self.data.scale
        noise = of_runs[distances.argmin(dim=-1)].sqrt()
        own_precision = (distances == 0).to(X) @ of_means.reciprocal()
        borrowed = (1 - own_precision * draws.var(dim=0)).clamp_min(0)
        stretch = scale.stretch(draws.mean(dim=0), noise.square())
        return Outlook(scale.restored(draws).numpy(), (stretch * noise).numpy(), borrowed.numpy())

    def without_signal(self) -> Array:
        """Return a share of `DRAWS` draws of the one true value that all settings may have.

        The share is the probability of that. A model expects some signal, so among many noisy
        runs it takes the luckiest for a better setting.
        """
        values, count = (
            self.data.observations.rows.values,
            int(DRAWS * self.data.chance_of_no_signal),
        )
        if not count:
            return np.empty(0)
        errors = stdtrit(len(values) - 1, (np.arange(count) + 0.5) / count) / len(values) ** 0.5
        return self.data.scale.restored(
            values.mean() + values.std() * torch.from_numpy(errors)
        ).numpy()
