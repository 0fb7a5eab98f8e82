"""Studies that end by themselves and are judged by what they recommend."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from ax import Client
from ax.api.types import TParameterization
from ax.exceptions.core import OptimizationComplete

from ax_priorbo import Method, Replication, prior_strategy, recommend
from ax_priorbo.strategy.experiment import notes_of
from benchmarks import problems
from benchmarks.problems.noisy import HELIOSTAT_NOISE
from benchmarks.problems.problem import Problem
from benchmarks.runner import Run
from benchmarks.tuner import new_client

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

    def execute(self, data: Path | None = None) -> pd.DataFrame:
        """Return the rows; `ending` is "confident" or "budget" in the last one."""
        problem = problems.make(self.problem, self.seed, data)
        client, rng = new_client(problem, self.seed), np.random.default_rng([self.seed, 1])
        method, _, batch = self.method.partition("-x")
        self._configure(client, problem, _SEARCHED_AS.get(method, method))
        results: list[float] = []
        rows = []
        while True:
            done = len(results)
            if method in _SEARCHED_AS and done == SEARCH_TRIALS:
                self._configure(client, problem, method)
            if self.every and done and done % self.every == 0 and done < self.evaluations:
                rows.append(_outcome(client, problem, results, self.untested))
            try:
                if done < len(problem.starts):
                    trials = {client.attach_trial(problem.starts[done]): problem.starts[done]}
                else:
                    trials = client.get_next_trials(max_trials=int(batch or 1))
            except OptimizationComplete as end:
                ending = "confident" if str(end).startswith("Identification is") else "budget"
                last = _outcome(client, problem, results, self.untested) | {"ending": ending}
                return pd.DataFrame([*(row for row in rows if row["trials"] < done), last])
            for index, setting in trials.items():
                value = (
                    problem.measure(setting, rng) if problem.measure else problem.evaluate(setting)
                )
                results.append(value)
                client.complete_trial(
                    index, {problem.metric: (value, 0.0) if problem.exact else value}
                )

    def _configure(self, client: Client, problem: Problem, name: str) -> None:
        options = {"initial_trials": len(problem.starts) or None, "seed": self.seed}
        options |= {"budget": self.evaluations, **_OPTIONS.get(name, {"method": name})}
        tables = options.pop("simulations") if "simulations" in options else problem.simulations()
        client.set_generation_strategy(prior_strategy(tables, **options))  # type: ignore[arg-type]


def _outcome(
    client: Client, problem: Problem, results: list[float], untested: bool
) -> dict[str, Any]:
    """Compare the recommendation, and the setting of the best single run, with the truth."""
    sign, best = 1 if problem.maximises else -1, recommend(client, untested=untested)
    trials: list[Any] = list(client._experiment.trials.values())
    settings: list[TParameterization] = [trial.arm.parameters for trial in trials]
    distinct = list({tuple(setting.items()): setting for setting in settings}.values())
    truth = problem.evaluate(best.parameters)
    luckiest = problem.evaluate(settings[int(np.argmax(sign * np.array(results)))])
    tested = math.nan if problem.costly else max(sign * problem.evaluate(s) for s in distinct)
    phases = [notes_of(trial.generator_runs).get("phase") for trial in trials]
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
