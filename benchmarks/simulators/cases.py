"""The problems, each a rig with one of its models, such as "servo-missing"."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from benchmarks.problems.problem import Problem
from benchmarks.simulators import rigs
from benchmarks.simulators.rigs.rig import Model, Result, Rig

ANY = "any"
"""In place of the model, for a method whose runs serve all of a rig's problems."""


@dataclass
class Meter:
    """A simulator's function, with its calls and their processor time added up."""

    function: Callable[..., Result]
    calls: int = 0
    seconds: float = 0.0

    def __call__(self, **values: Any) -> Result:
        """Call it."""
        started = time.process_time()
        try:
            return self.function(**values)
        finally:
            self.calls += 1
            self.seconds += time.process_time() - started


@dataclass(frozen=True)
class Case:
    """A rig, as a `problem` without tables, and a `model` whose function is the `meter`."""

    rig: Rig
    problem: Problem
    model: Model
    meter: Meter


def make(name: str) -> Case:
    """Build a case, with its meter at zero."""
    plant, _, kind = name.partition("-")
    rig = rigs.load(plant)
    model = rig.models["missing" if kind == ANY else kind]
    meter = Meter(model.function)
    return Case(rig, problem_of(rig, rig.best()), replace(model, function=meter), meter)


def problem_of(rig: Rig, best: float) -> Problem:
    """Return a rig as the tuners take it. A baseline is no start: a method keeps its defaults."""
    return Problem(
        parameters=rig.parameters,
        metric=rig.metric,
        evaluate=lambda setting: rig.real(setting)[rig.metric],
        simulations=list,
        starts=(),
        best=best,
        worst=math.inf,
        specs=rig.specs,
    )
