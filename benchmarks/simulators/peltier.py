"""Real hardware: fit a thermal model to one run of a Peltier chamber, and rank its other runs."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

from ax_priorbo.arrays import Array
from benchmarks.report import markdown
from benchmarks.runner import Run
from benchmarks.simulators.fitting import fits
from benchmarks.simulators.rigs.rig import Model, Result, Setting

NAME, RUNS = "peltier", 30
_TIME = np.arange(120.0)
_STEP_AT = 60  # the second from which the set point is 26 °C, and not 25
_TARGETS = np.where(_TIME < _STEP_AT, 25.0, 26.0)
_GAIN, _MOST_OUTPUT = 11.41, 205.0  # the controller multiplies all three gains by the first
_USUAL_START, _USUAL_AMBIENT = 23.5, 21.0  # °C
_SUBSTEPS = 5


def _result(oven: Array, output: Array) -> Result:
    """The cost is the mean error after the step, because the runs start at other temperatures."""
    cost = float(np.abs(oven - _TARGETS)[_STEP_AT:].mean())
    return {"cost": cost, "trace": {"time": _TIME, "oven_c": oven, "output": output}}


def chamber(
    p: float,
    i: float,
    d: float,
    heating: float,
    cooling: float,
    lag: float,
    delay: float,
    recorded: pd.DataFrame | None = None,
) -> Result:
    """Simulate one heat capacity with a lagging sensor, from a `recorded` start if there is one.

    `heating` is in K/s for a unit of output, and the other constants are in seconds.
    """
    start, ambient = _USUAL_START, _USUAL_AMBIENT
    if recorded is not None:
        start, ambient = float(recorded["oven_c"].iloc[0]), float(recorded["ambient_c"].mean())
    late, later = int(delay), delay % 1
    following = 1 - math.exp(-1 / _SUBSTEPS / lag)
    body = sensor = last = start
    integral, oven, outputs = 0.0, [], [0.0] * (late + 1)
    for n, target in enumerate(_TARGETS.tolist()):
        integral = min(max(integral + _GAIN * i * (target - sensor), 0.0), _MOST_OUTPUT)
        wanted = _GAIN * (p * (target - sensor) - d * (sensor - last)) + integral
        outputs.append(min(max(wanted, 0.0), _MOST_OUTPUT))
        oven.append(last := sensor)
        power = heating * (later * outputs[n] + (1 - later) * outputs[n + 1])
        for _ in range(_SUBSTEPS):
            body += (power + (ambient - body) / cooling) / _SUBSTEPS
            sensor += following * (body - sensor)
    return _result(np.array(oven), np.array(outputs[late + 1 :]))


MODEL = Model(
    chamber,
    {"heating": (3e-4, 4e-3), "cooling": (20.0, 400.0), "lag": (0.2, 8.0), "delay": (0.0, 3.0)},
)


def _trial(rows: pd.DataFrame) -> tuple[Setting, Result]:
    result = _result(rows["oven_c"].to_numpy(), rows["output"].to_numpy())
    result["trace"]["ambient_c"] = rows["ambient_c"].to_numpy()
    return rows[["p", "i", "d"]].iloc[0].to_dict(), result


@dataclass(frozen=True)
class Ranking(Run):
    """The seed chooses the run that is fitted. The others are predicted from their gains alone."""

    def execute(self, data: Path | None = None) -> pd.DataFrame:
        """Return the rank correlation and the pick's excess, before the fit and after it."""
        if data is None:
            raise FileNotFoundError(f"{NAME} needs --data, the folder that holds {NAME}.csv.")
        others = [_trial(rows) for _, rows in pd.read_csv(data / f"{NAME}.csv").groupby("run")]
        (fit,) = fits(MODEL, "cost", [others.pop(self.seed % len(others))])
        costs, row = np.array([result["cost"] for _, result in others]), {"evaluation": 1.0}
        for when, constants in (("before", MODEL.at()), ("after", fit.values())):
            guesses = [MODEL.function(**setting, **constants)["cost"] for setting, _ in others]
            row[f"correlation_{when}"] = spearmanr(guesses, costs).statistic
            row[f"excess_{when}"] = 100 * (costs[np.argmin(guesses)] / costs.min() - 1)
        return pd.DataFrame([row])


def summary(results: pd.DataFrame) -> str:
    """Return medians over the runs that were fitted."""
    rows = [
        [
            f"{when} the fit",
            *(f"{results[f'correlation_{when}'].quantile(q):.2f}" for q in (0.5, 0, 1)),
            f"{results[f'excess_{when}'].median():.1f}",
        ]
        for when in ("before", "after")
    ]
    header = ["model", "median rank correlation", "lowest", "highest", "its pick, % above the best"]
    return markdown(header, rows) + "\n"
