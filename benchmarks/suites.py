"""The named sets of runs behind each table in docs/benchmarks.md."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

from ax_priorbo.strategy.methods import METHODS
from benchmarks import measures
from benchmarks.measures import Measure
from benchmarks.methods import STOCK_AX
from benchmarks.problems.hartmann import SCENARIOS
from benchmarks.runner import Run


@dataclass(frozen=True, kw_only=True)
class Suite:
    """Runs, and what to report of them.

    Attributes:
        baseline: The method that the others are compared with, seed by seed.
        paired: The measures to compare in that way.
        timed: Whether the suite keeps its runs apart, so that none comes from another day.
    """

    runs: Sequence[Run]
    measures: Sequence[Measure]
    baseline: str
    paired: Sequence[Measure] = ()
    timed: bool = False


def _grid(
    problems: Sequence[str], methods: Sequence[str], seeds: int, evaluations: int
) -> list[Run]:
    return [Run(*cell, evaluations) for cell in product(problems, methods, range(seeds))]


_LENZ = [name for name in METHODS if name[:3] in ("pik", "wmk", "sek")]
_LENZ_BEST = ["pik-wmei-m", "pik-mlei-m", "sek-pgei-m"]
_AT_19_AND_38 = [measures.accuracy_at(19), measures.accuracy_at(38)]
_THESIS_STOPS = (19, 38, 57, 75)

SUITES = {
    "hartmann": Suite(
        runs=[
            *_grid([f"hartmann-{scenario}" for scenario in SCENARIOS], ["auto"], 20, 38),
            # It uses no table, so these runs stand for every scenario with the same starts.
            *_grid(["hartmann-useless"], [STOCK_AX], 20, 38),
        ],
        measures=[*map(measures.evaluations_to, (90, 95, 99)), *_AT_19_AND_38, measures.IN_BASIN],
        baseline=STOCK_AX,
        paired=_AT_19_AND_38,
    ),
    "heliostat": Suite(
        runs=[
            *_grid(["heliostat-6"], ["auto", STOCK_AX], 20, 30),
            *_grid(["heliostat-2"], ["auto", STOCK_AX], 20, 15),
        ],
        measures=[
            *map(measures.evaluations_to, (50, 80, 90, 95, 99)),
            measures.own_evaluations_to(99),
        ],
        baseline=STOCK_AX,
        paired=[measures.own_evaluations_to(99)],
    ),
    "measured": Suite(
        runs=_grid(["aryl_halides"], ["auto", "plain"], 30, 15),
        measures=[measures.regret_over(4, 15), measures.accuracy_at(15)],
        baseline="plain",
        paired=[measures.regret_over(4, 15)],
    ),
    "speed": Suite(
        runs=_grid(["hartmann-all"], ["auto", STOCK_AX], 4, 30),
        measures=[measures.SECONDS, measures.FIRST_SECONDS],
        baseline=STOCK_AX,
        paired=[measures.SECONDS],
        timed=True,
    ),
    "lenz": Suite(
        runs=_grid(["hartmann-all"], ["plain", *_LENZ], 10, 75),
        measures=[
            *map(measures.evaluations_to, (50, 80, 90, 95)),
            *map(measures.accuracy_at, _THESIS_STOPS),
            *map(measures.closeness_at, _THESIS_STOPS),
        ],
        baseline="plain",
    ),
    "lenz-hard": Suite(
        runs=[
            *_grid(["hartmann-useless", "hartmann-trapped"], ["plain", *_LENZ_BEST], 10, 38),
            *_grid(["hartmann-deceptive"], _LENZ_BEST, 10, 38),
        ],
        measures=[measures.evaluations_to(90), *_AT_19_AND_38, measures.IN_BASIN],
        baseline="plain",
        paired=_AT_19_AND_38,
    ),
}
