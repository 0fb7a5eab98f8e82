"""A simulation table, together with the emulators that have been trained on it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from ax_priorbo.simulations.columns import find
from ax_priorbo.simulations.experiments import results_of
from ax_priorbo.simulations.query import Query
from ax_priorbo.simulations.reading.cleaning import clean
from ax_priorbo.simulations.reading.files import new_names, read_file, renamed
from ax_priorbo.simulations.reading.names import units_in
from ax_priorbo.simulations.reading.size import check_shape

if TYPE_CHECKING:  # it needs torch, which reading a table does not
    from ax_priorbo.simulations.emulators.emulator import Emulator


class Simulation:
    """One table of simulated results, in the user's own units.

    Columns are named like the experiment's parameters and metrics; others are ignored. The first
    study that needs the table trains its emulator, and later ones reuse it.

    Args:
        table: One row for each simulated setting. It is copied.
        name: How `trust` and error messages call it. Without one, it is called by its place in
            the list given to `prior_strategy`: "simulation 1", "simulation 2", ...

    Attributes:
        units: The unit of each column that states one, in its name or in a file's row of units.
    """

    def __init__(self, table: pd.DataFrame, *, name: str | None = None) -> None:
        if not isinstance(table, pd.DataFrame):
            raise TypeError(
                f"Simulation takes a pandas DataFrame, not {type(table).__name__}. "
                "For a file, use Simulation.from_file(path)."
            )
        if name is not None and not (isinstance(name, str) and name.strip()):
            raise ValueError(f"A simulation's name must be text that is not blank, got {name!r}.")
        check_shape(len(table), len(table.columns), f"Simulation {name or '(unnamed)'!r}")
        self._name = name
        self._table = clean(table, name or "(unnamed)")
        if self._table.empty:
            raise ValueError(
                f"Simulation {name or '(unnamed)'!r} has no usable rows. Give it one row for "
                "each simulated setting."
            )
        self.units: dict[str, str] = units_in(self._table.columns)
        self._emulators: dict[str, Emulator] = {}  # by the digest of their rows
        self._answers: dict[Query, Emulator] = {}  # so that no suggestion reads the rows again

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        *,
        name: str | None = None,
        columns: Mapping[str, str] | None = None,
        sheet: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> Self:
        """Read text, a workbook, or a Parquet, JSON, NumPy or MATLAB file.

        One warning tells of anything skipped or assumed that could bear on the results.

        Args:
            path: The file.
            name: Defaults to the file's name without its suffix.
            columns: Maps column names in the file to the experiment's names.
            sheet: For a workbook with several.
            encoding: For a text file whose code page is guessed wrongly.
            decimal: "." or ",", for a file whose numbers could be read in two ways.
        """
        path = Path(path)
        reading = read_file(path, sheet=sheet, encoding=encoding, decimal=decimal)
        if name is None:
            is_packed = "compression" in reading.form
            name = Path(path.stem).stem if is_packed else path.stem
        simulation = cls(renamed(reading.table, columns or {}, path), name=name)
        names = new_names([str(c).strip() for c in reading.table.columns], columns or {}, path)
        simulation.units |= {names.get(old, old): u for old, u in reading.units.items() if old}
        reading.notes.warn(path)
        return simulation

    @classmethod
    def from_experiment(cls, experiment: Any, *, name: str | None = None) -> Self:
        """Use the completed trials of an earlier study, given as an Ax `Client` or `Experiment`.

        The name defaults to the experiment's.
        """
        table, own_name = results_of(experiment)
        return cls(table, name=own_name if name is None else name)

    def split(self, column: str) -> list[Self]:
        """Return a simulation for each value in a column, named after that value."""
        labels = find(self._table, column)
        if labels is None:
            raise ValueError(
                f"Simulation {self._name!r} has no column {column!r} to split by. Choose one of "
                f"{list(self._table.columns)}."
            )
        if labels.isna().any():
            raise ValueError(
                f"Simulation {self._name!r}, column {column!r}, row {labels.isna().argmax() + 1} "
                "is blank. Say in every row which simulation it belongs to."
            )
        parts = self._table.drop(columns=labels.name).groupby(labels, sort=False)
        # Labels such as 50% were read as numbers, and are to be called as they were written.
        is_percent = self.units.get(labels.name) == "%" and not units_in([labels.name])
        pattern = "{1:.12g}%" if is_percent else "{0} {1:.12g}"
        simulations = [
            type(self)(
                rows, name=label if isinstance(label, str) else pattern.format(column, label)
            )
            for label, rows in parts
        ]
        for simulation in simulations:
            simulation.units = {c: unit for c, unit in self.units.items() if c != labels.name}
        return simulations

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
