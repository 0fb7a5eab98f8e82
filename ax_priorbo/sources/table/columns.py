"""Match a table's columns to a study's names, and turn their cells into coordinates."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from ax_priorbo.arrays import Array
from ax_priorbo.reading.cleaning import as_number
from ax_priorbo.reading.names import matches, same_unit, split_unit, unguarded
from ax_priorbo.sources.query import Input

__all__ = [
    "MIN_ROWS",
    "coordinates",
    "find",
    "lacking",
    "lookalike",
    "missing",
    "position",
    "split_unit",
    "unit_conflicts",
    "unit_of",
]

MIN_ROWS = 10

# What a failed run leaves in a column of numbers: a word, or a spreadsheet's error.
_FAILURE = re.compile(r"#.*|\D*")


def find(table: pd.DataFrame, wanted: str) -> pd.Series | None:
    """Return the column of that name, in any letter case and with any unit or tool's prefix."""
    alike = matches(wanted, table.columns)
    return table[alike[0]] if len(alike) == 1 else None


def unit_of(wanted: str, units: Mapping[str, str]) -> str | None:
    """Return the unit of a parameter or metric, given a file's units by column."""
    alike = matches(wanted, units)
    return units[alike[0]] if len(alike) == 1 else None


def unit_conflicts(names: Iterable[str], files: Mapping[str, Mapping[str, str]]) -> list[str]:
    """Return a warning for each name on whose unit the files disagree.

    Args:
        names: A study's parameters and metrics.
        files: For each file, by the name to call it by, the units of its columns.
    """
    warnings = []
    for name in names:
        first: dict[str, str] = {}  # the first file in each unit
        for file, units in files.items():
            if (unit := unit_of(name, units)) and not any(same_unit(unit, u) for u in first):
                first[unit] = file
        if len(first) > 1:
            where = " but ".join(f"in {unit} in {file!r}" for unit, file in first.items())
            warnings.append(
                f"{name!r} is {where}. No unit is converted, so give all files the same one."
            )
    return warnings


def lookalike(wanted: str, columns: Iterable[str]) -> str | None:
    """Return a column that is probably the wanted one misspelt, or with a unit after it."""
    columns = list(columns)
    if alike := matches(wanted, columns):
        return alike[0]
    bare = {re.sub(r"[\W_]", "", re.split(r"[\[(/]", c)[0]).casefold(): c for c in columns}
    close = difflib.get_close_matches(re.sub(r"[\W_]", "", wanted).casefold(), bare, 1, 0.8)
    return bare[close[0]] if close else None


def missing(table: pd.DataFrame, name: str, *wanted: str) -> str:
    """Say that a simulation lacks these columns, and how to mend that."""
    examples = {
        lookalike(column, table.columns) or f"its name{f' {place + 1}' * bool(place)}": column
        for place, column in enumerate(wanted)
    }
    doubts = "".join(
        f" Each of {alike} could be {column!r}."
        for column in wanted
        if len(alike := matches(column, table.columns)) > 1
    )
    return (
        f"Simulation {name!r} has no column {' or '.join(map(repr, wanted))}, only "
        f"{list(table.columns)}.{doubts} Add {'them' if wanted[1:] else 'it'}, or rename a column: "
        f"Simulation.from_file(path, columns={examples!r})."
    )


def lacking(table: pd.DataFrame, names: Iterable[str]) -> list[str]:
    """Return the names for which the table has no column."""
    return [name for name in names if find(table, name) is None]


def coordinates(column: pd.Series, name: str, spec: Input) -> Array:
    """Return a number for each row; it is not finite where the row is of no use to the study."""

    def refuse(bad: "pd.Series[bool]", problem: str) -> None:
        if bad.any():
            row = int(bad.argmax())
            raise ValueError(
                f"Simulation {name!r}, column {column.name!r}, row {row + 1}: "
                f"{column.tolist()[row]!r} {problem}"
            )

    if spec.categories:
        counts = column.value_counts()
        positions = {cell: position(cell, spec.categories) for cell in counts.index}
        codes = column.map(positions).astype(np.float64)
        # A frequent label beside all of the parameter's own is a wider sweep, not a misspelling.
        wider = codes.nunique() == len(spec.categories)
        frequent = counts.index[counts >= MIN_ROWS] if wider else []
        refuse(
            codes.isna() & column.notna() & ~column.isin(frequent),
            f"is not among the parameter's values {list(spec.categories)}. Correct or remove such "
            "rows, or add the value to the parameter.",
        )
        return codes.to_numpy()
    if column.dtype == np.float64:
        values = column.to_numpy()
    else:
        cells = column.fillna("").tolist()
        values = np.array([*map(as_number, cells)], dtype=np.float64)
        some = bool(np.isfinite(values).any())
        garbled = [
            as_number(cell) is None and not (some and _FAILURE.fullmatch(cell)) for cell in cells
        ]
        refuse(
            pd.Series(garbled),
            "is not a number. Correct it, or empty the cell to leave the row out."
            + " Write % after every number, or after none." * any(c[-1:] == "%" for c in cells),
        )
    if spec.logit:
        from scipy.special import logit  # slow to import, and rarely needed

        return np.asarray(logit(values))
    return np.log10(np.where(values > 0, values, np.nan)) if spec.log else values


def position(cell: object, categories: tuple[str, ...]) -> float:
    """Match a cell exactly or, failing that, by value: 2 to 2.0, and TRUE or 1 to True."""
    for text in (cell, unguarded(cell)) if isinstance(cell, str) else ():
        if text in categories:
            return categories.index(text)
    alike = [i for i, category in enumerate(categories) if _value(category) == _value(cell)]
    return alike[0] if len(alike) == 1 else np.nan


def _value(label: object) -> object:
    text = unicodedata.normalize("NFC", unguarded(str(label))).casefold()
    number = {"true": 1.0, "false": 0.0}.get(text, as_number(text.removesuffix("%")))
    return text if number is None or np.isnan(number) else number
