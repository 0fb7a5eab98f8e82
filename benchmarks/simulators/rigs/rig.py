"""What a rig consists of: a real plant that records its runs, and its owner's models."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import numpy as np
from ax import RangeParameterConfig

from ax_priorbo.arrays import Array

Setting = Mapping[str, Any]
Result = dict[str, Any]
"""A run's metrics, and under "trace" its `time` and signals."""

_NOISE = 0.02


@dataclass(frozen=True)
class Model:
    """A function of the parameters and the constants by name, and the constants' ranges."""

    function: Callable[..., Result]
    constants: Mapping[str, tuple[float, float]]

    def without(self, effect: str) -> Self:
        """Return the model with this constant fixed at zero."""
        others = {name: ends for name, ends in self.constants.items() if name != effect}
        return type(self)(partial(self.function, **{effect: 0.0}), others)

    def at(self, shares: Array | float = 0.5) -> dict[str, float]:
        """Return the constants at these shares of their ranges."""
        low, high = np.array([*self.constants.values()]).T
        return dict(zip(self.constants, (low + (high - low) * shares).tolist(), strict=True))


@dataclass(frozen=True, kw_only=True)
class Rig:
    """A system whose `metric` is to be minimised.

    Attributes:
        real: A run without the noise of measurement.
        noisy: A run with it, if the plant has noise of its own.
        is_unstable: Whether a run crashed.
        truth: The real value of each of the models' constants.
        best: Returns the optimum within the specs.
        specs: The most that other metrics may be.
        baseline: The working setting that every method runs first, if there is one.
        rows: Of one table.
        tables_of: The problem of `benchmarks.controllers` that has its three tables, if any does.
    """

    parameters: Sequence[RangeParameterConfig]
    metric: str = "cost"
    real: Callable[[Setting], Result]
    noisy: Callable[[Setting, np.random.Generator], Result] | None = None
    is_unstable: Callable[[Result], bool]
    models: Mapping[str, Model]
    truth: Mapping[str, float]
    best: Callable[[], float]
    specs: Mapping[str, float] = field(default_factory=dict)
    baseline: Setting | None = None
    rows: int
    tables_of: str | None = None

    def measure(self, setting: Setting, rng: np.random.Generator) -> Result:
        """Return a run with 2 % noise: of the cost, and of each signal's standard deviation."""
        if self.noisy is not None:
            return self.noisy(setting, rng)
        # The trace has a stream of its own, so the costs' noise is that of the other suites.
        result, (sensors,) = self.real(setting), rng.spawn(1)
        trace = {
            name: values if name == "time" else sensors.normal(values, _NOISE * values.std())
            for name, values in result["trace"].items()
        }
        return {self.metric: result[self.metric] * rng.lognormal(0, _NOISE), "trace": trace}


def parameters_of(
    bounds: Mapping[str, tuple[float, float]], log: Collection[str]
) -> list[RangeParameterConfig]:
    """Return parameters, of which those in `log` are on a log scale."""
    return [
        RangeParameterConfig(name, ends, "float", scaling="log" if name in log else None)
        for name, ends in bounds.items()
    ]


def in_order(values: Setting, names: Collection[str]) -> Array:
    """Return these values as a compiled loop takes them."""
    return np.array([values[name] for name in names], float)


def result_of(cost: float, history: Array, step: float, signals: Sequence[str]) -> Result:
    """Return a run whose `history` has a row of the signals after each step."""
    time = step * np.arange(1, len(history) + 1)
    trace = {"time": time, **dict(zip(signals, history.T, strict=True))}
    return {"cost": float(cost), "trace": trace}


def ends_before(steps: int) -> Callable[[Result], bool]:
    """Return the test of a plant that stops when it crashes."""
    return lambda result: len(result["trace"]["time"]) < steps


def graded(complete: Model, effect: str) -> dict[str, Model]:
    """Return a model as "complete", as "missing" this effect, and as "blind" to the delay too."""
    missing = complete.without(effect)
    return {"complete": complete, "missing": missing, "blind": missing.without("delay")}
