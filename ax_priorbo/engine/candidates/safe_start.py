"""The start of a safe study: its first trial, and those that widen a narrow safety margin."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from ax_priorbo.acquisition import WMEI
from ax_priorbo.engine.candidates.domain import Domain
from ax_priorbo.engine.candidates.initial_design import DISTINCT
from ax_priorbo.engine.candidates.optimize import ranked_candidates, scattered
from ax_priorbo.engine.candidates.safe_region import (
    UNMODELLED,
    expected_margin,
    risks,
    safe_part,
    safety_margin,
)
from ax_priorbo.engine.surrogates.feasibility import Feasibility

_AMPLE_MARGIN = 1.5  # times the allowance for what no model sees
_FULL_STEP, _LEAST_STEP = 0.1, 0.002  # shares of a parameter's range
_VETO = 1 / 3  # a risk; a model that knows nothing gives 1/2
_LEAST_RELIEF = 0.02 * UNMODELLED


def safest_point(domain: Domain, feasibility: Feasibility, taken: Tensor, seed: int) -> Tensor:
    """Return the new point with the widest margin, if that is at least half the widest of all.

    Simulations may all be optimistic, so the objective has no say: giving up even a tenth of the
    margin for it leads to breaches. Their mean margin counts as much as the least, whose peak may
    be one emulator's error.
    """
    margin, nothing = domain.margin, taken[:0]
    assert margin is not None

    def safety(X: Tensor) -> Tensor:
        return margin(X.squeeze(1)) + expected_margin(feasibility, X.squeeze(1))

    safest = ranked_candidates(safety, domain, hints=nothing, taken=nothing, seed=seed)[:1]
    if not len(safest) or not len(taken):
        return safest
    widest = float(margin(domain.settle(safest)).detach())
    inner = replace(domain, margin=lambda X: margin(X) / widest - 0.5)
    nearby = scattered(safest.repeat(64, 1), (1e-2, 0.3), seed)
    return ranked_candidates(
        safety, inner, hints=nearby, taken=taken, seed=seed, clearance=DISTINCT
    )[:1]


def safest_in_new_context(
    domain: Domain, feasibility: Feasibility, safety: float, taken: Tensor, seed: int
) -> Tensor:
    """Return `safest_point` for a context of which the results say too little, or `0 x d`.

    Without it, a study could never leave its first context. The results keep a veto.
    """
    by_sources = feasibility.by_sources()
    agreed = safe_part(domain, by_sources, safety, taken[:0], seed)
    point = safest_point(agreed, by_sources, taken, seed)
    with torch.no_grad():
        return (
            point[risks(feasibility, point, UNMODELLED).sum(dim=0) < _VETO] if len(point) else point
        )


def in_short_steps(domain: Domain, feasibility: Feasibility, safety: float) -> Domain:
    """Return the safe region with what short steps from the results add to it.

    Next to a result the allowance for what no model sees is smaller, since a kink needs distance
    to do harm. The usual search does not use that, or it would creep along the limit.
    """
    results = torch.cat([surrogate.data.X for surrogate in feasibility.measured.values()])

    def margin(X: Tensor) -> Tensor:
        step = ((X[:, None] - results).square().sum(dim=-1).amin(dim=-1) + 1e-12).sqrt()
        return safety_margin(feasibility, safety, X, UNMODELLED * (step / _FULL_STEP).clamp_max(1))

    return replace(domain, margin=margin)


def retreat(
    domain: Domain,
    feasibility: Feasibility,
    safety: float,
    taken: Tensor,
    pending: Tensor,
    seed: int,
) -> Tensor:
    """Return a short, safe step away from the nearest limit, if every result lies close to one.

    Returns:
        `1 x d`; or `0 x d` if some result has an ample margin, or no step promises more.
    """
    results = torch.cat([surrogate.data.X for surrogate in feasibility.measured.values()])
    with torch.no_grad():
        at_results = risks(feasibility, results, _AMPLE_MARGIN * UNMODELLED)
        least, safest = at_results.sum(dim=0).min(dim=0)
        if least <= 1 - safety:
            return results[:0]
        nearest = [*feasibility.measured.values()][int(at_results[:, safest].argmax())]
        committee, centre = nearest.committee, results[safest, None]
        relief = WMEI(committee, committee.marginals(centre)[0][:, 0], X_pending=pending)
    nearby = scattered(centre.repeat(128, 1), (_LEAST_STEP / 2, _FULL_STEP), seed)
    point = ranked_candidates(
        relief,
        in_short_steps(domain, feasibility, safety),
        hints=nearby,
        taken=taken,
        seed=seed,
        clearance=_LEAST_STEP,
    )[:1]
    worthwhile = len(point) and relief(domain.settle(point)[:, None]) > math.log(_LEAST_RELIEF)
    return point if worthwhile else point[:0]
