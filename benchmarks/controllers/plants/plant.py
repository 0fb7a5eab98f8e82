"""What a plant consists of: the real system, its wrong models, and what is measured."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np
from ax import RangeParameterConfig

from ax_priorbo.arrays import Array

Model = Callable[[Array], Array]
"""Maps `n x d` settings to `n x 2` outcomes: the objective and the limited metric."""


@dataclass(frozen=True, kw_only=True)
class Plant:
    """A system to tune.

    Attributes:
        log: The parameters that are searched, and swept, on a log scale.
        bracket: Models that err to either side of `real`.
        ideal: The model that leaves out what makes control hard.
        limit: The name and the upper bound of the second metric.
        noise: The relative deviation of a measurement of each metric.
        rows: Of one table. Each seed draws them from the model's `pool` of rows.
        search: How many evaluations the search for an optimum may take.
    """

    name: str
    bounds: Mapping[str, tuple[float, float]]
    log: Collection[str] = ()
    real: Model
    bracket: Mapping[str, Model]
    ideal: Model
    metric: str = "cost"
    maximises: bool = False
    limit: tuple[str, float]
    noise: tuple[float, float] = (0.02, 0.01)
    rows: int
    pool: int
    search: int

    @property
    def parameters(self) -> list[RangeParameterConfig]:
        """As Ax takes them."""
        return [
            RangeParameterConfig(name, ends, "float", scaling="log" if name in self.log else None)
            for name, ends in self.bounds.items()
        ]

    def settings(self, unit: Array) -> Array:
        """Return the settings at `n x d` points of the unit cube."""
        columns = [
            low * (high / low) ** share if name in self.log else low + (high - low) * share
            for (name, (low, high)), share in zip(self.bounds.items(), unit.T, strict=True)
        ]
        return np.column_stack(columns)
