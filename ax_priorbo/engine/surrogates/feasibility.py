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
from ax_priorbo.engine.record.simulated import Simulated
from ax_priorbo.engine.surrogates.hazard import Hazard
from ax_priorbo.engine.surrogates.surrogate import Surrogate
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
# A gain is divided by this power of a trial's cost, which a crash of this chance doubles. By the
# probability alone, a search would gamble as soon as little is left to gain.
_COST_OF_CRASH, _SMALL_CHANCE = 3.0, 0.03


class Feasibility:
    """All points are `n x d`, on the unit cube.

    Args:
        limits: Each with its quantity's surrogate, if there are results.
        sources: The simulations of each quantity that has some.
        hazards: Of each quantity that can jump. The surrogates hold for the runs that do not.
        successes: The settings of the trials that gave a result.
        failures: Those of the others.
        categorical: Columns that hold category codes.

    Attributes:
        measured: The limits that real results speak of.
        unmeasured: The others, with their simulations, if they have a bound and any.
    """

    def __init__(
        self,
        limits: Mapping[Limit, Surrogate | None],
        sources: Mapping[Quantity, Simulated],
        hazards: Mapping[Quantity, Hazard],
        successes: Tensor,
        failures: Tensor,
        categorical: Sequence[int],
    ) -> None:
        bounded = {limit for limit in limits if not math.isnan(limit.bound)}
        self.measured = {c: seen for c, seen in limits.items() if seen and c in bounded}
        self.unmeasured = {
            c: sources.get(c.quantity) if c in bounded else None
            for c in limits
            if c not in self.measured
        }
        self.hazards, self._sources = hazards, sources
        self._successes, self._failures, self._categorical = successes, failures, categorical

    def by_sources(self) -> Self:
        """Return what the simulations alone say, as if no limit had a result."""
        other = copy(self)
        other.unmeasured = self.unmeasured | {
            c: self._sources.get(c.quantity) for c in self.measured
        }
        other.measured, other.hazards = {}, {}
        return other

    def log_met(self, X: Tensor) -> Tensor:
        """Return the log probability that a setting is stable, and meets the measured limits."""
        return self._log_within(X) + self._log_stable(X, of_limits=False)

    def log_usable(self, X: Tensor) -> Tensor:
        """Return the log probability of meeting those limits, lowered where trials keep failing."""
        if not len(self._failures):
            return self._log_within(X)
        mean, variance = self._running.marginals(X)
        z = (mean[0] - self._surest + _SHORTFALL) / variance[0].sqrt()
        return self._log_within(X) + log_ndtr(z) - _AVERSION * (z + 1).clamp_max(0).square()

    def log_worthwhile(self, X: Tensor) -> Tensor:
        """Return `log_usable`, lowered where a trial may crash."""
        log_stable = self._log_stable(X, of_limits=False)
        return self.log_usable(X) + log_stable - _COST_OF_CRASH * self.crash_cost(X)

    def crash_cost(self, X: Tensor) -> Tensor:
        """Return the logarithm of the factor by which possible crashes raise a trial's cost."""
        costs = ((h.chance(X) / _SMALL_CHANCE).log1p() for h in self.hazards.values())
        return sum(costs, X.new_zeros(len(X)))

    def fails(self, X: Tensor) -> Tensor:
        """Return where a trial is likelier to give no result than to give one."""
        if not len(self._failures):
            return torch.zeros(len(X), dtype=torch.bool)
        return self._running.marginals(X)[0][0] < 0

    @property
    def is_trivial(self) -> bool:
        """Whether nothing speaks against any setting."""
        return not (self.measured or self.hazards or len(self._failures))

    def _log_within(self, X: Tensor) -> Tensor:
        met = (surrogate.log_better(X, limit.bound) for limit, surrogate in self.measured.items())
        return sum(met, self._log_stable(X, of_limits=True))

    def _log_stable(self, X: Tensor, *, of_limits: bool) -> Tensor:
        limited = {limit.quantity for limit in (*self.measured, *self.unmeasured)}
        chosen = (hazard for q, hazard in self.hazards.items() if (q in limited) == of_limits)
        return sum((hazard.log_stable(X) for hazard in chosen), X.new_zeros(len(X)))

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
