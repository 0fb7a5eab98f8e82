"""Choose a sweep's rows in rounds, each around the best rows so far.

This is an evolution strategy whose steps have the covariance of the best rows, as in the
cross-entropy method. CMA-ES follows one Gaussian to one point, but a table needs the surroundings
of every trade-off and every context, so each `_family` of rows has parents of its own.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.stats import rankdata
from torch import Tensor

from ax_priorbo.arrays import Array
from ax_priorbo.engine.candidates.allowed import domain_of
from ax_priorbo.engine.record.cube import Cube
from ax_priorbo.engine.record.parameters import Setting
from ax_priorbo.engine.record.space import SearchSpace

Scores = tuple[Array, Array]
"""The `n x objectives` losses and the `n x limits` breaches of all rows so far; NaN if failed."""

_SPACE_FILLING = 0.3  # of the rows; they find the valley, and show where the bad regions are
_MOST_ROUNDS, _FAMILIES = 50, 8  # the second in each round
# Shares of each range. The plant's optimum is only near the simulator's, so the rows never close in
# on one point, and the emulator sees the valley's sides at every distance.
_SCATTER = 0.015, 0.15
_OTHER_CATEGORY = 0.15  # the chance of drawing a category afresh
_SIMILAR_CONTEXT = 0.2  # the share of the rows that compete with each other
_FEWEST_PARENTS, _RIVALS = 4, 8  # the second for each parent, at least
_DRAWS = 8  # for each row, since some break a constraint or repeat a row


class Refinement:
    """One sweep's choice of rows, as many as the space-filling `design` has."""

    def __init__(self, space: SearchSpace, design: Sequence[Setting], seed: int) -> None:
        self._cube, self._pinned = Cube(space, []), space.pinned({})
        self._domain = domain_of(self._cube, self._pinned)
        self._design, self._rng = design, np.random.default_rng(seed)
        self._first = math.ceil(_SPACE_FILLING * len(design))
        left = len(design) - self._first
        self._size = math.ceil(max(math.sqrt(left), left / _MOST_ROUNDS))
        self._tried: set[tuple[object, ...]] = set()
        self._X = self._cube.points([]).numpy()

    def run(self, simulate: Callable[[Sequence[Setting]], Scores]) -> None:
        """Call `simulate` with each round's settings."""
        settings = self._fresh(self._design, self._first)
        while settings:
            self._X = np.vstack([self._X, self._cube.points(settings).numpy()])
            scores, done = simulate(settings), len(self._X)
            count, settings = min(self._size, len(self._design) - done), []
            # Each family takes its context from the design, and so they cover the contexts.
            for family in np.array_split(done + np.arange(count), _FAMILIES):
                if len(family):
                    settings += self._family(self._design[family[0]], len(family), scores)
            settings += self._fresh(self._design, count - len(settings))

    def _family(self, context: Setting, count: int, scores: Scores) -> list[Setting]:
        """Return up to `count` new settings around the best rows for one context and trade-off."""
        centre, held = self._cube.points([context])[0].numpy(), [*self._cube.context]
        offsets = (self._X - centre)[:, held]
        ranked = _ranked(*scores, offsets, self._rng)
        if not len(ranked):
            return []
        parents = ranked[: min(self._size, max(len(ranked) // _RIVALS, _FEWEST_PARENTS))]
        drawn = self._offspring(self._X[parents], _DRAWS * count)
        drawn[:, held] = centre[held]
        X = self._domain.snap(torch.from_numpy(drawn))
        if self._domain.admits(X).sum() < count:
            X = self._domain.repaired(X[: 2 * count])
        return self._fresh(self._settings(X), count)

    def _offspring(self, parents: Array, count: int) -> Array:
        """Return `count x d` points around `k x d` parents, which come with the best first."""
        rng, (k, d) = self._rng, parents.shape
        weights = np.log(k + 0.5) - np.log(np.arange(1, k + 1))  # those of CMA-ES
        pairs = rng.choice(parents, (2, count), p=weights / weights.sum())
        steps = rng.normal(size=(count, k)) @ (parents - parents.mean(axis=0)) / math.sqrt(k)
        least, most = np.log(_SCATTER)
        scatter = np.exp(rng.uniform(least, most, size=(count, 1))).repeat(d, axis=1)
        for i, levels in self._domain.levels.items():  # or rounding would undo every step
            scatter[:, i] = np.maximum(scatter[:, i], 0.5 / len(levels))
        X = pairs.mean(axis=0) + steps + scatter * rng.normal(size=(count, d))
        for i in self._domain.categorical:
            others = rng.choice(self._domain.levels[i].numpy(), count)
            X[:, i] = np.where(rng.random(count) < _OTHER_CATEGORY, others, pairs[0, :, i])
        return X

    def _settings(self, X: Tensor) -> Iterator[Setting]:
        return (self._cube.setting_at(x, self._pinned) for x in X[self._domain.admits(X)])

    def _fresh(self, settings: Iterable[Setting], count: int) -> list[Setting]:
        """Take the first `count` settings that have not been taken before."""
        fresh: list[Setting] = []
        for setting in settings:
            if len(fresh) == count:
                break
            if (key := tuple(setting.items())) not in self._tried:
                self._tried.add(key)
                fresh.append(setting)
        return fresh


def _ranked(
    losses: Array, breaches: Array, offsets: Array, rng: np.random.Generator
) -> NDArray[np.intp]:
    """Order the rows that ran near a context: by the limits, and then by a random trade-off.

    Only ranks count, so that neither units nor an unstable run's huge values matter.
    """
    known = np.hstack([losses, breaches])
    rows = np.flatnonzero(np.isfinite(known).all(axis=1) & bool(known.size))
    if len(rows) and offsets.size:
        distances = np.linalg.norm(offsets[rows], axis=1)
        rows = rows[distances <= np.quantile(distances, _SIMILAR_CONTEXT)]
    own = np.array([_levelled(column, offsets[rows]) for column in losses[rows].T])
    own = own.reshape(losses.shape[1], len(rows))
    weights = rng.dirichlet(np.ones(len(own)))[:, None]
    # The worst weighted rank, unlike their sum, also reaches the hollows of a Pareto front.
    trade_off = (weights * rankdata(own, axis=1)).max(axis=0, initial=0)
    breach = rankdata(breaches[rows].clip(0), "min", axis=0).sum(axis=1)
    return rows[np.lexsort([rng.random(len(rows)), trade_off, breach])]


def _levelled(losses: Array, offsets: Array) -> Array:
    """Take out the good rows' slope along the context, or the easiest context would always win."""
    if not offsets.size:
        return losses
    basis, excess = np.column_stack([np.ones(len(losses)), offsets]), losses
    for _ in range(3):
        good = excess <= np.median(excess)
        excess = losses - basis @ np.linalg.lstsq(basis[good], losses[good], rcond=None)[0]
    return excess
