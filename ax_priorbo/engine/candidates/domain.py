"""The part of the unit cube in which a suggestion may lie."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import NamedTuple, Self

import torch
from botorch.utils.sampling import draw_sobol_samples
from torch import Tensor

from ax_priorbo.engine.candidates.constraints import Constraint, as_matrix, nearest_feasible, walked
from ax_priorbo.engine.candidates.nonlinear import Linearised, NonlinearRules, projected
from ax_priorbo.engine.errors import InvalidInputError

SAME_POINT = 1e-9
MOST_TO_ENUMERATE = 10_000
_SLACK, _SLACK_OF_EQUALITY = 1e-10, 2e-9  # in the parameters' own units
_MOST_REPAIRS = 32  # each takes a few milliseconds
_BEFORE_EMPTY, _MOST_SAMPLES = 2048, 2**16  # points


class FineGrid(NamedTuple):
    """A dimension with too many levels to list: their spacing if even, and how to round to them."""

    step: float
    rounded: Callable[[Tensor], Tensor]


@dataclass(frozen=True)
class Domain:
    """A box with discrete dimensions and constraints.

    Attributes:
        bounds: `2 x d`. A fixed dimension has equal bounds.
        levels: The ascending values of each discrete dimension.
        categorical: The discrete dimensions whose levels are codes, without an order.
        inequalities: Constraints in BoTorch's form, as are `equalities`.
        fine: The dimensions that are searched as continuous ones, and then rounded.
        margin: Maps `n x d` points to values that must not be negative; about 1 is well inside.
        anchors: `a x d` points where the margin is probably met, since a sample may find none.
        nonlinear: The constraints that are not linear in the coordinates.
        log_trials: Maps `n x d` points to the logarithm of the trials that it takes to get there.
        settle: Maps points that are the same setting to the same point.
    """

    bounds: Tensor
    levels: Mapping[int, Tensor] = field(default_factory=dict)
    categorical: tuple[int, ...] = ()
    inequalities: tuple[Constraint, ...] = ()
    equalities: tuple[Constraint, ...] = ()
    fine: Mapping[int, FineGrid] = field(default_factory=dict)
    margin: Callable[[Tensor], Tensor] | None = None
    anchors: Tensor | None = None
    nonlinear: NonlinearRules | None = None
    log_trials: Callable[[Tensor], Tensor] | None = None
    settle: Callable[[Tensor], Tensor] = field(default_factory=torch.nn.Identity)

    @property
    def size(self) -> float:
        """How many points the box has; infinite if a dimension is continuous."""
        if len(self.levels) < self.bounds.shape[-1]:
            return math.inf
        return math.prod(len(levels) for levels in self.levels.values())

    def grid(self) -> Tensor:
        """Return every point of a fully discrete box, `size x d`."""
        axes = [levels for _, levels in sorted(self.levels.items())]
        return torch.cartesian_prod(*axes).view(-1, len(axes))

    def placed(self, X: Tensor) -> Tensor:
        """Return `n x d` points with the values of the fixed dimensions, such as a context."""
        return self.settle(X.where(self.bounds[0] < self.bounds[1], self.bounds[0]))

    def within(self, box: Tensor) -> Self | None:
        """Return the part inside a `2 x d` box whose ends lie on the grids; None if it is empty."""
        low, high = self.bounds[0].maximum(box[0]), self.bounds[1].minimum(box[1])
        if (low > high + SAME_POINT).any():
            return None
        levels = {}
        for i, every in self.levels.items():
            levels[i] = every[(every >= low[i] - SAME_POINT) & (every <= high[i] + SAME_POINT)]
            if not len(levels[i]):
                return None
            low[i], high[i] = levels[i][[0, -1]]
        low = low.minimum(self.bounds[1])
        return replace(self, bounds=torch.stack([low, high.maximum(low)]), levels=levels)

    def snap(self, X: Tensor) -> Tensor:
        """Move `n x d` points into the box, to their nearest levels and towards the constraints.

        Linear inequalities are heeded only beside other constraints; see `repaired`.
        """
        if not (self.equalities or self.nonlinear) or not len(X):
            return self._on_grids(X)
        movable = self.bounds[0] < self.bounds[1]
        X = self._on_grids(projected(X.clamp(*self.bounds), self.linearised, self.bounds, movable))
        movable[[*self.levels, *self.fine]] = False
        return projected(X, self.linearised, self.bounds, movable)

    def repaired(self, X: Tensor) -> Tensor:
        """Return `n x d` snapped points, with the first few that break a constraint moved inside.

        Rounding alone cannot keep a sum of whole numbers, or find a thin region.
        """
        X, steps, uneven = self.snap(X), {i: grid.step for i, grid in self.fine.items()}, {}
        for i, levels in self.levels.items():
            if len(gaps := levels.diff()) and gaps.max() - gaps.min() < 1e-9 * gaps.mean():
                steps[i] = float(gaps.mean())
            else:
                uneven[i] = levels
        for row in (~self._admits_linear(X)).nonzero()[:_MOST_REPAIRS, 0]:
            rules = self.inequalities, self.equalities
            if (x := nearest_feasible(X[row], *rules, self.bounds, uneven, steps)) is not None:
                X[row] = x
        return self.snap(X)

    def check_not_empty(self) -> None:
        """Refuse constraints that no point meets."""
        if not any(len(self.sample(n, seed=0)) for n in (1, _MOST_REPAIRS, _BEFORE_EMPTY)):
            raise InvalidInputError(
                "No setting meets all parameter constraints, given the bounds, the grids, and any "
                "candidates and fixed values. Loosen one of these."
            )

    def admits(self, X: Tensor) -> Tensor:
        """Return which of `n x d` points meet the constraints."""
        met = self._admits_linear(X)
        return met if self.nonlinear is None else met & self.nonlinear.admits(X)

    def linearised(self, X: Tensor) -> Linearised:
        """Return the constraints as they are at `n x d` points."""
        A, b = as_matrix([*self.inequalities, *self.equalities], X.shape[-1])
        is_equality = torch.arange(len(b)) >= len(self.inequalities)
        linear = X @ A.T - b, A.expand(len(X), -1, -1), is_equality
        if self.nonlinear is None:
            return linear
        margins, slopes, flags = zip(linear, self.nonlinear.linearised(X), strict=True)
        return torch.cat(margins, dim=1), torch.cat(slopes, dim=1), torch.cat(flags)

    def _admits_linear(self, X: Tensor) -> Tensor:
        met = torch.ones(len(X), dtype=torch.bool)
        for indices, coefficients, bound in self.inequalities:
            met &= X[:, indices] @ coefficients >= bound - _SLACK
        for indices, coefficients, bound in self.equalities:
            slack = max(_SLACK_OF_EQUALITY, 1e-15 * abs(bound))
            met &= (X[:, indices] @ coefficients - bound).abs() <= slack
        return met

    @torch.no_grad()
    def permitted(self, X: Tensor) -> Tensor:
        """Return those of `n x d` points that meet the constraints and the margin."""
        X = X[self.admits(X)]
        if self.margin is None or not len(X):
            return X
        return X[torch.cat([self.margin(self.settle(chunk)) for chunk in X.split(1024)]) >= 0]

    def sample(self, n: int, seed: int) -> Tensor:
        """Return up to `n` admitted points, in an order whose every prefix is well spread."""
        X = self._sobol(n, seed)
        found = X[self.admits(X)]
        if len(found) < max(n // 8, 1):  # too little of the box is left for rejection
            more = self._thorough(n, seed)
            found = torch.cat([found, more[self.admits(more)]])
        if len(found.unique(dim=0)) < min(n, _MOST_REPAIRS):
            moved = self.repaired(X[~self.admits(X)])
            found = torch.cat([found[: max(n - _MOST_REPAIRS, 1)], moved[self.admits(moved)]])
        return found[:n]

    def neighbours(self, x: Tensor) -> Tensor:
        """Return the points that differ from `x` (`d`) in one category, or by one level.

        An equality needs another dimension to make up for the move.
        """
        moved = [self._moved(x[None], i) for i in self.levels]
        for indices, _, _ in self.equalities:
            pairs = combinations([i for i in indices.tolist() if i in self.levels], 2)
            moved += [self._moved(self._moved(x[None], i), j) for i, j in pairs]
        return self.snap(torch.cat(moved)) if self.equalities else torch.cat(moved)

    def distance(self, X: Tensor, others: Tensor) -> Tensor:
        """Return how far each of `n x d` points is from the nearest other, in its widest gap."""
        if not len(others):
            return torch.full((len(X),), torch.inf).to(X)
        return torch.cdist(self.settle(X), self.settle(others), p=torch.inf).amin(dim=-1)

    def _on_grids(self, X: Tensor) -> Tensor:
        X = X.clamp(*self.bounds)
        for i, levels in self.levels.items():
            X[:, i] = levels[torch.bucketize(X[:, i].contiguous(), (levels[1:] + levels[:-1]) / 2)]
        for i, grid in self.fine.items():
            X[:, i] = grid.rounded(X[:, i])
        return X

    def _moved(self, X: Tensor, i: int) -> Tensor:
        """Return copies of `n x d` points that agree in dimension i, with its levels nearby."""
        levels = self.levels[i]
        at = int((levels - X[0, i]).abs().argmin())
        options = levels if i in self.categorical else levels[max(at - 1, 0) : at + 2]
        copies = X.repeat_interleave(len(options), dim=0)
        copies[:, i] = options.repeat(len(X))
        return copies

    def _sobol(self, n: int, seed: int) -> Tensor:
        unit_cube = torch.stack([torch.zeros_like(self.bounds[0]), torch.ones_like(self.bounds[0])])
        unit = draw_sobol_samples(unit_cube, n=n, q=1, seed=seed).squeeze(1)
        X = torch.lerp(self.bounds[0], self.bounds[1], unit)
        for i in self.categorical:
            X[:, i] = self.levels[i][(unit[:, i] * len(self.levels[i])).long()]
        return self._on_grids(X)

    def _thorough(self, n: int, seed: int) -> Tensor:
        """Return more points, from a walk or moved onto the equalities.

        Moving them onto the inequalities too would crowd them on the region's edge.
        """
        if self.nonlinear is None:
            return self.snap(walked(n, self.inequalities, self.equalities, self.bounds, seed))
        if self.size <= MOST_TO_ENUMERATE:  # rounding misses the few whole numbers that may fit
            return ListedDomain(self.bounds, rows=self.grid()).sample(MOST_TO_ENUMERATE, seed)
        level = replace(self, inequalities=(), nonlinear=self.nonlinear.equalities())
        count = 2 * n if level.equalities or level.nonlinear else min(32 * n, _MOST_SAMPLES)
        return level.snap(self._sobol(count, seed + 1))


@dataclass(frozen=True, kw_only=True)
class ListedDomain(Domain):
    """Only these `n x d` points."""

    rows: Tensor

    @property
    def size(self) -> float:
        """How many points there are."""
        return len(self.rows)

    def grid(self) -> Tensor:
        """Return them all."""
        return self.rows

    def within(self, box: Tensor) -> Self | None:
        """Return the rows inside a `2 x d` box."""
        outside = (self.settle(self.rows.clamp(*box)) - self.rows).abs().amax(dim=-1)
        return replace(self, rows=self.rows[outside <= SAME_POINT])

    def snap(self, X: Tensor) -> Tensor:
        """Return the row nearest to each of `n x d` points."""
        if not len(self.rows) or not len(X):
            return X[:0]
        return self.rows[
            torch.cat([torch.cdist(x, self.rows).argmin(dim=-1) for x in X.split(128)])
        ]

    def sample(self, n: int, seed: int) -> Tensor:
        """Return up to `n` rows in random order."""
        order = torch.randperm(len(self.rows), generator=torch.Generator().manual_seed(seed))
        return self.rows[order[:n]]
