"""The traffic plant: `auto` against the set-up of Moosbauer's chapter 5, and stock Ax."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from ax import Client
from ax.exceptions.core import OptimizationComplete

from ax_priorbo import Method, Replication, prior_strategy
from benchmarks import problems
from benchmarks.methods import STOCK_AX
from benchmarks.problems.problem import Problem
from benchmarks.report import markdown
from benchmarks.studies import Study
from benchmarks.study_report import mean_of
from benchmarks.tuner import AxTuner, new_client

METHODS = ("auto", "thesis", STOCK_AX)


@dataclass(frozen=True)
class Routing(Study):
    """A study that is judged by its pick alone, since a true value takes many runs."""

    def execute(self, data: Path | None = None) -> pd.DataFrame:
        """Return one row. Every method is told each run's SEM."""
        problem = problems.make(self.problem, self.seed, data)
        assert problem.measure is not None
        client, rng = self._client(problem), np.random.default_rng([self.seed, 1])
        tuner = AxTuner(client, problem.metric)
        with suppress(OptimizationComplete):
            for _ in range(self.evaluations):
                setting = tuner.suggest()
                tuner.observe(setting, problem.measure(setting, rng))
        pick, trials = tuner.pick().setting, client.summarize()
        row = {"trials": len(trials), "settings": trials["arm_name"].nunique()}
        row |= {"during": trials[problem.metric].mean(), "truth": problem.evaluate(pick)}
        return pd.DataFrame([{**row, **pick}])

    def _client(self, problem: Problem) -> Client:
        client = new_client(problem, self.seed)
        if self.method == STOCK_AX:
            client.configure_generation_strategy(initialization_random_seed=self.seed)
        elif self.method == "auto":
            client.set_generation_strategy(
                prior_strategy(
                    problem.simulations(), confidence=0.9, budget=self.evaluations, seed=self.seed
                )
            )
        else:
            # One run of each setting, then OCBA. The thesis is content with a confidence of 0.7.
            client.set_generation_strategy(
                prior_strategy(
                    method=Method(model="forest", acquisition="cb", aggregate=False),
                    replication=Replication("fixed", runs=1),
                    initial_trials=10,
                    confidence=0.9,
                    budget=self.evaluations,
                    seed=self.seed,
                )
            )
        return client


def summary(results: pd.DataFrame) -> str:
    """Each method's regret against the best pick of all, and that of `auto` as a share of it."""
    best = results["truth"].min()
    results = results.assign(regret=results["truth"] - best)
    ours = results[results["method"] == "auto"]
    rows = [
        [
            method,
            f"{of['trials'].mean():.0f}",
            f"{of['settings'].mean():.0f}",
            mean_of(of, "during", ".2f"),
            mean_of(of, "truth"),
            mean_of(of, "regret"),
            mean_of(ours, "regret", ".2f", over=of.groupby("seed")["regret"].mean())
            if len(ours) and method != "auto"
            else "",
        ]
        for method, of in results.groupby("method", sort=False)
    ]
    header = ["method", "trials", "settings", "overhead of the trials", "of the pick", "regret"]
    return markdown([*header, "auto's / this"], rows) + f"\n\nThe best pick: {best:.3f}\n"
