"""Hit a target from a biased table: through a formula, or with the same distance as a column."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from ax import Client

from ax_priorbo import Simulation, prior_strategy
from benchmarks.problems.problem import floats
from benchmarks.report import markdown
from benchmarks.runner import Run
from benchmarks.study_report import mean_of

NAMES, TOLERANCE, ROWS = ("power", "speed", "focus"), 0.05, 300
TARGETS = {"one-target": {"width": 3.0}, "two-targets": {"width": 3.0, "depth": 2.0}}
_GAIN_ERROR, _OFFSET = 0.2, 0.3  # deviations: of each gain's logarithm, and of each metric's level


def weld(X: np.ndarray, gains: np.ndarray, offsets: np.ndarray) -> pd.DataFrame:
    """Return a made-up weld's width and depth at `n x 3` settings, for 6 gains and 2 offsets."""
    power, speed, focus = X.T
    width = 1 + 3 * gains[0] * power / (1 + gains[1] * speed) + 2 * gains[2] * focus**2
    depth = 0.5 + 4 * gains[3] * power * np.exp(-gains[4] * speed) / (1 + gains[5] * focus)
    return pd.DataFrame({"width": width, "depth": depth}) + offsets


@dataclass(frozen=True)
class Aiming(Run):
    """A study that ends when a trial is within the tolerance of every target."""

    def is_done(self, folder: Path) -> bool:
        """Whether the folder has this study."""
        return self.path(folder).exists()

    def execute(self, data: Path | None = None) -> pd.DataFrame:
        """Return one row: how many trials ran, and whether the last of them hit."""
        rng, targets = np.random.default_rng(self.seed), TARGETS[self.problem]
        X = rng.random((ROWS, len(NAMES)))
        biased = weld(X, np.exp(rng.normal(0, _GAIN_ERROR, 6)), rng.normal(0, _OFFSET, 2))
        misses = [f"abs({name} - {target})" for name, target in targets.items()]
        text = misses[0] if len(misses) == 1 else f"max({', '.join(misses)})"
        formulas = {"miss": text} if self.method == "formula" else {}

        def miss(metrics: pd.DataFrame) -> pd.Series:
            return (metrics[[*targets]] - pd.Series(targets)).abs().max(axis=1)

        def reported(metrics: pd.DataFrame) -> pd.DataFrame:
            return metrics[[*targets]] if formulas else miss(metrics).to_frame("miss")

        table = Simulation(pd.DataFrame(X, columns=NAMES).join(reported(biased)))
        client = Client(random_seed=self.seed)
        client.configure_experiment(floats(NAMES, (0.0, 1.0)))
        client.configure_optimization("-miss")
        client.set_generation_strategy(prior_strategy([table], formulas=formulas))
        for _ in range(self.evaluations):
            ((index, setting),) = client.get_next_trials(1).items()
            real = weld(np.array([[setting[name] for name in NAMES]]), np.ones(6), np.zeros(2))
            client.complete_trial(index, reported(real).iloc[0].to_dict())
            if has_hit := miss(real).item() <= TOLERANCE:
                break
        return pd.DataFrame([{"trials": index + 1, "hit": has_hit}])


def summary(results: pd.DataFrame) -> str:
    """Return the trials that each method needed, and their ratio to the column's."""
    column = results[results["method"] == "column"].set_index(["problem", "seed"]).sort_index()
    rows = [
        [
            problem,
            method,
            f"{of['hit'].sum()} of {len(of)}",
            mean_of(of, "trials", ".1f"),
            mean_of(of, "trials", ".2f", over=column.loc[problem, "trials"]),
        ]
        for (problem, method), of in results.groupby(["problem", "method"], sort=False)
    ]
    return (
        markdown(["problem", "the miss is a", "studies that hit", "trials", "ratio"], rows) + "\n"
    )
