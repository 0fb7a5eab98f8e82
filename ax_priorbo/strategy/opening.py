"""The first suggestions, which need no real result."""

from collections.abc import Iterator

import torch
from torch import Tensor

from ax_priorbo.acquisition.domain import Domain
from ax_priorbo.acquisition.search import Criterion, ranked_candidates
from ax_priorbo.strategy.units import Guides

_DISTINCT = 0.1  # share of its range by which some parameter must differ
_SOBOL_POINTS = 1024


def opening_point(guides: Guides | None, domain: Domain, taken: Tensor, seed: int) -> Tensor:
    """Return the first point of the opening sequence that is unlike those taken.

    With simulations the sequence is their mean's optimum, each one's own optimum, and then their
    lesser peaks. Without, it is the centre. Sobol points follow.

    Returns:
        `1 x d`, or `0 x d` if the domain is used up.
    """
    for candidates in _sequence(guides, domain, seed):
        fresh = candidates[domain.distance(candidates, taken) > _DISTINCT]
        if len(fresh):
            return fresh[:1]

    def remoteness(X: Tensor) -> Tensor:
        return domain.distance(X.squeeze(1), taken)

    return ranked_candidates(remoteness, domain, hints=taken[:0], taken=taken, seed=seed)[:1]


def _sequence(guides: Guides | None, domain: Domain, seed: int) -> Iterator[Tensor]:
    if guides is None:
        centre = domain.snap(domain.bounds.mean(dim=0, keepdim=True))
        yield centre[domain.admits(centre)]
    else:
        count, hints, lesser = len(guides.emulators), guides.best_rows(), []
        for shares in (torch.ones(count) / count, *torch.eye(count)):
            blend = _blend(guides, shares.double())
            peaks = ranked_candidates(blend, domain, hints=hints, taken=hints[:0], seed=seed)
            lesser.append(peaks)
            yield peaks[:1]
        yield from lesser
    yield domain.sample(_SOBOL_POINTS, seed)


def _blend(guides: Guides, shares: Tensor) -> Criterion:
    return lambda X: guides(X.squeeze(1)) @ shares
