"""Noisy studies, which end by themselves and are judged by what they recommend."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from ax import Client
from ax.api.types import TParameterization
from ax.exceptions.core import OptimizationComplete

from ax_priorbo import Method, Replication, prior_strategy, recommend
from benchmarks import problems
from benchmarks.problems.noisy import HELIOSTAT_NOISE
from benchmarks.problems.problem import Problem
from benchmarks.runner import Run, new_client

RULES = ("fixed", "ocba", "inc", "inc+")
SEARCH_TRIALS, RACE_BUDGET = 40, 240


def _after_a_fixed_search(rule: Any) -> dict[str, Any]:
    replication = Replication(rule, identification=1 - SEARCH_TRIALS / RACE_BUDGET)
    return {"replication": replication, "confidence": 0.9, "tolerance": HELIOSTAT_NOISE / 2}


# The arguments of `prior_strategy` beside the budget. A name not listed here is a method.
_OPTIONS: Mapping[str, Mapping[str, Any]] = {
    "none": {},
    **{rule: {"replication": rule} for rule in (*RULES, "auto")},
    "auto-no-tables": {"replication": "auto", "simulations": ()},
    "thesis-ocba": {"method": Method(model="nugget", acquisition="cb"), "replication": "ocba"},
    "confident": {"confidence": 0.9},
    "identify-ocba": _after_a_fixed_search("ocba"),
    "identify-auto": _after_a_fixed_search("auto"),
    "identify-auto-after-ocba": _after_a_fixed_search("auto"),
}
_SEARCHED_AS = {"identify-auto-after-ocba": "identify-ocba"}


@dataclass(frozen=True)
class Study(Run):
    """A run whose `evaluations` are its budget. It has a row at its end, and `every` so often."""

    every: int | None = None

    def is_done(self, folder: Path) -> bool:
        """Whether the folder has this study."""
        return self.path(folder).exists()

    def execute(self, data: Path | None = None) -> pd.DataFrame:
        """Return the rows; `ending` is "confident" or "budget" in the last one."""
        problem = problems.make(self.problem, self.seed, data)
        assert problem.measure is not None
        client, rng = new_client(problem, self.seed), np.random.default_rng([self.seed, 1])
        self._configure(client, problem, _SEARCHED_AS.get(self.method, self.method))
        settings: list[TParameterization] = []
        results: list[float] = []
        rows = []
        while True:
            done = len(settings)
            if self.method in _SEARCHED_AS and done == SEARCH_TRIALS:
                self._configure(client, problem, self.method)
            try:
                if done < len(problem.starts):
                    index, setting = client.attach_trial(problem.starts[done]), problem.starts[done]
                else:
                    ((index, setting),) = client.get_next_trials(max_trials=1).items()
            except OptimizationComplete as end:
                ending = "confident" if str(end).startswith("Identification is") else "budget"
                rows.append(_outcome(client, problem, settings, results) | {"ending": ending})
                return pd.DataFrame(rows)
            if self.every and done and done % self.every == 0:
                rows.append(_outcome(client, problem, settings, results))
            settings.append(setting)
            results.append(problem.measure(setting, rng))
            client.complete_trial(index, raw_data={problem.metric: results[-1]})

    def _configure(self, client: Client, problem: Problem, name: str) -> None:
        options = {"initial_trials": len(problem.starts) or None, "seed": self.seed}
        options |= {"budget": self.evaluations, **_OPTIONS.get(name, {"method": name})}
        tables = options.pop("simulations") if "simulations" in options else problem.simulations()
        client.set_generation_strategy(prior_strategy(tables, **options))  # type: ignore[arg-type]


def _outcome(
    client: Client, problem: Problem, settings: list[TParameterization], results: list[float]
) -> dict[str, Any]:
    """Compare the recommendation, and the setting of the best single run, with the truth."""
    sign, best = math.copysign(1, problem.best - problem.worst), recommend(client)
    distinct = list({tuple(setting.items()): setting for setting in settings}.values())
    truth = problem.evaluate(best.parameters)
    luckiest = problem.evaluate(settings[int(np.argmax(sign * np.array(results)))])
    tested = math.nan if problem.costly else max(sign * problem.evaluate(s) for s in distinct)
    runs = [trial.generator_runs[0] for trial in client._experiment.trials.values()]
    phases = [(run.gen_metadata or {}).get("ax_priorbo", {}).get("phase") for run in runs]
    return {
        "trials": len(settings),
        "settings": len(distinct),
        "identifying": phases[: len(settings)].count("identify"),
        "confidence": best.confidence,
        "tolerance": best.tolerance,
        "covered": float(best.interval[0] <= truth <= best.interval[1]),
        "overall": sign * (problem.best - truth),
        "identification": tested - sign * truth,
        "overall_luckiest": sign * (problem.best - luckiest),
        "identification_luckiest": tested - sign * luckiest,
    }
