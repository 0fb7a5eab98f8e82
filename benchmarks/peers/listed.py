"""For peers that cannot take log scales, or a list of the permitted settings."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from ax import RangeParameterConfig
from ax.api.types import TParameterization

from ax_priorbo.arrays import Array
from benchmarks.problems.problem import Problem
from benchmarks.tuner import Tuner


def on_unit_cube(problem: Problem, settings: pd.DataFrame) -> Array:
    """Return `n x d` coordinates from 0 to 1, on each parameter's own scale."""
    columns = []
    for parameter in problem.parameters:
        assert isinstance(parameter, RangeParameterConfig)
        values = np.array([*parameter.bounds, *settings[parameter.name]], float)
        values = np.log(values) if parameter.scaling == "log" else values
        columns.append((values[2:] - values[0]) / (values[1] - values[0]))
    return np.column_stack(columns)


def from_unit_cube(problem: Problem, point: Sequence[float]) -> TParameterization:
    """Return the setting at these coordinates, without rounding any integer."""
    setting = {}
    for parameter, share in zip(problem.parameters, point, strict=True):
        assert isinstance(parameter, RangeParameterConfig)
        (low, high), log = parameter.bounds, parameter.scaling == "log"
        setting[parameter.name] = low * (high / low) ** share if log else low + (high - low) * share
    return setting


class NearestRow:
    """Runs the untried row that is nearest to each suggestion, and tells the peer which it was."""

    def __init__(self, peer: Tuner, problem: Problem) -> None:
        assert problem.candidates is not None
        self._peer, self._problem = peer, problem
        self._rows = problem.candidates.to_dict("records")
        self._untried = on_unit_cube(problem, problem.candidates)

    def suggest(self) -> TParameterization:
        """Return a row."""
        wanted = on_unit_cube(self._problem, pd.DataFrame([self._peer.suggest()]))
        nearest = np.square(self._untried - wanted).sum(axis=1).argmin()
        self._untried[nearest] = np.inf
        return self._rows[nearest]

    def observe(self, setting: TParameterization, value: float, **limited: float) -> None:
        """Pass on a result."""
        self._peer.observe(setting, value, **limited)
