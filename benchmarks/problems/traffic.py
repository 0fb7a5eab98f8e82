"""The traffic plant, live and from recorded runs. It needs the extra `traffic`.

`python -m benchmarks.problems.traffic` records the runs again, and prints their spread and noise.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
from ax import Client, RangeParameterConfig
from ax.api.types import TParameterization
from scipy.stats import qmc

from ax_priorbo import Simulation, sweep
from ax_priorbo.plants.traffic_router import BOUNDS
from benchmarks.problems.problem import Measurement, Problem

PARAMETERS = [RangeParameterConfig(name, bounds, "float") for name, bounds in BOUNDS.items()]
_RECORDED = Path(__file__).with_name("traffic_runs.csv")
_ROWS, _RECORDED_SETTINGS, _RECORDED_RUNS = 128, 32, 10
# No two uses share a simulator seed. Those of the trials are drawn from above all of these.
_FRESH_SEEDS, _OF_TABLES, _OF_RECORDS, _OF_TRIALS = range(16), 1_000, 10_000, 100_000


def run(setting: TParameterization, seed: int) -> tuple[float, float]:
    """Return one run's mean overhead, and the SEM from its trips."""
    from ax_priorbo.plants.traffic import TrafficPlant  # the other suites do without SUMO

    return TrafficPlant()(seed=seed, **{name: float(setting[name]) for name in BOUNDS})["overhead"]


def live(seed: int) -> Problem:
    """A setting's true value is its mean on 16 simulator seeds that no trial or table has had."""
    return Problem(
        parameters=PARAMETERS,
        metric="overhead",
        evaluate=lambda setting: float(np.mean([run(setting, s)[0] for s in _FRESH_SEEDS])),
        measure=lambda setting, rng: run(setting, int(rng.integers(_OF_TRIALS, 2**31))),
        costly=True,
        simulations=_tables,
        starts=[],
        best=1.0,  # that of an empty city; the optimum is unknown
        worst=float(_recorded()["overhead"].max()),
    )


def recorded(seed: int) -> Problem:
    """A trial replays one of its setting's recorded runs, so their mean is exactly the truth."""
    runs, names = _recorded(), list(BOUNDS)
    by_setting = dict(iter(runs.groupby(names)))

    def runs_of(setting: TParameterization) -> pd.DataFrame:
        return by_setting[tuple(setting[name] for name in names)]

    def measure(setting: TParameterization, rng: np.random.Generator) -> Measurement:
        drawn = runs_of(setting).iloc[rng.integers(_RECORDED_RUNS)]
        return float(drawn["overhead"]), float(drawn["sem"])

    return replace(
        live(seed),
        evaluate=lambda setting: float(runs_of(setting)["overhead"].mean()),
        measure=measure,
        costly=False,
        best=float(runs.groupby(names)["overhead"].mean().min()),
        candidates=runs[names].drop_duplicates(),
    )


@cache
def _tables() -> list[Simulation]:
    from ax_priorbo.plants.traffic import SIMULATED

    client, seeds = Client(), count(_OF_TABLES)
    client.configure_experiment(PARAMETERS)
    client.configure_optimization(objective="-overhead")

    def simulate(name: str, **setting: float) -> dict[str, tuple[float, float]]:
        return SIMULATED[name](seed=next(seeds), **setting)

    with ThreadPoolExecutor(1) as in_order:
        return [
            sweep(client, partial(simulate, name), _ROWS, name=name, executor=in_order, seed=place)
            for place, name in enumerate(SIMULATED)
        ]


@cache
def _recorded() -> pd.DataFrame:
    return pd.read_csv(_RECORDED)


def main() -> None:
    """Run each setting of a Sobol design ten times."""
    unit = qmc.Sobol(len(BOUNDS), rng=_OF_RECORDS).random(_RECORDED_SETTINGS)
    design = pd.DataFrame(qmc.scale(unit, *zip(*BOUNDS.values(), strict=True)), columns=[*BOUNDS])
    runs = design.round(3).loc[design.index.repeat(_RECORDED_RUNS)]
    settings = enumerate(runs.to_dict("records"), _OF_RECORDS)
    runs[["overhead", "sem"]] = np.round([run(setting, seed) for seed, setting in settings], 4)
    runs.to_csv(_RECORDED, index=False)
    summary = runs.groupby(level=0).agg(
        mean=("overhead", "mean"), deviation=("overhead", "std"), sem=("sem", "mean")
    )
    print(summary.groupby(pd.qcut(summary["mean"], 4)).mean().round(3))


if __name__ == "__main__":
    main()
