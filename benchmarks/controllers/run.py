"""One study from the method's own start, with a row for each trial."""

import math
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from ax.exceptions.core import DataRequiredError, OptimizationComplete

from ax_priorbo.engine.errors import ResultsNeededError, StudyCompleteError
from benchmarks import methods
from benchmarks.controllers import cases
from benchmarks.problems.problem import Problem
from benchmarks.runner import Run

_BAD = 3  # times the optimum's cost; or, when maximising, the optimum over this
_REFUSALS = (ResultsNeededError, StudyCompleteError, DataRequiredError, OptimizationComplete)


def judged(problem: Problem, outcome: dict[str, float]) -> dict[str, Any]:
    """Return a trial's true distance from the optimum in percent, and what was wrong with it."""
    failed = math.isnan(outcome[problem.metric])
    ratio = (problem.worst if failed else outcome[problem.metric]) / problem.best
    return {
        "excess": 100 * (1 - ratio if problem.maximises else ratio - 1),
        "bad": int(failed or (ratio < 1 / _BAD if problem.maximises else ratio > _BAD)),
        "breach": int(any(outcome[metric] > most for metric, most in problem.constraints)),
    }


@dataclass(frozen=True)
class Tuning(Run):
    """The method sees noisy measurements, and the rows hold the true values."""

    def execute(self, data: Path | None = None) -> pd.DataFrame:
        """Return the trials. Those that the method refused to suggest have only its reason."""
        case = cases.make(self.problem, self.seed, data)
        problem, rng = case.problem, np.random.default_rng([self.seed, 1])
        tuner = methods.tuner_for(self.method, problem, self.seed)
        rows: list[dict[str, Any]] = []
        while len(rows) < self.evaluations:
            started = time.process_time()
            try:
                setting = tuner.suggest()
            except _REFUSALS as error:
                refusal = dict.fromkeys(("excess", "bad", "breach"), math.nan) | {"refusal": error}
                rows += [refusal] * (self.evaluations - len(rows))
                break
            seconds, outcome = time.process_time() - started, case.outcome(setting)
            seen = {m: value * rng.lognormal(0, case.noise[m]) for m, value in outcome.items()}
            tuner.observe(setting, seen.pop(problem.metric), **seen)
            rows.append({**setting, **outcome, **judged(problem, outcome), "seconds": seconds})
        table = pd.DataFrame(rows)
        table.insert(0, "evaluation", table.index + 1)
        return table
