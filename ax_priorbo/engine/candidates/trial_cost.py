"""Charge a trial for how bad it may be, where a cliff makes bad trials costly.

Both charges count in the widths of a warp, so each is about the logarithm of a cost. Subtracting
them from a log gain divides the gain by the cost, much as information-directed sampling does.
"""

import math

from torch import Tensor
from torch.special import ndtr

from ax_priorbo.engine.candidates.baseline import Baseline
from ax_priorbo.engine.candidates.domain import Domain
from ax_priorbo.engine.surrogates.surrogate import Surrogate
from ax_priorbo.models.committee import Committee

_BY_MODEL, BY_SOURCES = 2.0, 3.0  # the powers of the two costs
_HORIZON = 10.0  # trials that a gain is taken to serve
_FULL_CHARGE = 20  # settings, after which both fade, so that a long study may look anywhere


class TrialCost:
    """Maps `n x d` points to what a trial there costs.

    Args:
        model: Of an objective that is warped.
        baseline: What to compare with.
        domain: The search's, unless the study has a baseline or follows a changing plant.
    """

    def __init__(self, model: Surrogate, baseline: Baseline, domain: Domain | None) -> None:
        members, data = model.members, model.data
        self._domain = domain if data.sources and data.sources.is_lone_model else None
        self._of_middle = BY_SOURCES / len(data.X)  # a prior fades with the results, as in πBO
        assert data.scale.warp is not None
        self._committee, self._sources = members.committee, data.sources
        self._best = baseline.levels.amax(dim=-1, keepdim=True)
        fading = min(_FULL_CHARGE / len(data.X), 1.0)
        self._of_model = fading * _BY_MODEL * abs(data.scale.factor / data.scale.warp.width)
        self._of_sources = None
        if data.sources is not None and data.sources.has_cliffs:
            trust = members.committee.weights @ members.shares
            self._of_sources = fading * BY_SOURCES * trust

    def __call__(self, X: Tensor) -> Tensor:
        """Return the model's expected shortfall, plus what the trusted sources say."""
        cost = self._of_model * _expected_shortfall(self._committee, self._best, X)
        if self._sources is None or self._of_sources is None:
            return cost
        if self._domain is not None:
            cost = cost + self._of_middle * from_the_middle(self._domain, X)
        return cost + self._sources.widths_from_best(X) @ self._of_sources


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

    def __init__(self, model: Surrogate, baseline: Baseline, most_gain: float) -> None:
        # What an early trial teaches serves for longer.
        horizon = _HORIZON * max(_FULL_CHARGE / len(model.data.X), 1.0)
        self._committee, self._floor = model.committee, horizon * most_gain + 1e-12
        self._best = baseline.levels.amax(dim=-1, keepdim=True)

    def __call__(self, X: Tensor) -> Tensor:
        """Return what to subtract from a log gain."""
        return 2 * (self._floor + _expected_shortfall(self._committee, self._best, X)).log()


def from_the_middle(domain: Domain, X: Tensor) -> Tensor:
    """Map `n x d` points to minus the log prior that the optimum lies there, for a lone model.

    Such a model cannot show its own errors. It runs to a bound wherever it lacks the effect that
    would stop it, and reality crashes there. The prior is a normal as wide as the user's ranges.
    """
    squares = (X - domain.bounds.mean(dim=0)).square()
    return squares[:, [i for i in range(X.shape[-1]) if i not in domain.categorical]].sum(-1) * 6


def _expected_shortfall(committee: Committee, best: Tensor, X: Tensor) -> Tensor:
    """Return by how much `n x d` points are expected to miss the members' `M x 1` best values."""
    mean, variance = committee.marginals(X)
    deviation = variance.clamp_min(1e-12).sqrt()
    z = (best - mean) / deviation
    density = (-z.square() / 2).exp() / math.sqrt(math.tau)
    return committee.weights @ (deviation * (z * ndtr(z) + density))
