"""Run problems x methods x seeds, keeping each finished run on disk."""

import gc
import logging
import math
import os
import warnings
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from itertools import groupby
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from ax.utils.common.logger import set_ax_logger_levels
from tqdm import tqdm

from benchmarks import methods, problems


@dataclass(frozen=True)
class Run:
    """One method on one seed of one problem."""

    problem: str
    method: str
    seed: int
    evaluations: int

    def path(self, folder: Path) -> Path:
        """Where this run's rows are kept."""
        return folder / "runs" / self.problem / self.method / f"{self.seed}.csv"

    def is_done(self, folder: Path) -> bool:
        """Whether the folder has this run, or a longer one that begins with it."""
        path = self.path(folder)
        return path.exists() and len(pd.read_csv(path)) >= self.evaluations

    def rows(self, folder: Path) -> pd.DataFrame:
        """Return what the folder has of this run."""
        return pd.read_csv(self.path(folder), nrows=self.evaluations)

    def execute(self, data: Path | None = None) -> pd.DataFrame:
        """Return one row an evaluation. The method sees any noise, but `value` has none."""
        problem = problems.make(self.problem, self.seed, data)
        tuner = methods.tuner_for(self.method, problem, self.seed)
        rng, rows = np.random.default_rng([self.seed, 1]), []
        for done in range(self.evaluations):
            setting = problem.starts[done] if done < len(problem.starts) else tuner.suggest()
            value = problem.evaluate(setting)
            seen = problem.measure(setting, rng) if problem.measure else value
            tuner.observe(setting, seen[0] if isinstance(seen, tuple) else seen)
            distance = math.nan
            if problem.location is not None:
                distance = math.dist(problem.location, [float(setting[n]) for n in problem.names])
            rows.append({"evaluation": done + 1, "value": value, "distance": distance})
        table = pd.DataFrame(rows)
        table["accuracy"] = (
            (table["value"] - problem.worst) / (problem.best - problem.worst)
        ).cummax()
        return table


def _execute_and_keep(runs: Sequence[Run], folder: Path, data: Path | None) -> int:
    set_ax_logger_levels(logging.ERROR)
    warnings.simplefilter("ignore")
    warnings.filterwarnings("default", "A model failed")  # a fallback must not pass for a method
    gc.freeze()  # or collections of the imported modules land in some suggestion's time
    for run in runs:
        path = run.path(folder)
        path.parent.mkdir(parents=True, exist_ok=True)
        run.execute(data).to_csv(path.with_suffix(".partial"), index=False)
        path.with_suffix(".partial").replace(path)
    return len(runs)


def run_missing(runs: Sequence[Run], folder: Path, data: Path | None, processes: int) -> None:
    """Execute the runs that the folder lacks, in processes of one thread each."""
    missing = sorted((run for run in runs if not run.is_done(folder)), key=lambda run: run.seed)
    # Workers read these when they start.
    os.environ.update(OMP_NUM_THREADS="1", MKL_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with (
        ProcessPoolExecutor(processes, mp_context=get_context("spawn")) as pool,
        tqdm(total=len(missing), unit="run") as progress,
    ):
        # A seed's runs share a process: they reuse its emulators and are timed side by side.
        futures = [
            pool.submit(_execute_and_keep, list(of_seed), folder, data)
            for _, of_seed in groupby(missing, key=lambda run: run.seed)
        ]
        for future in as_completed(futures):
            progress.update(future.result())


def collect(runs: Sequence[Run], folder: Path) -> pd.DataFrame:
    """Return the tidy table of these runs: one row for each evaluation of each."""
    tables = {(run.problem, run.method, run.seed): run.rows(folder) for run in runs}
    keys = ["problem", "method", "seed"]
    if not tables:
        return pd.DataFrame(columns=keys)
    return pd.concat(tables, names=keys).reset_index(keys).reset_index(drop=True)
