"""The first suggestions, which need no real result."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import torch
from botorch.utils.sampling import draw_sobol_normal_samples
from torch import Tensor

from ax_priorbo.engine.candidates.allowed import domain_of
from ax_priorbo.engine.candidates.domain import SAME_POINT, Domain
from ax_priorbo.engine.candidates.optimize import Acquisition, ranked_candidates
from ax_priorbo.engine.candidates.trial_cost import from_the_middle
from ax_priorbo.engine.record.cube import Cube
from ax_priorbo.engine.record.parameters import Setting
from ax_priorbo.engine.record.simulated import Simulated
from ax_priorbo.engine.record.space import SearchSpace

Cost = Callable[[Tensor], Tensor]
"""Maps `n x d` points to `n` values."""

INITIAL_TRIALS_ALONE = 5  # as many as Ax and Lenz take
DISTINCT = 0.1  # share of its range by which some parameter must differ
_SOBOL_POINTS = 1024
_COST_OF_EXTRAPOLATION = 3.0  # in a table's deviations
_SETTING_ERROR, _ERRORS = 0.12, 32  # a deviation, as a share of each range; how many are drawn
_CRASH_REACH, _COST_OF_CRASH = 0.15, 8.0  # a share of each range; in a table's widths


def initial_point(
    sources: Sequence[Simulated], domain: Domain, taken: Tensor, seed: int, cost: Cost | None = None
) -> Tensor:
    """Return the first point of the initial design that is unlike those taken.

    With simulations, of any of the objectives, the sequence is their mean's optimum, each one's
    own optimum, and then their lesser peaks; beside a cliff, each at a safe distance. Without,
    it is the centre. Sobol points follow. `cost` is taken off the simulations' standardised values.

    Returns:
        `1 x d`, or `0 x d` if the domain is used up.
    """
    seen = domain.placed(taken)  # another context does not make a setting new
    for candidates in _sequence(sources, domain, seed, cost):
        fresh = candidates[domain.distance(candidates, seen) > DISTINCT]
        if len(fresh):
            return fresh[:1]

    def remoteness(X: Tensor) -> Tensor:
        return domain.distance(X.squeeze(1), seen)

    return ranked_candidates(remoteness, domain, hints=taken[:0], taken=taken, seed=seed)[:1]


def away_from_crashes(sources: Simulated, domain: Domain, taken: Tensor, seed: int) -> Tensor:
    """Return the `1 x d` point that the sources like best, among those far from the crashes.

    A plateau of crashes gives a model nothing to follow. So each crash repels the next trial,
    as a whole and in each parameter, since any one of them may have been the cause.
    """
    crashes = domain.placed(taken)

    def worth(X: Tensor) -> Tensor:
        X = X.squeeze(1)
        closeness = -(X[:, None] - crashes).square() / (2 * _CRASH_REACH**2)
        nearness = (closeness.mean(dim=-1).exp() + closeness.exp().mean(dim=-1) / 2).sum(dim=-1)
        return -sources.widths_from_best(X).mean(dim=-1) - _COST_OF_CRASH * nearness

    robust, hints = _robust(worth, domain), sources.starts()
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


def _sequence(
    sources: Sequence[Simulated], domain: Domain, seed: int, cost: Cost | None
) -> Iterator[Tensor]:
    if not sources:
        yield domain.permitted(domain.snap(domain.bounds.mean(dim=0, keepdim=True)))
    else:
        count, lesser = sum(len(t.predictors) for t in sources), []
        is_lone = count == 1 and sources[0].is_lone_model
        hints = torch.cat([t.starts() for t in sources])
        best = partial(ranked_candidates, domain=domain, hints=hints, taken=hints[:0], seed=seed)
        for shares in (torch.ones(count) / count, *torch.eye(count)):
            blend = _blend(sources, shares.double())
            if any(t.has_cliffs for t in sources):
                blend = _robust(blend, domain)
            blend = blend if cost is None else partial(_less, blend, cost)
            peaks = best(blend)
            if is_lone and _is_at_a_bound(peaks[:1], domain):
                peaks = best(_central(blend, sources[0], domain))
            lesser.append(peaks)
            yield peaks[:1]
        yield from lesser
    yield domain.permitted(domain.sample(_SOBOL_POINTS, seed))


def _less(worth: Acquisition, cost: Cost, X: Tensor) -> Tensor:
    return worth(X) - cost(X.squeeze(1))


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


def _is_at_a_bound(X: Tensor, domain: Domain) -> bool:
    free = domain.bounds[0] < domain.bounds[1]
    free[[*domain.levels]] = False
    return bool(((X[:, None] - domain.bounds).abs() <= SAME_POINT)[..., free].any())


def _central(worth: Acquisition, source: Simulated, domain: Domain) -> Acquisition:
    """Return the worth less `from_the_middle`, which counts in the widths of the cliff."""
    (knee,) = source.cliffs
    assert knee is not None
    width = abs(knee.width) / source.deviation
    return partial(_less, worth, lambda X: width * from_the_middle(domain, X))


def _blend(sources: Sequence[Simulated], shares: Tensor) -> Acquisition:
    def worth(X: Tensor) -> Tensor:
        values = [
            t(X) - _COST_OF_EXTRAPOLATION * t.extrapolation(X) if t.is_partial else t(X)
            for t in sources
        ]
        return torch.cat(values, dim=-1).squeeze(1) @ shares

    return worth
