"""Public measurements: one task is the real system, and other tasks are its simulations."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from ax import ChoiceParameterConfig

from ax_priorbo import Simulation
from benchmarks.problems.problem import Problem

_FACTORS = ["base", "ligand", "additive"]


@cache
def _yields(path: Path) -> pd.DataFrame:
    """Return a row for each setting and a column for each halide."""
    rows = Simulation.from_file(path).table.dropna()
    yields = rows.pivot_table(index=_FACTORS, columns="aryl_halide", values="yield")
    # Every setting must have a measurement, whichever halide is the real one.
    incomplete = yields.index[yields.isna().any(axis="columns")].unique("additive")
    return yields.drop(index=incomplete, level="additive")


@cache
def _simulation(path: Path, halide: str) -> Simulation:
    # Ax parses the objective as Python, in which `yield` is a keyword.
    return Simulation(_yields(path)[halide].to_frame("yield_percent"), name=halide)


def aryl_halides(path: Path, seed: int) -> Problem:
    """Seeds take the 15 halides in turn, with 13 of the others and three random starts."""
    yields = _yields(path).copy()
    rng = np.random.default_rng(seed)
    real = yields.pop(yields.columns[seed % len(yields.columns)])
    others = rng.permutation(list(yields.columns))[:13]
    settings = real.index.to_frame(index=False)
    return Problem(
        parameters=[
            ChoiceParameterConfig(
                name=name, values=sorted(set(values)), parameter_type="str", is_ordered=False
            )
            for name, values in settings[_FACTORS].to_dict("list").items()
        ],
        metric="yield_percent",
        evaluate=lambda setting: float(real[tuple(setting[name] for name in _FACTORS)]),
        simulations=lambda: [_simulation(path, str(halide)) for halide in others],
        starts=settings.sample(3, random_state=rng).to_dict("records"),
        best=real.max(),
        worst=real.min(),
    )
