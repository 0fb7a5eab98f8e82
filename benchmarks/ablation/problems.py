"""A quick set of studies, in groups that each give some rules something to do."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from ax.api.types import TParameterization

from benchmarks.controllers import cases
from benchmarks.controllers.cases import Case
from benchmarks.methods import SAFETY
from benchmarks.peers.tables import best_first
from benchmarks.problems.problem import Problem, floats

GROUPS = {
    "cliffs": ("cartpole-ideal", "pid-ideal", "motor-ideal", "motor-bracket"),
    "a rash start": ("cartpole-rash", "pid-rash", "motor-rash"),
    "no tables": ("cartpole-alone", "pid-alone"),
    "limits": ("pid-limit", "motor-limit"),
    "near a limit": ("bowl-limit", "bowl-kinked"),
    "failures": ("bowl-failing",),
    "glitches": ("bowl-glitches",),
    "noise": ("bowl-noisy", "bowl-listed"),
    "drift": ("bowl-drifting",),
}
_BEST_AT_THE_EDGE = 1.08  # of the bowl, where a + b is at most 1


@dataclass(frozen=True)
class Quick:
    """A case, with how it is studied.

    Attributes:
        disturbed: Changes a measured objective, given the trial and a generator.
        moved: Returns the setting that acts as the given one did at first, given the trial.
    """

    case: Case
    trials: int
    options: Mapping[str, Any] = field(default_factory=dict)
    disturbed: Callable[[float, int, np.random.Generator], float] = lambda value, *_: value
    moved: Callable[[TParameterization, int], TParameterization] = lambda setting, _: setting


def make(name: str, seed: int, data: Path | None) -> Quick:
    """Return one seed of a problem."""
    plant, _, kind = name.partition("-")
    if plant == "bowl":
        return _of_bowl(kind, seed)
    if kind == "alone":
        case = cases.make(f"{plant}-ideal", seed, data)
        return Quick(replace(case, problem=replace(case.problem, simulations=list)), 20)
    if kind == "rash":  # the engineer first tries the two best rows of the idealised table
        case = cases.make(f"{plant}-ideal", seed, data)
        starts = best_first(case.problem)[0][case.problem.names][:2].to_dict("records")
        return Quick(replace(case, problem=replace(case.problem, starts=starts)), 12)
    options = {"safety": SAFETY} if kind == "limit" else {}
    return Quick(cases.make(name, seed, data), 12, options)


def _of_bowl(kind: str, seed: int) -> Quick:
    """Three parameters and no tables. The cost is 1 at its best, and 5 in the worst corner."""

    def outcome(setting: TParameterization) -> dict[str, float]:
        a, b, c = (float(setting[name]) for name in "abc")
        cost = 1 + 4 * ((a - 0.7) ** 2 + (b - 0.5) ** 2 + (c - 0.3) ** 2)
        if kind in ("limit", "kinked"):  # the kink makes any smooth model too sure
            heat = a + b if kind == "limit" else max(0.6 + (a + b) / 5, 4 * (a + b) - 3)
            return {"cost": cost, "heat": 50 + heat}
        return {"cost": math.nan if kind == "failing" and a + b > 1 else cost}

    problem = Problem(
        parameters=floats("abc", (0, 1)),
        metric="cost",
        evaluate=lambda setting: outcome(setting)["cost"],
        simulations=list,
        starts=(),
        best=_BEST_AT_THE_EDGE if kind in ("limit", "kinked", "failing") else 1.0,
        worst=math.inf,
    )
    if kind == "listed":
        rows = pd.DataFrame(np.random.default_rng(seed).random((30, 3)), columns=[*"abc"])
        best = min(map(problem.evaluate, rows.to_dict("records")))
        problem = replace(problem, candidates=rows, best=best)
    noise = {"cost": 0.15 if kind in ("noisy", "listed") else 0.02, "heat": 4e-4 / 4 ** (seed % 2)}
    case = Case(problem, outcome, noise)
    if kind in ("limit", "kinked"):
        margin = 0.4 / 2 ** (seed % 5) if kind == "limit" else 0.5
        start = {"a": 0.2, "b": 0.8 - margin, "c": 0.7}
        problem = replace(problem, starts=[start], limit=("heat", 51.0))
        return Quick(replace(case, problem=problem), 16, {"safety": SAFETY})
    if kind == "drifting":
        return Quick(
            case,
            24,
            {"drift": True},
            disturbed=lambda value, trial, _: value + math.sin(trial / 4) / 2,
            moved=lambda setting, trial: {**setting, "a": float(setting["a"]) + trial / 60},
        )
    if kind == "failing":
        return Quick(case, 20)
    quick = Quick(case, 24, {"replication": "auto", "budget": 24})
    return replace(quick, disturbed=_with_glitches) if kind == "glitches" else quick


def _with_glitches(value: float, _: int, rng: np.random.Generator) -> float:
    """After a fault of the sensor, one run in twelve reads 10,000 too high or too low."""
    return value + rng.choice([0, 1e4, -1e4], p=[11 / 12, 1 / 24, 1 / 24])
