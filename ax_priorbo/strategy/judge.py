"""The joint posterior of the tested settings, which every method's results are judged by."""

from functools import cached_property

import numpy as np
import torch
from ax.core import Arm, ObservationFeatures
from torch import Tensor

from ax_priorbo.models.particles import joint_draws
from ax_priorbo.replication.selection import Outlook, Selection
from ax_priorbo.strategy.adapter import PriorAdapter
from ax_priorbo.strategy.evidence import Evidence
from ax_priorbo.strategy.goal import Limit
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
        evidence = self._surrogate.evidence(history.goal.signature)
        self.tolerance = _default_tolerance(evidence) if tolerance is None else tolerance

    @cached_property
    def selection(self) -> Selection:
        """In the objective's units, with the sign that makes higher better."""
        goal = self._history.goal
        features = [ObservationFeatures.from_arm(arm) for arm in self._arms]
        X = self._surrogate.cube.to_unit(self._adapter.transform_observation_features(features))
        outlooks = {
            name: _outlook(self._surrogate.evidence(name), X, seed)
            for seed, name in enumerate(goal.signatures)
            if name in self._surrogate.outcomes
        }
        draws, noise = outlooks[goal.signature]
        margins = [_margin(limit, outlooks) for limit in goal.limits]
        return Selection(Outlook(goal.sign * draws, noise), margins, self.tolerance)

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
        noise = float((gp.committee().weights @ gp.log_noise.detach()).exp())
    return abs(evidence.scale.factor) * max(_SHARE_OF_RANGE * spread, _SHARE_OF_NOISE * noise)


@torch.no_grad()
def _outlook(evidence: Evidence, X: Tensor, seed: int) -> Outlook:
    """Return the belief about one metric at `n x d` tested points, in its own units."""
    particles, scale = evidence.particles, evidence.scale
    draws = joint_draws(particles, X, _DRAWS_A_PARTICLE, seed)
    of_one_run = particles.noise().mean(dim=0) * evidence.observations.runs
    noise = of_one_run[torch.cdist(X, evidence.X).argmin(dim=-1)].sqrt()
    return Outlook((scale.offset + scale.factor * draws).numpy(), abs(scale.factor) * noise.numpy())


def _margin(limit: Limit, outlooks: dict[str, Outlook]) -> Outlook:
    if not limit.weights.keys() <= outlooks.keys():  # never measured, so never known to be met
        draws, noise = next(iter(outlooks.values()))
        return Outlook(np.full_like(draws, -1.0), noise)
    variance = sum((weight * outlooks[name].noise) ** 2 for name, weight in limit.weights.items())
    return Outlook(limit.margin({k: outlooks[k].draws for k in limit.weights}), np.sqrt(variance))
