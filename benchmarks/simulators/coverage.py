"""How often the constants' 95 % intervals hold the truth."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.controllers.summary import ratio
from benchmarks.peers.listed import from_unit_cube, on_unit_cube
from benchmarks.report import markdown
from benchmarks.runner import Run
from benchmarks.simulators import cases
from benchmarks.simulators.fitting import fits

RUNS = 4
_SCATTER = 0.1  # of each parameter's range


@dataclass(frozen=True)
class Coverage(Run):
    """Runs scattered about the baseline, or else about the middle of the search space."""

    def execute(self, data: Path | None = None) -> pd.DataFrame:
        """Return counts of constants after each run, and their intervals' summed relative width."""
        case, rng = cases.make(self.problem), np.random.default_rng([self.seed, 1])
        rig, problem, ranges = case.rig, case.problem, case.model.constants
        centre = on_unit_cube(problem, pd.DataFrame([rig.baseline])) if rig.baseline else 0.5
        points = rng.normal(centre, _SCATTER, (self.evaluations, len(problem.names))).clip(0, 1)
        settings = [from_unit_cube(problem, point) for point in points.tolist()]
        trials = [(setting, rig.measure(setting, rng)) for setting in settings]
        truth = pd.Series({name: rig.truth[name] for name in ranges})
        spans = pd.Series({name: high - low for name, (low, high) in ranges.items()})
        tables = [fit.table() for fit in fits(case.model, rig.metric, trials)]
        return pd.DataFrame(
            {
                "evaluation": done + 1,
                "constants": len(table),
                "covered": truth.between(table["low"], table["high"]).sum(),
                "determined": table["determined"].sum(),
                "width": ((table["high"] - table["low"]) / spans).sum(),
            }
            for done, table in enumerate(tables)
        )


def summary(results: pd.DataFrame) -> str:
    """Return the shares over all constants and seeds, for each kind of model and each problem."""
    results = results[results["evaluation"].isin((1, RUNS))]
    pooled = results.assign(problem="all " + results["problem"].str.partition("-")[2])
    rows = [
        [
            problem,
            str(runs),
            *(ratio(100 * of[c], of["constants"], 0) for c in ("covered", "determined", "width")),
        ]
        for (problem, runs), of in pd.concat([pooled, results], ignore_index=True).groupby(
            ["problem", "evaluation"]
        )
    ]
    header = ["problem", "runs", "% covered", "% determined", "width, % of the range"]
    return markdown(header, rows) + "\n"
