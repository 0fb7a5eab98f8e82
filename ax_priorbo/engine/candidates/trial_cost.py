"""Charge a trial for how bad it may be, where a cliff makes bad trials costly.

Both charges count in the widths of a warp, so each is about the logarithm of a cost. Subtracting
them from a log gain divides the gain by the cost, much as information-directed sampling does.
"""

import math

from torch import Tensor
from torch.special import ndtr

from ax_priorbo.engine.candidates.baseline import Baseline
from ax_priorbo.engine.surrogates.surrogates import FittedModel
from ax_priorbo.models import Committee

_BY_MODEL, _BY_TABLES = 2.0, 3.0  # the powers of the two costs
_HORIZON = 10.0  # trials that a gain is taken to serve
_FULL_TRUST = 0.4  # the tables' weight below which their charge fades
_FULL_CHARGE = 20  # settings, after which both fade, so that a long study may look anywhere


class TrialCost:
    """Maps `n x d` points to what a trial there costs.

    Args:
        model: Of an objective that is warped.
        baseline: What to compare with.
    """

    def __init__(self, model: FittedModel, baseline: Baseline) -> None:
        members, data, _ = model
        assert data.scale.warp is not None
        self._committee, self._tables = members.committee, data.tables
        self._best = baseline.levels.amax(dim=-1, keepdim=True)
        fading = min(_FULL_CHARGE / len(data.X), 1.0)
        self._of_model = fading * _BY_MODEL * abs(data.scale.factor / data.scale.warp.width)
        self._of_tables = None
        if data.tables is not None and data.tables.has_cliffs:
            trust = members.committee.weights @ members.shares
            self._of_tables = fading * _BY_TABLES * trust / trust.sum().clamp_min(_FULL_TRUST)

    def __call__(self, X: Tensor) -> Tensor:
        """Return the model's expected shortfall, plus what the trusted tables say."""
        cost = self._of_model * _expected_shortfall(self._committee, self._best, X)
        if self._tables is None or self._of_tables is None:
            return cost
        return cost + self._tables.widths_from_best(X) @ self._of_tables


class RunningCost:
    """Maps `n x d` points to `2 log(horizon * most_gain + expected shortfall)`.

    Once little is left to gain, expected improvement tries far corners for next to nothing. A
    study of a steady plant would end there; one that follows a changing plant goes on, and each of
    its trials is production. While much can be gained, this is nearly the same everywhere.

    Args:
        model: Of the objective.
        baseline: What to compare with.
        most_gain: About the highest expected improvement in the domain.
    """

    def __init__(self, model: FittedModel, baseline: Baseline, most_gain: float) -> None:
        # What an early trial teaches serves for longer.
        horizon = _HORIZON * max(_FULL_CHARGE / len(model.data.X), 1.0)
        self._committee, self._floor = model.members.committee, horizon * most_gain + 1e-12
        self._best = baseline.levels.amax(dim=-1, keepdim=True)

    def __call__(self, X: Tensor) -> Tensor:
        """Return what to subtract from a log gain."""
        return 2 * (self._floor + _expected_shortfall(self._committee, self._best, X)).log()


def _expected_shortfall(committee: Committee, best: Tensor, X: Tensor) -> Tensor:
    """Return by how much `n x d` points are expected to miss the members' `M x 1` best values."""
    mean, variance = committee.marginals(X)
    deviation = variance.clamp_min(1e-12).sqrt()
    z = (best - mean) / deviation
    density = (-z.square() / 2).exp() / math.sqrt(math.tau)
    return committee.weights @ (deviation * (z * ndtr(z) + density))
