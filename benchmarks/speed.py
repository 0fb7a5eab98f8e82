"""The cost of a suggestion beside Ax's, and of 13 emulators beside one; all in one process."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ax_priorbo import Simulation
from ax_priorbo.sources.query import Input, Query
from ax_priorbo.sources.table.emulators.emulation import emulate
from benchmarks import problems
from benchmarks.methods import STOCK_AX, tuner_for
from benchmarks.peers import ax_peers, tables
from benchmarks.problems.hartmann import NAMES, hartmann6
from benchmarks.problems.problem import Problem
from benchmarks.timing import Timed, seconds
from benchmarks.tuner import Tuner

_FEW = 3  # suggestions, which is as many as transfer learning affords


def _shifted_tables(count: int, rng: np.random.Generator) -> list[Simulation]:
    return [
        Simulation(pd.DataFrame(x, columns=NAMES).assign(h=hartmann6(x - rng.normal(0, 0.1, 6))))
        for x in rng.random((count, 2000, 6))
    ]


def _training(simulations: list[Simulation]) -> float:
    query = Query(tuple(Input(name, bounds=(0, 1)) for name in NAMES), (("h", 1.0),), sign=-1)
    return seconds(emulate, {str(i): s for i, s in enumerate(simulations)}, query)


def _suggesting(problem: Problem, tuners: dict[str, Tuner], count: int) -> pd.Series:
    """Let the tuners take turns, and return their mean seconds for all but the first suggestion."""
    for tuner in tuners.values():
        for start in problem.starts:
            tuner.observe(start, problem.evaluate(start))

    def turn(tuner: Tuner) -> float:
        settings = []
        spent = seconds(lambda: settings.append(tuner.suggest()))
        tuner.observe(settings[0], problem.evaluate(settings[0]))
        return spent

    times = [{name: turn(tuner) for name, tuner in tuners.items()} for _ in range(count)]
    return pd.DataFrame(times[1:]).mean()


@dataclass(frozen=True)
class Speed(Timed):
    """Processor seconds in studies of Hartmann6."""

    def execute(self, data: Path | None = None) -> pd.DataFrame:
        """Return a row for each task and contender."""
        seed, rng = self.seed, np.random.default_rng(self.seed)
        four, many = problems.make(self.problem, seed, None), _shifted_tables(13, rng)
        _training(_shifted_tables(1, rng))  # torch is slow the first time
        training = {"one table": _training(_shifted_tables(1, rng)), "13 tables": _training(many)}
        in_a_study = {
            "stock Ax": tuner_for(STOCK_AX, four, seed),
            "auto, 4 tables": tuner_for(self.method, four, seed, through_ax=True),
            "auto, 13 tables": tuner_for(
                self.method, replace(four, simulations=lambda: many), seed, through_ax=True
            ),
        }
        tasks = {
            "emulators": pd.Series(training),
            "suggestion": _suggesting(four, in_a_study, self.evaluations - len(four.starts)),
        }
        if seed == 0:  # it takes minutes, and one seed shows so large a ratio
            at_first = {
                "auto, 4 tables": tuner_for(self.method, four, seed, through_ax=True),
                "Ax's transfer, 4 x 50 rows": ax_peers.transfer(
                    four, seed, tables.cut(four, 50, seed)
                ),
            }
            tasks["early suggestion"] = _suggesting(four, at_first, _FEW)
        return pd.concat(tasks, names=["task", "contender"]).rename("seconds").reset_index()
