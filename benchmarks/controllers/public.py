"""Public tables that do not fill a box: the real task's rows are the only permitted settings."""

from functools import cache
from pathlib import Path

import pandas as pd
from ax import RangeParameterConfig
from ax.api.types import TParameterization

from ax_priorbo import Simulation
from benchmarks.problems.problem import Problem

TASKS = {"deepar": 10, "gpu_convolution": 6, "oer_plates": 4}
"""How many tasks of each take their turn as the real system."""

_NEVER_REAL, _ON_LOG_SCALE = {"wiki-rolling"}, {"block_size_x", "block_size_y"}
_MOST_TABLES = 13


@cache
def _rows(path: Path) -> pd.DataFrame:
    return pd.read_csv(path)


@cache
def _simulation(path: Path, task: str) -> Simulation:
    rows = _rows(path)
    return Simulation(rows[rows["task"] == task].drop(columns="task"), name=task)


def _parameter(column: pd.Series) -> RangeParameterConfig:
    return RangeParameterConfig(
        str(column.name),
        (column.min().item(), column.max().item()),
        "int" if pd.api.types.is_integer_dtype(column) else "float",
        scaling="log" if column.name in _ON_LOG_SCALE else None,
    )


def problem(path: Path, seed: int) -> Problem:
    """Minimise `y` of one task, with the others as tables. A blank `y` is a failed trial."""
    rows = _rows(path)
    names, tasks = list(rows.columns.drop(["task", "y"])), sorted(set(rows["task"]))
    turns = [task for task in tasks if task not in _NEVER_REAL]
    tasks.remove(task := turns[seed % len(turns)])
    real = rows[rows["task"] == task].reset_index(drop=True)

    def evaluate(setting: TParameterization) -> float:
        gaps = (real[names] - pd.Series(setting)).abs().max(axis="columns")
        if gaps.min() > 1e-6:
            raise ValueError(f"{setting} is not a row of {task}.")
        return float(real["y"][gaps.idxmin()])

    return Problem(
        parameters=[_parameter(rows[name]) for name in names],
        metric="y",
        evaluate=evaluate,
        simulations=lambda: [_simulation(path, other) for other in tasks[:_MOST_TABLES]],
        starts=(),
        best=float(real["y"].min()),
        worst=float(real["y"].max()),
        candidates=real[names],
    )
