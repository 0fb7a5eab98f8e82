"""The part of the unit cube in which a suggestion may lie."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import torch
from botorch.utils.sampling import draw_sobol_samples, get_polytope_samples
from torch import Tensor

Constraint = tuple[Tensor, Tensor, float]
"""BoTorch's form of `Σ coefficients * x[indices] >= bound`: indices, coefficients, bound."""

_SLACK = 1e-10


@dataclass(frozen=True)
class Domain:
    """A box with discrete dimensions and linear constraints.

    Attributes:
        bounds: `2 x d`. A fixed dimension has equal bounds.
        levels: The ascending values of each discrete dimension.
        categorical: The discrete dimensions whose levels are codes, without an order.
        inequalities: Constraints in BoTorch's form, as are `equalities`.
        margin: Maps `n x d` points to values that must not be negative; about 1 is well inside.
        anchors: `a x d` points where the margin is probably met, since a sample may find none.
        settle: Maps points that are the same setting to the same point.
    """

    bounds: Tensor
    levels: Mapping[int, Tensor] = field(default_factory=dict)
    categorical: tuple[int, ...] = ()
    inequalities: tuple[Constraint, ...] = ()
    equalities: tuple[Constraint, ...] = ()
    margin: Callable[[Tensor], Tensor] | None = None
    anchors: Tensor | None = None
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

    def snap(self, X: Tensor) -> Tensor:
        """Move `n x d` points into the box and to their nearest levels."""
        X = X.clamp(*self.bounds)
        for i, levels in self.levels.items():
            X[:, i] = levels[torch.bucketize(X[:, i].contiguous(), (levels[1:] + levels[:-1]) / 2)]
        return X

    def admits(self, X: Tensor) -> Tensor:
        """Return which of `n x d` points meet the constraints."""
        met = torch.ones(len(X), dtype=torch.bool)
        for indices, coefficients, bound in self.inequalities:
            met &= X[:, indices] @ coefficients >= bound - _SLACK
        for indices, coefficients, bound in self.equalities:
            met &= (X[:, indices] @ coefficients - bound).abs() <= _SLACK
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
        unit_cube = torch.stack([torch.zeros_like(self.bounds[0]), torch.ones_like(self.bounds[0])])
        unit = draw_sobol_samples(unit_cube, n=n, q=1, seed=seed).squeeze(1)
        X = torch.lerp(self.bounds[0], self.bounds[1], unit)
        for i in self.categorical:
            X[:, i] = self.levels[i][(unit[:, i] * len(self.levels[i])).long()]
        X = self.snap(X)
        X = X[self.admits(X)]
        if len(X) >= n // 8:
            return X
        # The constraints leave too little of the box for rejection: walk inside them.
        low, high = self.bounds
        fixed = (low == high).nonzero()
        pins = [(i, torch.ones(1).to(low), float(low[i])) for i in fixed]
        walk = get_polytope_samples(
            n,
            torch.stack([low - (low == high).double(), high + (low == high).double()]),
            inequality_constraints=list(self.inequalities) or None,
            equality_constraints=[*self.equalities, *pins] or None,
            seed=seed,
            n_burnin=200,
            n_thinning=4,
        )
        walk = self.snap(walk)
        return torch.cat([X, walk[self.admits(walk)]])[:n]

    def neighbours(self, x: Tensor) -> Tensor:
        """Return the points that differ from `x` (`d`) in one category, or by one level."""
        moved = []
        for i, levels in self.levels.items():
            at = int((levels - x[i]).abs().argmin())
            options = levels if i in self.categorical else levels[max(at - 1, 0) : at + 2]
            copies = x.repeat(len(options), 1)
            copies[:, i] = options
            moved.append(copies)
        return torch.cat(moved)

    def distance(self, X: Tensor, others: Tensor) -> Tensor:
        """Return how far each of `n x d` points is from the nearest other, in its widest gap."""
        if not len(others):
            return torch.full((len(X),), torch.inf).to(X)
        return torch.cdist(self.settle(X), self.settle(others), p=torch.inf).amin(dim=-1)
