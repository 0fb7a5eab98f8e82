"""A study as a source that can be run sees it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from ax_priorbo.arrays import Array
from ax_priorbo.engine.candidates.initial_design import space_filling
from ax_priorbo.engine.record.objectives import OptimizationConfig
from ax_priorbo.engine.record.parameters import Setting
from ax_priorbo.engine.record.space import SearchSpace
from ax_priorbo.sources.query import Input, settle


@dataclass(frozen=True)
class StudyScope:
    """The `Scope` of a study."""

    space: SearchSpace
    config: OptimizationConfig
    drifts: bool
    adapts: bool
    is_past: bool = False

    @property
    def inputs(self) -> tuple[Input, ...]:
        """The parameters that have a coordinate."""
        return self.space.inputs

    @property
    def objective(self) -> str | None:
        """The metric that a lone number stands for, if the objective is one metric."""
        names = {term.name for objective in self.config.objectives for term in objective.terms}
        return names.pop() if len(names) == 1 else None

    def sample(self, count: int, seed: int) -> list[Setting]:
        """Return up to so many settings, spread over the search space."""
        return space_filling(self.space, count, seed)

    def coordinates(self, settings: Sequence[Mapping[str, Any]]) -> Array:
        """Return `n x d` coordinates; NaN for a setting that has no place in today's space."""
        X = np.full((len(settings), len(self.inputs)), np.nan)
        for row, setting in enumerate(map(self.space.read, settings)):
            X[row] = X[row] if setting is None else self.space.coordinates(setting)
        return settle(torch.from_numpy(X), self.inputs).numpy()

    def settings(self, coordinates: Array) -> list[Setting]:
        """Undo `coordinates`."""
        space, found = self.space, []
        for row in coordinates.tolist():
            pairs = zip(space.tunable.items(), row, strict=True)
            context = {name: p.value_at(x) for (name, p), x in pairs if name in space.context}
            found.append(space.setting_at(row, context))
        return found
