"""Keep a study that has a baseline near settings that work, unless it expects better elsewhere."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ax_priorbo.engine.candidates.domain import Domain
from ax_priorbo.engine.surrogates.surrogate import Surrogate

_STEP = 0.1  # of each range: about what an engineer would change in a working setting at once
_FIRST_REACH = 1.5 * _STEP  # so that initial trials can be distinct


def around(baseline: Tensor, domain: Domain) -> Domain:
    """Return the part of the domain near a `1 x d` point, for the initial trials."""
    centre, reach = domain.snap(domain.placed(baseline)), _FIRST_REACH * _stretch(domain)
    box = domain.snap(torch.cat([centre - reach, centre + reach])).sort(dim=0).values
    return domain.within(box) or domain


class Straying:
    """Maps `n x d` points to what their distance from the working settings takes off a log gain.

    That is a normal prior around those settings, as in πBO (Hvarfner et al., 2022). Its width is
    one step where a trial is as likely to be worse than the best as not, and grows as that chance
    falls. So a simulation or a trend can lead far away, but mere doubt cannot.

    Args:
        models: Of the objectives.
        domain: The search's.
        baseline: Its `1 x d` point.
        feasible: The `k x d` tested points that meet the limits.
    """

    @torch.no_grad()
    def __init__(
        self, models: Sequence[Surrogate], domain: Domain, baseline: Tensor, feasible: Tensor
    ) -> None:
        self._committees, X = [model.committee for model in models], domain.placed(baseline)
        X = torch.cat([X, feasible])
        levels = [committee.marginals(X)[0] for committee in self._committees]
        worth = torch.stack([c.weights @ y for c, y in zip(self._committees, levels, strict=True)])
        self._working = X[(worth >= worth[:, :1]).any(dim=0)]
        self._best = [y.amax(dim=-1, keepdim=True) for y in levels]
        self._steps, self._categorical = _STEP * _stretch(domain), [*domain.categorical]

    def __call__(self, X: Tensor) -> Tensor:
        """Return what to subtract."""
        gaps = (X[:, None] - self._working) / self._steps
        gaps[..., self._categorical] = gaps[..., self._categorical].detach().ne(0).to(X)
        chances = []
        for committee, best in zip(self._committees, self._best, strict=True):
            mean, variance = committee.marginals(X)
            z = (best - mean) / variance.clamp_min(1e-12).sqrt()
            chances.append(committee.weights @ torch.special.ndtr(z))
        worse = (2 * torch.stack(chances).amin(dim=0)).clamp_max(1)
        return worse.square() * gaps.square().sum(dim=-1).amin(dim=-1) / 2


def _stretch(domain: Domain) -> Tensor:
    """Return `d` factors that make a step reach the next level of a coarse grid."""
    factors = torch.ones_like(domain.bounds[0])
    for i, levels in domain.levels.items():
        if len(levels) > 1:
            factors[i] = max(float(levels.diff().max()) / _STEP, 1.0)
    return factors
