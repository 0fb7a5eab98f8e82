"""The heliostat plant with its 13 simulations."""

from functools import cache, lru_cache

import numpy as np
from scipy.optimize import differential_evolution

from ax_priorbo import Simulation
from ax_priorbo.plants.heliostat import (
    K_BOUNDS,
    SIX_PARAMETERS,
    TWO_PARAMETERS,
    HeliostatPlant,
    simulated_tables,
)
from benchmarks.problems.problem import Problem, floats

__all__ = ["SIX_PARAMETERS", "TWO_PARAMETERS", "problem"]


@cache
def _extreme(plant: HeliostatPlant, sign: int) -> float:
    """Return the highest (sign 1) or lowest (sign -1) power of any setting."""
    result = differential_evolution(
        lambda k: -sign * plant(**dict(zip(plant.parameters, k, strict=True)))["power"],
        [K_BOUNDS] * len(plant.parameters),
        tol=1e-4,
        rng=0,
    )
    return -sign * float(result.fun)


@lru_cache(maxsize=1)
def _simulations(zones: tuple[str, ...], seed: int) -> list[Simulation]:
    return [Simulation(table, name=name) for name, table in simulated_tables(zones, seed=seed)]


def problem(zones: tuple[str, ...], seed: int, starts: int = 0) -> Problem:
    """The plant with these zones, from so many random points."""
    plant = HeliostatPlant(zones=zones)
    names = plant.parameters
    rng = np.random.default_rng(seed)
    points = rng.uniform(*K_BOUNDS, (starts, len(names)))
    return Problem(
        parameters=floats(names, K_BOUNDS),
        metric="power",
        evaluate=lambda setting: plant(**{name: float(setting[name]) for name in names})["power"],
        simulations=lambda: _simulations(zones, seed),
        starts=[dict(zip(names, start, strict=True)) for start in points.tolist()],
        best=_extreme(plant, 1),
        worst=_extreme(plant, -1),
    )
