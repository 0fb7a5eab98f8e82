"""The part of the domain in which a run meets every outcome constraint with a given probability."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import torch
from scipy.special import ndtri
from torch import Tensor

from ax_priorbo.engine.candidates.domain import Domain
from ax_priorbo.engine.candidates.optimize import scattered
from ax_priorbo.engine.record.objectives import Limit
from ax_priorbo.engine.record.simulated import Simulated
from ax_priorbo.engine.surrogates.feasibility import Feasibility

_COVERED = 0.5
# A standardised deviation for what no model sees, such as a kink. It keeps the search a little
# off the limit, where it would otherwise creep along in tiny steps.
UNMODELLED = 0.05
_TIGHTENING, _TIGHTEST = 0.25, 0.01
_ROOM = 3.0  # times the least risk at a tested setting
_ANCHORS, _ANCHOR_REACHES = 256, (1e-3, 0.2)


def safe_part(
    domain: Domain, feasibility: Feasibility, safety: float, tested: Tensor, seed: int
) -> Domain:
    """Return the domain with `safety_margin`, and with points to start a search from."""
    anchors = [g.starts() for g in feasibility.unmeasured.values() if g is not None]
    if len(tested):
        centres = tested[torch.arange(_ANCHORS) % len(tested)]
        anchors.append(scattered(centres, _ANCHOR_REACHES, seed))
    margin = partial(safety_margin, feasibility, safety)
    return replace(domain, margin=margin, anchors=torch.cat([tested, *anchors]))


def safety_margin(
    feasibility: Feasibility, safety: float, X: Tensor, unmodelled: Tensor | float = UNMODELLED
) -> Tensor:
    """Return values that are negative at those of `n x d` points that are not safe enough.

    Real results decide. A limit that has none yet needs all its simulations to agree.
    """
    margins = [_agreement(c, sources, safety, X) for c, sources in feasibility.unmeasured.items()]
    if feasibility.measured:
        risk = risks(feasibility, X, unmodelled).sum(dim=0)
        margins.append(-(risk.clamp_min(1e-12) / (1 - safety)).log())
    return torch.stack(margins).amin(dim=0)


def risks(feasibility: Feasibility, X: Tensor, unmodelled: Tensor | float) -> Tensor:
    """Return the `limits x n` chances that one run breaks each limit that has results.

    They allow for doubt about the hyperparameters, for the noise, for a further deviation and for a
    crash.
    """
    rows = []
    for limit, surrogate in feasibility.measured.items():
        mean, variance, weights = surrogate.next_run(X)
        margin = mean - surrogate.data.scale.of_value(limit.bound)
        rows.append(weights @ heavy_tail(margin / (variance + unmodelled**2).sqrt()))
        if hazard := feasibility.hazards.get(limit.quantity):
            rows[-1] = rows[-1] + (1 - rows[-1]) * hazard.chance(X)
    return torch.stack(rows)


def heavy_tail(t: Tensor) -> Tensor:
    """Return the probability above `t` of Student's distribution with four degrees of freedom.

    A search seeks out the points where the model errs on the bright side, so normal tails are too
    thin for its choices.
    """
    u = t / (4 + t.square()).sqrt()
    return (1 - u).square() * (2 + u) / 4


def tightened(safety: float, breaches: Sequence[bool]) -> float:
    """Return the probability to demand, given which supposedly safe runs have broken a limit.

    Each breach beyond half of those allowed says that the model is too sure, and cuts the risk to
    a quarter. Clean runs restore it.
    """
    risk = 1 - safety
    return 1 - risk * max(
        _TIGHTENING ** max(sum(breaches) - risk * len(breaches) / 2, 0), _TIGHTEST
    )


@torch.no_grad()
def attainable(feasibility: Feasibility, tested: Tensor, safety: float, strict: float) -> float:
    """Return the `tightened` probability, or one nearer to `safety` if that leaves no room.

    No setting is much safer than the safest tested one, so to demand more would end the study.
    """
    if strict <= safety or feasibility.unmeasured or not len(tested):
        return strict
    least = float(risks(feasibility, tested, UNMODELLED).sum(dim=0).min())
    return strict if least > 1 - safety else max(min(strict, 1 - _ROOM * least), safety)


def expected_margin(feasibility: Feasibility, X: Tensor) -> Tensor:
    """Return by how much the simulations, on average, meet the limits that have no result."""
    margins = [
        _simulated_margins(limit, sources, X, caution=0.0).mean(dim=-1)
        for limit, sources in feasibility.unmeasured.items()
        if sources is not None
    ]
    return torch.stack(margins).amin(dim=0)


def _agreement(limit: Limit, sources: Simulated | None, safety: float, X: Tensor) -> Tensor:
    """Return the least margin among the sources that have rows near each point, or else -1."""
    if sources is None:
        return 0 * X[:, 0] - 1
    covered = sources.extrapolation(X) < _COVERED
    margins = _simulated_margins(limit, sources, X, caution=max(float(ndtri(safety)), 0.0))
    return margins.where(covered, torch.inf).amin(dim=-1).where(covered.any(dim=-1), -1.0)


def _simulated_margins(limit: Limit, sources: Simulated, X: Tensor, caution: float) -> Tensor:
    """Return `n x J` margins in the sources' deviations, less so many of the emulators' errors."""
    errors, deviations = X.new_tensor([(e.error, e.deviation) for e in sources.predictors]).T
    return (limit.margin(sources.softened(X)) - caution * errors) / deviations
