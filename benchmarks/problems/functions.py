"""Test functions to minimise. Each maps `... x d` points to values."""

from collections.abc import Callable, Sequence

import numpy as np
from ax.api.types import TParameterization
from scipy.stats import qmc

from ax_priorbo.arrays import Array
from benchmarks.problems.problem import Problem, floats

Function = Callable[[Array], Array]

BRANIN_BOX, BRANIN_MINIMUM = [(-5.0, 10.0), (0.0, 15.0)], 0.3978873577


def sphere(x: Array) -> Array:
    """A bowl. Its minimum is 0, as are those of the next six."""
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


def griewank(x: Array) -> Array:
    """A bowl with fine ripples."""
    return 1 + (x**2).sum(-1) / 4000 - np.cos(x / np.sqrt(np.arange(x.shape[-1]) + 1)).prod(-1)


def rastrigin(x: Array) -> Array:
    """A bowl with deep ripples."""
    return (10 + x**2 - 10 * np.cos(2 * np.pi * x)).sum(-1)


def schwefel(x: Array) -> Array:
    """Many wells, the deepest near a corner."""
    return (418.9828873 - x * np.sin(np.sqrt(np.abs(x)))).sum(-1)


def eggholder(x: Array) -> Array:
    """Two parameters and steep wells; -959.6407 at the edge."""
    a, b = x[..., 0], x[..., 1] + 47
    return -b * np.sin(np.sqrt(np.abs(b + a / 2))) - a * np.sin(np.sqrt(np.abs(a - b)))


def branin(x: Array) -> Array:
    """Two parameters and three equal minima."""
    a, b = x[..., 0], x[..., 1]
    valley = b - 5.1 * (a / np.pi) ** 2 / 4 + 5 * a / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def sample(function: Function, box: Sequence[tuple[float, float]]) -> Array:
    """Return the values at many uniform points."""
    low, high = np.transpose(box)
    return function(np.random.default_rng(0).uniform(low, high, (100_000, len(box))))


def problem(
    function: Function, box: Sequence[tuple[float, float]], starts: int, seed: int, best: float = 0
) -> Problem:
    """Minimise over the parameters x1, x2 and so on, from a Latin hypercube of starts."""
    names, (low, high) = [f"x{i + 1}" for i in range(len(box))], np.transpose(box)
    points = low + (high - low) * qmc.LatinHypercube(len(box), rng=seed).random(starts)

    def evaluate(setting: TParameterization) -> float:
        return float(function(np.array([setting[name] for name in names], dtype=float)))

    return Problem(
        parameters=[floats([name], bounds)[0] for name, bounds in zip(names, box, strict=True)],
        metric="y",
        evaluate=evaluate,
        simulations=list,
        starts=[dict(zip(names, point, strict=True)) for point in points.tolist()],
        best=best,
        worst=float(sample(function, box).max()),
    )
