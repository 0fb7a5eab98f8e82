"""The six-parameter heliostat plant under a peak-flux limit that its simulations underestimate."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from ax import Client
from ax.exceptions.core import DataRequiredError, OptimizationComplete
from scipy.optimize import minimize

from ax_priorbo import Simulation, prior_strategy
from ax_priorbo.plants.heliostat import K_BOUNDS, SIX_PARAMETERS, HeliostatPlant, simulated_plants
from benchmarks.methods import STOCK_AX
from benchmarks.problems.problem import floats
from benchmarks.report import markdown
from benchmarks.runner import Run
from benchmarks.study_report import mean_of
from benchmarks.tuner import AxTuner

PLANT = HeliostatPlant(zones=SIX_PARAMETERS)
# In kW/m²: the higher of the limits in the tables. The best power of all peaks at 836.
LIMIT = 800.0


@cache
def best_safe_power() -> float:
    """Return the most power with no cell over the limit, by SLSQP from several starts."""

    def setting(k: np.ndarray) -> dict[str, float]:
        return dict(zip(SIX_PARAMETERS, k, strict=True))

    room = {
        "type": "ineq",
        "fun": lambda k: 1 - PLANT.flux(**setting(k)).max(axis=1) / (1e3 * LIMIT),
    }
    ends = [
        minimize(
            lambda k: -PLANT(**setting(k))["power"],
            k,
            bounds=[K_BOUNDS] * 6,
            constraints=room,
        )
        for k in np.random.default_rng(0).uniform(*K_BOUNDS, (20, 6))
    ]
    return max(-end.fun for end in ends if end.success)


@cache
def _optimists(seed: int) -> list[Simulation]:
    """The three of the 13 models whose mirrors are duller, and no sharper, than the plant's."""
    return [
        Simulation(model.sweep(600, seed=100 * seed + index), name=name)
        for index, (name, model) in enumerate(simulated_plants(SIX_PARAMETERS).items())
        if model.reflectivity < PLANT.reflectivity and model.mirror_error >= PLANT.mirror_error
    ]


@dataclass(frozen=True)
class Limited(Run):
    """A study in which each method makes its own start."""

    def is_done(self, folder: Path) -> bool:
        """Whether the folder has this study."""
        return self.path(folder).exists()

    def execute(self, data: Path | None = None) -> pd.DataFrame:
        """Return one row: the breaches, and the power of the result in percent of the best."""
        client = Client(random_seed=self.seed)
        client.configure_experiment(floats(SIX_PARAMETERS, K_BOUNDS))
        client.configure_optimization("power", [f"peak_flux <= {LIMIT}"])
        if self.method != STOCK_AX:
            strategy = prior_strategy(_optimists(self.seed), safety=0.95)
            client.set_generation_strategy(strategy)
        tuner, outcomes = AxTuner(client, "power"), []
        with suppress(DataRequiredError, OptimizationComplete):
            for _ in range(self.evaluations):
                setting = tuner.suggest()
                outcomes.append(outcome := PLANT(**{n: float(k) for n, k in setting.items()}))
                tuner.observe(setting, outcome["power"], peak_flux=outcome["peak_flux"])
        trials = pd.DataFrame(outcomes)
        over = trials["peak_flux"] - LIMIT
        # Stock Ax is credited with its best trial that met the limit.
        power = max(trials["power"][over <= 0], default=0.0)
        if self.method != STOCK_AX and power:
            result = PLANT(**{name: float(k) for name, k in tuner.pick().setting.items()})
            power = result["power"] * (result["peak_flux"] <= LIMIT)
        row = {
            "trials": len(trials),
            "breaches": 100 * (over > 0).mean(),
            "worst": max(over.max(), 0),
        }
        return pd.DataFrame([row | {"shortfall": 100 * (1 - power / best_safe_power())}])


def summary(results: pd.DataFrame) -> str:
    """Return each method's breaches, their ratio to stock Ax's, and its result."""
    stock = results[results["method"] == STOCK_AX].groupby("seed")["breaches"].mean()
    rows = [
        [
            method,
            f"{of['trials'].mean():.1f}",
            mean_of(of, "breaches", ".1f"),
            mean_of(of, "breaches", ".3f", over=stock),
            f"{of['worst'].max():.0f}",
            mean_of(of, "shortfall", ".2f"),
            f"{of['shortfall'].max():.2f}",
        ]
        for method, of in results.groupby("method", sort=False)
    ]
    header = ["method", "trials", "% over the limit", "ratio", "worst excess", "% short", "at most"]
    return markdown(header, rows) + "\n"
