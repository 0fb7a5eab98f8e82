"""The acquisition function for several objectives."""

import math

import torch
from botorch.utils.multi_objective import infer_reference_point, is_non_dominated
from torch import Tensor

from ax_priorbo.acquisition.hypervolume import LogHypervolumeGain, predictions
from ax_priorbo.engine.candidates.optimize import Acquisition
from ax_priorbo.engine.surrogates.surrogates import Surrogates

_LEAST_DEPTH = 0.5  # below the front, in deviations of the results


class Front:
    """The tested settings that are probably feasible, and those among them that none dominates.

    Args:
        surrogates: The models.
        X: The `n x d` tested settings, as they would run now.

    Attributes:
        points: The `k x d` settings on the front.
    """

    def __init__(self, surrogates: Surrogates, X: Tensor) -> None:
        self._config = surrogates.config
        self._models = [surrogates.stable.model(objective) for objective in self._config.objectives]
        self._committees = [model.committee for model in self._models]
        with torch.no_grad():
            self._feasible = X[surrogates.feasibility.log_met(X) >= math.log(0.5)]
        rivals = self._feasible if len(self._feasible) else X
        means = predictions(self._committees, rivals)
        on_front = is_non_dominated(means)
        self.points, self._means = rivals[on_front], means[on_front]

    def gain(self, pending: Tensor) -> Acquisition:
        """Return the acquisition function, given `p x d` pending points."""
        # A front of a point or two says little about how far the trade-off reaches.
        depth = _LEAST_DEPTH / len(self._means)
        reference = infer_reference_point(self._means).minimum(self._means.amin(dim=0) - depth)
        for threshold in self._config.thresholds:
            if threshold.quantity in self._config.objectives and not math.isnan(threshold.bound):
                place = self._config.objectives.index(threshold.quantity)
                reference[place] = self._models[place].data.scale.of_value(threshold.bound)
        return LogHypervolumeGain(self._committees, self._feasible, reference, pending)
