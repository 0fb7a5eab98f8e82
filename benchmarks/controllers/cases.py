"""The problems: each plant with three sets of tables, and the public tables."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from ax.api.types import TParameterization

from ax_priorbo import Simulation
from benchmarks.controllers import optima, plants, public
from benchmarks.controllers.pools import pool
from benchmarks.problems.problem import Problem

# No change to the model may be chosen by its results on these.
SET_ASIDE = ("cheetah", "tclab", "oer_plates", "quadrotor")


@dataclass(frozen=True)
class Case:
    """A problem, whose `best` meets any limit, and whose `worst` is what a failed trial costs.

    Attributes:
        outcome: The true value of each metric; the objective is NaN if the trial fails.
        noise: The relative deviation of a measurement of each.
    """

    problem: Problem
    outcome: Callable[[TParameterization], dict[str, float]]
    noise: Mapping[str, float]


def names(*kinds: str, set_aside: bool) -> list[str]:
    """Return the problems of these kinds: "bracket", "ideal", "limit" or "public"."""
    every = [f"{plant}-{kind}" for plant in plants.NAMES for kind in kinds if kind != "public"]
    every += public.TASKS if "public" in kinds else ()
    return [name for name in every if (system_of(name) in SET_ASIDE) == set_aside]


def system_of(name: str) -> str:
    """Return the plant or the public table of a problem."""
    return name.partition("-")[0]


@lru_cache(maxsize=4)
def make(name: str, seed: int, data: Path | None) -> Case:
    """Build a case. For a public table in the folder `data`, the seed chooses the real task."""
    if name not in public.TASKS:
        return _of_plant(system_of(name), name.partition("-")[2], seed)
    if data is None:
        raise FileNotFoundError(f"{name} needs --data, the folder that holds {name}.csv.")
    problem = public.problem(data / f"{name}.csv", seed)
    return Case(problem, lambda s: {problem.metric: problem.evaluate(s)}, {problem.metric: 0.0})


def _of_plant(name: str, kind: str, seed: int) -> Case:
    plant, limited = plants.load(name), kind == "limit"
    metrics = [plant.metric, plant.limit[0]][: 1 + limited]
    models = {"ideal": plant.ideal} if kind == "ideal" else plant.bracket

    def outcome(setting: TParameterization) -> dict[str, float]:
        values = plant.real(np.array([[setting[name] for name in plant.bounds]], float))[0]
        return dict(zip(metrics, values.tolist(), strict=False))

    @cache
    def simulations() -> list[Simulation]:
        return [
            Simulation(pool(plant, model).sample(plant.rows, random_state=seed), name=label)
            for label, model in models.items()
        ]

    problem = Problem(
        parameters=plant.parameters,
        metric=plant.metric,
        evaluate=lambda setting: outcome(setting)[plant.metric],
        simulations=simulations,
        starts=(),
        best=optima.recorded(name, limited=limited)[plant.metric],
        worst=0.0 if plant.maximises else math.inf,
        limit=plant.limit if limited else None,
    )
    return Case(problem, outcome, dict(zip(metrics, plant.noise, strict=False)))
