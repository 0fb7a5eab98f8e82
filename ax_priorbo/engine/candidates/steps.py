"""Approach a setting that is further away than `max_step` allows."""

from collections.abc import Callable

import torch
from torch import Tensor

from ax_priorbo.engine.candidates.domain import Domain
from ax_priorbo.engine.candidates.optimize import ranked_candidates
from ax_priorbo.engine.record.cube import Cube
from ax_priorbo.engine.record.parameters import Setting
from ax_priorbo.engine.record.reach import Reach

_LEAST_PROGRESS = 0.25  # of a step

Chooser = Callable[[Domain], Tensor]
"""Returns the most useful `1 x d` point of a domain, or `0 x d` if it has none."""


class Steps:
    """A `Reach` on the unit cube."""

    def __init__(self, cube: Cube, reach: Reach) -> None:
        self._cube, self._reach = cube, reach

    def log_trials(self, X: Tensor) -> Tensor:
        """Return the log of how many trials it takes to each of `n x d` points, not rounded up.

        A gain is divided by that. So a target grows more attractive on the way, and is kept.
        """
        return self._distance(X, self._reach).clamp_min(1).log()

    def towards(
        self, target: Setting, domain: Domain, choose: Chooser | None, avoid: Tensor, seed: int
    ) -> Tensor:
        """Return the `1 x d` point for the next trial, or `0 x d` if none is within reach.

        Args:
            target: A setting beyond the reach.
            domain: Where any trial may lie.
            choose: Picks among the points that leave one step less to go. Without it, or if
                constraints or safety leave none, the step is the one that comes nearest.
            avoid: `a x d` points that are no way through.
            seed: For the search.
        """
        if (near := self.within_reach(domain)) is None:
            return avoid[:0]
        back = Reach.around(self._reach.max_step, target)
        on_the_way = near.within(self._box(back, self._reach.steps_to(target) - 1))
        if choose and on_the_way and len(point := choose(on_the_way)):
            return point
        goal = self._cube.points([target])

        def nearness(X: Tensor) -> Tensor:
            return -(X.squeeze(1) - goal).square().sum(dim=-1)

        point = ranked_candidates(nearness, near, hints=goal, taken=avoid, seed=seed)[:1]
        if choose and len(point):
            progress = self._distance(goal, self._reach) - self._distance(point, back)
            if progress < _LEAST_PROGRESS and len(other := choose(near)):
                return other  # the way is barred, so make the best of what is here
        return point

    def within_reach(self, domain: Domain) -> Domain | None:
        """Return the part of the domain that the next trial can reach, if any."""
        return domain.within(self._box(self._reach, steps=1))

    def _box(self, reach: Reach, steps: int) -> Tensor:
        cube, names = self._cube, [*self._cube.space.tunable]
        box = cube.origin.new_tensor([[-torch.inf], [torch.inf]]).repeat(1, len(names))
        for name, ends in reach.intervals(cube.space, steps).items():
            box[:, names.index(name)] = box.new_tensor(
                [*map(cube.space.tunable[name].coordinate, ends)]
            )
        return (box - cube.origin) / cube.width

    def _distance(self, X: Tensor, reach: Reach) -> Tensor:
        """Return how many steps each of `n x d` points is from the origin of a reach."""
        shares = [
            (self._cube.values(X, name) - value).abs() / reach.max_step[name]
            for name, value in reach.origin.items()
        ]
        return torch.stack([0 * X[:, 0], *shares]).amax(dim=0)
