"""Maximise an acquisition function over a domain of continuous and discrete dimensions."""

import math
import warnings
from collections.abc import Callable
from typing import cast

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.exceptions import OptimizationWarning
from botorch.generation import gen_candidates_scipy
from torch import Tensor
from torch.nn.functional import logsigmoid

from ax_priorbo.engine.candidates.domain import MOST_TO_ENUMERATE, SAME_POINT, Domain, ListedDomain

Acquisition = Callable[[Tensor], Tensor]
"""Maps `n x 1 x d` points to `n` values, as an acquisition function does."""

_RAW_SAMPLES, _RAW_ROWS = 512, 4096
_RESTARTS = 10
_START_SPACING = 0.1
_DISCRETE_STEPS = 10
_FOCUS_REACHES, _FOCUS_SAMPLES = (0.2, 0.1, 0.05, 0.02), 32
_BARRIER_SLOPE = 20.0
_STEPS_BACK = (0.0, 0.01, 0.05, 0.2, 0.5, 0.8)


def ranked_candidates(
    acquisition: Acquisition,
    domain: Domain,
    *,
    hints: Tensor,
    taken: Tensor,
    seed: int,
    clearance: float = 0.0,
    smooth: bool = True,
) -> Tensor:
    """Return admitted points that are not yet taken, best first; none if the domain is used up.

    A small discrete domain is searched in full. Otherwise the best of the hints and of a Sobol
    sample are climbed by gradient, with ordered levels relaxed, and then by single discrete moves.

    Args:
        acquisition: What to maximise.
        domain: Where.
        hints: `h x d` promising points, which may lie outside the domain.
        taken: `t x d` points never to return.
        seed: For the sample.
        clearance: How far to stay from them as well, unless the domain is searched in full.
        smooth: Whether it has a gradient. If not, ever smaller random steps climb it, as
            they do in a long list.
    """
    enumerable = domain.size <= MOST_TO_ENUMERATE
    clearance = SAME_POINT if enumerable else max(clearance, SAME_POINT)

    def rank(X: Tensor) -> Tensor:
        X = domain.permitted(X[domain.distance(X, taken) > clearance])
        if not len(X):
            return X
        with torch.no_grad():
            values = torch.cat(
                [acquisition(chunk) for chunk in domain.settle(X)[:, None].split(1024)]
            )
        return X[values.nan_to_num(-torch.inf).argsort(descending=True, stable=True)]

    if enumerable:
        return rank(domain.grid())
    hints = hints if domain.anchors is None else torch.cat([hints, domain.anchors])
    is_listed = isinstance(domain, ListedDomain)
    sample = domain.sample(_RAW_ROWS if is_listed else _RAW_SAMPLES, seed)
    if not len(raw := rank(torch.cat([domain.snap(hints), sample]))):
        return rank(domain.grid()) if is_listed else raw
    starts = _spaced(raw, domain)
    if is_listed or not smooth:
        return _focus(rank, domain, starts, seed)
    best = rank(torch.cat([_climb(acquisition, domain, starts, hold=domain.categorical), starts]))
    if domain.levels:
        x = best[0]
        for _ in range(_DISCRETE_STEPS):
            x, previous = rank(torch.cat([x[None], domain.neighbours(x)]))[0], x
            if torch.equal(x, previous):
                break
        best = torch.cat([x[None], best])
        best = rank(torch.cat([_climb(acquisition, domain, best[:3], tuple(domain.levels)), best]))
    return best


def scattered(centres: Tensor, reaches: tuple[float, float], seed: int) -> Tensor:
    """Move `n x d` points by normal steps whose size grows from the first reach to the second."""
    first, last = map(math.log10, reaches)
    sizes = torch.logspace(first, last, len(centres), dtype=centres.dtype)
    generator = torch.Generator().manual_seed(seed)
    return centres + sizes.unsqueeze(-1) * torch.randn(
        centres.shape, generator=generator, dtype=centres.dtype
    )


def _spaced(ranked: Tensor, domain: Domain) -> Tensor:
    """Take the best points, passing over those next to one already taken."""
    starts = ranked[:0]
    while len(ranked) and len(starts) < _RESTARTS:
        starts = torch.cat([starts, ranked[:1]])
        ranked = ranked[domain.distance(ranked, ranked[:1]) > _START_SPACING]
    return starts


def _focus(rank: Callable[[Tensor], Tensor], domain: Domain, best: Tensor, seed: int) -> Tensor:
    generator = torch.Generator().manual_seed(seed)
    for reach in _FOCUS_REACHES:
        centres = _spaced(best, domain)
        shape = (_FOCUS_SAMPLES, *centres.shape)
        steps = reach * torch.randn(shape, generator=generator, dtype=best.dtype)
        moves = [centres, domain.snap((centres + steps).flatten(end_dim=1))]
        best = rank(torch.cat([*moves, domain.neighbours(best[0])] if domain.levels else moves))
    return best


def _climb(
    acquisition: Acquisition, domain: Domain, starts: Tensor, hold: tuple[int, ...]
) -> Tensor:
    if len(hold) == starts.shape[-1]:
        return starts

    def barred(X: Tensor) -> Tensor:
        X = domain.settle(X)
        if domain.margin is None:
            return acquisition(X)
        return acquisition(X) + logsigmoid(_BARRIER_SLOPE * domain.margin(X.squeeze(1)))

    # The starts meet a constraint on held dimensions alone, but BoTorch allows it no float error.
    inequalities, equalities = (
        [rule for rule in rules if not {*rule[0].tolist()} <= {*hold}]
        for rules in (domain.inequalities, domain.equalities)
    )
    options: dict[str, float] = {"maxiter": 50}
    is_bent = domain.nonlinear is not None and not domain.nonlinear.dimensions <= {*hold}
    nonlinear = domain.nonlinear.for_botorch(starts) if domain.nonlinear and is_bent else None
    if inequalities or equalities or nonlinear:
        options["max_optimization_problem_aggregation_size"] = 1
    else:
        options["factr"] = 1e11
    # A run that stops early still ends on a usable point, and all are ranked afterwards.
    # BoTorch overrides any filter on its warning about that, so it has to be caught.
    with warnings.catch_warnings(record=True) as caught, torch.enable_grad():
        ends, _ = gen_candidates_scipy(
            starts.unsqueeze(1),
            cast(AcquisitionFunction, barred),  # it is only ever called
            domain.bounds[0],
            domain.bounds[1],
            inequality_constraints=inequalities or None,
            equality_constraints=equalities or None,
            nonlinear_inequality_constraints=nonlinear,
            fixed_features={i: starts[:, i] for i in hold} or None,
            options=options,
        )
    for warning in caught:
        if not issubclass(warning.category, OptimizationWarning):
            warnings.warn(warning.message, stacklevel=2)
    ends = ends.detach().squeeze(1)
    if domain.margin is not None:  # the barrier is soft, so an end may lie just beyond it
        ends = torch.cat([ends.lerp(starts, back) for back in _STEPS_BACK])
    return domain.repaired(ends)
