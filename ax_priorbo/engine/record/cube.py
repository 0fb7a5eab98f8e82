"""The models' view of the settings: the unit cube, with positions for unordered choices."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ax_priorbo.engine.record.parameters import Choice, Setting
from ax_priorbo.engine.record.space import SearchSpace
from ax_priorbo.sources.query import settle


class Cube:
    """The map between settings and the unit cube, which also holds any `tested` outside the space.

    Attributes:
        categorical: The dimensions that hold category codes, unscaled.
        context: Those that are measured, not chosen.
        origin: The `d` coordinates of the cube's first corner, and `width` its extent.
    """

    def __init__(self, space: SearchSpace, tested: Sequence[Setting]) -> None:
        self.space = space
        ends: list[list[float]] = []
        self.categorical = tuple(i for i, spec in enumerate(space.inputs) if not spec.ordered)
        self.context = tuple(i for i, name in enumerate(space.tunable) if name in space.context)
        for (name, parameter), spec in zip(space.tunable.items(), space.inputs, strict=True):
            if spec.categories:
                ends.append([0, len(spec.categories) - 1 if spec.ordered else 1])
            else:
                seen = [*spec.bounds, *(parameter.coordinate(s[name]) for s in tested if name in s)]
                ends.append([min(seen), max(seen)])
        self.origin, upper = torch.tensor(ends, dtype=torch.double).T
        self.width = upper - self.origin

    def points(self, settings: Sequence[Setting]) -> Tensor:
        """Return the `n x d` points of these settings."""
        rows = np.reshape([*map(self.space.coordinates, settings)], (-1, len(self.origin)))
        return self.to_unit(torch.from_numpy(rows))

    def setting_at(self, point: Tensor, pinned: Setting) -> Setting:
        """Return the setting at a `d` point, with exactly the `pinned` values."""
        return self.space.setting_at(self.from_unit(point).tolist(), pinned)

    def values(self, X: Tensor, name: str) -> Tensor:
        """Return a numeric parameter's `...` values, in its own units, at `... x d` points."""
        if name in self.space.fixed:
            return torch.full_like(X[..., 0], float(self.space.fixed[name]))
        parameter = self.space.tunable[name]
        x, spec = self.from_unit(X)[..., [*self.space.tunable].index(name)], parameter.input
        if isinstance(parameter, Choice) and spec.categories:
            return X.new_tensor(parameter.values)[x.detach().round().long()]
        return 10**x if spec.log else x.sigmoid() if spec.logit else x

    def to_unit(self, coordinates: Tensor) -> Tensor:
        """Map `... x d` coordinates onto the cube."""
        return self.settle((coordinates - self.origin) / self.width)

    def from_unit(self, unit: Tensor) -> Tensor:
        """Map `... x d` points to coordinates."""
        return self.origin + self.width * unit

    def settle(self, unit: Tensor) -> Tensor:
        """Give the dependent parameters that are switched off one fixed value."""
        if not self.space.conditions:
            return unit
        X = self.from_unit(unit)
        settled = settle(X, self.space.inputs)
        return unit.where(settled == X, (settled - self.origin) / self.width)
