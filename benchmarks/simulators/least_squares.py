"""What an engineer would write: fit the constants to the traces, and run the model's optimum."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from ax.api.types import TParameterization
from scipy.optimize import least_squares

from ax_priorbo.arrays import Array
from benchmarks.peers.listed import from_unit_cube
from benchmarks.simulators import search
from benchmarks.simulators.cases import Case

_DRAWS, _FRESH_STARTS, _ITERATIONS = 32, 3, 20
_OUTLYING = 0.1  # of a signal's deviation; larger residuals count linearly
_MARGIN = 0.05  # of each spec, or half of the runs at the model's boundary would break it
_CALLS = 600  # of the search, for each parameter


class LeastSquares:
    """Several starts, a robust loss, and the same weight for each signal of each trial."""

    def __init__(self, case: Case, seed: int) -> None:
        self._problem, self._model = case.problem, case.model
        self._rng = np.random.default_rng([seed, 2])
        self._shares = np.full(len(case.model.constants), 0.5)
        self._point = np.full(len(case.problem.names), 0.5)
        self._settings: list[TParameterization] = []
        self._traces: list[Mapping[str, Any]] = []

    def suggest(self) -> TParameterization:
        """Return the optimum of the model, fitted to all traces so far."""
        if self._traces:
            self._shares = self._fitted()
        constants = self._model.at(self._shares)
        loss = search.loss_of(
            self._problem, lambda setting: self._model.function(**setting, **constants), _MARGIN
        )
        self._point = search.minimum(loss, self._point, _CALLS * len(self._point), self._rng)
        return from_unit_cube(self._problem, self._point.tolist())

    def observe(self, setting: TParameterization, value: float, **limited: float) -> None:
        """Note the setting. Its trace says more than its metrics."""
        self._settings.append(setting)

    def observe_trace(self, trace: Mapping[str, Any]) -> None:
        """Keep the trace."""
        self._traces.append(trace)

    def _fitted(self) -> Array:
        draws = self._rng.random((_DRAWS, len(self._shares)))
        fresh = sorted(draws, key=lambda shares: np.abs(self._residuals(shares)).sum())
        # From 1 to 2, because SciPy's differences take steps in proportion to the value.
        fits = [
            least_squares(
                lambda shifted: self._residuals(shifted - 1),
                1 + start,
                bounds=(1, 2),
                loss="soft_l1",
                f_scale=_OUTLYING,
                diff_step=1e-3,
                ftol=1e-4,
                max_nfev=_ITERATIONS,
            )
            for start in (self._shares, *fresh[:_FRESH_STARTS])
        ]
        return min(fits, key=lambda fit: fit.cost).x - 1

    def _residuals(self, shares: Array) -> Array:
        constants, parts = self._model.at(shares), []
        for setting, measured in zip(self._settings, self._traces, strict=True):
            simulated = self._model.function(**setting, **constants)["trace"]
            for name, values in measured.items():
                if name != "time":  # a simulation that crashes sooner keeps its last value
                    guess = np.interp(measured["time"], simulated["time"], simulated[name])
                    parts.append((guess - values) / (values.std() or 1.0))
        return np.concatenate(parts)
