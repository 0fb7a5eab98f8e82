"""Public measurements: one task is the real system, and other tasks are its simulations."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from ax import ChoiceParameterConfig

from ax_priorbo import Simulation
from benchmarks.problems.problem import Problem

_Reader = Callable[[Path], pd.DataFrame]
"""Returns a row for each setting and a column for each task."""


@cache
def _yields(path: Path) -> pd.DataFrame:
    rows = Simulation.from_file(path).table.dropna()
    factors = ["base", "ligand", "additive"]
    yields = rows.pivot_table(index=factors, columns="aryl_halide", values="yield")
    # Every setting must have a measurement, whichever halide is the real one.
    incomplete = yields.index[yields.isna().any(axis="columns")].unique("additive")
    return yields.drop(index=incomplete, level="additive")


@cache
def _accuracies(path: Path) -> pd.DataFrame:
    rows = Simulation.from_file(path).table
    return rows.pivot_table(index=["x1", "x2"], columns="task", values="accuracy")


@cache
def _simulation(read: _Reader, path: Path, task: str) -> Simulation:
    return Simulation(read(path)[task].to_frame("result"), name=task)


def aryl_halides(path: Path, seed: int) -> Problem:
    """Reaction yields of 15 halides, over three categorical parameters."""
    return _problem(_yields, path, seed)


def adaboost(path: Path, seed: int) -> Problem:
    """AdaBoost's accuracy on 50 data sets, over a grid of two hyperparameters."""
    return _problem(_accuracies, path, seed)


def _problem(read: _Reader, path: Path, seed: int) -> Problem:
    """Seeds take the tasks in turn, with 13 of the others and three random starts."""
    tasks, rng = read(path).copy(), np.random.default_rng(seed)
    real = tasks.pop(tasks.columns[seed % len(tasks.columns)])
    others = rng.permutation(list(tasks.columns))[:13]
    settings = real.index.to_frame(index=False)
    levels = {str(name): sorted(set(values)) for name, values in settings.to_dict("list").items()}
    return Problem(
        parameters=[
            ChoiceParameterConfig(name, values, "str", is_ordered=False)
            if isinstance(values[0], str)
            else ChoiceParameterConfig(name, values, "float", is_ordered=True)
            for name, values in levels.items()
        ],
        metric="result",
        evaluate=lambda setting: float(real[tuple(setting[name] for name in levels)]),
        simulations=lambda: [_simulation(read, path, str(task)) for task in others],
        starts=settings.sample(3, random_state=rng).to_dict("records"),
        best=real.max(),
        worst=real.min(),
    )
