"""Noisy problems: Moosbauer's four functions (table 4.1), and those that test the confidence."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from ax.api.types import TParameterization
from numpy.typing import NDArray
from scipy.stats import qmc

from ax_priorbo import Simulation
from benchmarks.problems import hartmann, heliostat
from benchmarks.problems.problem import Problem, floats, with_noise

Array = NDArray[np.float64]

HELIOSTAT_NOISE = 0.05  # MW, about 0.6 % of the power


def sphere(x: Array) -> Array:
    """Like the next three, it maps `... x d` points to values whose minimum is 0."""
    return (x**2).sum(-1)


def rosenbrock(x: Array) -> Array:
    """A bent valley."""
    return (100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (1 - x[..., :-1]) ** 2).sum(-1)


def ackley(x: Array) -> Array:
    """A rippled plateau with one funnel."""
    funnel = np.exp(-0.2 * np.sqrt((x**2).mean(-1)))
    return 20 + np.e - 20 * funnel - np.exp(np.cos(2 * np.pi * x).mean(-1))


def alpine(x: Array) -> Array:
    """Many minima with kinks."""
    return np.abs(x * np.sin(x) + 0.1 * x).sum(-1)


def branin(x: Array) -> Array:
    """Three equal minima of 0.397887, on [-5, 10] x [0, 15]."""
    a, b = x[..., 0], x[..., 1]
    valley = b - 5.1 * (a / np.pi) ** 2 / 4 + 5 * a / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


# With half the edge of each one's box.
FUNCTIONS: dict[str, tuple[Callable[[Array], Array], float]] = {
    "sphere": (sphere, 5.1),
    "rosenbrock": (rosenbrock, 30.0),
    "ackley": (ackley, 32.8),
    "alpine": (alpine, 10.0),
}


def point(setting: TParameterization) -> Array:
    """Return the values of the parameters x1, x2 and so on."""
    return np.array([setting[f"x{i + 1}"] for i in range(len(setting))], dtype=float)


def thesis(name: str, dimensions: int, noise: float, seed: int) -> Problem:
    """A function scaled to a deviation of 1, from a Latin hypercube of at least ten starts."""
    function, reach = FUNCTIONS[name]
    values = function(np.random.default_rng(0).uniform(-reach, reach, (100_000, dimensions)))
    names, deviation = [f"x{i + 1}" for i in range(dimensions)], values.std()
    starts = reach * (2 * qmc.LatinHypercube(dimensions, rng=seed).random(max(10, dimensions)) - 1)
    problem = Problem(
        parameters=floats(names, (-reach, reach)),
        metric="y",
        evaluate=lambda setting: float(function(point(setting)) / deviation),
        simulations=list,
        starts=[dict(zip(names, start, strict=True)) for start in starts.tolist()],
        best=0.0,
        worst=float(values.max() / deviation),
    )
    return with_noise(problem, lambda _: noise)


def uneven_branin(seed: int) -> Problem:
    """No table. The noise's deviation rises tenfold across the three minima, from 0.5 to 5."""
    problem = Problem(
        parameters=[*floats(["x1"], (-5.0, 10.0)), *floats(["x2"], (0.0, 15.0))],
        metric="y",
        evaluate=lambda setting: float(branin(point(setting))),
        simulations=list,
        starts=[],
        best=0.397887,
        worst=308.129,
    )
    return with_noise(problem, lambda setting: 0.5 * 10 ** ((float(setting["x1"]) + 5) / 15))


def misled_hartmann(seed: int) -> Problem:
    """The deceptive table, which is the same for every seed, and noise of 0.2."""
    tables = hartmann.problem("deceptive", 0).simulations
    problem = replace(hartmann.problem("deceptive", seed), simulations=tables)
    return with_noise(problem, lambda _: 0.2)


def noisy_heliostat(seed: int) -> Problem:
    """Six parameters. The 13 tables are the same for every seed."""
    problem = heliostat.problem(heliostat.SIX_PARAMETERS, seed)
    return with_noise(replace(problem, simulations=_heliostat_tables), lambda _: HELIOSTAT_NOISE)


@cache
def _heliostat_tables() -> list[Simulation]:
    return list(heliostat.problem(heliostat.SIX_PARAMETERS, 0).simulations())
