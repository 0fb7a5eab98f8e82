"""The first suggestions, which need no real result."""

from collections.abc import Iterator, Sequence

import torch
from botorch.utils.sampling import draw_sobol_normal_samples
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
_SETTING_ERROR, _ERRORS = 0.12, 32  # a deviation, as a share of each range; how many are drawn
_CRASH_REACH, _COST_OF_CRASH = 0.15, 8.0  # a share of the cube's diagonal; in a table's widths


def initial_point(
    tables: Sequence[EmulatedTables], domain: Domain, taken: Tensor, seed: int
) -> Tensor:
    """Return the first point of the initial design that is unlike those taken.

    With simulations, of any of the objectives, the sequence is their mean's optimum, each one's
    own optimum, and then their lesser peaks; beside a cliff, each at a safe distance. Without,
    it is the centre. Sobol points follow.

    Returns:
        `1 x d`, or `0 x d` if the domain is used up.
    """
    seen = domain.placed(taken)  # another context does not make a setting new
    for candidates in _sequence(tables, domain, seed):
        fresh = candidates[domain.distance(candidates, seen) > DISTINCT]
        if len(fresh):
            return fresh[:1]

    def remoteness(X: Tensor) -> Tensor:
        return domain.distance(X.squeeze(1), seen)

    return ranked_candidates(remoteness, domain, hints=taken[:0], taken=taken, seed=seed)[:1]


def away_from_crashes(tables: EmulatedTables, domain: Domain, taken: Tensor, seed: int) -> Tensor:
    """Return the `1 x d` point that the tables like best, among those far from the crashes.

    A plateau of crashes gives a model nothing to follow. So each crash repels the next trial.
    """
    reach, crashes = _CRASH_REACH * domain.bounds.shape[-1] ** 0.5, domain.placed(taken)

    def worth(X: Tensor) -> Tensor:
        X = X.squeeze(1)
        squared = (X[:, None] - crashes).square().sum(dim=-1)
        nearness = (-squared / (2 * reach**2)).exp().sum(dim=-1)
        return -tables.widths_from_best(X).mean(dim=-1) - _COST_OF_CRASH * nearness

    robust, hints = _robust(worth, domain), tables.best_rows()
    return ranked_candidates(robust, domain, hints=hints, taken=taken, seed=seed)[:1]


def space_filling(space: SearchSpace, count: int, seed: int) -> list[Setting]:
    """Return up to `count` distinct settings that are spread over all that the space allows."""
    cube, pinned = Cube(space, []), space.pinned({})
    domain = domain_of(cube, pinned)
    domain.check_not_empty()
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
            if any(t.has_cliffs for t in tables):
                blend = _robust(blend, domain)
            peaks = ranked_candidates(blend, domain, hints=hints, taken=hints[:0], seed=seed)
            lesser.append(peaks)
            yield peaks[:1]
        yield from lesser
    yield domain.permitted(domain.sample(_SOBOL_POINTS, seed))


def _robust(worth: Acquisition, domain: Domain) -> Acquisition:
    """Return the mean worth over small errors in the setting.

    An idealised model's optimum lies at the edge of stability, and reality falls over it.
    """
    half = draw_sobol_normal_samples(
        domain.bounds.shape[-1], _ERRORS // 2, dtype=torch.double, seed=0
    )
    errors = _SETTING_ERROR * torch.cat([half, -half])
    errors[:, [*domain.categorical]] = 0

    def mean(X: Tensor) -> Tensor:
        moved = domain.settle((X + errors).flatten(end_dim=1).clamp(0, 1))
        return worth(moved.unsqueeze(1)).view(len(X), -1).mean(dim=-1)

    return mean


def _blend(tables: Sequence[EmulatedTables], shares: Tensor) -> Acquisition:
    def worth(X: Tensor) -> Tensor:
        values = [
            t(X) - _COST_OF_EXTRAPOLATION * t.extrapolation(X) if t.is_partial else t(X)
            for t in tables
        ]
        return torch.cat(values, dim=-1).squeeze(1) @ shares

    return worth
