"""Maximise an acquisition function over a domain of continuous and discrete dimensions."""

import math
from collections.abc import Callable
from functools import partial

import torch
from threadpoolctl import threadpool_limits
from torch import Tensor
from torch.nn.functional import logsigmoid

from ax_priorbo.arrays import Array
from ax_priorbo.engine.candidates.domain import MOST_TO_ENUMERATE, SAME_POINT, Domain, ListedDomain
from ax_priorbo.models.fitting.lbfgsb import minimise, minimise_within

Acquisition = Callable[[Tensor], Tensor]
"""Maps `n x 1 x d` points to `n` values, as an acquisition function does."""

_RAW_SAMPLES, _RAW_ROWS = 512, 4096
_RESTARTS = 10
_START_SPACING = 0.1
# L-BFGS-B's tolerances. On the logarithm of a gain, the coarse one ends within 2 % of the peak.
# Elsewhere it would stop at once wherever the values are small.
_FACTR, _COARSE_FACTR = 1e11, 1e13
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
    coarse: bool = False,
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
        coarse: Whether to stop climbing sooner. Only the logarithm of a gain allows that.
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
    climb = partial(_climb, acquisition, domain, _COARSE_FACTR if coarse else _FACTR)
    best = rank(torch.cat([climb(starts, hold=domain.categorical), starts]))
    if domain.levels:
        x = best[0]
        for _ in range(_DISCRETE_STEPS):
            x, previous = rank(torch.cat([x[None], domain.neighbours(x)]))[0], x
            if torch.equal(x, previous):
                break
        best = torch.cat([x[None], best])
        best = rank(torch.cat([climb(best[:3], hold=tuple(domain.levels)), best]))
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
    acquisition: Acquisition, domain: Domain, factr: float, starts: Tensor, hold: tuple[int, ...]
) -> Tensor:
    """Return where the starts lead. They climb in step, so one evaluation serves them all."""
    if not (free := [i for i in range(starts.shape[-1]) if i not in hold]):
        return starts

    def placed(points: Array, runs: list[int]) -> Tensor:
        X = starts[runs]
        X[:, free] = torch.from_numpy(points)
        return X.clamp(*domain.bounds)

    @torch.enable_grad()
    def loss(points: Array, runs: list[int]) -> tuple[Array, Array]:
        X = placed(points, runs).requires_grad_()
        values = acquisition((settled := domain.settle(X)).unsqueeze(1))
        if domain.margin is not None:
            values = values + logsigmoid(_BARRIER_SLOPE * domain.margin(settled))
        if (gradients := torch.autograd.grad(values.sum(), X)[0][:, free]).isnan().any():
            raise FloatingPointError("the acquisition function's gradient is not a number")
        return -values.detach().numpy(), -gradients.numpy()

    def constraints(points: Array, runs: list[int]) -> tuple[Array, Array, Array]:
        margins, slopes, is_equality = domain.linearised(placed(points, runs))
        return margins.numpy(), slopes[..., free].numpy(), is_equality.numpy()

    # Not BoTorch's optimiser, which with a newer SciPy cannot hold each start's own levels.
    climb = partial(minimise, factr=factr, flat=1e-5)
    if domain.inequalities or domain.equalities or domain.nonlinear:
        climb = partial(minimise_within, constraints, factr=5e9)  # absolute, so it must be finer
    first, box = starts[:, free].numpy(), domain.bounds.T[free].numpy()
    with threadpool_limits(1, "blas"):  # SciPy's idle threads would compete with torch's
        ends = placed(climb(loss, first, box, max_iterations=50), [*range(len(starts))])
    if domain.margin is not None:  # the barrier is soft, so an end may lie just beyond it
        ends = torch.cat([ends.lerp(starts, back) for back in _STEPS_BACK])
    return domain.repaired(ends)
