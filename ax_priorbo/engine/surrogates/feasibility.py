"""How likely a setting is to meet the outcome constraints, and to give a result at all."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Self

import torch
from torch import Tensor
from torch.special import log_ndtr

from ax_priorbo.engine.record.objectives import Limit, Quantity
from ax_priorbo.engine.surrogates.emulated import EmulatedTables
from ax_priorbo.engine.surrogates.training_data import TrainingData
from ax_priorbo.models import LocalGainGP
from ax_priorbo.models.fitting.large import fit_contenders
from ax_priorbo.models.hyperparameters import BoundedNormal
from ax_priorbo.models.noise import UnknownNoise

# A trial counts as 1 if it gave a result and as -1 if not. The noise allows for chance failures.
_CHANCE = BoundedNormal(-0.7, 0.5, low=-1.2, high=0.5)
_SHORTFALL = 0.3  # below the best value among the successes, beyond which a trial is not worth it
# Where trials fail the objective stays unknown, and so promising. Once that is a deviation sure,
# it takes more than a probability to outweigh the promise.
_AVERSION = 200.0


class Feasibility:
    """All points are `n x d`, on the unit cube.

    Args:
        limits: Each with its quantity's results, if there are any.
        tables: The simulations of each quantity that has some.
        successes: The settings of the trials that gave a result.
        failures: Those of the others.
        categorical: Columns that hold category codes.

    Attributes:
        measured: The limits that real results speak of.
        unmeasured: The others, with their simulations, if they have a bound and any.
    """

    def __init__(
        self,
        limits: Mapping[Limit, TrainingData | None],
        tables: Mapping[Quantity, EmulatedTables],
        successes: Tensor,
        failures: Tensor,
        categorical: Sequence[int],
    ) -> None:
        bounded = {limit for limit in limits if not math.isnan(limit.bound)}
        self.measured = {c: seen for c, seen in limits.items() if seen and c in bounded}
        self.unmeasured = {
            c: tables.get(c.quantity) if c in bounded else None
            for c in limits
            if c not in self.measured
        }
        self._successes, self._failures, self._categorical = successes, failures, categorical

    def by_tables(self) -> Self:
        """Return what the simulations alone say, as if no limit had a result."""
        other = copy(self)
        other.unmeasured = self.unmeasured | {c: data.tables for c, data in self.measured.items()}
        other.measured = {}
        return other

    def log_met(self, X: Tensor) -> Tensor:
        """Return the log probability that the true values meet the measured limits."""
        total = X.new_zeros(len(X))
        for (limit, data), weights in zip(self.measured.items(), self._weights, strict=True):
            mean, variance = data.local_gain.marginals(X)
            log_met = log_ndtr((mean - data.scale.of_value(limit.bound)) / variance.sqrt())
            total = total + (log_met + weights.log().unsqueeze(-1)).logsumexp(dim=0)
        return total

    def log_worthwhile(self, X: Tensor) -> Tensor:
        """Return `log_met`, lowered where trials keep failing."""
        if not len(self._failures):
            return self.log_met(X)
        mean, variance = self._running.marginals(X)
        z = (mean[0] - self._surest + _SHORTFALL) / variance[0].sqrt()
        return self.log_met(X) + log_ndtr(z) - _AVERSION * (z + 1).clamp_max(0).square()

    @property
    def is_trivial(self) -> bool:
        """Whether nothing speaks against any setting."""
        return not self.measured and not len(self._failures)

    @cached_property
    def _weights(self) -> list[Tensor]:
        return [data.local_gain.weights() for data in self.measured.values()]

    @cached_property
    def _running(self) -> LocalGainGP:
        X = torch.cat([self._successes, self._failures])
        ran = X.new_ones(len(X), 1)
        ran[len(self._successes) :] = -1
        noise = UnknownNoise(_CHANCE, X.new_ones(len(X)))
        return fit_contenders(LocalGainGP(X, ran, categorical=self._categorical, noise=noise))

    @cached_property
    def _surest(self) -> float:
        return float(self._running.expected(self._successes).detach().max())
