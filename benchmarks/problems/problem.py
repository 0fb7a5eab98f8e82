"""What a benchmark problem consists of."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from ax import ChoiceParameterConfig, RangeParameterConfig
from ax.api.types import TParameterization

from ax_priorbo import Simulation

Measurement = float | tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Problem:
    """One seeded instance.

    Attributes:
        evaluate: The real system's value of `metric`, without noise.
        measure: One run of it, if it is noisy; with a SEM, if the plant reports one.
        exact: Whether its runs are reported with SEM 0 instead.
        costly: Whether `evaluate` is too slow to call for every tested setting.
        simulations: Builds the tables, for methods that use them.
        starts: Trials attached before any method suggests; none means its own default start.
        best: The optimum, which has accuracy 1. It lies below `worst` when minimising.
        worst: The value that has accuracy 0.
        location: The optimal setting, where distance from it is of interest.
        limit: A second metric, and the most that it may be.
        specs: The most that further metrics may be in the result. A trial may break them.
        candidates: The only permitted settings, if there is such a list.
    """

    parameters: Sequence[RangeParameterConfig | ChoiceParameterConfig]
    metric: str
    evaluate: Callable[[TParameterization], float]
    simulations: Callable[[], Sequence[Simulation]]
    starts: Sequence[TParameterization]
    best: float
    worst: float
    location: Sequence[float] | None = None
    measure: Callable[[TParameterization, np.random.Generator], Measurement] | None = None
    exact: bool = False
    costly: bool = False
    limit: tuple[str, float] | None = None
    specs: Mapping[str, float] = field(default_factory=dict)
    candidates: pd.DataFrame | None = None

    @property
    def names(self) -> list[str]:
        """Of the parameters."""
        return [parameter.name for parameter in self.parameters]

    @property
    def constraints(self) -> list[tuple[str, float]]:
        """The limit and the specs."""
        return [*([self.limit] if self.limit else []), *self.specs.items()]

    @property
    def maximises(self) -> bool:
        """Whether higher is better."""
        return self.best > self.worst

    @property
    def objective(self) -> str:
        """The objective as `Client.configure_optimization` takes it."""
        return self.metric if self.maximises else f"-{self.metric}"


def floats(names: Sequence[str], bounds: tuple[float, float]) -> list[RangeParameterConfig]:
    """Return float parameters that share their bounds."""
    return [RangeParameterConfig(name=n, bounds=bounds, parameter_type="float") for n in names]


def with_noise(problem: Problem, deviation: Callable[[TParameterization], float]) -> Problem:
    """Return the problem with normal noise on each run."""
    return replace(problem, measure=lambda s, rng: rng.normal(problem.evaluate(s), deviation(s)))
