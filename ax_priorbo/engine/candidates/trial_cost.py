"""Charge a trial for how bad it may be, where a cliff makes bad trials costly.

Both charges count in the widths of a warp, so each is about the logarithm of a cost. Subtracting
them from a log gain divides the gain by the cost, much as information-directed sampling does.
"""

import math

from torch import Tensor
from torch.special import ndtr

from ax_priorbo.engine.surrogates.surrogates import FittedModel

_BY_MODEL, _BY_TABLES = 2.0, 3.0  # the powers of the two costs
_FULL_TRUST = 0.4  # the tables' weight below which their charge fades
_FULL_CHARGE = 20  # settings, after which both fade, so that a long study may look anywhere


class TrialCost:
    """Maps `n x d` points to what a trial there costs.

    Args:
        model: Of an objective that is warped.
        baseline: The rows of its results to compare with.
    """

    def __init__(self, model: FittedModel, baseline: Tensor) -> None:
        members, data, _ = model
        assert data.scale.warp is not None
        self._committee, self._tables = members.committee, data.tables
        self._best = members.levels[:, baseline].amax(dim=-1, keepdim=True)
        fading = min(_FULL_CHARGE / len(data.X), 1.0)
        self._of_model = fading * _BY_MODEL * abs(data.scale.factor / data.scale.warp.width)
        self._of_tables = None
        if data.tables is not None and data.tables.has_cliffs:
            trust = members.committee.weights @ members.shares
            self._of_tables = fading * _BY_TABLES * trust / trust.sum().clamp_min(_FULL_TRUST)

    def __call__(self, X: Tensor) -> Tensor:
        """Return the model's expected shortfall, plus what the trusted tables say."""
        mean, variance = self._committee.marginals(X)
        deviation = variance.clamp_min(1e-12).sqrt()
        z = (self._best - mean) / deviation
        shortfall = deviation * (z * ndtr(z) + (-z.square() / 2).exp() / math.sqrt(math.tau))
        cost = self._of_model * (self._committee.weights @ shortfall)
        if self._tables is None or self._of_tables is None:
            return cost
        return cost + self._tables.widths_from_best(X) @ self._of_tables
