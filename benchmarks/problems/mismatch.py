"""Families of problems with one kind of mismatch each. Every seed draws a new function."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.linalg import expm
from scipy.optimize import minimize
from scipy.special import expit

from ax_priorbo import Simulation
from ax_priorbo.arrays import Array
from benchmarks.problems import functions
from benchmarks.problems.functions import Function
from benchmarks.problems.problem import Problem

_ROWS, _STARTS, _WELLS = 1000, 5, 5
_Family = tuple[int, Function, Sequence[Function]]
"""The number of parameters, the real function and the simulated ones; all on the unit cube."""


def landscape(size: int, rng: Generator) -> Function:
    """Return five tilted Gaussian wells of unequal depths, in a shallow bowl."""
    centres, depths = rng.uniform(0.15, 0.85, (_WELLS, size)), rng.uniform(0.5, 1, _WELLS)
    widths = 0.11 * size**0.5 * rng.lognormal(0, 0.4, (_WELLS, 1, size))
    axes = np.linalg.qr(rng.normal(size=(_WELLS, size, size)))[0] / widths
    bottom = rng.uniform(0.2, 0.8, size)

    def function(x: Array) -> Array:
        apart = np.einsum("...ki,kij->...kj", x[..., None, :] - centres, axes)
        return np.square(x - bottom).mean(-1) - np.exp(-np.square(apart).sum(-1) / 2) @ depths

    return function


def _waves(size: int, rng: Generator) -> Function:
    # Another landscape would not do for a useless table: they are all low in the middle.
    frequencies, phases = rng.normal(0, 4, (size, 12)), rng.uniform(0, 2 * np.pi, 12)
    return lambda x: np.cos(x @ frequencies + phases).sum(-1)


def _shifted(function: Function, size: int, by: float, rng: Generator) -> Function:
    shift = rng.normal(0, by, size)
    return lambda x: function(x - shift)


def _stretched(rng: Generator) -> _Family:
    real = landscape(5, rng)

    def turned() -> Function:
        angles = np.triu(rng.normal(0, 0.2, (5, 5)), 1)
        matrix = expm(angles - angles.T) * rng.lognormal(0, 0.25, 5)
        return lambda x: real(0.5 + (x - 0.5) @ matrix)

    return 5, real, [turned() for _ in range(3)]


def _distorted(rng: Generator) -> _Family:
    real = landscape(4, rng)
    a, b = (_shifted(real, 4, 0.05, rng) for _ in range(2))
    return 4, real, [lambda x: np.exp(4 * a(x)), lambda x: 100 * b(x) ** 3]


def _half_right(rng: Generator) -> _Family:
    real, other = landscape(5, rng), landscape(5, rng)
    return 5, real, [lambda x: real(x) + expit(30 * (x[..., 0] - 0.5)) * (other(x) - real(x))]


def _displaced(size: int, rng: Generator) -> _Family:
    real = landscape(size, rng)
    return size, real, [_shifted(real, size, 0.1, rng) for _ in range(3)]


def _one_in_13(rng: Generator) -> _Family:
    real, tables = landscape(5, rng), [landscape(5, rng) for _ in range(12)]
    tables.insert(rng.integers(13), _shifted(real, 5, 0.04, rng))
    return 5, real, tables


FAMILIES: dict[str, Callable[[Generator], _Family]] = {
    "stretched": _stretched,
    "distorted": _distorted,
    "half-right": _half_right,
    "heavy-tailed": lambda rng: _displaced(4, rng),
    "twenty": lambda rng: _displaced(20, rng),
    "one-in-13": _one_in_13,
    "unrelated": lambda rng: (4, landscape(4, rng), [_waves(4, rng) for _ in range(4)]),
}


@lru_cache(maxsize=1)
def problem(family: str, seed: int) -> Problem:
    """Five starts. Accuracy is 0 at the median of the space."""
    rng = np.random.default_rng([seed, list(FAMILIES).index(family)])
    size, real, simulated = FAMILIES[family](rng)
    box, points = [(0.0, 1.0)] * size, rng.random((5000, size))
    values = real(points)
    best = min(minimize(real, x, bounds=box).fun for x in points[values.argsort()[:40]])
    base = functions.problem(real, box, _STARTS, seed, float(best))

    @cache
    def simulations() -> list[Simulation]:
        tables = [
            pd.DataFrame(x, columns=base.names).assign(y=function(x))
            for function, x in zip(
                simulated, rng.random((len(simulated), _ROWS, size)), strict=True
            )
        ]
        return [Simulation(table, name=f"table {i + 1}") for i, table in enumerate(tables)]

    instance = replace(base, simulations=simulations, worst=float(np.median(values)))
    if family != "heavy-tailed":
        return instance
    scale = 0.2 * float(values.std())
    return replace(instance, measure=lambda s, rng: base.evaluate(s) + scale * rng.standard_t(2))
