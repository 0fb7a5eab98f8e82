"""The front of the models' predictions at the tested settings, and what a point would add."""

import math
from functools import cached_property

import torch
from botorch.utils.multi_objective import infer_reference_point, is_non_dominated
from botorch.utils.multi_objective.box_decompositions import DominatedPartitioning
from torch import Tensor

from ax_priorbo.acquisition.hypervolume import LogHypervolumeGain, predictions
from ax_priorbo.engine.candidates.baseline import PROBABLY_FEASIBLE
from ax_priorbo.engine.candidates.optimize import Acquisition
from ax_priorbo.engine.surrogates.surrogates import Surrogates

_LEAST_DEPTH = 0.5  # below the front, in deviations of the results
_SHARPNESS = 30.0  # of a smooth minimum, in units of the front's extent


class PredictedFront:
    """The tested settings that are probably feasible, and those among them that none dominates.

    Args:
        surrogates: The models.
        X: The `n x d` tested settings, as they would run now.

    Attributes:
        models: Of the m objectives.
        points: The `k x d` settings on the front.
    """

    def __init__(self, surrogates: Surrogates, X: Tensor) -> None:
        self._config = surrogates.config
        self.models = [surrogates.stable.model(objective) for objective in self._config.objectives]
        self._committees = [model.committee for model in self.models]
        with torch.no_grad():
            self._feasible = X[surrogates.feasibility.log_met(X) >= PROBABLY_FEASIBLE]
        rivals = self._feasible if len(self._feasible) else X
        means = predictions(self._committees, rivals)
        on_front = is_non_dominated(means)
        self.points, self._means = rivals[on_front], means[on_front]

    def gain(self, pending: Tensor, *, noisy: bool = False) -> Acquisition:
        """Return the acquisition function, given `p x d` pending points."""
        noise = (
            torch.stack([m.committee.weights @ m.run_variances for m in self.models])
            if noisy
            else None
        )
        return LogHypervolumeGain(self._committees, self._feasible, self._reference, pending, noise)

    def shifts(self, volume: float) -> list[float] | None:
        """Return by how much the whole front would have to improve to gain that hypervolume.

        That is for each objective alone, and in its units. None if the front dominates nothing.
        """
        means = self._means[(self._means > self._reference).all(dim=-1)]
        if not (len(means) and len(self._feasible)):
            return None
        lowered = self._reference - torch.eye(len(self.models)).to(means)
        own, *others = (
            float(DominatedPartitioning(reference, means).compute_hypervolume())
            for reference in (self._reference, *lowered)
        )
        pairs = zip(self.models, others, strict=True)
        return [abs(m.data.scale.factor) * volume / max(more - own, 1e-12) for m, more in pairs]

    def reach(self, X: Tensor, direction: Tensor, caution: float) -> Tensor:
        """Return how far `n x d` points get from the reference along a ray of `m` positive weights.

        Unlike a weighted sum, that also finds the hollows of a front. Each prediction is the mean
        less `caution` deviations.
        """
        moments = (committee.moments(X.unsqueeze(-2)) for committee in self._committees)
        values = [m.flatten() - caution * v.flatten().clamp_min(1e-12).sqrt() for m, v in moments]
        extents = (self._means.amax(dim=0) - self._reference).clamp_min(_LEAST_DEPTH)
        lengths = (torch.stack(values, dim=-1) - self._reference) / (extents * direction)
        return -(-_SHARPNESS * lengths).logsumexp(dim=-1) / _SHARPNESS

    @cached_property
    def _reference(self) -> Tensor:
        # A front of a point or two says little about how far the trade-off reaches.
        depth = _LEAST_DEPTH / len(self._means)
        reference = infer_reference_point(self._means).minimum(self._means.amin(dim=0) - depth)
        for threshold in self._config.thresholds:
            if threshold.quantity in self._config.objectives and not math.isnan(threshold.bound):
                place = self._config.objectives.index(threshold.quantity)
                reference[place] = self.models[place].data.scale.of_value(threshold.bound)
        return reference
