"""The criterion for several objectives."""

import math

import torch
from botorch.utils.multi_objective import infer_reference_point, is_non_dominated
from torch import Tensor

from ax_priorbo.acquisition.hypervolume import LogHypervolumeGain, predictions
from ax_priorbo.acquisition.search import Criterion
from ax_priorbo.strategy.surrogate import PriorSurrogate

_LEAST_ROOM = 0.5  # below the front, in deviations of the results


def hypervolume_gain(surrogate: PriorSurrogate, pending: Tensor) -> tuple[Criterion, Tensor]:
    """Return the criterion, given `p x d` pending points, and the settings on the present front."""
    beliefs = [surrogate.belief(objective) for objective in surrogate.goal.objectives]
    committees, X = [belief.committee for belief in beliefs], beliefs[0].evidence.X
    with torch.no_grad():
        feasible = X[surrogate.feasibility.log_met(X) >= math.log(0.5)]
    rivals = feasible if len(feasible) else X
    means = predictions(committees, rivals)
    on_front = is_non_dominated(means)
    # A front of a point or two says little about how far the trade-off reaches.
    room = _LEAST_ROOM / on_front.sum()
    reference = infer_reference_point(means[on_front]).minimum(means[on_front].amin(dim=0) - room)
    for threshold in surrogate.goal.thresholds:
        if threshold.quantity in surrogate.goal.objectives and not math.isnan(threshold.bound):
            place = surrogate.goal.objectives.index(threshold.quantity)
            reference[place] = beliefs[place].evidence.scale.of_value(threshold.bound)
    return LogHypervolumeGain(committees, feasible, reference, pending), rivals[on_front]
