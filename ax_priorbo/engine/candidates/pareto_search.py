"""The search of a study with several objectives."""

from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from ax_priorbo.engine.candidates.baseline import Baseline, as_run_in
from ax_priorbo.engine.candidates.domain import Domain
from ax_priorbo.engine.candidates.optimize import Acquisition
from ax_priorbo.engine.candidates.pareto import PredictedFront
from ax_priorbo.engine.candidates.search import Search
from ax_priorbo.engine.candidates.trial_cost import TrialCost

_DIRECTIONS = 7  # for two objectives; each takes a search
_LEAST_WEIGHT = 0.05  # or a ray would end on a threshold


def directions(objectives: int) -> Tensor:
    """Return `k x m` weights: a regular grid on the simplex, with its corners and its centre."""
    steps = max((_DIRECTIONS - 1) // (objectives - 1), 1)
    picks = torch.combinations(torch.arange(objectives), steps, with_replacement=True)
    grid = one_hot(picks, objectives).double().mean(dim=1)
    weights = torch.cat([grid, grid.new_full((1, objectives), 1 / objectives)]) + _LEAST_WEIGHT
    return (weights / weights.norm(dim=-1, keepdim=True)).round(decimals=9).unique(dim=0)


class ParetoSearch(Search):
    """It gains hypervolume where `Search` improves on the best setting."""

    def acquisition(self, pending: Tensor) -> Acquisition:
        """Return the acquisition function, discounted by the chance of a feasible result."""
        gain, costs = (
            self._if_feasible(self._front.gain(pending, noisy=self._data.noisy)),
            self._costs,
        )
        if not costs:
            return gain
        return lambda X: gain(X) - sum(cost(X.squeeze(-2)) for cost in costs) / len(costs)

    @torch.no_grad()
    def gains(self, point: Tensor) -> list[float] | None:
        """Return what to expect of a `1 x d` point, as the `PredictedFront.shifts` of its gain."""
        log_gain = self._if_feasible(self._front.gain(point[:0]))(point.unsqueeze(1))
        return self._front.shifts(float(log_gain.exp()))

    def trade_off(self, domain: Domain, direction: Tensor, caution: float) -> Tensor:
        """Return the `1 x d` point with the best `PredictedFront.reach` within the constraints."""

        def penalised(X: Tensor) -> Tensor:
            return self._if_usable(self._front.reach(X.squeeze(-2), direction, caution), X)

        return self._best(penalised, domain, self._data.X[:0], 0, hints=self._data.X)

    @cached_property
    @torch.no_grad()
    def _costs(self) -> list[TrialCost]:
        """Those of the objectives that have a cliff. Only to fall behind the whole front counts."""
        costs = []
        unanchored = None if len(self._surrogates.baseline) or self._is_running else self._domain
        for model in (model for model in self._front.models if model.data.scale.warp is not None):
            levels = model.committee.marginals(X := self._front.points)[0]
            worst = int((model.committee.weights @ levels).argmin())
            last = Baseline(X[worst, None], levels[:, worst, None], X[worst])
            costs.append(TrialCost(model, last, unanchored))
        return costs

    @property
    def _leaders(self) -> Tensor:
        return self._front.points

    @cached_property
    def _front(self) -> PredictedFront:
        return PredictedFront(self._surrogates, as_run_in(self._domain, self._data.X))
