"""The joint posterior of the tested settings, which every method's results are judged by."""

from functools import cached_property

import numpy as np
import torch
from ax.core import Arm
from torch import Tensor

from ax_priorbo.models.fitting.particles import joint_draws
from ax_priorbo.replication.selection import Outlook, Selection
from ax_priorbo.strategy.adapter import PriorAdapter
from ax_priorbo.strategy.evidence import Evidence
from ax_priorbo.strategy.goal import Limit, Quantity
from ax_priorbo.strategy.history import History

_DRAWS_A_PARTICLE = 128
_SHARE_OF_RANGE, _SHARE_OF_NOISE = 0.01, 0.5


class Judge:
    """Relates a `Selection` to a study's settings. Nothing is fitted until `selection` is read.

    An `untested` setting joins the selection as its last.

    Attributes:
        settings: The number in `history` of each of the selection's settings.
        tolerance: The given one, or the default.
    """

    def __init__(
        self,
        adapter: PriorAdapter,
        history: History,
        tolerance: float | None,
        untested: Arm | None = None,
    ) -> None:
        self._adapter, self._history = adapter, history
        self._surrogate = adapter.generator.surrogate
        self.settings = history.tested.nonzero()[0]
        self._arms = [history.arms[s] for s in self.settings] + ([untested] if untested else [])
        evidence = self._surrogate.evidence(history.goal.objective)
        self.tolerance = _default_tolerance(evidence) if tolerance is None else tolerance

    @cached_property
    def selection(self) -> Selection:
        """In the objective's units, with the sign that makes higher better."""
        goal = self._history.goal
        X = self._adapter.on_cube(self._arms)
        outlooks = {
            quantity: _outlook(self._surrogate.evidence(quantity), X, seed)
            for seed, quantity in enumerate(goal.quantities)
            if quantity in self._surrogate.results
        }
        draws, noise = outlooks[goal.objective]
        return Selection(
            Outlook(goal.objective.sign * draws, noise),
            [_margin(limit, outlooks) for limit in goal.limits],
            self.tolerance,
            least=self._adapter.generator.settings.plan.safety or 0.5,
        )

    @property
    def pick(self) -> int | None:
        """The recommended setting's number in `history`."""
        pick = self.selection.pick
        return None if pick is None else int(self.settings[pick])

    def next_run(self) -> int:
        """Return the setting whose runs should raise the confidence most."""
        pending, allowed = self._history.pending, self._history.allowed
        place = self.selection.next_run(pending[self.settings], allowed[self.settings])
        return int(self.settings[place])

    def forecast(self, runs: int) -> float:
        """Return the confidence to be expected after so many more runs."""
        return self.selection.forecast(runs, self._history.allowed[self.settings])


def _default_tolerance(evidence: Evidence) -> float:
    spread = max(float(evidence.Y.max() - evidence.Y.min()), 1.0)  # 1 if the results are all equal
    noise = evidence.observations.run_variance**0.5
    if evidence.observations.estimated.isnan().all():  # no SEM and no replicate: ask the model
        gp = evidence.local_gain
        noise = float((gp.weights() @ gp.log_noise.detach()).exp())
    return abs(evidence.scale.factor) * max(_SHARE_OF_RANGE * spread, _SHARE_OF_NOISE * noise)


@torch.no_grad()
def _outlook(evidence: Evidence, X: Tensor, seed: int) -> Outlook:
    """Return the belief about one metric at `n x d` tested points, in its own units."""
    particles, scale = evidence.particles, evidence.scale
    draws = joint_draws(particles, X, _DRAWS_A_PARTICLE, seed)
    of_one_run = particles.noise().mean(dim=0) * evidence.observations.runs
    noise = of_one_run[torch.cdist(X, evidence.X).argmin(dim=-1)].sqrt()
    return Outlook((scale.offset + scale.factor * draws).numpy(), abs(scale.factor) * noise.numpy())


def _margin(limit: Limit, outlooks: dict[Quantity, Outlook]) -> Outlook:
    if limit.quantity not in outlooks or np.isnan(limit.bound):  # so never known to be met
        draws, noise = next(iter(outlooks.values()))
        return Outlook(np.full_like(draws, -1.0), noise)
    draws, noise = outlooks[limit.quantity]
    return Outlook(limit.margin(draws), noise)
