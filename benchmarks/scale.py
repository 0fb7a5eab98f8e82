"""Time and memory at ten times the usual size, each size in a process of its own."""

import logging
import resource
import statistics
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from ax import Client
from ax.utils.common.logger import set_ax_logger_levels
from pyarrow import Table, csv

from ax_priorbo import Simulation, load, prior_strategy, recommend, save
from benchmarks.problems.hartmann import hartmann6
from benchmarks.problems.problem import floats
from benchmarks.report import markdown
from benchmarks.runner import Run

_USUAL = {"rows": 2000, "tables": 4, "trials": 50, "parameters": 6}
SIZES = {
    "usual": {},
    "20,000 rows": {"rows": 20_000},
    "200,000 rows": {"rows": 200_000},
    "one table of 1,000,000 rows": {"rows": 1_000_000, "tables": 1},
    "50 tables": {"tables": 50},
    "500 trials": {"trials": 500},
    "30 parameters": {"parameters": 30},
}


def _system(X: np.ndarray) -> np.ndarray:
    return hartmann6(X[..., :6]) + np.square(X[..., 6:] - 0.3).sum(axis=-1) / 10


def _measure(
    seed: int, suggestions: int, rows: int, tables: int, trials: int, parameters: int
) -> dict[str, float]:
    set_ax_logger_levels(logging.ERROR)
    warnings.simplefilter("ignore")
    rng, names = np.random.default_rng(seed), [f"x{i}" for i in range(parameters)]
    real, shifts = rng.random((trials, parameters)), rng.normal(0, 0.1, (tables, parameters))
    seconds: dict[str, list[float]] = {}

    def timed(task: str, call: Callable[..., Any], *arguments: object) -> Any:
        began = time.process_time()
        result = call(*arguments)
        seconds.setdefault(task, []).append(time.process_time() - began)
        return result

    with tempfile.TemporaryDirectory() as folder:
        simulations = []
        for place, shift in enumerate(shifts):
            X, path = rng.random((rows, parameters)), Path(folder, f"{place}.csv")
            table = pd.DataFrame(X, columns=names).assign(h=_system(X - shift))
            csv.write_csv(Table.from_pandas(table), path)
            simulations.append(timed("read a table", Simulation.from_file, path))
        client = Client()
        client.configure_experiment(floats(names, (0, 1)))
        client.configure_optimization("-h")
        client.set_generation_strategy(prior_strategy(simulations, seed=seed))
        for x in real:
            index = client.attach_trial(dict(zip(names, x.tolist(), strict=True)))
            client.complete_trial(index, {"h": float(_system(x))})
        for task in ["first suggestion"] + ["suggestion"] * suggestions:
            ((index, setting),) = timed(task, client.get_next_trials, 1).items()
            client.complete_trial(
                index, {"h": float(_system(np.array([setting[n] for n in names])))}
            )
        timed("recommend", recommend, client)
        timed("save", save, client, path := Path(folder, "study.json"))
        timed("load", load, path)
        sizes = {"file, MB": path.stat().st_size / 1e6}
    sizes["memory, MB"] = (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    )  # as Linux counts
    return {task: statistics.median(times) for task, times in seconds.items()} | sizes


@dataclass(frozen=True)
class Sized(Run):
    """`problem` names the size, and `evaluations` suggestions are timed."""

    def is_done(self, folder: Path) -> bool:
        """Whether the folder has these timings."""
        return self.path(folder).exists()

    def execute(self, data: Path | None = None) -> pd.DataFrame:
        """Return one row of processor seconds, the file's size and the peak memory."""
        with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
            size = _USUAL | SIZES[self.problem]
            return pd.DataFrame(
                [pool.submit(_measure, self.seed, self.evaluations, **size).result()]
            )


def summary(results: pd.DataFrame) -> str:
    """Return each size's figures, and a suggestion's time as a ratio to the usual size's."""
    table = results.drop(columns=["method", "seed"]).groupby("problem", sort=False).mean()
    table.insert(3, "ratio", table["suggestion"] / table["suggestion"].iloc[0])
    cells = table.map(lambda value: f"{value:.2f}" if value < 10 else f"{value:.0f}")
    return markdown(["size", *cells], cells.reset_index().to_numpy().tolist()) + "\n"
