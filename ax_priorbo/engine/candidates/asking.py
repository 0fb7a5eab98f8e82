"""Maximise an acquisition function by running the simulators themselves.

An emulator of a few hundred rows misses a narrow valley. So CMA-ES (Hansen, 2016) goes on from the
emulator's best points, and every point that it judges has been run.
"""

import math
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np
import torch
from cmaes import CMA
from torch import Tensor

from ax_priorbo.engine.candidates.domain import SAME_POINT, Domain
from ax_priorbo.engine.candidates.optimize import Acquisition, scattered
from ax_priorbo.engine.candidates.trial_cost import BY_SOURCES
from ax_priorbo.engine.surrogates.surrogates import Surrogates
from ax_priorbo.sources.predictor import AMPLE_CALLS

_FIRST_STEP, _LAST_STEP = 0.15, 0.002  # shares of each range
_NEGLIGIBLE = 1.0  # a charge that a valley's curvature can explain, with no cliff
_SCREENED, _REACHES, _ROUNDS = 96, (0.01, 0.3), 16  # points a round; shares of each range
_FINALISTS, _FINAL_PAIRS = 8, 6
_NUDGE = 0.12  # of each range, for a source with the slack of a table
# Nearer than this to a tested setting, the nudge shrinks, since the plant has shown what it does
# there. So the search nears an edge in small steps, and makes long jumps only where there is room.
_KNOWN = 0.2
_COST_OF_A_FALL = 2 * BY_SOURCES  # so the worse side of a pair counts in full
_UNSAFE, _FORBIDDEN = -1e9, -1e12  # below any value, and in this order
_GENERATIONS = 5  # for each parameter, that CMA-ES needs at least
_IDLE = 3  # generations without a new point or a step, after which the search is over


def has_ample_calls(surrogates: Surrogates) -> bool:
    """Whether CMA-ES gets a dozen generations, so that climbing the emulator would waste time."""
    return any(oracle.allowance >= AMPLE_CALLS for oracle in surrogates.oracles)


class Asking:
    """One search, with the calls that a suggestion has left.

    Args:
        surrogates: With the oracles.
        acquisition: What to maximise.
        domain: Where.
        taken: `t x d` points never to return, nor any within `clearance` of them.
    """

    def __init__(
        self,
        surrogates: Surrogates,
        acquisition: Acquisition,
        domain: Domain,
        taken: Tensor,
        clearance: float,
    ) -> None:
        self._surrogates, self._acquisition, self._domain = surrogates, acquisition, domain
        self._taken, self._clearance = taken, max(clearance, SAME_POINT)
        self._numeric = domain.bounds[0] < domain.bounds[1]
        self._numeric[[*domain.categorical]] = False
        self._pairs = 0
        # Twice Hansen's default, since a generation costs the models about as much as one point.
        self._population = 8 + int(6 * math.log(max(int(self._numeric.sum()), 1)))

    @torch.no_grad()
    def best(self, starts: Tensor, hints: Tensor, seed: int) -> Tensor:
        """Return the best `1 x d` point, given the emulator's `n x d` best in order, and others.

        It is `0 x d` if the simulators show that none of them is safe enough.
        """
        share = 1.0 if self._domain.log_trials is None else 0.5  # a step towards it may follow
        with ExitStack() as stack:
            for oracle in self._surrogates.oracles:
                stack.enter_context(oracle.searching(share))
            needed = _GENERATIONS * max(int(self._numeric.sum()), 1) * self._population
            spare = max(self._left / needed - 1, 0)  # calls for each point
            self._pairs = min(round(spare / 2), _FINAL_PAIRS)
            rng, X = np.random.default_rng(seed), self._domain.snap(hints)
            if has_ample_calls(self._surrogates):
                found = [self._judged(torch.cat([starts[: self._population], X]), rng)]
                found += self._evolved(found[0][0][found[0][1].argmax()], rng)
            else:
                found = [*self._screened(torch.cat([starts[:_SCREENED], X]), rng)]
            X, values = (torch.cat(parts) for parts in zip(*found, strict=True))
            X = X[values > _UNSAFE][values[values > _UNSAFE].argsort(descending=True)]
            # The very best are often the lucky ones, whose one pair of nudges missed a cliff.
            X = X[torch.tensor([2**k - 1 for k in range(_FINALISTS) if 2**k <= len(X)]).long()]
            if not len(X):
                return X
            return X[(self._values(X) - self._charge(X, _FINAL_PAIRS, rng)).argmax(), None]

    @property
    def _left(self) -> int:
        return max(oracle.left for oracle in self._surrogates.oracles)

    def _screened(self, X: Tensor, rng: np.random.Generator) -> Iterator[tuple[Tensor, Tensor]]:
        """Yield points and values, a few at a time: the best by an emulator that then learns."""
        count, tried = math.ceil(self._left / _ROUNDS) or 1, X[:0]
        best, record = X[:1], -math.inf
        for _ in range(_ROUNDS):
            X = X[self._domain.distance(X, tried) > _REACHES[0] / 2].unique(dim=0)
            X = X[self._values(X, ask=False).argsort(descending=True)[:count]]
            if not len(X):
                return
            X, values = self._judged(X, rng)
            yield X, values
            if not self._left:
                return
            if values.max() > record:
                best, record = X[values.argmax(), None], float(values.max())
            moved = scattered(best.expand(_SCREENED, -1), _REACHES, int(rng.integers(2**31)))
            tried, X = torch.cat([tried, X]), self._domain.snap(moved.where(self._numeric, best))

    def _evolved(self, start: Tensor, rng: np.random.Generator) -> Iterator[tuple[Tensor, Tensor]]:
        """Yield each generation's points and values, until only the finalists' calls are left."""
        if not self._numeric.any():
            return
        low, high = self._domain.bounds[:, self._numeric]
        # CMA-ES needs two dimensions, so a spare one comes last.
        mean = np.append(((start[self._numeric] - low) / (high - low)).numpy(), 0.0)
        mean = mean[: max(len(low), 2)]
        strategy = CMA(
            mean, _FIRST_STEP, seed=int(rng.integers(2**31)), population_size=self._population
        )
        generation = (1 + 2 * max(self._pairs, 1)) * self._population
        idle, kept = 0, generation + 2 * _FINAL_PAIRS * _FINALISTS
        while (left := self._left) >= kept and idle < _IDLE:
            drawn = np.array([strategy.ask() for _ in range(self._population)])
            unit, X = torch.from_numpy(drawn[:, : len(low)]), start.repeat(self._population, 1)
            X[:, self._numeric] = low + (high - low) * unit.clamp(0, 1)
            X, values = self._judged(self._domain.snap(X), rng)
            yield X, values
            beyond = (unit - unit.clamp(0, 1)).square().sum(dim=-1)  # or the mean would wander off
            strategy.tell([*zip(drawn, (100 * beyond - values).tolist(), strict=True)])
            idle = idle + 1 if self._left == left or unit.std(dim=0).max() < _LAST_STEP else 0

    def _judged(self, X: Tensor, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        """Return `n x d` points with their values, less their `_charge`.

        If CMA-ES cannot spare the calls for that, it is charged only while its best shows a cliff.
        """
        values = self._values(X)
        fit, best = values > _UNSAFE, X[values.argmax(), None]
        if fit.any() and (self._pairs or self._charge(best, 1, rng) > _NEGLIGIBLE):
            values[fit] -= self._charge(X[fit], max(self._pairs, 1), rng)
        return X, values

    def _values(self, X: Tensor, *, ask: bool = True) -> Tensor:
        domain, X = self._domain, self._domain.settle(X)
        allowed = domain.admits(X) & (domain.distance(X, self._taken) > self._clearance)
        values = X.new_full((len(X),), _FORBIDDEN)
        if not len(X := X[allowed]):
            return values
        for oracle in self._surrogates.oracles if ask else ():
            oracle.ask(self._surrogates.cube.from_unit(X).numpy())
        gains = self._acquisition(X.unsqueeze(1)).nan_to_num(-torch.inf).clamp_min(_UNSAFE / 2)
        margins = gains.new_zeros(len(X)) if domain.margin is None else domain.margin(X)
        return values.masked_scatter(allowed, gains.where(margins >= 0, _UNSAFE + margins))

    def _charge(self, X: Tensor, pairs: int, rng: np.random.Generator) -> Tensor:
        """Return what `n x d` points cost for lying beside a cliff that may really be nearer."""
        charge, domain = X.new_zeros(len(X)), self._domain
        errors = torch.from_numpy(rng.normal(size=(pairs, 1, X.shape[-1]))) * self._numeric
        away = (domain.distance(X, self._surrogates.tested) / _KNOWN).clamp_max(1).unsqueeze(-1)

        def nudged(slack: float) -> Tensor:
            moved = X + _NUDGE * slack * away * torch.stack([errors, -errors])
            return domain.settle(domain.snap(moved.flatten(end_dim=2))).view(moved.shape)

        for objective in self._surrogates.config.objectives if len(X) else ():
            if (sources := self._surrogates.sources.get(objective)) is not None:
                members = self._surrogates.stable.model(objective).members
                trust = members.committee.weights @ members.shares
                falls = sources.falls(X, nudged, int(rng.integers(2**31)))
                charge += _COST_OF_A_FALL * falls @ trust
        return charge
