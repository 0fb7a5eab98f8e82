"""Optimise a function that is cheap to call, within a problem's specs."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import differential_evolution

from ax_priorbo.arrays import Array
from benchmarks.peers.listed import from_unit_cube
from benchmarks.problems.problem import Problem
from benchmarks.simulators.rigs.rig import Result, Setting

_POPULATION = 6  # for each parameter
_BREACH = 1e6  # worse than any objective


def loss_of(
    problem: Problem, run: Callable[[Setting], Result], margin: float = 0.0
) -> Callable[[Array], float]:
    """Return the objective on the unit cube. Within a `margin` of a spec, it is the breach."""

    def loss(point: Array) -> float:
        result = run(from_unit_cube(problem, point.tolist()))
        breach = sum(max(result[m] / most - 1 + margin, 0) for m, most in problem.specs.items())
        return _BREACH + breach if breach else result[problem.metric]

    return loss


def minimum(
    loss: Callable[[Array], float], start: Array, calls: int, rng: np.random.Generator
) -> Array:
    """Return the best point that differential evolution finds, with `start` in its population."""
    return differential_evolution(
        loss,
        [(0, 1)] * len(start),
        x0=start.clip(1e-9, 1 - 1e-9),
        popsize=_POPULATION,
        maxiter=calls // (_POPULATION * len(start)) - 1,
        recombination=0.9,  # gains act together
        tol=0,
        polish=False,
        rng=rng,
    ).x
