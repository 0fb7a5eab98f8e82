"""The problems of van der Herten et al., Werth et al. and Mohammadi et al."""

from dataclasses import replace
from functools import cache

from ax_priorbo import Simulation
from ax_priorbo.plants import truss
from benchmarks.problems import functions
from benchmarks.problems.problem import Problem, floats, with_noise

HERTEN = {
    "branin": (functions.branin, functions.BRANIN_BOX, functions.BRANIN_MINIMUM),
    "schwefel": (functions.schwefel, [(-500.0, 500.0)] * 2, 0.0),
    "eggholder": (functions.eggholder, [(-512.0, 512.0)] * 2, -959.6407),
}
# With half the edge of each one's box.
WERTH = {
    "ackley": (functions.ackley, 32.768),
    "griewank": (functions.griewank, 600.0),
    "rastrigin": (functions.rastrigin, 5.12),
    "sphere": (functions.sphere, 5.12),
}
MOHAMMADI = ("sphere", "ackley", "rastrigin")


def herten(name: str, seed: int) -> Problem:
    """Two parameters and ten starts."""
    function, box, best = HERTEN[name]
    return replace(functions.problem(function, box, 10, seed, best), exact=True)


def werth(name: str, noisy: bool, seed: int) -> Problem:
    """Five parameters and ten starts. The noise is 1 % of the range, and no SEM is reported."""
    function, reach = WERTH[name]
    problem = functions.problem(function, [(-reach, reach)] * 5, 10, seed)
    return with_noise(problem, lambda _: 0.01 * problem.worst * noisy)


def mohammadi(name: str, seed: int) -> Problem:
    """Five parameters and 15 starts, with the minimum moved to 2.5."""
    function = WERTH[name][0]
    problem = functions.problem(lambda x: function(x - 2.5), [(-5.0, 5.0)] * 5, 15, seed)
    return replace(problem, exact=True)


def truss_problem(seed: int) -> Problem:
    """Ten starts, and the same tables for every seed. The optimum is unknown."""
    plant, names = truss.TrussPlant(), truss.PARAMETERS
    starts = plant.sweep(10, seed=10_000 + seed)[list(names)].to_dict("records")
    return Problem(
        parameters=floats(names, truss.SHIFT_BOUNDS),
        metric="attenuation",
        evaluate=lambda s: plant(**{name: float(s[name]) for name in names})["attenuation"],
        simulations=_truss_tables,
        starts=starts,
        best=23.43,  # the best end of eight local searches, from the top of 600 random designs
        worst=0.0,
        exact=True,
    )


@cache
def _truss_tables() -> list[Simulation]:
    return [Simulation(table, name=name) for name, table in truss.simulated_tables(seed=0)]
