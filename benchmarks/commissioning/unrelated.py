"""What it costs to start from the study of an unrelated plant."""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd
from ax import Client

from ax_priorbo import EarlierStudy, prior_strategy
from benchmarks.controllers import cases, plants
from benchmarks.controllers.summary import mean
from benchmarks.problems.problem import floats
from benchmarks.report import markdown
from benchmarks.runner import Run
from benchmarks.tuner import AxTuner, new_client

OTHER = {"cartpole": "motor", "motor": "cartpole"}  # each has four parameters
ALONE, MISLED = "alone", "unrelated-study"
TRIALS = 18
_STOPS = (5, 10, 15)


@lru_cache(maxsize=4)
def _study(name: str, seed: int, trials: int, *, misled: bool) -> tuple[Client, list[float]]:
    """Return a study on the unit cube, and each trial's true cost over the optimum's."""
    plant, names = plants.load(name), [*"abcd"]
    problem = replace(
        cases.make(f"{name}-ideal", seed, None).problem, parameters=floats(names, (0, 1))
    )
    earlier = [EarlierStudy(_study(OTHER[name], seed, trials, misled=False)[0])] if misled else []
    client, rng, ratios = new_client(problem, seed), np.random.default_rng([seed, 1]), []
    client.set_generation_strategy(prior_strategy(earlier, seed=seed))
    tuner = AxTuner(client, problem.metric)
    for _ in range(trials):
        setting = tuner.suggest()
        cost = float(plant.real(plant.settings(np.array([[setting[n] for n in names]])))[0, 0])
        tuner.observe(setting, cost * rng.lognormal(0, plant.noise[0]))
        ratios.append(cost / problem.best)
    return client, ratios


@dataclass(frozen=True)
class Unrelated(Run):
    """The earlier study is the other plant's run without one."""

    def execute(self, data: Path | None = None) -> pd.DataFrame:
        """Return each trial's true distance from the optimum, in percent."""
        _, ratios = _study(self.problem, self.seed, self.evaluations, misled=self.method == MISLED)
        excess = 100 * (np.array(ratios) - 1)
        return pd.DataFrame({"evaluation": np.arange(len(excess)) + 1, "excess": excess})


def summary(results: pd.DataFrame) -> str:
    """Return both results, and how many more trials the misled median needs to draw level."""
    rows = []
    for problem, runs in results.groupby("problem", sort=False):
        best = runs.pivot(index="evaluation", columns=["method", "seed"], values="excess").cummin()
        alone, misled = best[ALONE], best[MISLED]
        for stop in _STOPS:
            level = misled.index[misled.median(axis=1) <= alone.loc[stop].median()]
            lost = str(level[0] - stop) if len(level) else f"over {len(misled) - stop}"
            figures = mean(alone.loc[stop]), mean(misled.loc[stop]), lost
            rows.append([str(problem), str(stop), *figures])
    return markdown(["plant", "trials", "%, alone", "%, misled", "trials lost"], rows) + "\n"
