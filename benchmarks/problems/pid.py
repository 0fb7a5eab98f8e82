"""The PID loop, with models that each leave something out."""

import math
from functools import cache, lru_cache

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from ax_priorbo import Simulation
from ax_priorbo.plants.pid import BOUNDS, PidPlant
from benchmarks.problems.problem import Problem, floats

_MODELS = {
    "ideal": PidPlant(delay=0, saturation=math.inf),
    "two lags": PidPlant(lags=(1.0, 0.7), delay=0.2),
    "sluggish": PidPlant(lags=(1.4, 0.6, 0.3), delay=0.4, saturation=1.5),
}


def _sweep(plant: PidPlant, rows: int, rng: np.random.Generator) -> pd.DataFrame:
    low, high = np.transpose([*BOUNDS.values()])
    gains = rng.uniform(low, high, (rows, len(BOUNDS)))
    return pd.DataFrame(gains, columns=[*BOUNDS]).assign(error=[plant(*g)["error"] for g in gains])


@cache
def _least_and_median() -> tuple[float, float]:
    plant = PidPlant()
    table = _sweep(plant, 300, np.random.default_rng(0)).sort_values("error")
    least = minimize(
        lambda gains: plant(*gains)["error"],
        table[[*BOUNDS]].to_numpy()[0],
        method="Nelder-Mead",
        bounds=[*BOUNDS.values()],
    )
    return float(least.fun), float(table["error"].median())


@lru_cache(maxsize=1)
def problem(seed: int) -> Problem:
    """Three starts, and tables of 150 rows. Accuracy is 0 at the median of the space."""
    plant, rng, (best, median) = PidPlant(), np.random.default_rng(seed), _least_and_median()
    starts = _sweep(plant, 3, rng)[[*BOUNDS]].to_dict("records")
    tables = [Simulation(_sweep(model, 150, rng), name=name) for name, model in _MODELS.items()]
    return Problem(
        parameters=[floats([name], bounds)[0] for name, bounds in BOUNDS.items()],
        metric="error",
        evaluate=lambda setting: plant(*(float(setting[name]) for name in BOUNDS))["error"],
        simulations=lambda: tables,
        starts=starts,
        best=best,
        worst=median,
    )
