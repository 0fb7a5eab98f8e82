"""Match a table's columns to a study's parameters and metric, and turn them into numbers."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ax_priorbo.simulations.cleaning import as_number

MIN_ROWS = 10

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Input:
    """How a parameter enters an emulator. Bounds play no part, so studies can share emulators.

    Attributes:
        name: The parameter, and the column.
        log: Whether a number enters by its base-10 logarithm.
        categories: The possible labels, which enter by their position; empty for a number.
        ordered: Whether that position is a quantity.
    """

    name: str
    log: bool = False
    categories: tuple[str, ...] = ()
    ordered: bool = True


def extract(
    table: pd.DataFrame, name: str, inputs: tuple[Input, ...], metric: str
) -> tuple[Array, Array]:
    """Return the usable rows: `n x d` inputs and `n` values of the metric."""
    columns = [_coordinates(_find(table, name, i.name), name, i) for i in (*inputs, Input(metric))]
    values = np.column_stack(columns)
    usable = np.isfinite(values).all(axis=1)
    if usable.sum() < MIN_ROWS:
        names = ", ".join(repr(i.name) for i in inputs)
        raise ValueError(
            f"Simulation {name!r} has {usable.sum() or 'no'} usable rows of {len(table)}. Give "
            f"it at least {MIN_ROWS} rows with a finite value for each of {names} and {metric!r}."
        )
    if not np.ptp(values[usable, :-1], axis=0).any():
        raise ValueError(f"Simulation {name!r} has the same setting in every row. Vary it.")
    if not usable.all():
        warnings.warn(
            f"Simulation {name!r}: left out {(~usable).sum()} of {len(table)} rows for a blank or "
            f"non-finite value, first row {usable.argmin() + 1}.",
            stacklevel=2,
        )
    return values[usable, :-1], values[usable, -1]


def _find(table: pd.DataFrame, name: str, wanted: str) -> pd.Series:
    if wanted in table:
        return table[wanted]
    alike = [column for column in table.columns if column.casefold() == wanted.casefold()]
    if len(alike) == 1:
        return table[alike[0]]
    raise ValueError(
        f"Simulation {name!r} has no column {wanted!r}, only {list(table.columns)}. Add it, or "
        f"rename a column: Simulation.from_file(path, columns={{'its name': {wanted!r}}})."
    )


def _coordinates(column: pd.Series, name: str, spec: Input) -> Array:
    def refuse(bad: "pd.Series[bool]", problem: str) -> None:
        if bad.any():
            row = int(bad.argmax())
            raise ValueError(
                f"Simulation {name!r}, column {column.name!r}, row {row + 1}: "
                f"{column.tolist()[row]!r} {problem}"
            )

    if spec.categories:
        positions = {cell: _position(cell, spec.categories) for cell in column.dropna().unique()}
        codes = column.map(positions).astype(np.float64)
        refuse(
            codes.isna() & column.notna(),
            f"is not among the parameter's values {list(spec.categories)}. Correct or remove such "
            "rows, or add the value to the parameter.",
        )
        return codes.to_numpy()
    if column.dtype != np.float64:
        cells = column.fillna("").tolist()
        parsed = [as_number(cell) for cell in cells]
        refuse(
            pd.Series([number is None for number in parsed]),
            "is not a number. Correct it, or empty the cell to leave the row out.",
        )
        column = pd.Series(parsed, dtype=np.float64, name=column.name)
    if spec.log:
        refuse(column <= 0, "is not positive, but the parameter has a log scale. Remove such rows.")
        return np.log10(column.to_numpy())
    return column.to_numpy()


def _position(cell: object, categories: tuple[str, ...]) -> float:
    """Match a cell exactly or, failing that, by value: 2 to 2.0, and TRUE or 1 to True."""
    if cell in categories:
        return categories.index(str(cell))
    alike = [i for i, category in enumerate(categories) if _value(category) == _value(cell)]
    return alike[0] if len(alike) == 1 else np.nan


def _value(label: object) -> object:
    text = str(label).casefold()
    number = {"true": 1.0, "false": 0.0}.get(text, as_number(text))
    return text if number is None or np.isnan(number) else number
