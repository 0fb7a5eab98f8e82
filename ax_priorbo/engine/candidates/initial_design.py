"""The first suggestions, which need no real result."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from ax_priorbo.engine.candidates.allowed import domain_of
from ax_priorbo.engine.candidates.domain import Domain
from ax_priorbo.engine.candidates.optimize import Acquisition, ranked_candidates
from ax_priorbo.engine.record.parameters import Setting
from ax_priorbo.engine.record.space import SearchSpace
from ax_priorbo.engine.surrogates.emulated import EmulatedTables
from ax_priorbo.engine.surrogates.transforms import Cube

DISTINCT = 0.1  # share of its range by which some parameter must differ
_SOBOL_POINTS = 1024
_COST_OF_EXTRAPOLATION = 3.0  # in a table's deviations


def initial_point(
    tables: Sequence[EmulatedTables], domain: Domain, taken: Tensor, seed: int
) -> Tensor:
    """Return the first point of the initial design that is unlike those taken.

    With simulations, of any of the objectives, the sequence is their mean's optimum, each one's
    own optimum, and then their lesser peaks. Without, it is the centre. Sobol points follow.

    Returns:
        `1 x d`, or `0 x d` if the domain is used up.
    """
    for candidates in _sequence(tables, domain, seed):
        fresh = candidates[domain.distance(candidates, taken) > DISTINCT]
        if len(fresh):
            return fresh[:1]

    def remoteness(X: Tensor) -> Tensor:
        return domain.distance(X.squeeze(1), taken)

    return ranked_candidates(remoteness, domain, hints=taken[:0], taken=taken, seed=seed)[:1]


def space_filling(space: SearchSpace, count: int, seed: int) -> list[Setting]:
    """Return up to `count` distinct settings that are spread over all that the space allows."""
    cube, pinned = Cube(space, []), space.pinned({})
    domain = domain_of(cube, pinned)
    if len(points := domain.sample(count, seed)) < count:  # the constraints have rejected some
        points = domain.sample(8 * count, seed)[:count]
    settings = [cube.setting_at(point, pinned) for point in points]
    return [*{tuple(setting.items()): setting for setting in settings}.values()]


def _sequence(tables: Sequence[EmulatedTables], domain: Domain, seed: int) -> Iterator[Tensor]:
    if not tables:
        yield domain.permitted(domain.snap(domain.bounds.mean(dim=0, keepdim=True)))
    else:
        count, lesser = sum(len(t.emulators) for t in tables), []
        hints = torch.cat([t.best_rows() for t in tables])
        for shares in (torch.ones(count) / count, *torch.eye(count)):
            blend = _blend(tables, shares.double())
            peaks = ranked_candidates(blend, domain, hints=hints, taken=hints[:0], seed=seed)
            lesser.append(peaks)
            yield peaks[:1]
        yield from lesser
    yield domain.permitted(domain.sample(_SOBOL_POINTS, seed))


def _blend(tables: Sequence[EmulatedTables], shares: Tensor) -> Acquisition:
    def worth(X: Tensor) -> Tensor:
        values = [
            t(X) - _COST_OF_EXTRAPOLATION * t.extrapolation(X) if t.is_partial else t(X)
            for t in tables
        ]
        return torch.cat(values, dim=-1).squeeze(1) @ shares

    return worth
