"""Noisy problems: Moosbauer's four functions (table 4.1), and those that test the confidence."""

from dataclasses import replace
from functools import cache

from ax_priorbo import Simulation
from benchmarks.problems import functions, hartmann, heliostat
from benchmarks.problems.problem import Problem, with_noise

HELIOSTAT_NOISE = 0.05  # MW, about 0.6 % of the power

# With half the edge of each one's box.
FUNCTIONS = {
    "sphere": (functions.sphere, 5.1),
    "rosenbrock": (functions.rosenbrock, 30.0),
    "ackley": (functions.ackley, 32.8),
    "alpine": (functions.alpine, 10.0),
}


def thesis(name: str, dimensions: int, noise: float, seed: int) -> Problem:
    """A function scaled to a deviation of 1, with one start a parameter and at least ten."""
    function, reach = FUNCTIONS[name]
    box = [(-reach, reach)] * dimensions
    deviation = functions.sample(function, box).std()
    problem = functions.problem(lambda x: function(x) / deviation, box, max(10, dimensions), seed)
    return with_noise(problem, lambda _: noise)


def uneven_branin(seed: int) -> Problem:
    """No table. The noise's deviation rises tenfold across the three minima, from 0.5 to 5."""
    box, best = functions.BRANIN_BOX, functions.BRANIN_MINIMUM
    problem = functions.problem(functions.branin, box, 0, seed, best)
    return with_noise(problem, lambda setting: 0.5 * 10 ** ((float(setting["x1"]) + 5) / 15))


def heavy_tailed_branin(seed: int) -> Problem:
    """No table. The noise is Student's with 3 degrees of freedom, so a few runs are far off."""
    box, best = functions.BRANIN_BOX, functions.BRANIN_MINIMUM
    problem = functions.problem(functions.branin, box, 0, seed, best)
    return replace(problem, measure=lambda s, rng: problem.evaluate(s) + 2 * rng.standard_t(3))


def alpine_with_small_sems(seed: int) -> Problem:
    """Two parameters, kinks and no table. The noise is 0.25, but each run reports a third of it."""
    problem = replace(thesis("alpine", 2, 0.0, seed), starts=[])
    return replace(
        problem, measure=lambda s, rng: (rng.normal(problem.evaluate(s), 0.25), 0.25 / 3)
    )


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
