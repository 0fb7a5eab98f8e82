"""A simulation table, together with the emulators that have been trained on it."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Self

import pandas as pd

from ax_priorbo.simulations.cleaning import clean
from ax_priorbo.simulations.columns import Input, extract
from ax_priorbo.simulations.emulator import Emulator
from ax_priorbo.simulations.reading import read_table
from ax_priorbo.simulations.training import train_emulators

POOR_FIT = 0.5


class Simulation:
    """One table of simulated results, in the user's own units.

    Columns are named like the experiment's parameters and metrics; others are ignored. The first
    study that needs the table trains its emulator, and later ones reuse it.

    Args:
        table: One row for each simulated setting. It is copied.
        name: How `trust` and error messages call it. Without one, it is called by its place in
            the list given to `prior_strategy`: "simulation 1", "simulation 2", ...
    """

    def __init__(self, table: pd.DataFrame, *, name: str | None = None) -> None:
        if not isinstance(table, pd.DataFrame):
            raise TypeError(
                f"Simulation takes a pandas DataFrame, not {type(table).__name__}. "
                "For a file, use Simulation.from_file(path)."
            )
        if name is not None and not (isinstance(name, str) and name.strip()):
            raise ValueError(f"A simulation's name must be text that is not blank, got {name!r}.")
        self._name = name
        self._table = clean(table, name or "(unnamed)")
        if self._table.empty:
            raise ValueError(
                f"Simulation {name or '(unnamed)'!r} has no usable rows. Give it one row for "
                "each simulated setting."
            )
        self._emulators: dict[tuple[tuple[Input, ...], str], Emulator] = {}

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        *,
        name: str | None = None,
        columns: Mapping[str, str] | None = None,
    ) -> Self:
        """Read a CSV file.

        Args:
            path: The file.
            name: Defaults to the file's name without its suffix.
            columns: Maps column names in the file to the experiment's names.
        """
        path = Path(path)
        table = read_table(path)
        if absent := [column for column in columns or {} if column not in table]:
            raise ValueError(
                f"{path} has no column {absent[0]!r} to rename, only {list(table.columns)}. "
                "In `columns`, map the file's names to the experiment's."
            )
        return cls(table.rename(columns=columns or {}), name=path.stem if name is None else name)

    @property
    def name(self) -> str | None:
        """The name it was given."""
        return self._name

    @property
    def table(self) -> pd.DataFrame:
        """A copy of the clean table."""
        return self._table.copy()

    def __repr__(self) -> str:
        return f"Simulation(name={self._name!r}, rows={len(self._table)})"

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        # Ax copies strategies. The table never changes, and copies should share its emulators.
        return self


def emulate(
    simulations: Mapping[str, Simulation], inputs: tuple[Input, ...], metric: str
) -> list[Emulator]:
    """Return each simulation's emulator. Missing ones are trained once all tables are checked."""
    key = (inputs, metric)
    new = {name: s for name, s in simulations.items() if key not in s._emulators}
    tables = [extract(s._table, name, inputs, metric) for name, s in new.items()]
    trained = train_emulators(tables, inputs, metric) if tables else []
    for (name, simulation), emulator in zip(new.items(), trained, strict=True):
        simulation._emulators[key] = emulator
        if emulator.held_out_r2 < POOR_FIT:
            warnings.warn(
                f"Simulation {name!r}: the emulator predicts {metric!r} poorly on held-out rows "
                f"(R² = {emulator.held_out_r2:.2f}), so the table may be of little help. More "
                "rows, or less noise in them, would improve it.",
                stacklevel=2,
            )
    return [simulation._emulators[key] for simulation in simulations.values()]
