"""A simulation table, together with the emulators that have been trained on it."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from ax_priorbo.reading.cleaning import clean
from ax_priorbo.reading.files import new_names, read_file, renamed
from ax_priorbo.reading.names import units_in
from ax_priorbo.reading.size import check_shape
from ax_priorbo.sources.base import Source
from ax_priorbo.sources.query import Query
from ax_priorbo.sources.table.columns import find, lacking, lookalike, missing, unit_conflicts
from ax_priorbo.sources.table.experiments import results_of

if TYPE_CHECKING:  # they need torch or scikit-learn, which reading a table does not
    from ax_priorbo.sources.edge import Edge
    from ax_priorbo.sources.table.emulators.base import TablePredictor
    from ax_priorbo.sources.table.regressors import Regressor


class Simulation(Source):
    """One table of simulated results, in the user's own units.

    Columns are named like the experiment's parameters and metrics; others are ignored. The first
    study that needs the table trains its emulator, and later ones reuse it.

    Args:
        table: One row for each simulated setting. It is copied.
        name: How `trust` and error messages call it. Without one, it is called by its place in
            the list given to `prior_strategy`: "simulation 1", "simulation 2", ...
        emulator: A scikit-learn regressor or pipeline, to use in place of the built-in emulator.
            A clone is fitted to each quantity, with standardised arrays for X and y. You get a
            warning if it cannot be saved.

    Attributes:
        units: The unit of each column that states one, in its name or in a file's row of units.
    """

    def __init__(
        self, table: pd.DataFrame, *, name: str | None = None, emulator: "Regressor | None" = None
    ) -> None:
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
        self._emulators: dict[str, TablePredictor] = {}  # by the digest of their rows
        self._answers: dict[Query, TablePredictor] = {}  # so no suggestion reads the rows again
        self._edges: dict[Query, Edge | None] = {}
        self._regressor: Regressor | None = None
        self._use(emulator)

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
        emulator: "Regressor | None" = None,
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
            emulator: As for `Simulation`.
        """
        path = Path(path)
        reading = read_file(path, sheet=sheet, encoding=encoding, decimal=decimal)
        if name is None:
            is_packed = "compression" in reading.form
            name = Path(path.stem).stem if is_packed else path.stem
        simulation = cls(renamed(reading.table, columns or {}, path), name=name)
        names = new_names([str(c).strip() for c in reading.table.columns], columns or {}, path)
        simulation.units |= {names.get(old, old): u for old, u in reading.units.items() if old}
        simulation._use(emulator)
        reading.notes.warn(path)
        return simulation

    @classmethod
    def from_experiment(
        cls, experiment: Any, *, name: str | None = None, emulator: "Regressor | None" = None
    ) -> Self:
        """Use the completed trials of an earlier study, given as an Ax `Client` or `Experiment`.

        The name defaults to the experiment's. `emulator` is as for `Simulation`.
        """
        table, own_name = results_of(experiment)
        simulation = cls(table, name=own_name if name is None else name)
        simulation._use(emulator)
        return simulation

    def _use(self, emulator: "Regressor | None") -> None:
        """Each public call comes here itself, so that the warning points to the user's line."""
        if emulator is None:
            return
        from ax_priorbo.sources.table import recipes, regressors  # which import scikit-learn

        self._regressor = regressors.checked(emulator)
        try:
            recipes.regressor_to_json(self._regressor)
        except TypeError as error:
            warnings.warn(
                f"Simulation {self._name or '(unnamed)'!r} will work, but a study with its "
                f"emulator cannot be saved: {error}",
                stacklevel=3,
            )

    def split(self, column: str) -> list[Self]:
        """Return a simulation for each value in a column, named after it, with this emulator."""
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
            simulation._regressor = self._regressor
        return simulations

    @property
    def name(self) -> str | None:
        """The name it was given."""
        return self._name

    @property
    def table(self) -> pd.DataFrame:
        """A copy of the clean table."""
        return self._table.copy()

    def has(self, metric: str) -> bool:
        """Whether the table has a column for this metric."""
        return find(self._table, metric) is not None

    @classmethod
    def predictors(cls, named: Mapping[str, Self], query: Query) -> Sequence["TablePredictor"]:
        """Return the tables' emulators, and train those that no earlier study has left."""
        from ax_priorbo.sources.table.emulators.emulation import emulate  # which imports torch

        return emulate(named, query)

    def edge(self, query: Query) -> "Edge | None":
        """Return where the rows jump, if they do."""
        from ax_priorbo.sources.table.emulators.emulation import edge_in  # which imports torch

        if query not in self._edges:
            self._edges[query] = edge_in(self, query)
        return self._edges[query]

    @classmethod
    def remarks(
        cls, named: Mapping[str, Self], objectives: Sequence[Query], others: Sequence[Query]
    ) -> list[str]:
        """Point out columns that were probably meant to serve, and units that disagree."""
        queries = [*objectives, *others]
        metrics = list(dict.fromkeys(metric for query in queries for metric, _ in query.terms))
        names, found = [spec.name for spec in queries[0].inputs], []
        for name, simulation in named.items():
            table, unanswered = simulation._table, [q for q in queries if not simulation.answers(q)]
            if unanswered == queries:
                raise ValueError(missing(table, name, *lacking(table, [*metrics, *names])))
            spare = [column for column in table.columns if column not in metrics]
            for query in unanswered:
                metric = next(metric for metric, _ in query.terms if not simulation.has(metric))
                has_no_objective = query == objectives[0] and {*objectives} <= {*unanswered}
                if has_no_objective or lookalike(metric, spare):
                    said = missing(table, name, metric)
                    found.append(f"{said} Until then it serves only the other metrics.")
        if any(not simulation._answers for simulation in named.values()):  # so, only once
            units = {name: simulation.units for name, simulation in named.items()}
            found += unit_conflicts([*names, *metrics], units)
        return found

    def __repr__(self) -> str:
        return f"Simulation(name={self._name!r}, rows={len(self._table)})"

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        # Ax copies strategies. The table never changes, and copies should share its emulators.
        return self
