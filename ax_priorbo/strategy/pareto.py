"""The criterion for several objectives."""

import math

import torch
from botorch.utils.multi_objective import infer_reference_point, is_non_dominated
from torch import Tensor

from ax_priorbo.acquisition.hypervolume import LogHypervolumeGain, predictions
from ax_priorbo.acquisition.search import Criterion
from ax_priorbo.strategy.surrogate import PriorSurrogate

_LEAST_ROOM = 0.5  # below the front, in deviations of the results


class Front:
    """The tested settings that are probably feasible, and those among them that none dominates.

    Attributes:
        points: The `k x d` settings on the front.
    """

    def __init__(self, surrogate: PriorSurrogate) -> None:
        self._goal = surrogate.goal
        self._beliefs = [surrogate.belief(objective) for objective in self._goal.objectives]
        self._committees, X = [b.committee for b in self._beliefs], self._beliefs[0].evidence.X
        with torch.no_grad():
            self._feasible = X[surrogate.feasibility.log_met(X) >= math.log(0.5)]
        rivals = self._feasible if len(self._feasible) else X
        means = predictions(self._committees, rivals)
        on_front = is_non_dominated(means)
        self.points, self._means = rivals[on_front], means[on_front]

    def gain(self, pending: Tensor) -> Criterion:
        """Return the criterion, given `p x d` pending points."""
        # A front of a point or two says little about how far the trade-off reaches.
        room = _LEAST_ROOM / len(self._means)
        reference = infer_reference_point(self._means).minimum(self._means.amin(dim=0) - room)
        for threshold in self._goal.thresholds:
            if threshold.quantity in self._goal.objectives and not math.isnan(threshold.bound):
                place = self._goal.objectives.index(threshold.quantity)
                reference[place] = self._beliefs[place].evidence.scale.of_value(threshold.bound)
        return LogHypervolumeGain(self._committees, self._feasible, reference, pending)
