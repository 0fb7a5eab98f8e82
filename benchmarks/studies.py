"""Studies that end by themselves and are judged by what they recommend.

They drive the engine directly, since Ax's bookkeeping would add half as much time again.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from ax.api.types import TParameterization

from ax_priorbo import Method, Replication, prior_strategy
from ax_priorbo.engine import study as engine
from ax_priorbo.engine.errors import StudyCompleteError
from ax_priorbo.engine.options import Options
from ax_priorbo.engine.recommendation import recommendation
from ax_priorbo.strategy.node import node_in
from benchmarks import problems
from benchmarks.problems.noisy import HELIOSTAT_NOISE
from benchmarks.problems.problem import Measurement, Problem
from benchmarks.runner import Run
from benchmarks.tuner import EngineTuner

RULES = ("fixed", "ocba", "inc", "inc+")
SEARCH_TRIALS, RACE_BUDGET = 40, 240
_CRITERIA: tuple[str, ...] = ("kgcp", "ei", "cb")
_FITTINGS: tuple[str, ...] = ("map", "ml", "slice", "bounded")


def _after_a_fixed_search(rule: Any) -> dict[str, Any]:
    replication = Replication(rule, identification=1 - SEARCH_TRIALS / RACE_BUDGET)
    return {"replication": replication, "confidence": 0.9, "tolerance": HELIOSTAT_NOISE / 2}


# The arguments of `prior_strategy` beside the budget. A name not listed here is a method.
_OPTIONS: Mapping[str, Mapping[str, Any]] = {
    "none": {},
    **{rule: {"replication": rule} for rule in (*RULES, "auto")},
    "auto-no-tables": {"replication": "auto", "simulations": ()},
    "confident": {"confidence": 0.9},
    "identify-ocba": _after_a_fixed_search("ocba"),
    "identify-auto": _after_a_fixed_search("auto"),
    "identify-auto-after-ocba": _after_a_fixed_search("auto"),
    "identify-ocba-after-auto": _after_a_fixed_search("ocba"),
    **{
        f"{criterion}-{fitting}": {
            "method": Method(model="kriging", acquisition=criterion, fitting=fitting),
            "simulations": (),
        }
        for criterion, fitting in product(_CRITERIA, _FITTINGS)
    },
    **{
        fitting: {"method": Method(model="plain", acquisition="ei", fitting=fitting)}
        for fitting in _FITTINGS
    },
}
_SEARCHED_AS = {
    "identify-auto-after-ocba": "identify-ocba",
    "identify-ocba-after-auto": "identify-auto",
}


@dataclass(frozen=True)
class Study(Run):
    """A run whose `evaluations` are its budget. A method ending in "-x5" gets five trials at once.

    Attributes:
        every: It has a row at its end, and after each multiple of so many trials.
        untested: Whether to recommend the model's optimum.
    """

    every: int | None = None
    untested: bool = False

    def is_done(self, folder: Path) -> bool:
        """Whether the folder has this study."""
        return self.path(folder).exists()

    def rows(self, folder: Path) -> pd.DataFrame:
        """Return all that the folder has of it."""
        return pd.read_csv(self.path(folder))

    def execute(self, data: Path | None = None) -> pd.DataFrame:
        """Return the rows; `ending` is "confident" or "budget" in the last one."""
        problem = problems.make(self.problem, self.seed, data)
        method, _, batch = self.method.partition("-x")
        options = self._options(problem, _SEARCHED_AS.get(method, method))
        tuner, rng = EngineTuner(problem, options, self.seed), np.random.default_rng([self.seed, 1])
        done, rows = 0, []
        while True:
            if method in _SEARCHED_AS and done == SEARCH_TRIALS:
                tuner.options = self._options(problem, method)
            if self.every and done and done % self.every == 0 and done < self.evaluations:
                rows.append(_outcome(tuner.study(), problem, self.untested))
            count = max(min(int(batch or 1), self.evaluations - done), 1)
            try:
                settings = problem.starts[done : done + 1] or [
                    tuner.suggest() for _ in range(count)
                ]
            except StudyCompleteError as end:
                ending = "confident" if str(end).startswith("Identification is") else "budget"
                last = _outcome(tuner.study(), problem, self.untested) | {"ending": ending}
                return pd.DataFrame([*(row for row in rows if row["trials"] < done), last])
            for setting in settings:
                tuner.observe(setting, _measured(setting, problem, rng))
            done += len(settings)

    def _options(self, problem: Problem, name: str) -> Options:
        options: dict[str, Any] = {"initial_trials": len(problem.starts) or None}
        options |= {"budget": self.evaluations, "candidates": problem.candidates}
        options |= _OPTIONS.get(name, {"method": name})
        tables = options.pop("simulations") if "simulations" in options else problem.simulations()
        return node_in(prior_strategy(tables, **options)).options


def _measured(
    setting: TParameterization, problem: Problem, rng: np.random.Generator
) -> Measurement:
    value = problem.measure(setting, rng) if problem.measure else problem.evaluate(setting)
    return (value, 0.0) if problem.exact and not isinstance(value, tuple) else value


def _outcome(study: engine.Study, problem: Problem, untested: bool) -> dict[str, Any]:
    """Compare the recommendation, and the setting of the best single run, with the truth."""
    sign, best = 1 if problem.maximises else -1, recommendation(study, untested=untested)
    trials = study.record.trials
    settings, results = [t.values for t in trials], [t.readings[0].mean for t in trials]
    distinct = list({tuple(setting.items()): setting for setting in settings}.values())
    truth = problem.evaluate(best.parameters)
    luckiest = problem.evaluate(settings[int(np.argmax(sign * np.array(results)))])
    tested = math.nan if problem.costly else max(sign * problem.evaluate(s) for s in distinct)
    phases = [trial.notes.get("phase") for trial in trials]
    return {
        "trials": len(settings),
        "settings": len(distinct),
        "identifying": phases.count("identify"),
        "confidence": best.confidence,
        "tolerance": best.tolerance,
        "covered": float(best.interval[0] <= truth <= best.interval[1]),
        "truth": truth,
        "overall": sign * (problem.best - truth),
        "identification": tested - sign * truth,
        "overall_luckiest": sign * (problem.best - luckiest),
        "identification_luckiest": tested - sign * luckiest,
    }
